"""Running experiments and sweeps from Python."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bgbrian._engine.cluster import connected
from bgbrian._engine.memory import require_room_for_sweep
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import FAST_METHOD, Probe, Sweep
from bgbrian._experiment import present
from bgbrian._experiment.execute import execute
from bgbrian._experiment.request import Request, resolve
from bgbrian._experiment.results import time_coord
from bgbrian._experiment.run import Grid
from bgbrian._experiment.settings import Setting
from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.files import Files
from bgbrian._model.model import Model, load_model
from bgbrian._model.units import unit_to_show
from bgbrian._spikes import read_spikes
from bgbrian.protocols._times import require_positive

File = str | PathLike[str]
DEFAULT_STEP_MS = 0.0125


def run(
    paper: str,
    experiment: str | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    model: Model | File | Mapping[str, Model | File] | None = None,
    add: File | Sequence[File] | Mapping[str, File | Sequence[File]] = (),
    circuit: File | None = None,
    protocol: File | None = None,
    gpi: Any = None,
    seed: int = 0,
    check_step: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    out: File | None = None,
) -> xr.Dataset:
    """Run one of a paper's experiments, as `bgbrian PAPER EXPERIMENT` does. It writes files only to `out`.

    In a circuit, `model` and `add` are dictionaries by population. `gpi` is anything that `read_spikes`
    takes, or a list of such. `scheduler` is a Dask client or address.
    """
    files, models = Files(), {}
    for population, cell in _by_population(model).items():
        if isinstance(cell, Model):
            models[population] = f"{population or 'model'} from Python"
            files.texts[models[population]] = cell.text
        elif cell is not None:
            models[population] = str(cell)
    currents = [(owner, str(path)) for owner, paths in _by_population(add).items() for path in _listed(paths)]
    several = isinstance(gpi, list | tuple) and not all(isinstance(item, int | float) for item in gpi)
    recordings = [] if gpi is None else [read_spikes(source) for source in (gpi if several else [gpi])]
    assignments = {name: _plain(name, value) for name, value in (set or {}).items()}
    protocol, circuit = (None if path is None else str(path) for path in (protocol, circuit))
    request = Request(
        paper,
        experiment,
        assignments,
        protocol,
        circuit,
        models,
        currents,
        recordings,
        seed,
        check_step,
        files,
    )
    return execute(resolve(request), None if out is None else Path(out), jobs=jobs, scheduler=scheduler)


def plot(results: xr.Dataset) -> dict[str, Figure]:
    """The figures of results from `run` or `load_results`, by name."""
    if "paper" not in getattr(results, "attrs", {}):
        raise InputError(
            "plot draws the results of run or load_results. For a sweep, use xarray's own .plot()."
        )
    return dict(present.figures(results))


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
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
) -> xr.Dataset:
    """Simulate one cell for every combination of the constants in `over`.

    `inputs` gives a stimulus for a constant, or a `Playback` for a synaptic state. A dictionary of them is
    one more axis, named `<input>_input`. The result has `spike_count`, `spike_time` (padded with NaN), and
    each line in `record`, sampled every `sample_ms` (rounded to whole steps).
    """
    require_positive(duration_ms=duration_ms, dt_ms=dt_ms)
    model = model if isinstance(model, Model) else load_model(str(model))
    axes, inputs = {}, dict(inputs or {})
    for name, values in (over or {}).items():
        constant = model._constant(name)
        values = Setting(name, unit=constant.unit, constant=constant).parse(_plain(name, values))
        axes[name] = xr.Variable(name, values, {"units": constant.unit.label or "1"})
    axes |= {
        f"{k}_input": xr.Variable(f"{k}_input", list(v)) for k, v in inputs.items() if isinstance(v, Mapping)
    }
    require_room_for_sweep(math.prod(map(len, axes.values())), 1, duration_ms)
    grid = Grid.product(axes)
    for name, given in inputs.items():
        if isinstance(given, Mapping):
            inputs[name] = grid.each(given.get, f"{name}_input")

    constants, probes = (
        {name: grid[name] for name in over or {}},
        {name: Probe(name) for name in _listed(record)},
    )
    request = Sweep(
        Circuit({"cell": Population(model)}), duration_ms, dt_ms, len(grid), constants, inputs,
        probes=probes, sample_ms=sample_ms, method=method, seed=seed, labels=grid.labels(),
    )  # fmt: skip
    with connected(scheduler) as client:
        outcome = simulate(request, Resources(jobs, client))

    trains = [outcome.spikes["cell"].of(copy) for copy in outcome.copies]
    most = max(map(len, trains))
    padded = np.array([np.pad(train, (0, most - len(train)), constant_values=np.nan) for train in trains])
    results = {
        "spike_count": grid.label([len(train) for train in trains], "", "spikes"),
        "spike_time": grid.label(padded, "ms", "spike time", spike=np.arange(most)),
    }
    for name, trace in outcome.traces.items():
        unit = unit_to_show(model._by_name[name.removeprefix("cell.")].dimensions)
        results[name] = grid.label(
            trace[:, 0] / unit.in_si, unit.label, name, time_ms=time_coord(outcome.time_ms)
        )
    return xr.Dataset(results)


def _by_population(given: Any) -> Mapping[str, Any]:
    return given if isinstance(given, Mapping) else {"": given}


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike) else list(given)


def _plain(name: str, value: Any) -> Any:
    """A value as text, a number or a list, which a summary can record."""
    if isinstance(value, list | tuple | range) or np.ndim(value):
        return [_plain(name, item) for item in value]
    if hasattr(value, "dim"):
        unit = unit_to_show(value.dim)
        return f"{float(value) / unit.in_si:.14g} {unit.label}"
    return value.item() if isinstance(value, np.generic | np.ndarray) else value
