"""Running a declared experiment: one population holds all its conditions."""

from typing import Any

import numpy as np
import xarray as xr

from bgbrian._engine.sweep import Outcome
from bgbrian._experiment.declared.comparison import compare
from bgbrian._experiment.declared.design import design
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import SPIKE_PREFIX
from bgbrian._experiment.run import Run

_MOST_CONDITIONS_WITH_SPIKES = 64


def simulate(run: Run) -> xr.Dataset:
    study = run._entry.study
    assert study
    run.notes.extend(
        f"{name} plays {train.name}."
        for name, population in run.circuit.populations.items()
        for train in population.trains[:3]
        if train.name
    )
    if study.compare:
        return compare(run, study, study.compare)
    axes = [name for name in run._values if name in run._entry.axes]
    grid = run.grid(*axes, **({"trial": np.arange(run["trials"])} if run["trials"] > 1 else {}))
    planned = design(run, grid)
    outcome = planned.simulate()
    results = planned.scored(outcome)
    for name, trace in planned.traces.items():
        results |= trace.labelled(name, grid, outcome)
    if study.spikes or (study.spikes is None and len(grid) <= _MOST_CONDITIONS_WITH_SPIKES):
        results |= {str(name): column for name, column in _spike_table(grid, outcome).items()}
    sizes = " ".join(f"{name}={population.size}" for name, population in run.circuit.populations.items())
    return xr.Dataset(results, attrs={"populations": sizes, "duration_ms": run["duration"]})


def _spike_table(grid: Grid, outcome: Outcome) -> xr.Dataset:
    """One entry for each spike, with its condition's place on each axis."""
    populations = outcome.spikes.values()
    copy = np.concatenate([spikes.copy for spikes in populations])
    order = np.argsort(copy, kind="stable")
    names = np.repeat(list(outcome.spikes), [len(spikes.copy) for spikes in populations])
    columns: dict[str, Any] = {}
    for axis, coord in grid.coords.items():
        columns[SPIKE_PREFIX + axis] = ("spike", grid[axis].astype(coord.dtype)[copy[order]], coord.attrs)
    columns |= {
        "population": ("spike", names[order]),
        "index": ("spike", np.concatenate([spikes.cell for spikes in populations])[order], {"units": "1"}),
        "spike_time": (
            "spike",
            np.concatenate([spikes.time_ms for spikes in populations])[order],
            {"units": "ms"},
        ),
    }
    return xr.Dataset(columns, {"spike": np.arange(len(copy))})
