"""Borrowing Brian2's global device and preferences, and giving them back as they were."""

import importlib
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import brian2
import numpy as np
from brian2.codegen import cpp_prefs
from brian2.core.base import BrianObjectException

from bgbrian._messages import InputError, notice_once

_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child would inherit the borrowed device, and never get the lock
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)
_PREFERENCES = {
    "codegen.target": "numpy",
    "codegen.string_expression_target": "numpy",
    "codegen.loop_invariant_optimisations": False,  # it would undo the scheme's ordering of terms
    "codegen.cpp.compiler": "unix",
    "codegen.cpp.extra_compile_args": [],  # Brian2 would compile a test for each
    "core.default_float_dtype": np.float64,
    "core.default_integer_dtype": np.int32,
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
    "core.stop_on_keyboard_interrupt": False,  # partial data must not pass for a whole run
    "devices.cpp_standalone.openmp_threads": 0,
}


@contextmanager
def _warnings_as_notices() -> Iterator[None]:
    """Brian2's warnings speak of code that the user never wrote. Those of this thread are reworded."""
    console, thread = brian2.BrianLogger.console_handler, threading.get_ident()

    def reword(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING or record.thread != thread or record.name == "py.warnings":
            return True
        warning = record.getMessage().partition("\n")[0]
        if "unused_brian_object" not in record.name:  # left over from a model that was refused earlier
            notice_once(f"Brian2 notes: {warning}")
        return False

    console.addFilter(reword)
    try:
        yield
    finally:
        console.removeFilter(reword)


@contextmanager
def own_device(device: Any) -> Iterator[None]:
    # set_device() would reactivate the user's device afterwards, which changes it.
    devices: Any = importlib.import_module("brian2.devices.device")
    with _LOCK, _warnings_as_notices():
        theirs, preferences = devices.active_device, {name: brian2.prefs[name] for name in _PREFERENCES}
        has_c99 = cpp_prefs._compiler_supports_c99
        try:
            brian2.prefs.update(_PREFERENCES)
            cpp_prefs._compiler_supports_c99 = True  # Brian2 would ask cc or MSVC, which need not be there
            devices.active_device = device
            device.activate(build_on_run=False)
            yield
        except BrianObjectException as error:
            cause = error.__cause__
            raise (
                cause if isinstance(cause, InputError) else InputError(f"Brian2 refuses the model: {cause}")
            ) from error
        finally:
            devices.active_device, cpp_prefs._compiler_supports_c99 = theirs, has_c99
            brian2.prefs.update(preferences)
