"""The layout of a results Dataset. docs/results.md describes it."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

FORMAT_VERSION = 1
SPIKE_PREFIX = "spike_"  # of the variable that gives each spike's place on an axis
FREQUENCY_SUFFIX = "_frequency_hz"  # of the axis of a spectrum
# A comparison of controllers: its attribute, its own score, its baselines, and the suffixes of the controls.
COMPARISON, ENERGY, NONE, CONTINUOUS = "comparison", "energy", "none", "continuous"
CONTROLS = ("_matched_amplitude", "_matched_frequency", "_replayed")


def setting(results: xr.Dataset, name: str) -> Any:
    """A setting that the results were made with, in the paper's unit."""
    return json.loads(results.attrs["settings"])[name]["value"]


def time_coord(time_ms: np.ndarray) -> xr.Variable:
    return xr.Variable("time_ms", np.round(time_ms, 9), {"units": "ms", "long_name": "time"})


def spike_table(trains: Mapping[str, Sequence[np.ndarray]]) -> xr.Dataset:
    """The variables behind `spikes.csv`, from each population's spike times cell by cell."""
    cells = [(name, index, times) for name, own in trains.items() for index, times in enumerate(own)]
    counts = [len(times) for *_, times in cells]
    columns = {
        "population": ("spike", np.repeat([name for name, *_ in cells], counts)),
        "index": ("spike", np.repeat([index for _, index, _ in cells], counts), {"units": "1"}),
        "spike_time": ("spike", np.concatenate([times for *_, times in cells]), {"units": "ms"}),
    }
    return xr.Dataset(columns, {"spike": np.arange(sum(counts))})


def stack(
    parts: Sequence[xr.Dataset], axes: Mapping[str, Sequence[Any]], units: Mapping[str, str]
) -> xr.Dataset:
    """Join repeats of an experiment along the outer axes. Where sizes differ, the gaps are NaN or ""."""
    if not axes:
        return parts[0]
    own_attrs = [part.attrs for part in parts]
    ragged = [dim for dim in parts[0].dims if any(not part[dim].equals(parts[0][dim]) for part in parts)]
    gaps = {name: "" for name, variable in parts[0].data_vars.items() if variable.dtype.kind in "UO"}
    for name, values in reversed(list(axes.items())):
        axis = xr.DataArray(list(values), dims=name, name=name, attrs={"units": units[name] or "1"})
        groups = [parts[start : start + len(values)] for start in range(0, len(parts), len(values))]
        parts = [xr.concat(group, axis, data_vars="all", join="outer", fill_value=gaps) for group in groups]
    parts[0].attrs = {"outer_axes": json.dumps({"names": list(axes), "ragged": ragged, "attrs": own_attrs})}
    return parts[0]


def unstack(results: xr.Dataset) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """Each repeat of the experiment as if it had been run alone, with the outer values that it had."""
    if "outer_axes" not in results.attrs:
        yield {}, results
        return
    outer = json.loads(results.attrs["outer_axes"])
    combinations = itertools.product(*(results[name].values.tolist() for name in outer["names"]))
    for combination, own_attrs in zip(combinations, outer["attrs"], strict=True):
        point = dict(zip(outer["names"], combination, strict=True))
        part = results.sel(point, drop=True)
        for dim in outer["ragged"]:
            numbers = [
                name for name, own in part.data_vars.items() if dim in own.dims and own.dtype.kind == "f"
            ]
            part = part.dropna(dim, how="all", subset=numbers)
        shared = {name: value for name, value in results.attrs.items() if name != "outer_axes"}
        part.attrs = shared | own_attrs
        yield point, part


def event_times(name: str, times_ms: np.ndarray, long_name: str) -> xr.DataArray:
    axis = f"{name}_number"
    return xr.DataArray(
        times_ms, {axis: np.arange(len(times_ms))}, [axis], attrs={"units": "ms", "long_name": long_name}
    )


def scalar(value: float, units: str, long_name: str) -> xr.DataArray:
    return xr.DataArray(value, attrs={"units": units or "1", "long_name": long_name})
