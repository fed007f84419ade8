"""A sweep that a Python loop advances and steers."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from bgbrian._engine.stepper import State, Stepper
from bgbrian._engine.sweep import FAST_METHOD
from bgbrian._engine.threads import one_thread_at_a_time
from bgbrian._experiment.study_keys import DEFAULT_STEP_MS
from bgbrian._messages import InputError
from bgbrian._model.model import Model
from bgbrian._model.units import to_number
from bgbrian._signals.times import require_positive
from bgbrian._sweep import File, describe


class Simulation:
    """The copies of a `sweep`, kept alive so that they can be advanced stretch by stretch.

    It takes `sweep`'s arguments, without the duration. Use it in a `with` block, or call `close`.
    It serves one thread at a time, and only the process that made it. Otherwise it raises `SimulationError`.
    """

    def __init__(
        self,
        model: Model | File,
        *,
        over: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        record: str | Sequence[str] = (),
        sample_ms: float = 0.0,
        dt_ms: float = DEFAULT_STEP_MS,
        method: str = FAST_METHOD,
        trials: int | None = None,
        seed: int = 0,
        jobs: int | None = None,
        scheduler: Any = None,
    ) -> None:
        if scheduler is not None:
            raise InputError("A Simulation runs on this machine's cores, so it takes no scheduler.")
        request, self._layout = describe(
            model, 0, over, inputs, record, sample_ms, dt_ms, method, trials, seed
        )
        self._stepper = Stepper(request, jobs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def time_ms(self) -> float:
        return self._stepper.time_ms

    @one_thread_at_a_time
    def advance(self, duration_ms: float, *, set: Mapping[str, Any] | None = None) -> xr.Dataset:
        """The next stretch, as `sweep` would return it, with times from the start of the simulation.

        `set` first changes constants, which then keep those values. Each is one value, or an array with the
        axes of the conditions, and then perhaps one for the cells. A DataArray may have just some of those.
        """
        require_positive(duration_ms=duration_ms)
        duration_ms = float(duration_ms)
        self._stepper.require_stretch(duration_ms)
        if set:
            circuit = self._layout.circuit
            self._stepper.set(
                {".".join(circuit.locate(k)): self._by_copy(k, value) for k, value in set.items()}
            )
        return self._layout.labelled(self._stepper.advance(duration_ms))

    @one_thread_at_a_time
    def save(self) -> State:
        """The present state, with the time, the spikes under way and what has been set."""
        return self._stepper.save()

    @one_thread_at_a_time
    def restore(self, state: State, *, seed: int | None = None) -> None:
        """Go back to a saved state. With a `seed`, the noise from there on is that seed's."""
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"The seed must be a whole number of 0 or more, not {seed!r}.")
        self._stepper.restore(state, seed)

    @one_thread_at_a_time
    def close(self) -> None:
        self._stepper.close()

    def _by_copy(self, name: str, value: Any) -> np.ndarray:
        """With the axes (copies or 1, cells or 1), in the constant's unit."""
        circuit, grid = self._layout.circuit, self._layout.grid
        constant, owner = circuit.constant(name), circuit.locate(name)[0]
        if isinstance(value, xr.DataArray):
            unit = str(value.attrs.get("units", ""))
            factor = to_number(name, f"1 {unit}", constant.unit) if unit not in ("", "1") else 1
            value = factor * self._aligned(name, value, owner)
        if hasattr(value, "dim"):
            constant.parse(value.flatten()[0] if np.ndim(value) else value)
            value = np.asarray(value) / constant.unit.in_si
        try:
            numbers = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} needs a number, or a rectangular array of them.") from None
        if numbers.dtype.kind not in "biuf" or isinstance(value, list | tuple):
            numbers = np.vectorize(constant.parse, otypes=[float])(np.array(value, object))
        conditions, size = tuple(map(len, grid.coords.values())), circuit.populations[owner].size
        if numbers.shape in ((), conditions, (len(grid),)):
            return numbers.astype(float).reshape(-1, 1)
        if numbers.shape == (*conditions, size):
            return numbers.astype(float).reshape(-1, size)
        for_cells = f", or {(*conditions, size)} with the cells" * (size > 1)
        raise InputError(
            f"{name} has the shape {numbers.shape}. It takes one value, or {conditions}{for_cells}."
        )

    def _aligned(self, name: str, array: xr.DataArray, population: str) -> np.ndarray:
        cell_axis, size = f"{population}_cell", self._layout.circuit.populations[population].size
        labels = {axis: coord.values for axis, coord in self._layout.grid.coords.items()}
        labels |= {cell_axis: np.arange(size)} if cell_axis in array.dims else {}
        for axis in map(str, array.dims):
            if axis not in labels:
                known = ", ".join(dict.fromkeys([*labels, cell_axis]))
                raise InputError(f"{name} has the axis {axis}, which is none of: {known}.")
            given = array.coords.variables[axis].values if axis in array.coords else labels[axis]
            if array.sizes[axis] != len(labels[axis]) or not np.array_equal(given, labels[axis]):
                raise InputError(
                    f"{name} has other values along {axis} than the simulation, or another order."
                )
        return array.variable.set_dims({axis: len(values) for axis, values in labels.items()}).values
