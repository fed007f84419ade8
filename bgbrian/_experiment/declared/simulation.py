"""Running a declared experiment: one population holds all its conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._engine.sweep import Spikes
from bgbrian._experiment.declared.comparison import compare
from bgbrian._experiment.declared.design import design
from bgbrian._experiment.final_weights import labelled_weights, weight_probes
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import SPIKE_PREFIX
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import Study
from bgbrian._messages import InputError, notice_once, unknown

_MOST_CONDITIONS_WITH_SPIKES = 64
_MANY_SPIKES = 1_000_000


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
    saved = _saved_populations(run, study, len(grid))
    probes = {name: trace.probe for name, trace in planned.traces.items()} | weight_probes(run.circuit)
    outcome = planned.simulate(probes=probes, unheeded=_unscored_populations(run, study).difference(saved))
    results = planned.scored(outcome) | labelled_weights(run.circuit, grid, outcome)
    for name, trace in planned.traces.items():
        results |= trace.labelled(name, grid, outcome)
    if saved:
        table = _spike_table(grid, {name: outcome.spikes[name] for name in saved})
        results |= {str(name): column for name, column in table.items()}
    for name in saved if study.spikes is None else ():
        if run.circuit.populations[name].is_source and len(outcome.spikes[name].cell) > _MANY_SPIKES:
            notice_once(
                f"{len(outcome.spikes[name].cell):,} spikes of the source {name} are saved. To leave them "
                'out, list the other populations in the study, as in spikes = ["stn"].'
            )
    sizes = " ".join(
        f"{name}={run.circuit.populations[name].size}" for name in saved or run.circuit.populations
    )
    return xr.Dataset(results, attrs={"populations": sizes, "duration_ms": run["duration"]})


def _saved_populations(run: Run, study: Study, conditions: int) -> list[str]:
    """Those whose spikes go into the results."""
    populations = list(run.circuit.populations)
    if not isinstance(study.spikes, list):
        is_saved = conditions <= _MOST_CONDITIONS_WITH_SPIKES if study.spikes is None else study.spikes
        return populations if is_saved else []
    for name in [name for name in study.spikes if name not in populations]:
        raise InputError(f"{run._entry.label}, spikes: {unknown('population', str(name), populations)}")
    return [name for name in populations if name in study.spikes]


def _unscored_populations(run: Run, study: Study) -> frozenset[str]:
    """Without scores each population gets its rate, and a user's function may read any."""
    if not study.scores or any("function" in entry for entry in study.scores.values()):
        return frozenset()
    named = [value for entry in study.scores.values() for value in entry.values()]
    return frozenset(name for name in run.circuit.populations if name not in named)


def _spike_table(grid: Grid, by_population: Mapping[str, Spikes]) -> xr.Dataset:
    """One entry for each spike, with its condition's place on each axis."""
    populations = by_population.values()
    copy = np.concatenate([spikes.copy for spikes in populations])
    order = np.argsort(copy, kind="stable")
    names = np.repeat(list(by_population), [len(spikes.copy) for spikes in populations])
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
