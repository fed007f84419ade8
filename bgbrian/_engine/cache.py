"""The build cache: one checked program for each generated code, compiler and CPU."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from bgbrian._engine.compiler import PROGRAM, Compiler
from bgbrian._folders import spare_folder, why_unusable
from bgbrian._messages import SimulationError, notice_once
from bgbrian._remembered import cache_folder, forget

SIZE_LIMIT_BYTES = 200_000_000
_ROOM_FOR_A_BUILD_BYTES = 1_000_000
_LOCK_COUNT = 64  # entries share a fixed set of lock files, so that none is ever deleted while in use


def folder() -> Path:
    return cache_folder() / "programs"


def fault(place: Path, key: str = "") -> str:
    """Why a program cannot be built and run in this folder, if so. One that is there needs no room."""
    room_bytes = 0 if key and _is_sound(place / key) else _ROOM_FOR_A_BUILD_BYTES
    return why_unusable(place, room_bytes=room_bytes, runs_programs=True)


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
    entry = _usable_folder(key) / key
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


def _usable_folder(key: str) -> Path:
    if not (cause := fault(folder(), key)):
        return folder()
    problem = f"Cannot use the build cache {folder()} ({cause})"
    try:
        spare = spare_folder()
        cause = fault(spare, key)
    except OSError as error:
        cause = error.strerror or str(error)
    if cause:
        raise SimulationError(f"{problem}, nor the temporary folder ({cause}). Set BGBRIAN_CACHE elsewhere.")
    notice_once(f"{problem}, so every run compiles. Set BGBRIAN_CACHE elsewhere.")
    return spare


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
    (scratch := entry / "building").mkdir(exist_ok=True)
    try:
        compiler.build(source, scratch).replace(entry / PROGRAM)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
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
