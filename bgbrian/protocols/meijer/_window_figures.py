"""Drawing Fig. 8."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bgbrian.study import COLOURS, panels, setting

_MARKERS = "osDv<>p"
_AT_EDGE: dict[str, Any] = {"marker": "^", "markersize": 8, "markerfacecolor": "w", "linestyle": ""}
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
    absent = []
    for index, name in enumerate(betas.panel.values):
        condition = name.removeprefix("B, ").replace("beta", "β")
        absent += _draw_r_curve(b, betas.sel(panel=name), index, condition)
    _finish(b, f"B: activity under DBS, g_exc = {g_exc:g} mS/cm²", [], absent)
    return figure


def _draw_curves(axes: Axes, results: xr.Dataset, title: str) -> None:
    patches, absent = [], []
    if results.s_curve.notnull().any():
        axes.plot(results.f_dbs, results.s_curve, "k--x", label="S-curve: rebounds stop above it", zorder=4)
        lowest = results.recruitment.min()
        _mark_edge(axes, results.s_curve.where(results.s_curve == lowest), "k", marker="v")
    elif results.responses_without_dbs > 0:
        absent.append("No S-curve")
    else:
        axes.text(0.5, 0.5, "No rebounds without DBS: S is undefined", ha="center", transform=axes.transAxes)
    for index, g_exc in enumerate(results.in_window.dropna("g_exc", how="all").g_exc.values):
        at_strength, condition = results.sel(g_exc=g_exc), f"g_exc = {g_exc:g}"
        absent += _draw_r_curve(axes, at_strength, index, condition)
        if (at_strength.in_window == 1).any():
            patches.append(_shade_window(axes, at_strength.in_window, index, f"window, {condition}"))
        else:
            absent.append(f"No window at {condition}")
    _finish(axes, title, patches, absent)


def _shade_window(axes: Axes, in_window: xr.DataArray, index: int, label: str) -> Patch:
    colour = 0.75 + 0.25 * np.array(to_rgb(COLOURS[index % len(COLOURS)]))
    shade: dict[str, Any] = {"facecolor": colour, "linewidth": 0}
    x, y = _edges(in_window.f_dbs.values, 10), _edges(in_window.recruitment.values, 0.05).clip(0, 1)
    for row, column in np.argwhere((in_window == 1).transpose("recruitment", "f_dbs").values):
        axes.fill_between(
            x[column : column + 2], y[row], y[row + 1], zorder=-index, antialiased=False, **shade
        )
    return Patch(label=label, **shade)


def _draw_r_curve(axes: Axes, results: xr.Dataset, index: int, condition: str) -> list[str]:
    """Returns the words for a curve that does not exist."""
    curve, colour = results.r_curve, COLOURS[index % len(COLOURS)]
    if curve.isnull().all():
        return [f"No R-curve at {condition}"]
    marker = _MARKERS[index % len(_MARKERS)]
    axes.plot(curve.f_dbs, curve, color=colour, marker=marker, label=f"R-curve, {condition}")
    # One train that still relays at the top of the grid makes the mean a lower bound.
    relays_at_top = (results.relay.isel(recruitment=-1) > setting(results, "sufficient")).any("train")
    _mark_edge(axes, curve.where(relays_at_top), colour)
    return []


def _mark_edge(axes: Axes, curve: xr.DataArray, colour: str, **style: Any) -> None:
    if curve.notnull().any():
        axes.plot(curve.f_dbs, curve, color=colour, zorder=5, gid="edge", **_AT_EDGE | style)


def _finish(axes: Axes, title: str, patches: list[Patch], absent: list[str]) -> None:
    axes.set(title=title, xlabel=FREQUENCY_LABEL, ylabel=RECRUITMENT_LABEL, ylim=(0, 1.04))
    handles = [*axes.get_legend_handles_labels()[0], *patches]
    for marker in sorted({str(line.get_marker()) for line in axes.lines if line.get_gid() == "edge"}):
        label = f"reaches the grid's {'top' if marker == '^' else 'bottom'} edge in some run"
        style: dict[str, Any] = _AT_EDGE | {"marker": marker}
        handles.append(Line2D([], [], color="0.3", label=label, **style))
    if handles:
        axes.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            title="g_exc in mS/cm²",
            alignment="left",
        )
    axes.text(1.03, 0, "\n".join(absent), transform=axes.transAxes, va="bottom", color="0.3")


def _edges(centres: np.ndarray, lone_width: float) -> np.ndarray:
    gaps = np.diff(centres) if len(centres) > 1 else np.array([lone_width])
    return np.concatenate(
        [[centres[0] - gaps[0] / 2], centres[:-1] + np.diff(centres) / 2, [centres[-1] + gaps[-1] / 2]]
    )
