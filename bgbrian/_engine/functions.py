"""The Brian2 functions behind inputs, delay lines and noise, each for C++ (see runtime.h) and for NumPy."""

from collections.abc import Callable, Iterator
from typing import Any

import brian2
import numpy as np

DRAWS_PER_STEP = 1024
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def _function(name: str, numpy: Callable[..., Any], arguments: int, declaration: str = "") -> brian2.Function:
    function = brian2.Function(numpy, arg_units=[None] * arguments, return_unit=1, stateless=False)
    function.implementations.add_implementation("numpy", code=numpy)
    function.implementations.add_implementation(
        "cpp", code=declaration or f"using bgbrian::{name};", name=name
    )
    return function


def input_functions(rows: Iterator[np.ndarray]) -> dict[str, brian2.Function]:
    """`bg_advance` fetches this step's mean of every stimulus, and `bg_input` reads one of them."""
    current = [np.empty(0)]

    def advance(step: Any, steps: Any, channels: Any) -> float:
        current[0] = next(rows)
        return 0.0

    return {
        "bg_advance": _function("_advance", advance, 3),
        "bg_input": _function("_input", lambda channel: current[0][channel], 1),
    }


def delay_line(name: str) -> brian2.Function:
    """Takes each cell's present value, and returns the one a fractional number of steps ago.

    Before the run, the value is taken to have been `history`, as given at the first step.
    """
    rings: list[np.ndarray] = []

    def delayed(
        value: np.ndarray, steps: np.ndarray, history: np.ndarray, cell: np.ndarray, now: Any
    ) -> np.ndarray:
        whole = steps.astype(int)
        if not rings:
            rings.append(np.tile(history, (whole.max() + 2, 1)))
        ring = rings[0]
        ring[now % len(ring)] = value
        newer, older = ring[(now - whole) % len(ring), cell], ring[(now - whole - 1) % len(ring), cell]
        return newer + (steps - whole) * (older - newer)

    return _function(f"_line_{name}", delayed, 5, f"bgbrian::DelayLine _line_{name};")


def noise_functions() -> dict[str, brian2.Function]:
    """Numbers hashed from a cell's key, the step and the draw, and so the same whatever the chunking."""

    def hashed(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
        bits = key.astype(np.uint64) + np.uint64((int(step) * DRAWS_PER_STEP + draw) * _MIXERS[0] % 2**64)
        bits = (bits ^ bits >> np.uint64(30)) * np.uint64(_MIXERS[1])
        bits = (bits ^ bits >> np.uint64(27)) * np.uint64(_MIXERS[2])
        return bits ^ bits >> np.uint64(31)

    def uniform(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
        return np.minimum(((hashed(key, step, draw) >> np.uint64(12)) + 0.5) / 2**52, 1 - 2**-24)

    def normal(key: np.ndarray, step: Any, draw: int) -> np.ndarray:
        bits = hashed(key, step, draw)
        radius = np.sqrt(-2 * np.log(((bits >> np.uint64(33)) + 0.5) / 2**31))
        return radius * np.sin(np.pi * ((bits.astype(np.uint32).view(np.int32) + 0.5) / 2**32))

    return {"bg_uniform": _function("_uniform", uniform, 3), "bg_normal": _function("_normal", normal, 3)}
