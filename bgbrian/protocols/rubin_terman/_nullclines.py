"""Nullclines of the TC cell, in the plane of v and one gate."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bgbrian import Model
from bgbrian.analysis import clamp
from bgbrian.study import Grid, Run

_VOLTAGES_MV = np.linspace(-100, 20, 601)
V_AXIS = xr.Variable("v", _VOLTAGES_MV, {"units": "mV", "long_name": "membrane potential"})


def in_si(run: Run, grid: Grid, setting: str, constant: str) -> np.ndarray:
    return grid[setting] * run.unit_ratio(setting, constant) * run.circuit.constant(constant).unit.in_si


def gate_nullcline(model: Model, gate: str) -> xr.DataArray:
    steady = clamp(model, {"v": 1e-3 * _VOLTAGES_MV})[gate]
    return xr.DataArray(steady, {"v": V_AXIS}, attrs={"units": "1", "long_name": f"{gate}-nullcline"})


def v_nullclines(model: Model, gate: str, grid: Grid, values: Mapping[str, np.ndarray]) -> xr.DataArray:
    """For each row's SI `values`, the least level of a depolarising gate at which v rises.

    It is 0 where v rises at any level, and 1 where at none.
    """
    known = {name: own[:, None] for name, own in values.items()} | {"v": 1e-3 * _VOLTAGES_MV}
    low, high = np.zeros((len(grid), len(_VOLTAGES_MV))), np.ones((len(grid), len(_VOLTAGES_MV)))
    for _ in range(24):
        middle = (low + high) / 2
        rises = clamp(model, known | {gate: middle})["dv/dt"] > 0
        low, high = np.where(rises, low, middle), np.where(rises, middle, high)
    return grid.label(np.where(low == 0, 0, high), "", "v-nullcline", v=V_AXIS)


def draw_plane(
    axes: Axes, gate: xr.DataArray, curves: Mapping[str, xr.DataArray], name: str, title: str
) -> None:
    axes.plot(gate.v, gate, ":", color="0.4", label=f"{name}-nullcline")
    for label, curve in curves.items():
        inside = (curve > 0) & (curve < 1)
        axes.plot(curve.v, curve.where(inside.rolling(v=3, center=True, min_periods=1).max()), label=label)
    axes.set(xlabel="v (mV)", ylabel=name, title=title)
