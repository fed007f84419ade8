"""A study's own Python: score functions, figure functions and whole experiments."""

import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from bgbrian._digest import digest
from bgbrian._messages import InputError, SimulationError, unknown
from bgbrian._model.files import Files


def load(files: Files, reference: str) -> Any:
    """What `file.py:name` names. The file's text is kept with the others, so a run can be repeated."""
    path, _, name = reference.rpartition(":")
    if not (path.endswith(".py") and name.isidentifier()):
        raise InputError(
            f"write the file and the name in it, as in 'my_code.py:my_function', not '{reference}'."
        )
    module = _module(*files.read(Path(path), ".py"))
    if not hasattr(module, name):
        raise InputError(f"{path}: {unknown('name', name, [key for key in vars(module) if key[0] != '_'])}")
    return getattr(module, name)


@cache
def _module(label: str, text: str) -> types.ModuleType:
    module = types.ModuleType(f"bgbrian_study_{digest([label, text])[:12]}")
    module.__file__ = label
    sys.modules[module.__name__] = module  # dataclasses look for it there
    with reporting(label):
        exec(compile(text, label, "exec"), vars(module))
    return module


@contextmanager
def reporting(reference: str) -> Iterator[None]:
    """Turn a failure in a user's code into a message with its line."""
    try:
        yield
    except (InputError, SimulationError):
        raise
    except Exception as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if reference.startswith(frame.filename)
        ]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else reference
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
