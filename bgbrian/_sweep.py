"""Sweeping a cell or a circuit from Python."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._engine.cluster import connected
from bgbrian._engine.memory import require_room_for_sweep
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import FAST_METHOD, Probe, Sweep
from bgbrian._experiment.final_weights import weight_probes
from bgbrian._experiment.grid import Grid, require_few_conditions
from bgbrian._experiment.labelling import Layout
from bgbrian._experiment.settings import Setting
from bgbrian._experiment.study_keys import DEFAULT_STEP_MS
from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import LONE_CELL, read_circuit
from bgbrian._model.files import Files, shipped
from bgbrian._model.model import Model, load_model
from bgbrian._model.units import unit_to_show
from bgbrian._signals.times import require_positive

File = str | PathLike[str]


def sweep(
    model: Model | File,
    *,
    duration_ms: float,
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
) -> xr.Dataset:
    """Simulate one cell, or one copy of a circuit, for every combination of the constants in `over`.

    `inputs` gives a stimulus for a constant, or a `Playback` for a synaptic state. A dictionary of them is
    one more axis, named `<input>_input`. With `trials`, so is `trial`, and a trial's conditions share their
    draws. The result has `spike_count`, `spike_time` (padded with NaN), and each line in `record`, sampled
    every `sample_ms` (rounded to whole steps). For a circuit they have an axis for the cells too.
    """
    require_positive(duration_ms=duration_ms)
    request, layout = describe(
        model, duration_ms, over, inputs, record, sample_ms, dt_ms, method, trials, seed
    )
    with connected(scheduler) as client:
        return layout.labelled(simulate(request, Resources(jobs, client)))


def describe(
    model: Model | File,
    duration_ms: float,
    over: Mapping[str, Any] | None,
    inputs: Mapping[str, Any] | None,
    record: str | Sequence[str],
    sample_ms: float,
    dt_ms: float,
    method: str,
    trials: int | None,
    seed: int,
) -> tuple[Sweep, Layout]:
    require_positive(dt_ms=dt_ms)
    is_circuit = not isinstance(model, Model) and (
        Path(model).suffix.lower() == ".toml" or model in shipped(".toml")
    )
    if is_circuit:
        circuit = read_circuit(Files(), str(model))
    else:
        circuit = Circuit(
            {LONE_CELL: Population(model if isinstance(model, Model) else load_model(str(model)))}
        )
    grid = _grid(circuit, over or {}, inputs or {}, trials, duration_ms)
    request = Sweep(
        circuit,
        duration_ms,
        dt_ms,
        len(grid),
        constants={name: grid[name] for name in over or {}},
        inputs={
            name: grid.each(stimuli.get, f"{name}_input") if isinstance(stimuli, Mapping) else stimuli
            for name, stimuli in (inputs or {}).items()
        },
        probes={name: Probe(name) for name in ([record] if isinstance(record, str) else record)}
        | weight_probes(circuit),
        sample_ms=sample_ms,
        method=method,
        seed=seed,
        trials=grid["trial"] if trials else 0 if is_circuit else None,
        labels=grid.labels(),
    )
    return request, Layout(circuit, grid, is_circuit)


def plain_value(value: Any) -> Any:
    """A value as text, a number or a list, which a summary can record."""
    if isinstance(value, list | tuple | range) or np.ndim(value):
        return [plain_value(item) for item in value]
    if hasattr(value, "dim"):
        unit = unit_to_show(value.dim)
        return f"{float(value) / unit.in_si:.14g} {unit.label}"
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def _grid(
    circuit: Circuit,
    over: Mapping[str, Any],
    inputs: Mapping[str, Any],
    trials: int | None,
    duration_ms: float,
) -> Grid:
    axes = {}
    for name, values in over.items():
        constant = circuit.constant(name)
        values = Setting(name, unit=constant.unit, constant=constant).parse(plain_value(values))
        axes[name] = xr.Variable(name, values, {"units": constant.unit.label or "1"})
    for name, stimuli in inputs.items():
        if isinstance(stimuli, Mapping):
            axes[f"{name}_input"] = xr.Variable(f"{name}_input", list(stimuli))
    if trials is not None:
        if not isinstance(trials, int | np.integer) or trials < 1:
            raise InputError(f"trials must be a whole number of 1 or more, not {trials!r}.")
        require_few_conditions(trials)
        axes["trial"] = xr.Variable("trial", np.arange(trials))
    require_room_for_sweep(math.prod(map(len, axes.values())), circuit.cell_count, duration_ms)
    return Grid.product(axes)
