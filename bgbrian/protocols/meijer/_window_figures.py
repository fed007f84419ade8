"""Drawing Fig. 8."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bgbrian._experiment.results import setting
from bgbrian._figures import COLOURS, panels

_MARKERS = "os^Dv<>"
RECRUITMENT_LABEL, FREQUENCY_LABEL = "recruitment λ", "DBS frequency (Hz)"


def draw_window(results: xr.Dataset) -> dict[str, Figure]:
    curves, axes = panels(size=(7.5, 4.6))
    _draw_curves(axes, results, "")

    relay = results.relay.mean("train")
    maps = {"suppression S": results.suppression}
    maps |= {f"relay R, g_exc = {g_exc:g}": relay.sel(g_exc=g_exc) for g_exc in relay.g_exc.values}
    scores, row = panels(1, len(maps), size=(1.2 + 2.7 * len(maps), 3.8), sharey=True)
    for axes, (title, score) in zip(row, maps.items(), strict=True):
        mesh = draw_map(axes, score, title)
        sufficient = np.nonzero(
            score.transpose("f_dbs", "recruitment").values > setting(results, "sufficient")
        )
        axes.plot(sufficient[0], score.recruitment.values[sufficient[1]], "k.", markersize=2)
    scores.colorbar(mesh, ax=row, label=f"score (dots: above {setting(results, 'sufficient'):g})")
    return {"window": curves, "scores": scores}


def draw_map(axes: Axes, score: xr.DataArray, title: str) -> QuadMesh:
    """A score from 0 to 1 over the settings, with one column for each frequency."""
    columns = np.arange(score.sizes["f_dbs"])
    values = score.transpose("recruitment", "f_dbs")
    mesh = axes.pcolormesh(_edges(columns, 1), _edges(score.recruitment.values, 0.05), values, vmin=0, vmax=1)
    axes.set_xticks(columns, [f"{value:g}" for value in score.f_dbs.values], rotation=90)
    axes.set(title=title, xlabel=FREQUENCY_LABEL, ylabel=RECRUITMENT_LABEL)
    axes.label_outer()
    return mesh


def draw_panels(results: xr.Dataset) -> Figure:
    figure, ((a, b), (c, d)) = panels(2, 2, size=(13, 8))
    _draw_curves(a, results.sel(panel="A"), "A: strength of the cortical input")
    _draw_curves(
        c, results.sel(panel="C"), f"C: stronger T-current, p_Ca = {setting(results, 'panel_p_Ca'):g} cm/s"
    )
    _draw_curves(
        d, results.sel(panel="D"), f"D: with the A-current, g_A = {setting(results, 'panel_g_A'):g} mS/cm²"
    )

    g_exc = setting(results, "panel_g_exc")
    betas = results.sel(panel=[name for name in results.panel.values if name.startswith("B")], g_exc=g_exc)
    lowest, highest = (extreme("panel", skipna=False) for extreme in (betas.s_curve.min, betas.s_curve.max))
    b.plot(betas.f_dbs, betas.s_curve.mean("panel", skipna=False), "k--", label="S-curve, mean over β")
    b.fill_between(betas.f_dbs, lowest, highest, color="0.85", label="its range")
    for index, name in enumerate(betas.panel.values):
        _draw_r_curve(b, betas.r_curve.sel(panel=name), index, name.removeprefix("B, ").replace("beta", "β"))
    _finish(b, f"B: activity under DBS, g_exc = {g_exc:g} mS/cm²", [])
    return figure


def _draw_curves(axes: Axes, results: xr.Dataset, title: str) -> None:
    axes.plot(results.f_dbs, results.s_curve, "k--x", label="S-curve: rebounds stop above it", zorder=4)
    patches = []
    strengths = results.in_window.dropna("g_exc", how="all").g_exc.values
    for index, g_exc in enumerate(strengths):
        own, colour = results.sel(g_exc=g_exc), COLOURS[index % len(COLOURS)]
        _draw_r_curve(axes, own.r_curve, index, f"g_exc = {g_exc:g}")
        works = (own.in_window == 1).transpose("recruitment", "f_dbs").values
        shade: dict[str, Any] = {"facecolor": 0.75 + 0.25 * np.array(to_rgb(colour)), "linewidth": 0}
        x, y = _edges(results.f_dbs.values, 10), _edges(results.recruitment.values, 0.05).clip(0, 1)
        for row, column in np.argwhere(works):
            axes.fill_between(
                x[column : column + 2], y[row], y[row + 1], zorder=-index, antialiased=False, **shade
            )
        label = f"window, g_exc = {g_exc:g}" + ("" if works.any() else ": closed")
        patches.append(Patch(label=label, visible=bool(works.any()), **shade))
    if not results.responses_without_dbs:
        axes.text(0.5, 0.5, "No rebounds without DBS: S is undefined", ha="center", transform=axes.transAxes)
    _finish(axes, title, patches)


def _draw_r_curve(axes: Axes, curve: xr.DataArray, index: int, condition: str) -> None:
    label = f"R-curve, {condition}" + ("" if curve.notnull().any() else ": none")
    style: dict[str, Any] = {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }
    axes.plot(curve.f_dbs, curve, label=label, **style)


def _finish(axes: Axes, title: str, patches: list[Patch]) -> None:
    axes.set(title=title, xlabel=FREQUENCY_LABEL, ylabel=RECRUITMENT_LABEL, ylim=(0, 1.03))
    handles = [*axes.get_legend_handles_labels()[0], *patches]
    axes.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), title="g_exc in mS/cm²", alignment="left"
    )


def _edges(centres: np.ndarray, lone_width: float) -> np.ndarray:
    gaps = np.diff(centres) if len(centres) > 1 else np.array([lone_width])
    return np.concatenate(
        [[centres[0] - gaps[0] / 2], centres[:-1] + np.diff(centres) / 2, [centres[-1] + gaps[-1] / 2]]
    )
