"""Sparing a command the optional imports of its libraries, which a short run notices."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bgbrian._shipped_files import papers


def import_lightly(arguments: Sequence[str]) -> None:
    """Unless a cluster or a study's own Python may want what is left out."""
    words = [word for argument in arguments for word in argument.split("=")]
    is_a_run = bool(words) and words[0] in (*papers(), "run", "model")
    if not is_a_run or "--scheduler" in words or any(map(_names_python, words)):
        return
    if sys.version_info < (3, 12):  # Python's own distutils will do, and spares all of setuptools
        with suppress(KeyError, AttributeError):
            sys.modules["_distutils_hack"].remove_shim()
    with _as_if_absent("Cython", "pylab", "pytest"):
        importlib.import_module("brian2")
    with _as_if_absent("dask"), suppress(ImportError):  # older versions look for it here, and remember
        importlib.import_module("xarray").Variable("x", [0]).round()


@contextmanager
def _as_if_absent(*modules: str) -> Iterator[None]:
    hidden = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _names_python(word: str) -> bool:
    with suppress(OSError, ValueError):
        return word.lower().endswith(".toml") and Path(word).is_file() and b".py" in Path(word).read_bytes()
    return False
