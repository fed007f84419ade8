"""The averaged cell alone: its gating curves (Fig. 2), and the eigenvalues of its rest (Fig. 3)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.analysis import gating_curves
from bgbrian.protocols.pyragas._methods import (
    RIPPLE,
    RIPPLE_LABEL,
    VERMILION,
    Stimulated,
    in_words,
    resting_branch,
    ripple_at,
    stabilising_hopf,
)
from bgbrian.study import COLOURS, Experiment, Run, panels, scalar, setting

_DRAWN_EIGENVALUES = 3
_DASHES = [":", "--", "-."]


def gating(run: Run) -> xr.Dataset:
    model, grid = Stimulated.of(run).averaged(run["form"]), run.grid("A", "clamp")
    curves = gating_curves(model, {RIPPLE: 1e-3 * grid["A"], "v": 1e-3 * grid["clamp"]})
    if not curves:
        raise InputError(f"{model.name} has no gate that depends on v alone.")
    steady, tau = np.transpose(list(curves.values()), (1, 2, 0))
    return xr.Dataset(
        {
            "steady": grid.label(steady, "", "steady state", gate=list(curves)),
            "tau": grid.label(tau, "ms", "time constant", gate=list(curves)),
        }
    )


def _draw_gating(results: xr.Dataset) -> Figure:
    figure, (left, right) = panels(1, 2, size=(10, 4))
    for index, gate in enumerate(results.gate.values):
        for rank, ripple in enumerate(results.A.values):
            own, colour = results.sel(gate=gate, A=ripple), COLOURS[index % len(COLOURS)]
            dashes = "-" if ripple == results.A.values[-1] else _DASHES[rank % len(_DASHES)]
            left.plot(own.clamp, own.steady, dashes, color=colour, label=f"{gate}, A = {ripple:g} mV")
            right.plot(own.clamp, own.tau, dashes, color=colour)
    left.set(xlabel="averaged v (mV)", ylabel="steady state")
    right.set(xlabel="averaged v (mV)", ylabel="time constant (ms)")
    figure.legend(loc="outside right center")
    return figure


def _report_gating(results: xr.Dataset) -> list[str | pd.DataFrame]:
    lowest, highest = results.A.values[[0, -1]]
    change = results.steady.sel(A=highest) - results.steady.sel(A=lowest)
    largest = change.isel(clamp=abs(change).argmax("clamp"))
    return [
        f"Each steady state's largest change from A = {lowest:g} to {highest:g} mV, and its voltage in mV:",
        largest.to_dataframe("change").reset_index(),
    ]


def rest_variables(branch: xr.Dataset) -> xr.Dataset:
    """A branch of equilibria in the layout of saved results."""
    return xr.Dataset(
        {
            "rest_A": branch.parameter,
            "rest_v": branch.v,
            "rest_stable": branch.stable.astype(float).assign_attrs(units="1"),
            "hopf": scalar(ripple_at(stabilising_hopf(branch)), "mV", "A at which the rest becomes stable"),
        }
    )


def draw_branch(axes: Axes, x: Any, y: Any, stable: xr.DataArray, colour: str, name: str) -> None:
    """Solid where stable. Each stable stretch is drawn up to the bifurcation that ends it."""
    solid = np.convolve(stable.values == 1, np.ones(3))[1:-1] > 0
    for shown, dashes, word in [(solid, "-", "stable"), (stable.values != 1, "--", "unstable")]:
        axes.plot(
            x, np.where(shown, y, np.nan), dashes, color=colour, label=f"{word} {name}" if name else None
        )


def eigenvalues(run: Run) -> xr.Dataset:
    branch = resting_branch(run, Stimulated.of(run).averaged(run["form"]), run["top_A"])
    return rest_variables(branch).assign(
        real=branch.eigenvalues.real.assign_attrs(long_name="real part of the eigenvalue"),
        imaginary=branch.eigenvalues.imag.assign_attrs(long_name="imaginary part of the eigenvalue"),
        free_rest=scalar(float(branch.v[0]), "mV", "equilibrium without stimulation"),
    )


def _draw_eigenvalues(results: xr.Dataset) -> Figure:
    figure, (top, bottom) = panels(2, size=(7, 6), sharex=True)
    for rank, dashes in zip(results["rank"].values[:_DRAWN_EIGENVALUES], ["-", "--", "-."], strict=False):
        top.plot(results.rest_A, results["real"].sel(rank=rank), dashes, label=f"λ{rank + 1}")
    top.axhline(0, color="0.6", linewidth=0.6)
    draw_branch(bottom, results.rest_A, results.rest_v, results.rest_stable, VERMILION, "rest")
    top.set(ylabel="real part of the eigenvalue (1/ms)")
    bottom.set(xlabel=RIPPLE_LABEL, ylabel="averaged v (mV)")
    for axes in (top, bottom):
        if np.isfinite(results.hopf):
            axes.axvline(float(results.hopf), color="k", linestyle=":", linewidth=0.8, label="Hopf point")
        axes.legend()
    return figure


def _report_eigenvalues(results: xr.Dataset) -> list[str]:
    return [
        f"Equilibrium without stimulation: {float(results.free_rest):.3f} mV.\n"
        f"Stabilising Hopf point, {setting(results, 'form')} form: {in_words(results.hopf, 'mV')}."
    ]


GATING = Experiment(gating, _draw_gating, _report_gating)
EIGENVALUES = Experiment(eigenvalues, _draw_eigenvalues, _report_eigenvalues)
