"""The build cache: one checked program for each generated code, compiler and CPU."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import filelock

from bgbrian._engine.compiler import PROGRAM, Compiler
from bgbrian._messages import notice_once
from bgbrian._remembered import cache_folder, forget

SIZE_LIMIT_BYTES = 200_000_000
_LOCK_COUNT = 64  # entries share a fixed set of lock files, so that none is ever deleted while in use


def folder() -> Path:
    return cache_folder() / "programs"


def is_writable() -> bool:
    try:
        folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder()).close()
    except OSError:
        return False
    return True


def entries() -> list[Path]:
    return list(folder().glob("?" * 64 + "/"))


def size_bytes(entry: Path) -> int:
    with suppress(OSError):
        return sum(path.stat().st_size for path in entry.rglob("*"))
    return 0


def clear() -> int:
    """Delete every program, and say how many there were. Running ones carry on."""
    forget()
    found = entries()
    for entry in found:
        with _lock(entry):
            shutil.rmtree(entry, ignore_errors=True)
    return len(found)


@contextmanager
def program(source: str, compiler: Compiler) -> Iterator[Path]:
    """The built program, which stays in place until the block ends."""
    key = hashlib.sha256((source + compiler.fingerprint).encode()).hexdigest()
    entry = _usable_folder() / key
    with _lock(entry).acquire(poll_interval=0.005):
        built = not _is_sound(entry)
        if built:
            if compiler.is_zig and sys.platform == "win32" and not entries():
                notice_once("The first build takes a minute or two, as zig prepares its C library.")
            _build(entry, source, compiler)
        entry.touch()
        yield entry / PROGRAM
    if built:
        _evict(keep=entry)


def _usable_folder() -> Path:
    if is_writable():
        return folder()
    notice_once(
        f"Cannot write the build cache {folder()}, so every run compiles. Set BGBRIAN_CACHE elsewhere."
    )
    return Path(_temporary_folder().name)


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bgbrian-")


def _lock(entry: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(entry.parent / f"{int(entry.name, 16) % _LOCK_COUNT}.lock")


def _checksum(entry: Path) -> bytes:
    return hashlib.sha256((entry / PROGRAM).read_bytes()).hexdigest().encode()


def _is_sound(entry: Path) -> bool:
    try:
        return (entry / "checksum").read_bytes() == _checksum(entry) and os.access(entry / PROGRAM, os.X_OK)
    except OSError:
        return False


def _build(entry: Path, source: str, compiler: Compiler) -> None:
    shutil.rmtree(entry, ignore_errors=True)
    entry.mkdir(exist_ok=True)  # Windows keeps a program that is running
    with tempfile.TemporaryDirectory(dir=entry) as scratch:
        compiler.build(source, Path(scratch)).replace(entry / PROGRAM)
    (entry / "checksum").write_bytes(_checksum(entry))


def _evict(keep: Path) -> None:
    """Drop the least recently used programs beyond the limit."""
    with suppress(OSError):  # another command may be doing the same
        total = 0
        for entry in sorted(entries(), key=lambda entry: -entry.stat().st_mtime):
            total += size_bytes(entry)
            if total > SIZE_LIMIT_BYTES and entry != keep:
                with _lock(entry).acquire(timeout=0):
                    shutil.rmtree(entry)
