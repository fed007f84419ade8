"""Carrying out a request: simulate each of its runs, and gather one labelled Dataset."""

import json
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import Any

import xarray as xr

from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.forecast import Forecast
from bgbrian._engine.runner import Resources, simulate
from bgbrian._experiment.experiment import Experiment
from bgbrian._experiment.lockstep import Simulator, in_lockstep
from bgbrian._experiment.lookup import experiment_of_run
from bgbrian._experiment.results import FORMAT_VERSION, stack
from bgbrian._experiment.run import Run
from bgbrian._experiment.step_check import StepCheck
from bgbrian._messages import InputError
from bgbrian._shipped_files import papers
from bgbrian._spikes.recording import Recording, origin_in_words

_PACKAGES = ("bgbrian", "brian2", "numpy", "scipy", "sympy", "xarray")


def perform(runs: Sequence[Run], resources: Callable[[], Resources]) -> xr.Dataset:
    """`resources` is called as each sweep begins."""
    first, request = runs[0], runs[0]._request
    experiment, marks = experiment_of_run(first)
    repeats = _Repeats(len(runs))
    if request.check_step:
        parts = [repeats.timed(_with_step_check, experiment, run, resources) for run in runs]
    else:
        tasks = [partial(repeats.timed, _perform_one, experiment, run) for run in runs]
        parts = in_lockstep(tasks, lambda sweep: simulate(sweep, resources()))
    outer_axes = {name: list(dict.fromkeys(run._point[name] for run in runs)) for name in first._point}
    units = {name: first._settings[name].unit.label if name in first._settings else "" for name in outer_axes}
    results, compiler = stack(parts, outer_axes, units), find_compiler()
    record: dict[str, Any] = {
        **_description(first, outer_axes),
        "inputs": [_input(recording) for recording in request.recordings],
        "versions": {name: version(name) for name in _PACKAGES}
        | {"python": platform.python_version(), "compiler": compiler.version if compiler else "none"},
    }
    results.attrs |= {name: json.dumps(value) for name, value in record.items()}
    results.attrs |= marks | {
        "format_version": FORMAT_VERSION,
        "paper": _as_unicode(request.paper),
        "experiment": _as_unicode(first.experiment),
        "title": _as_unicode(first._entry.title),
        "seed": str(request.seed),  # netCDF has no integers beyond 64 bits
    }
    return results


class _Repeats:
    """The expected time of a request's runs. Those that share one sweep end together, and give no pace."""

    def __init__(self, count: int) -> None:
        self._count, self._begun, self._ended = count, 0, 0
        self._forecast = Forecast(f"Repeating the experiment {count:,} times")

    def timed(self, perform_one: Callable[..., xr.Dataset], *arguments: Any) -> xr.Dataset:
        self._begun += 1
        results = perform_one(*arguments)
        self._ended += 1
        if self._ended == self._begun:
            self._forecast.update(self._ended / self._count)
        return results


def _input(recording: Recording) -> dict[str, Any]:
    played = {"name": recording.name, "sha256": recording.checksum}
    return played | {"units": recording.units, "start_ms": recording.start_ms} | asdict(recording._origin)


def _description(run: Run, outer_axes: Mapping[str, Any]) -> dict[str, Any]:
    """With outer axes this describes their first point. Each repeat also keeps its own."""
    values = {name: outer_axes.get(name, value) for name, value in run._values.items()}
    return {
        "settings": {k: {"value": v, "unit": run._settings[k].unit.label} for k, v in values.items()},
        "equations": {name: population.model.text for name, population in run.circuit.populations.items()},
    }


def _with_step_check(experiment: Experiment, run: Run, resources: Callable[[], Resources]) -> xr.Dataset:
    check = StepCheck(resources)
    results = _perform_one(experiment, run, check.first_pass)
    finer = experiment.simulate(run._through(check.second_pass))
    return results.assign_attrs(step_check="\n".join(check.findings(results, finer)))


def _perform_one(experiment: Experiment, run: Run, simulator: Simulator) -> xr.Dataset:
    run, request = run._through(simulator), run._request
    results = experiment.simulate(run)
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"{run._entry.code}: simulate must return an xarray Dataset, not {type(results).__name__}."
        )
    edits = [*map(str, request.models.values()), *(f"+ {name}" for _, name in request.currents)]
    edits += [request.circuit] if request.circuit else []
    origins = [(recording.name, origin_in_words(recording)) for recording in request.recordings]
    notes = [
        run._entry.note,
        *run.notes,
        *(f"Read from {name}: {origin}." for name, origin in origins if origin),
    ]
    if edits:
        notes.append(
            f"Not the {'paper' if request.paper in papers() else 'study'}'s model: {', '.join(edits)}."
        )
    results.attrs |= {name: json.dumps(value) for name, value in _description(run, {}).items()}
    return results.assign_attrs(notes=_as_unicode("\n".join(dict.fromkeys(filter(None, notes)))))


def _as_unicode(text: str) -> str:
    """netCDF and Matplotlib take only valid Unicode, which a file's name need not be."""
    return text.encode(errors="backslashreplace").decode()
