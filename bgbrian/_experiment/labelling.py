"""An outcome as the Dataset that `sweep` and `Simulation.advance` return."""

import numpy as np
import pandas as pd
import xarray as xr

from bgbrian._engine.sweep import Outcome
from bgbrian._experiment.final_weights import AXIS, labelled_weights, weight_probes
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import time_coord
from bgbrian._model.circuit import Circuit
from bgbrian._model.circuit_file import LONE_CELL
from bgbrian._model.recordable import recordable
from bgbrian._model.units import unit_to_show


class Layout:
    """It fills a Dataset of the same shape where it can, as making one takes longer than a short stretch."""

    def __init__(self, circuit: Circuit, grid: Grid, is_circuit: bool) -> None:
        self.circuit, self.grid, self._is_circuit = circuit, grid, is_circuit
        self._sizes = {name: population.size for name, population in circuit.populations.items()}
        self._frames: dict[tuple[int, int], xr.Dataset] = {}
        self._units: dict[str, float] = {}

    def labelled(self, outcome: Outcome) -> xr.Dataset:
        results, weights = (
            self._spikes_and_traces(outcome),
            labelled_weights(self.circuit, self.grid, outcome),
        )
        return results.assign(weights) if weights else results

    def _spikes_and_traces(self, outcome: Outcome) -> xr.Dataset:
        counts, times = self._padded_spikes(outcome)
        shape = times.shape[-1], len(outcome.time_ms)
        if shape not in self._frames:
            self._frames[shape] = self._frame(outcome, times.shape[-1])
        frame = self._frames[shape]
        arrays = {"spike_count": counts, "spike_time": times}
        arrays |= {name: outcome.traces[name] / unit for name, unit in self._units.items()}
        data = {name: array.reshape(frame.variables[name].shape) for name, array in arrays.items()}
        try:
            return _filled(frame, data, outcome.time_ms)
        except (AttributeError, TypeError):  # an xarray with other internals
            results = frame.copy(data=data)
            return results.assign_coords(time_ms=time_coord(outcome.time_ms)) if self._units else results

    def _padded_spikes(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """With one row for each cell of each copy."""
        cell_count, first, rows = self.circuit.cell_count, 0, []
        for name, size in self._sizes.items():
            rows.append(
                outcome.spikes[name].copy.astype(np.intp) * cell_count + first + outcome.spikes[name].cell
            )
            first += size
        counts = np.bincount(np.concatenate(rows), minlength=len(self.grid) * cell_count)
        padded = np.full((len(counts), counts.max()), np.nan)
        for name, row in zip(self._sizes, rows, strict=True):
            padded[row, np.arange(len(row)) - row.searchsorted(row)] = outcome.spikes[name].time_ms
        return counts, padded

    def _frame(self, outcome: Outcome, most_spikes: int) -> xr.Dataset:
        def empty(unit: str, description: str, **axes: np.ndarray | xr.Variable) -> xr.DataArray:
            shape = (len(self.grid), *map(len, axes.values()))
            return self.grid.label(np.broadcast_to(0.0, shape), unit, description, **axes)

        cells = np.arange(self.circuit.cell_count)
        arrays = {
            "spike_count": empty("", "spikes", cell=cells),
            "spike_time": empty("ms", "spike time", cell=cells, spike=np.arange(most_spikes)),
        }
        for name in [name for name in outcome.traces if name not in weight_probes(self.circuit)]:
            recorded = recordable(self.circuit, name)
            unit, members = unit_to_show(recorded.line.dimensions), np.arange(outcome.traces[name].shape[1])
            population = (
                self.circuit.projections[recorded.owner].target if recorded.is_synaptic else recorded.owner
            )
            own_cells = {
                recorded.owner + AXIS if recorded.is_of_each_synapse else f"{population}_cell": members
            }
            arrays[name] = empty(unit.label, name, **own_cells, time_ms=time_coord(outcome.time_ms))
            self._units[name] = unit.in_si
        frame = xr.Dataset(arrays)
        if not self._is_circuit:
            return frame.squeeze(
                [axis for axis in ("cell", f"{LONE_CELL}_cell") if axis in frame.dims], drop=True
            )
        populations = np.repeat(list(self._sizes), list(self._sizes.values()))
        indices = np.concatenate([np.arange(size) for size in self._sizes.values()])
        return frame.assign_coords(population=("cell", populations), index=("cell", indices))


def _filled(frame: xr.Dataset, data: dict[str, np.ndarray], time_ms: np.ndarray) -> xr.Dataset:
    """`frame.copy(data=data)` at these times, without the copies of indexes that are most of its cost."""
    variables, indexes = dict(frame.variables), dict(frame._indexes)
    for name, values in data.items():
        variables[name] = xr.Variable(variables[name].dims, values, variables[name].attrs, fastpath=True)
    if "time_ms" in indexes:
        indexes["time_ms"] = index = xr.indexes.PandasIndex(pd.Index(np.round(time_ms, 9)), "time_ms")
        variables |= index.create_variables({"time_ms": variables["time_ms"]})
    return frame._replace(variables, indexes=indexes)
