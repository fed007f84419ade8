"""Running a declared experiment: one population holds all its conditions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._engine.sweep import Outcome
from bgbrian._experiment.declared.recording import Trace, read_traces, sampled_times_ms
from bgbrian._experiment.declared.scores import Condition, read_scores
from bgbrian._experiment.declared.stimuli import build_stimuli
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import SPIKE_PREFIX
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import Study
from bgbrian._messages import InputError

_MOST_CONDITIONS_WITH_SPIKES = 64
_TAKEN_NAMES = ("population", "index", "spike", "spike_time", "time_ms", "trial")


def simulate(run: Run) -> xr.Dataset:
    study, label = run._entry.study, run._entry.label
    assert study
    if run["settle"] >= run["duration"]:
        raise InputError(f"{label}: settle ({run['settle']:g} ms) must be shorter than the duration.")
    axes = [name for name in run._values if name in run._entry.axes]
    grid = run.grid(*axes, **({"trial": np.arange(run["trials"])} if run["trials"] > 1 else {}))
    trials = grid["trial"] if "trial" in grid.coords else np.zeros(len(grid), int)
    _refuse_idle_settings(run, study)
    inputs, onsets = build_stimuli(run, study, grid, trials)
    traces = read_traces(run, study)
    scores = read_scores(run, study, grid, traces, onsets)
    names = [*traces, *scores]
    for name in names:
        if (
            name in [*_TAKEN_NAMES, *axes, *run.circuit.populations.keys() & traces.keys()]
            or names.count(name) > 1
        ):
            raise InputError(
                f"{label}: '{name}' already names something in the results. Choose another name."
            )
    for score in scores.values():
        score.try_out(_silent_condition(run, traces, onsets))

    probes = {name: trace.probe for name, trace in traces.items()}
    outcome = run.simulate(grid, inputs=inputs, probes=probes, sample_ms=run["sample"], trials=trials)
    values: dict[str, list[Any]] = {name: [] for name in scores}
    for condition in _conditions(run, grid, outcome, traces, onsets):
        for name, score in scores.items():
            values[name].append(score.of(condition))
    results = {name: score.labelled(name, grid, values[name]) for name, score in scores.items()}
    for name, trace in traces.items():
        results |= trace.labelled(name, grid, outcome)
    if study.spikes or (study.spikes is None and len(grid) <= _MOST_CONDITIONS_WITH_SPIKES):
        results |= {str(name): column for name, column in _spike_table(grid, outcome).items()}
    sizes = " ".join(f"{name}={population.size}" for name, population in run.circuit.populations.items())
    run.notes.extend(
        f"{name} plays {train.name}."
        for name, population in run.circuit.populations.items()
        for train in population.trains[:3]
        if train.name
    )
    return xr.Dataset(results, attrs={"populations": sizes, "duration_ms": run["duration"]})


def _refuse_idle_settings(run: Run, study: Study) -> None:
    """A misspelt constant under [settings] would be swept without any effect."""
    if study.draw or any(isinstance(entry, dict) and "function" in entry for entry in study.scores.values()):
        return  # the user's code may read any
    read = {name for stimulus in study.stimuli.values() for name in stimulus.numbers.values()}
    for name in sorted(run._assigned | run._entry.axes | run._point.keys()):
        setting = run._settings.get(name)
        if setting and not (setting.constant or setting.choices or name in read or study.holds_for_all(name)):
            raise InputError(
                f"{run._entry.label}, [settings.{name}] has no effect on the experiment '{run.experiment}': "
                "it is no constant of the circuit, and no stimulus reads it."
            )


def _conditions(
    run: Run,
    grid: Grid,
    outcome: Outcome,
    traces: Mapping[str, Trace],
    onsets: Mapping[str, list[np.ndarray]],
) -> Iterator[Condition]:
    sizes = {name: population.size for name, population in run.circuit.populations.items()}
    for row, settings in enumerate(grid.table.to_dict("records")):
        yield Condition(
            settings=settings,
            spikes={name: outcome.spikes[name].of_cells(row, size) for name, size in sizes.items()},
            traces={name: outcome.traces[name][row] / trace.unit.in_si for name, trace in traces.items()},
            time_ms=outcome.time_ms,
            onsets={name: rows[row] for name, rows in onsets.items()},
            start_ms=run["settle"],
            end_ms=run["duration"],
        )


def _silent_condition(
    run: Run, traces: Mapping[str, Trace], onsets: Mapping[str, list[np.ndarray]]
) -> Condition:
    """For trying the scores before anything is simulated."""
    times = sampled_times_ms(run) if traces else np.empty(0)
    spikes = {name: [np.empty(0)] for name in run.circuit.populations}
    flat = {name: np.zeros((1, len(times))) for name in traces}
    first = {name: rows[0] for name, rows in onsets.items()}
    return Condition({}, spikes, flat, times, first, run["settle"], run["duration"])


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
