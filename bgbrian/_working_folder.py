"""Keeping files in the working folder from being run, as it may be one that a colleague sent.

On import, Brian2 evaluates `./brian_preferences`, and Matplotlib obeys `./matplotlibrc`, which can start
LaTeX. Under `python -m` and in notebooks, a `./xarray.py` would also be imported in place of the library.
"""

import contextlib
import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bgbrian._messages import notice

_READ_ON_IMPORT = {"matplotlib": "matplotlibrc", "brian2": "brian_preferences"}


def holds_results() -> bool:
    return Path("summary.json").exists() and Path("results.nc").exists()


@contextlib.contextmanager
def off_import_path() -> Iterator[None]:
    """Modules are not looked for in the working folder, if it holds results."""
    entries = list(enumerate(sys.path)) if holds_results() else []
    hidden = [(place, entry) for place, entry in entries if os.path.realpath(entry) == os.path.realpath("")]
    for _, entry in hidden:
        sys.path.remove(entry)
    try:
        yield
    finally:
        for place, entry in hidden:
            sys.path.insert(place, entry)


def import_without_local_settings() -> None:
    """Import the libraries that would read settings from the working folder, from an empty one."""
    unread = [
        name
        for library, name in _READ_ON_IMPORT.items()
        if library not in sys.modules and Path(name).exists()
    ]
    if not unread:
        return
    with off_import_path(), tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        for library in _READ_ON_IMPORT:
            importlib.import_module(library)
    notice(f"Ignoring {' and '.join(unread)} in this folder, as nothing that comes with results is run.")
