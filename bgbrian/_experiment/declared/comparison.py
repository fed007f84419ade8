"""Controllers beside their controls. Each one's constants are chosen on trials that are not reported."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bgbrian._engine.sweep import Outcome
from bgbrian._experiment.declared.design import Design, design
from bgbrian._experiment.declared.scores import energy_score
from bgbrian._experiment.declared.stimuli import Train
from bgbrian._experiment.results import COMPARISON, CONTINUOUS, CONTROLS, ENERGY, NONE, time_coord
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import Comparison, Study
from bgbrian._messages import InputError
from bgbrian._signals.trains import dbs_times

_ENERGY_MISMATCH = 0.05  # pulses are whole, and may come to overlap


@dataclass(frozen=True)
class _Tried:
    """One way to stimulate, on the reported trials. `example` has the first trial's traces."""

    scores: xr.Dataset
    trains: Sequence[Train]
    example: xr.Dataset


def compare(run: Run, study: Study, rule: Comparison) -> xr.Dataset:
    _check(run, study, rule)
    (stimulus,) = {entry.stimulus for entry in study.controllers.values()}
    trials = np.arange(run["trials"])
    open_loop = _with_controller(run, None)
    declared = design(open_loop, open_loop.grid(trial=trials)).stimuli
    timing = {key: float(column[0]) for key, column in declared.numbers[stimulus].items()}
    if not (timing["frequency"] and timing["amplitude"]):
        raise InputError(
            f"{run._entry.label}, [compare]: {stimulus} needs a frequency and an amplitude above 0."
        )
    usual = {NONE: [Train(np.empty(0))] * len(trials), CONTINUOUS: declared.trains[stimulus]}
    tried = _play(open_loop, stimulus, usual)
    full_energy = float(tried[CONTINUOUS].scores[ENERGY][0])
    if not full_energy:
        raise InputError(f"{run._entry.label}, [compare]: {stimulus} has no pulse after the settling.")

    maps: dict[str, xr.DataArray] = {}
    controls: dict[str, Sequence[Train]] = {}
    chosen = {}
    for name in study.controllers:
        tried[name], chosen[name], searched = _tune(
            _with_controller(run, name), name, stimulus, rule, full_energy
        )
        maps |= searched
        shares = tried[name].scores[ENERGY].values / full_energy
        played = _controls(tried[name].trains, shares, usual[CONTINUOUS], timing, run["duration"])
        controls |= {name + suffix: trains for suffix, trains in zip(CONTROLS, played, strict=True)}
    examples = xr.concat([one.example for one in tried.values()], xr.Variable("example", list(tried)))
    tried |= _play(open_loop, stimulus, controls)
    for name in study.controllers:
        own, slower = (float(tried[row].scores[ENERGY].mean()) for row in (name, name + CONTROLS[1]))
        if abs(slower - own) > _ENERGY_MISMATCH * own > 0:
            run.notes.append(
                f"No frequency matches the energy of {name}: its control has {slower / own:.0%} of that."
            )

    order = _rows(study)
    results = xr.concat([tried[name].scores for name in order], xr.Variable("controller", order))
    about: dict[str, object] = {"score": rule.score, "stimulus": stimulus, "chosen": chosen}
    about |= {"tuning_trials": rule.tuning_trials, "energy_budget": rule.energy_budget}
    return results.assign(maps).assign(examples).assign_attrs({COMPARISON: json.dumps(about)})


def _rows(study: Study) -> list[str]:
    """The values along `controller`."""
    return [NONE, CONTINUOUS, *(name + suffix for name in study.controllers for suffix in ["", *CONTROLS])]


def _check(run: Run, study: Study, rule: Comparison) -> None:
    where = f"{run._entry.label}, [compare]"
    if run["trials"] < 2:
        raise InputError(f"{where} replays each trial's pulses on another, so it needs trials of 2 or more.")
    rows = _rows(study)
    for name in [name for name in rows if rows.count(name) > 1]:
        raise InputError(f"{where}: '{name}' names a control. Give the controller another name.")
    taken = {ENERGY, "controller", "example", *(f"{name}_pulses" for name in study.stimuli)}
    taken |= {f"{name}_{score}" for name in study.controllers for score in (rule.score, ENERGY)}
    for name in sorted(taken.intersection([*study.scores, *(study.record or ())])):
        raise InputError(f"{where} adds {name} to the results itself. Take yours out, or rename it.")
    for name, entry in [*(study.record or {}).items(), *study.scores.items()]:
        values = entry.values() if isinstance(entry, dict) else [entry]
        if any(str(value).partition(".")[0] in study.controllers for value in values):
            raise InputError(f"{where}: {name} reads a controller, which the controls do not have.")


def _with_controller(run: Run, name: str | None) -> Run:
    kept = {key: one for key, one in run.circuit.populations.items() if key == name or not one.is_controller}
    return replace(run, circuit=replace(run.circuit, populations=kept))


def _simulate(planned: Design, stimulus: str) -> tuple[Design, Outcome, xr.Dataset]:
    energy = energy_score(planned.run, "[compare]", {"energy": stimulus})
    planned = replace(planned, scores={**planned.scores, ENERGY: energy})
    outcome = planned.simulate()
    return planned, outcome, xr.Dataset(planned.scored(outcome))


def _play(run: Run, stimulus: str, trains: Mapping[str, Sequence[Train]]) -> dict[str, _Tried]:
    count = run["trials"]
    grid = run.grid(controller=list(trains), trial=np.arange(count))
    given = {stimulus: [train for by_trial in trains.values() for train in by_trial]}
    planned, outcome, scores = _simulate(design(run, grid, given), stimulus)
    return {
        name: _Tried(
            scores.sel(controller=name, drop=True), own, _example(planned, outcome, k * count, stimulus)
        )
        for k, (name, own) in enumerate(trains.items())
    }


def _tune(
    run: Run, name: str, stimulus: str, rule: Comparison, full_energy: float
) -> tuple[_Tried, dict[str, float], dict[str, xr.DataArray]]:
    """The winner, its constants, and the scores of all constants on the reported trials."""
    axes = [axis for axis in run._values if axis in run._entry.axes and axis.startswith(f"{name}.")]
    reported, count = np.arange(run["trials"]), run["trials"] + rule.tuning_trials
    planned, outcome, scores = _simulate(design(run, run.grid(*axes, trial=np.arange(count))), stimulus)
    tuning = scores.drop_sel(trial=reported).mean("trial", skipna=False)
    if tuning[rule.score].ndim != len(axes):
        raise InputError(f"{run._entry.label}, [compare]: the score {rule.score} must be one number.")
    best = choose(
        tuning[rule.score].values.ravel(), tuning[ENERGY].values.ravel() / full_energy, rule.energy_budget
    )
    if (share := tuning[ENERGY].values.flat[best] / full_energy) > rule.energy_budget:
        run.notes.append(f"{name} is over the energy budget even at its least, which is {share:.0%}.")
    point = {axis: planned.grid[axis][best * count].item() for axis in axes}
    scores = scores.sel(trial=reported)
    trains = [planned.trains(outcome, best * count + trial)[stimulus] for trial in reported]
    winner = _Tried(scores.sel(point, drop=True), trains, _example(planned, outcome, best * count, stimulus))
    return winner, point, {f"{name}_{score}": scores[score] for score in (rule.score, ENERGY) if axes}


def choose(scores: np.ndarray, energies: np.ndarray, budget: float) -> int:
    """The lowest score within the budget, or else the least energy."""
    allowed = (energies <= budget) & np.isfinite(scores)
    return int(np.where(allowed, scores, np.inf).argmin() if allowed.any() else energies.argmin())


def _controls(
    own: Sequence[Train],
    shares: np.ndarray,
    continuous: Sequence[Train],
    timing: Mapping[str, float],
    end_ms: float,
) -> list[list[Train]]:
    """As `CONTROLS` lists them. `shares` are each trial's energy over that of `continuous`."""
    on_ms, off_ms = timing["start"], timing["stop"] or np.inf
    weaker = [Train(train.onsets_ms, np.sqrt(share)) for train, share in zip(continuous, shares, strict=True)]
    slower = [
        Train(dbs_times(timing["frequency"] * share, end_ms, on_ms=on_ms, off_ms=off_ms)) for share in shares
    ]
    return [weaker, slower, [*own[1:], own[0]]]


def _example(planned: Design, outcome: Outcome, row: int, stimulus: str) -> xr.Dataset:
    """A row's traces of one line, and the factor of the pulse that begins in each interval."""
    times, train = outcome.time_ms, planned.trains(outcome, row)[stimulus]
    if not len(times):
        return xr.Dataset()
    factors = np.zeros(len(times))
    factors[(times.searchsorted(train.onsets_ms + 1e-9) - 1).clip(0)] = train.factors
    variables = {
        f"{stimulus}_pulses": ("time_ms", factors, {"units": "1", "long_name": "share of the amplitude"})
    }
    for name, trace in planned.traces.items():
        if trace.keep and outcome.traces[name].shape[1] == 1:
            attrs = {"units": trace.unit.label or "1", "long_name": trace.description}
            variables[name] = ("time_ms", outcome.traces[name][row, 0] / trace.unit.in_si, attrs)
    return xr.Dataset(variables, {"time_ms": time_coord(times)})
