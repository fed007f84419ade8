"""Keeping the results of slow, pure functions on disk, so that the next command need not derive them."""

import functools
import hashlib
import itertools
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import ParamSpec, TypeVar

import platformdirs

from bgbrian._digest import digest
from bgbrian._folders import unused_path
from bgbrian._messages import notice_once

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LIBRARIES = ("brian2", "numpy", "scipy", "sympy")
_SIZE_LIMIT_BYTES, _LARGEST_ENTRY_BYTES, _BYTES_PER_FILE = 50_000_000, 5_000_000, 20_000
_CHECKSUM_BYTES = 32
_STORES_BETWEEN_PRUNINGS, _stores = 200, itertools.count()


def cache_folder() -> Path:
    return Path(os.environ.get("BGBRIAN_CACHE") or platformdirs.user_cache_dir("bgbrian")).absolute()


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The arguments must be all that the result depends on, and of the kinds that `digest` tells apart."""

    @functools.wraps(function)
    def recall(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        key = digest([_code_version(), function.__module__, function.__name__, arguments, keywords])
        path = _folder() / key
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_CHECKSUM_BYTES] == hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest():
                return pickle.loads(stored[_CHECKSUM_BYTES:])
        before = notice_once.cache_info()
        result = function(*arguments, **keywords)
        if notice_once.cache_info() == before:  # what it had to say must be said next time too
            _store(path, pickle.dumps(result))
        return result

    return recall


def forget() -> None:
    _prune(_folder(), 0)


def _folder() -> Path:
    return cache_folder() / "derived"


@functools.cache
def _code_version() -> str:
    """It changes with any edit of this package, and with the libraries."""
    package = Path(__file__).parent
    files = sorted(path for pattern in ("*.py", "*.h", "*.cpp") for path in package.rglob(pattern))
    versions = [getattr(sys.modules.get(name), "__version__", "") for name in _LIBRARIES]
    return digest([sys.version, versions, hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()])


def _store(path: Path, data: bytes) -> None:
    if len(data) <= _LARGEST_ENTRY_BYTES:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            if next(_stores) % _STORES_BETWEEN_PRUNINGS == 0:
                _prune(path.parent)
            scratch = unused_path(path.parent)
            try:
                scratch.write_bytes(hashlib.sha256(data).digest() + data)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)


def _prune(folder: Path, limit_bytes: int = _SIZE_LIMIT_BYTES) -> None:
    """Drop the oldest entries beyond the limit."""
    with suppress(OSError):  # another command may be doing the same
        total = 0
        for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
            total += max(entry.stat().st_size, _BYTES_PER_FILE)
            if total > limit_bytes:
                Path(entry.path).unlink()
