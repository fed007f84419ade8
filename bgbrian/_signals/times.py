"""Checks on the arguments that stimuli and scores share."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from bgbrian._messages import InputError


def checked_times(name: str, times_ms: ArrayLike, *, sort: bool = True) -> np.ndarray:
    """A flat array of finite times in ms. Times that carry a Brian2 or Neo unit are converted."""
    if hasattr(times_ms, "rescale"):
        times_ms = times_ms.rescale("ms").magnitude
    elif hasattr(times_ms, "dim"):
        if times_ms.dim != sys.modules["brian2"].second.dim:
            raise InputError(f"{name} must be times.")
        times_ms = 1e3 * np.asarray(times_ms)
    try:
        times = np.asarray(times_ms, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(f"{name} must be a flat list of finite times.")
    return np.sort(times) if sort else times


def require_bare(**values: object) -> None:
    for name, value in values.items():
        if hasattr(value, "dim"):
            raise InputError(
                f"{name} takes bare numbers: ms, Hz, or the unit of the constant that is driven."
            )


def require_positive(**values: float) -> None:
    require_bare(**values)
    for name, value in values.items():
        if isinstance(value, str) or value is None:
            raise InputError(f"{name} must be a number, not {value!r}.")
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} must be above 0, not {value:g}.")
