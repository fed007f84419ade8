"""Scores along their axes: a curve with its spread over trials for one axis, and a map for two."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._experiment.overview import layout, wording
from bgbrian._experiment.overview.maps import ColourScale, colour_scale, draw_map
from bgbrian._figures import COLOURS

_PANELS_IN_A_ROW, _MOST_FACETS, _MOST_LEVEL_LABELS = 3, 6, 5


def draw_scores(
    results: xr.Dataset, names: Sequence[str], compared: Sequence[str] = (), remarks: Sequence[str] = ()
) -> Figure:
    """Values on the `compared` axes get a line or a panel each, and never a side of a map."""
    facets = {name: _facets(results[name].astype(float), compared) for name in names}
    faceted = max(map(len, facets.values())) > 1
    columns = (
        max(map(len, facets.values()))
        if faceted
        else 2
        if len(names) == 4
        else min(len(names), _PANELS_IN_A_ROW)
    )
    rows = len(names) if faceted else math.ceil(len(names) / columns)
    if any(
        sum(layout.mean(array).size for _, array in facets[name]) < layout.mean(results[name]).size
        for name in names
    ):
        remarks = [*remarks, "Only some slices of the sweep are drawn. The CSV files have them all."]
    figure, canvas = wording.remarked((max(6.5, 4.6 * columns), 0.9 + 3.3 * rows), remarks)
    for number, name in enumerate(names):
        scale = colour_scale([array for _, array in facets[name]])
        for place, (point, array) in enumerate(facets[name]):
            axes = canvas.add_subplot(rows, columns, 1 + (number * columns + place if faceted else number))
            _draw_panel(axes, array, compared, scale)
            if layout.mean(array).isnull().all():
                axes.text(0.5, 0.5, "undefined", ha="center", transform=axes.transAxes)
            lines = [
                *textwrap.wrap(str(array.attrs.get("long_name", name)), 48),
                layout.in_words(results, point),
            ]
            axes.set_title("\n".join(filter(None, lines)), parse_math=False)
    return figure


def _facets(array: xr.DataArray, compared: Sequence[str]) -> list[tuple[dict[str, Any], xr.DataArray]]:
    """Slices with two axes at most. Compared axes, and then short ones, are the first to be sliced."""
    axes = sorted(
        layout.swept(array),
        key=lambda axis: (axis not in compared, not layout.is_categorical(array[axis]), array.sizes[axis]),
    )
    array = array.squeeze([axis for axis in array.dims if array.sizes[axis] == 1])
    sliced, values, room = axes[:-2], [], _MOST_FACETS
    for axis in sliced:
        count = min(array.sizes[axis], room)
        picks = (
            np.linspace(0, array.sizes[axis] - 1, count) if count > 1 else np.array([array.sizes[axis] // 2])
        )
        values.append(array[axis].values[picks.round().astype(int)].tolist())
        room //= count
    points = [dict(zip(sliced, combination, strict=True)) for combination in itertools.product(*values)]
    return [(point, array.sel(point)) for point in points]


def _draw_panel(axes: Axes, array: xr.DataArray, compared: Sequence[str], scale: ColourScale) -> None:
    swept = sorted(
        layout.swept(array),
        key=lambda axis: (axis in compared or layout.is_categorical(array[axis]), -array.sizes[axis]),
    )
    if not swept:
        _draw_curve(axes, array.expand_dims(condition=[""]), "condition", color=COLOURS[0])
    elif len(swept) == 1:
        _draw_curve(axes, array, swept[0], color=COLOURS[0])
    elif swept[1] in compared or layout.is_categorical(array[swept[1]]):
        values = array[swept[1]].values.tolist()
        shades = (
            COLOURS
            if len(values) <= len(COLOURS)
            else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(values)))
        )
        for value, colour in zip(values, shades, strict=False):
            label = layout.in_words(array, {swept[1]: value})
            _draw_curve(axes, array.sel({swept[1]: value}), swept[0], color=colour, label=label)
        axes.legend(fontsize="small")
    else:
        draw_map(axes, array, swept[0], swept[1], scale)


def _draw_curve(axes: Axes, array: xr.DataArray, axis: str, **style: Any) -> None:
    """With one standard deviation over the trials to each side."""
    x, mean, spread = array[axis].values, layout.mean(array).values, layout.spread(array)
    if layout.is_categorical(array[axis]):
        is_crowded = len(x) > _MOST_LEVEL_LABELS
        names = [str(name) if is_crowded else "\n".join(textwrap.wrap(str(name), 16)) for name in x]
        axes.errorbar(np.arange(len(x)), mean, spread, fmt="o", capsize=3, **style)
        axes.set_xticks(np.arange(len(x)), names, parse_math=False)
        axes.tick_params("x", **{"labelrotation": 90, "labelsize": "x-small"} if is_crowded else {})
        axes.set_xlim(-0.5, len(x) - 0.5)
    else:
        axes.plot(x, mean, "o-" if len(x) <= 40 else "-", **style)
        if spread is not None:
            axes.fill_between(x, mean - spread, mean + spread, color=style["color"], alpha=0.2, linewidth=0)
    low, high = axes.get_ylim()
    if high - low < 1e-3 * abs(high):  # rounding must not look like an effect
        axes.set_ylim(low - 0.01 * abs(low), high + 0.01 * abs(high))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(
        xlabel=layout.label(array[axis]), ylabel=layout.label(array) + ", mean ± SD" * (spread is not None)
    )
