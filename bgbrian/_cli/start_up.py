"""Sparing a command the optional imports of its libraries, which take a third of a short run."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bgbrian._shipped_files import papers

# Brian2 tries the first three, and xarray the last. Both do without.
_UNUSED = ("Cython", "pylab", "pytest", "dask")


def skip_unused_imports(arguments: Sequence[str]) -> None:
    """Unless a cluster or a study's own Python may want them."""
    words = [word for argument in arguments for word in argument.split("=")]
    is_a_run = bool(words) and words[0] in (*papers(), "run", "model")
    if is_a_run and "--scheduler" not in words and not any(map(_names_python, words)):
        sys.modules.update({name: None for name in _UNUSED if name not in sys.modules})  # type: ignore[misc]
        if sys.version_info < (3, 12):  # Python's own distutils will do, and spares all of setuptools
            with suppress(KeyError, AttributeError):
                sys.modules["_distutils_hack"].remove_shim()


def _names_python(word: str) -> bool:
    with suppress(OSError, ValueError):
        return word.lower().endswith(".toml") and Path(word).is_file() and b".py" in Path(word).read_bytes()
    return False
