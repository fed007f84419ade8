"""Simulating each upstream condition of a circuit once.

Conditions that differ only downstream share their upstream cells: a population gets one block of cells
for each distinct set of values that can reach it. A feedback loop just leaves less to share.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from bgbrian.study import Circuit, Grid, Outcome, Run, Wiring


@dataclass(frozen=True)
class Staged:
    """An outcome, read by the rows of the grid. `copy` and `block` say where each row's cells are."""

    grid: Grid
    circuit: Circuit
    outcome: Outcome
    copy: np.ndarray
    block: Mapping[str, np.ndarray]

    def trains(self, row: int, population: str) -> list[np.ndarray]:
        size, spikes = self.circuit.populations[population].size, self.outcome.spikes[population]
        return [spikes.of(self.copy[row], self.block[population][row] * size + cell) for cell in range(size)]

    def trace(self, probe: str, population: str, cell: int) -> np.ndarray:
        """One cell's samples in each row, in SI units."""
        size = self.circuit.populations[population].size
        return self.outcome.traces[probe][self.copy, self.block[population] * size + cell]

    def score(self, population: str, of: Callable[[list[np.ndarray], int], Any]) -> np.ndarray:
        """`of(trains, row)` for each row, computed once for the rows that share their cells."""
        rows, inverse = _distinct(np.column_stack([self.copy, self.block[population]]))
        return np.array([of(self.trains(row, population), row) for row in rows])[inverse]


def simulate_in_stages(
    run: Run,
    grid: Grid,
    copies: Grid,
    circuit: Circuit,
    *,
    inputs: Mapping[str, Any],
    initial: Mapping[str, np.ndarray],
    **sweep: Any,
) -> Staged:
    """`copies` holds those axes of `grid` that get a copy of the circuit each. The rest share one.

    `inputs` has a stimulus for each row, or for each row and cell. `initial` and the wiring are by copy.
    """
    circuit = circuit.drawn(run.seed, copies["trial"].tolist())
    constants = {name: grid[name] * run.unit_ratio(name, name) for name in grid.table if circuit.has(name)}
    rows = _rows_by_copy(grid, copies)
    given = {
        "constants": {name: _by_copy(values, float, rows) for name, values in constants.items()},
        "inputs": {name: _by_copy(values, object, rows) for name, values in inputs.items()},
    }
    owners = {name: circuit.locate(name)[0] for name in [*constants, *inputs]}
    labels = [(owners[name], _labels(values)) for kind in given.values() for name, values in kind.items()]
    first, block = {}, {}
    for name, upstream in _upstream(circuit).items():
        reaching = [np.zeros(rows.shape[1]), *(own for owner, own in labels if owner in upstream)]
        first[name], block[name] = _distinct(np.column_stack(reaching))

    def per_cell(name: str, values: np.ndarray) -> np.ndarray:
        own, size = values[:, first[owners[name]]], circuit.populations[owners[name]].size
        return np.broadcast_to(own, (*own.shape[:2], size)).reshape(len(own), -1)

    outcome = run.simulate(
        copies,
        circuit=_in_blocks(circuit, first, block),
        initial={name: np.tile(own, len(first[circuit.locate(name)[0]])) for name, own in initial.items()},
        **{
            kind: {name: per_cell(name, own) for name, own in values.items()}
            for kind, values in given.items()
        },
        **sweep,
    )
    copy, condition = np.unravel_index(np.argsort(rows, axis=None), rows.shape)
    return Staged(grid, circuit, outcome, copy, {name: own[condition] for name, own in block.items()})


def _rows_by_copy(grid: Grid, copies: Grid) -> np.ndarray:
    """The grid's row numbers, with the axes (copy, condition within a copy)."""
    rows = np.arange(len(grid)).reshape([len(coord) for coord in grid.coords.values()])
    places = [list(grid.coords).index(name) for name in copies.coords]
    return np.moveaxis(rows, places, list(range(len(places)))).reshape(len(copies), -1)


def _by_copy(values: Any, dtype: type, rows: np.ndarray) -> np.ndarray:
    """With the axes (copy, condition, cells or 1)."""
    return np.asarray(values, dtype).reshape(rows.size, -1)[rows]


def _labels(values: np.ndarray) -> np.ndarray:
    """One number for conditions whose values agree in every copy. Stimuli agree only by identity."""
    if values.dtype == object:
        # Numbered as they appear, since an order by address would differ from run to run.
        addresses = np.vectorize(id, otypes=[np.uint64])(values)
        values = pd.factorize(addresses.ravel())[0].reshape(values.shape)
    return _distinct(values.swapaxes(0, 1).reshape(values.shape[1], -1))[1]


def _distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and each row's kind."""
    _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def _upstream(circuit: Circuit) -> dict[str, set[str]]:
    """For each population, those that reach it, itself included."""
    names = list(circuit.populations)
    hears = np.zeros((len(names), len(names)))
    for projection in circuit.projections.values():
        target, source = names.index(projection.target), names.index(projection.source)
        hears[target, source] = 1
        if any(name.endswith("_pre") for name in projection.synapse.written):  # its spikes change the source
            hears[source, target] = 1
    return {
        name: {other for other, steps in zip(names, own, strict=True) if np.isfinite(steps)}
        for name, own in zip(names, shortest_path(hears), strict=True)
    }


def _in_blocks(circuit: Circuit, first: Mapping[str, np.ndarray], block: Mapping[str, np.ndarray]) -> Circuit:
    def repeated(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return (values[..., None, :] + offsets[:, None]).reshape(*values.shape[:-1], -1)

    wiring = {}
    for name, own in circuit.wiring.items():
        source, target = circuit.projections[name].source, circuit.projections[name].target
        heard = block[source][first[target]]
        wiring[name] = Wiring(
            repeated(own.sources, heard * circuit.populations[source].size),
            repeated(own.targets, np.arange(len(heard)) * circuit.populations[target].size),
            np.tile(own.weights, len(heard)),
            None if own.delays_ms is None else np.tile(own.delays_ms, len(heard)),
        )
    populations = {
        k: replace(own, size=len(first[k]) * own.size, period=own.size)
        for k, own in circuit.populations.items()
    }
    return replace(circuit, populations=populations, wiring=wiring)
