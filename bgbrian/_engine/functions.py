"""The Brian2 functions behind delay lines and noise, each for C++ (delays.h, noise.h) and for NumPy."""

from collections.abc import Callable
from typing import Any

import brian2
import numpy as np

DRAWS_PER_STEP = 1024
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def _function(name: str, numpy: Callable[..., Any], arguments: int, declaration: str = "") -> brian2.Function:
    function = brian2.Function(numpy, arg_units=[None] * arguments, return_unit=1, stateless=False)
    function.implementations.add_implementation("numpy", code=numpy)
    function.implementations.add_implementation("cpp", code=declaration, name=name)
    return function


class DelayLine:
    """Takes each cell's present value, and returns the one a fractional number of calls ago.

    Before the run, the value is taken to have been `history`, as given in the first call.
    """

    def __init__(self) -> None:
        self.ring, self.calls = np.empty(0), 0

    def function(self, name: str) -> brian2.Function:
        """`name` is that of a `DelayLine` in the C++ program."""
        return _function(name, lambda *arguments: self._delayed(*arguments), 4)

    def _delayed(self, value: np.ndarray, steps: np.ndarray, history: Any, cell: np.ndarray) -> np.ndarray:
        whole, now = np.asarray(steps).astype(int), self.calls
        if not now:
            self.ring = np.tile(np.broadcast_to(history, cell.shape), (whole.max() + 2, 1)).astype(float)
        self.calls += 1
        ring = self.ring
        ring[now % len(ring)] = value
        newer, older = ring[(now - whole) % len(ring), cell], ring[(now - whole - 1) % len(ring), cell]
        return newer + (steps - whole) * (older - newer)


def hashed(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
    """64 random bits for each key. `step` may be any count, and one for each key."""
    count = np.atleast_1d(step).astype(np.uint64) * np.uint64(DRAWS_PER_STEP) + np.uint64(draw)
    bits: np.ndarray = np.asarray(key).astype(np.uint64) + count * np.uint64(_MIXERS[0])
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(_MIXERS[1])
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(_MIXERS[2])
    return bits ^ bits >> np.uint64(31)


def uniform(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
    return np.minimum(((hashed(key, step, draw) >> np.uint64(12)) + 0.5) / 2**52, 1 - 2**-24)


def noise_functions() -> dict[str, brian2.Function]:
    """Numbers hashed from a cell's key, the step and the draw, and so the same whatever the chunking."""

    def normal(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
        bits = hashed(key, step, draw)
        radius = np.sqrt(-2 * np.log(((bits >> np.uint64(33)) + 0.5) / 2**31))
        return radius * np.sin(np.pi * ((bits.astype(np.uint32).view(np.int32) + 0.5) / 2**32))

    in_numpy = {"_uniform": uniform, "_normal": normal}
    return {f"bg{k}": _function(k, numpy, 3, f"using bgbrian::{k};") for k, numpy in in_numpy.items()}
