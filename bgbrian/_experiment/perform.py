"""Carrying out a request: simulate each of its setups, and gather one labelled Dataset."""

import json
import platform
from collections.abc import Callable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import xarray as xr

from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.runner import Resources, simulate
from bgbrian._experiment.protocol import experiment_code
from bgbrian._experiment.request import Resolved, Setup
from bgbrian._experiment.results import FORMAT_VERSION, stack
from bgbrian._experiment.run import Run
from bgbrian._experiment.step_check import StepCheck
from bgbrian._spikes.recording import Recording, origin_in_words

_PACKAGES = ("bgbrian", "brian2", "numpy", "scipy", "sympy", "xarray")


def perform(resolved: Resolved, resources: Callable[[], Resources]) -> xr.Dataset:
    """`resources` is called as each sweep begins."""
    parts = [_perform_one(setup, resources) for setup in resolved.setups]
    first = resolved.setups[0]
    units = {name: setting.unit.label for name, setting in first.settings.items()}
    results = stack(parts, resolved.outer_axes, units)
    request, compiler = first.request, find_compiler()
    record: dict[str, Any] = {
        **_description(first, resolved.outer_axes),
        "inputs": [_input(recording) for recording in request.recordings],
        "versions": {name: version(name) for name in _PACKAGES}
        | {"python": platform.python_version(), "compiler": compiler.version if compiler else "none"},
    }
    results.attrs |= {name: json.dumps(value) for name, value in record.items()}
    results.attrs |= {
        "format_version": FORMAT_VERSION,
        "paper": request.paper,
        "experiment": first.entry.name,
        "title": ", ".join(filter(None, [resolved.protocol.title, first.entry.figure])),
        "seed": str(request.seed),  # netCDF has no integers beyond 64 bits
    }
    return results


def _input(recording: Recording) -> dict[str, Any]:
    played = {"name": recording.name, "sha256": recording.checksum}
    return played | {"units": recording.units, "start_ms": recording.start_ms} | asdict(recording._origin)


def _description(setup: Setup, outer_axes: Mapping[str, Any]) -> dict[str, Any]:
    """With outer axes this describes their first point. Each repeat also keeps its own."""
    values = {**setup.values, **outer_axes}
    return {
        "settings": {k: {"value": v, "unit": setup.settings[k].unit.label} for k, v in values.items()},
        "equations": {name: population.model.text for name, population in setup.circuit.populations.items()},
    }


def _perform_one(setup: Setup, resources: Callable[[], Resources]) -> xr.Dataset:
    experiment = experiment_code(setup.request.paper, setup.entry.name)
    check = StepCheck(resources)
    run = Run(
        setup, check.first_pass if setup.request.check_step else lambda sweep: simulate(sweep, resources())
    )
    results = experiment.simulate(run)
    if setup.request.check_step:
        results.attrs["step_check"] = "\n".join(
            check.findings(results, experiment.simulate(Run(setup, check.second_pass)))
        )
    edits = [*setup.request.models.values(), *(f"+ {name}" for _, name in setup.request.currents)]
    edits += [setup.request.circuit] if setup.request.circuit else []
    origins = [(recording.name, origin_in_words(recording)) for recording in setup.request.recordings]
    notes = [*run.notes, *(f"Read from {name}: {origin}." for name, origin in origins if origin)]
    notes += [f"Not the paper's model: {', '.join(edits)}."] if edits else []
    results.attrs |= {name: json.dumps(value) for name, value in _description(setup, {}).items()}
    # netCDF and Matplotlib take only valid Unicode, which a file's name need not be.
    results.attrs["notes"] = "\n".join(dict.fromkeys(notes)).encode(errors="backslashreplace").decode()
    return results
