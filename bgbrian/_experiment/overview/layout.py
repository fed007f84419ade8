"""What the variables and axes of a Dataset are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._experiment.overview.wording import typeset
from bgbrian._experiment.results import FREQUENCY_SUFFIX

TRIAL = "trial"


def traces(results: xr.Dataset) -> list[str]:
    return [name for name in _numeric(results) if "time_ms" in results[name].dims]


def spectra(results: xr.Dataset) -> list[str]:
    return [name for name in _numeric(results) if f"{name}{FREQUENCY_SUFFIX}" in results[name].dims]


def scores(results: xr.Dataset) -> list[str]:
    """What is neither a trace, a spectrum nor a list of events."""
    others = [*traces(results), *spectra(results)]
    return [
        name
        for name in _numeric(results)
        if name not in others and not any(map(_counts_events, results[name].dims))
    ]


def swept(array: xr.DataArray) -> list[str]:
    """Its axes with several values, apart from trials, time and the cells of a trace."""
    axes = [str(axis) for axis in array.dims if array.sizes[axis] > 1]
    return [
        axis
        for axis in axes
        if axis not in (TRIAL, "time_ms", f"{array.name}_cell", f"{array.name}{FREQUENCY_SUFFIX}")
    ]


def mean(array: xr.DataArray) -> xr.DataArray:
    """Over the trials, and undefined where any of them is."""
    return array.mean(TRIAL, skipna=False, keep_attrs=True) if TRIAL in array.dims else array


def spread(array: xr.DataArray) -> np.ndarray | None:
    """The standard deviation over the trials, if there are several."""
    return array.std(TRIAL, ddof=1, skipna=False).values if array.sizes.get(TRIAL, 1) > 1 else None


def is_categorical(coord: xr.DataArray) -> bool:
    return coord.dtype.kind not in "iuf"


def label(array: xr.DataArray, name: str | None = None) -> str:
    unit = typeset(str(array.attrs.get("units", "1")))
    return str(name or array.name) + ("" if unit == "1" else f" ({unit})")


def in_words(results: xr.Dataset | xr.DataArray, point: Mapping[str, Any], joint: str = ", ") -> str:
    def one(axis: str, value: Any) -> str:
        unit = results[axis].attrs.get("units", "1") if axis in results.coords else "1"
        return (
            value if isinstance(value, str) else f"{axis} = {value:g}" + ("" if unit == "1" else f" {unit}")
        )

    return joint.join(one(axis, value) for axis, value in point.items())


def _numeric(results: xr.Dataset) -> list[str]:
    return [
        str(name) for name, array in results.data_vars.items() if array.dtype.kind in "biuf" and array.size
    ]


def _counts_events(axis: Any) -> bool:
    return axis == "spike" or str(axis).endswith("_number")
