"""The report and figures of a comparison of controllers."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._experiment.overview import layout, table, wording
from bgbrian._experiment.overview.activity import mark_settling, settle_ms
from bgbrian._experiment.results import COMPARISON, CONTINUOUS, CONTROLS, ENERGY, NONE
from bgbrian._figures import COLOURS, panels

_CONTROL_WORDS = dict(
    zip(CONTROLS, ("same energy, by amplitude", "same energy, by frequency", "replayed"), strict=True)
)
_MARKERS = dict(zip(CONTROLS, "v^x", strict=True))
_IN_A_ROW = 3


def report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    about = json.loads(results.attrs[COMPARISON])
    scores = [name for name in layout.scores(results) if "controller" in results[name].dims]
    rule = (
        f"Constants were chosen on {about['tuning_trials']} other trials, for the lowest {about['score']} "
        f"at no more than {about['energy_budget']:.0%} of the energy of continuous stimulation:"
    )
    chosen = [f"  {layout.in_words(results, point)}" for point in about["chosen"].values() if point]
    rows = [_against_controls(results[about["score"]], name) for name in about["chosen"]]
    return [
        *table.report(results[scores]),
        *(["\n".join([rule, *chosen])] if chosen else []),
        f"{about['score']} less that of each control, trial by trial: mean ± 95% confidence interval.",
        pd.DataFrame(rows),
    ]


def _against_controls(score: xr.DataArray, name: str) -> dict[str, str]:
    row, beaten = {"controller": name}, []
    for control, words in (
        {NONE: "no stimulation"} | {name + k: v for k, v in _CONTROL_WORDS.items()}
    ).items():
        differences = (score.sel(controller=name) - score.sel(controller=control)).values
        count = len(differences)
        margin = scipy.stats.t.ppf(0.975, count - 1) * differences.std(ddof=1) / math.sqrt(count)
        row[words] = "+" * bool(differences.mean() > 0) + wording.mean_and_spread(differences.mean(), margin)
        beaten.append(differences.mean() + margin < 0)
    return row | {"better than all four": "yes" if all(beaten) else "no"}


def draw(results: xr.Dataset) -> dict[str, Figure]:
    about = json.loads(results.attrs[COMPARISON])
    figures = {"": _draw_trade_off(results, about)}
    if searched := [name for name, point in about["chosen"].items() if point]:
        figures["_constants"] = _draw_constants(results, about, searched)
    if "time_ms" in results.dims:
        figures["_example"] = _draw_examples(results, about)
    return figures


def _panel_for_each(names: list[str]) -> tuple[Figure, dict[str, Axes]]:
    columns = min(len(names), _IN_A_ROW)
    rows = math.ceil(len(names) / columns)
    figure, grid = panels(
        rows, columns, size=(max(7.5, 4.2 * columns), 1 + 3.4 * rows), sharey=True, squeeze=False
    )
    for axes in grid.flat[len(names) :]:
        axes.remove()
    return figure, dict(zip(names, grid.flat, strict=False))


def _mean_and_spread(array: xr.DataArray) -> tuple[Any, Any]:
    return array.mean(layout.TRIAL).values, array.std(layout.TRIAL, ddof=1).values


def _draw_trade_off(results: xr.Dataset, about: dict[str, Any]) -> Figure:
    score, energy = results[about["score"]], _share_of_continuous(results, results[ENERGY])
    figure, by_name = _panel_for_each(list(about["chosen"]))
    for name, axes in by_name.items():
        points = [(NONE, "no stimulation", "s", "0.5"), (CONTINUOUS, "continuous", "D", "k")]
        points += [
            (name + k, _CONTROL_WORDS[k], _MARKERS[k], c) for k, c in zip(CONTROLS, COLOURS[1:], strict=False)
        ]
        for row, words, marker, colour in [*points, (name, "feedback", "o", COLOURS[0])]:
            (x, across), (y, up) = (_mean_and_spread(array.sel(controller=row)) for array in (energy, score))
            axes.errorbar(x, y, up, across, marker, color=colour, label=words, markersize=6, elinewidth=0.7)
        axes.set(title=name, xlabel="energy (% of continuous)")
        axes.axhline(0, color="0.8", linewidth=0.7, zorder=0)
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(f"{layout.label(score)}, mean ± SD")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _share_of_continuous(results: xr.Dataset, energy: xr.DataArray) -> xr.DataArray:
    return 100 * energy / results[ENERGY].sel(controller=CONTINUOUS, drop=True)


def _draw_constants(results: xr.Dataset, about: dict[str, Any], names: list[str]) -> Figure:
    """Along each controller's longest axis, with a curve for each value of the others."""
    size = (max(7.5, 3.3 * len(names)), 6.5)
    figure, grid = panels(2, len(names), size=size, sharex="col", sharey="row", squeeze=False)
    for name, column in zip(names, grid.T, strict=True):
        point, score = about["chosen"][name], results[f"{name}_{about['score']}"]
        along, *others = sorted(point, key=lambda axis: -results.sizes[axis])
        arrays = score, _share_of_continuous(results, results[f"{name}_{ENERGY}"])
        for axes, array in zip(column, arrays, strict=True):
            for places in np.ndindex(*(results.sizes[axis] for axis in others)):
                curve = array.isel(dict(zip(others, places, strict=True)))
                words = layout.in_words(results, {axis: curve[axis].item() for axis in others})
                axes.errorbar(
                    curve[along], *_mean_and_spread(curve), fmt="o-", label=words.replace(f"{name}.", "")
                )
            axes.plot(point[along], array.sel(point).mean(), "ko", markersize=11, fillstyle="none")
        for row, style in ((NONE, "--"), (CONTINUOUS, ":")):
            level = float(results[about["score"]].sel(controller=row).mean())
            column[0].axhline(level, color="0.4", linestyle=style, label=row if name == names[0] else None)
        column[1].axhline(100 * about["energy_budget"], color="0.4", linewidth=0.7)
        column[0].set_title(name)
        column[1].set_xlabel(layout.label(results[along]).removeprefix(f"{name}."))
        if column[0].get_legend_handles_labels()[0]:
            column[0].legend(fontsize="small")
    grid[0, 0].set_ylabel(f"{layout.label(results[about['score']])}, mean ± SD\n(the ring marks the choice)")
    grid[1, 0].set_ylabel("energy (% of continuous)\n(the line is the budget)")
    return figure


def _draw_examples(results: xr.Dataset, about: dict[str, Any]) -> Figure:
    pulses = f"{about['stimulus']}_pulses"
    traces = [name for name in layout.traces(results) if name != pulses][:2]
    names = results.example.values.tolist()
    figure, grid = panels(
        len(names),
        len(traces) + 1,
        size=(12, 1.2 + 1.1 * len(names)),
        sharex=True,
        sharey="col",
        squeeze=False,
    )
    for name, row in zip(names, grid, strict=True):
        example = results.sel(example=name)
        for axes, trace in zip(row, traces, strict=False):
            axes.plot(example.time_ms, example[trace], "k", linewidth=0.5)
        given = example[pulses][example[pulses].values != 0]
        row[-1].vlines(given.time_ms, 0, given, color=COLOURS[0], linewidth=0.4)
        row[0].set_ylabel(name.replace("_", "\n"))
        for axes in row:
            mark_settling(axes, results)
    for column, trace in zip(grid.T, [*traces, pulses], strict=True):
        title = "pulses, as a share of the amplitude" if trace == pulses else layout.label(results[trace])
        column[0].set_title(f"{title}, first trial")
        column[-1].set_xlabel("time (ms)" + ", with the settling in grey" * bool(settle_ms(results)))
    return figure
