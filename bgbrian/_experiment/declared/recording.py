"""What a study records: lines of single cells or synapses, and their means or weighted sums."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from bgbrian._engine.sweep import Outcome, Probe
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import time_coord
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import Study
from bgbrian._messages import InputError
from bgbrian._model.files import blaming, check_table
from bgbrian._model.recordable import recordable
from bgbrian._model.spread import read_spread
from bgbrian._model.units import Unit, parse_unit, readable_unit

_KINDS = ("line", "mean", "sum")
_KEYS: dict[str, Any] = {
    **dict.fromkeys(_KINDS, str),
    "cells": list,
    "weights": (list, str),
    "keep": bool,
    "averaged": bool,
}
_CELLS_SHOWN_BY_DEFAULT = 3


@dataclass(frozen=True)
class Trace:
    """`cells` are those that get a variable each. Without `keep` it serves the scores, and is not saved."""

    probe: Probe
    unit: Unit
    description: str
    cells: list[int] | None
    keep: bool
    member: str = "cell"  # or "synapse"

    def labelled(self, name: str, grid: Grid, outcome: Outcome) -> dict[str, xr.DataArray]:
        if not self.keep:
            return {}
        samples, time = outcome.traces[name] / self.unit.in_si, time_coord(outcome.time_ms)
        if self.cells:
            return {
                f"{name}_{cell}": grid.label(
                    samples[:, row],
                    self.unit.label,
                    f"{self.description}, {self.member} {cell}",
                    time_ms=time,
                )
                for row, cell in enumerate(self.cells)
            }
        if samples.shape[1] == 1:
            return {name: grid.label(samples[:, 0], self.unit.label, self.description, time_ms=time)}
        cells = {f"{name}_cell": np.arange(samples.shape[1])}
        return {name: grid.label(samples, self.unit.label, self.description, **cells, time_ms=time)}


def read_traces(run: Run, study: Study) -> dict[str, Trace]:
    entries = study.record
    if entries is None:  # with nothing else to show, the voltages of each population's first cells
        entries = {} if study.scores else _first_voltages(run)
    traces = {}
    for name, entry in entries.items():
        with blaming(f"{run._entry.label}, [record] {name}"):
            traces[name] = _trace(run, name, {"line": entry} if isinstance(entry, str) else entry)
    return traces


def steps_per_sample(run: Run) -> int:
    return max(1, round(run["sample"] / run["dt"]))


def sampled_times_ms(run: Run) -> np.ndarray:
    every = steps_per_sample(run)
    return np.arange(0, math.ceil(round(run["duration"] / run["dt"], 6)), every) * run["dt"]


def checked_cells(cells: list[Any] | None, size: int) -> list[int]:
    if cells is None:
        return list(range(size))
    if (
        not cells
        or len(set(map(str, cells))) < len(cells)
        or not all(type(k) is int and 0 <= k < size for k in cells)
    ):
        raise InputError(f"cells must list different cells, whose indices run from 0 to {size - 1}.")
    return cells


def _first_voltages(run: Run) -> dict[str, Any]:
    entries = {}
    for name, population in run.circuit.populations.items():
        cells = list(range(min(population.size, _CELLS_SHOWN_BY_DEFAULT)))
        if not (population.is_source or population.is_controller):
            entries[f"v_{name}"] = {"line": f"{name}.v"} | ({"cells": cells} if population.size > 1 else {})
    return entries


def _trace(run: Run, name: str, entry: Any) -> Trace:
    check_table("it", entry, _KEYS)
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) != 1:
        raise InputError(f"it needs just one of: {', '.join(_KINDS)}.")
    (kind,) = kinds
    if "weights" in entry and kind != "sum":
        raise InputError("only a sum takes weights.")
    recorded = recordable(run.circuit, entry[kind], "line")
    address = entry[kind] if recorded.is_synaptic else f"{recorded.owner}.{recorded.line.name}"
    unit = readable_unit(recorded.line.dimensions)
    keep = entry.get("keep", True)
    probe = Probe(address, "mean" if entry.get("averaged") else "sample")
    if recorded.is_of_each_synapse and kind != "line":
        for key in sorted(entry.keys() & {"cells", "weights"}):
            raise InputError(
                f"a {kind} over a projection takes in all its synapses alike, so it takes no {key}."
            )
        return Trace(replace(probe, weights=kind), unit, f"{kind} of {address}", None, keep)
    cells = checked_cells(entry.get("cells"), recorded.size)
    member = "synapse" if recorded.is_of_each_synapse else "cell"
    if kind == "line" and "cells" not in entry:
        return Trace(probe, unit, address + ", synapse by synapse" * recorded.is_of_each_synapse, None, keep)
    if kind == "line":
        rows, weights = np.arange(len(cells)), np.ones(len(cells))
    else:
        rows, weights = np.zeros(len(cells), int), _weights(run, name, entry, cells, recorded.size)
    matrix = scipy.sparse.coo_array((weights, (rows, cells)), shape=(rows[-1] + 1, recorded.size))
    description = address if kind == "line" else f"{kind} of {address}"
    return Trace(
        replace(probe, weights=matrix), unit, description, cells if kind == "line" else None, keep, member
    )


def _weights(run: Run, name: str, entry: Any, cells: list[int], size: int) -> np.ndarray:
    if "mean" in entry:
        return np.full(len(cells), 1 / len(cells))
    written = entry.get("weights", "1")
    if isinstance(written, list) and len(written) != len(cells):
        raise InputError(f"weights lists {len(written)} values for {len(cells)} cells.")
    spread = read_spread(run._entry.label, "weights", written, parse_unit(""), {"i": "1", "N": "1"})
    return spread.values({"i": np.array(cells), "N": size}, len(cells), [[run.seed, *name.encode()]])[0]
