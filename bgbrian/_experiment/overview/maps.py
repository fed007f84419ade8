"""A score over two axes, in colours that do not make much of a small difference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bgbrian._experiment.overview import layout, wording

_MOST_TICKS = 9
_MOST_WRITTEN_COLUMNS, _MOST_WRITTEN_ROWS = 7, 8
_MARGIN_IN_SD, _LEAST_MARGIN = 3, 0.05


@dataclass(frozen=True)
class ColourScale:
    low: float
    high: float
    colours: str = "viridis"


def colour_scale(arrays: Sequence[xr.DataArray]) -> ColourScale:
    """From 0, or to both sides of it. A score that is all negative, as a voltage is, gets a wide margin.

    The scale always spans several standard deviations, so that noise alone cannot fill it.
    """
    means = np.concatenate([layout.mean(array).values.ravel() for array in arrays])
    means, noise = means[np.isfinite(means)], _MARGIN_IN_SD * max(map(_typical_spread, arrays))
    if not means.size:
        return ColourScale(0, 1)
    if means.min() >= 0:
        return ColourScale(0, max(means.max(), 2 * noise) or 1)
    if means.max() > 0:
        reach = max(abs(means).max(), noise)
        return ColourScale(-reach, reach, "RdBu_r")
    margin = max(noise, -_LEAST_MARGIN * means.mean())
    return ColourScale(means.min() - margin, means.max() + margin)


def _typical_spread(array: xr.DataArray) -> float:
    """The root mean square of the conditions' standard deviations, or 0 without any."""
    spread = layout.spread(array)
    return 0 if spread is None or np.isnan(spread).all() else math.sqrt(np.nanmean(spread**2))


def draw_map(axes: Axes, array: xr.DataArray, x: str, y: str, scale: ColourScale) -> None:
    """Each condition gets an equal tile, as the values on an axis need not be evenly spaced."""
    array = array.transpose(y, x, ...)
    mean, spread = layout.mean(array).values, layout.spread(array)
    image = axes.imshow(mean, scale.colours, origin="lower", aspect="auto", vmin=scale.low, vmax=scale.high)
    for axis, ruler in ((x, axes.xaxis), (y, axes.yaxis)):
        ticks = np.arange(0, array.sizes[axis], math.ceil(array.sizes[axis] / _MOST_TICKS))
        ruler.set_ticks(ticks, [f"{value:g}" for value in array[axis].values[ticks]])
        ruler.set_label_text(layout.label(array[axis]))
    if array.sizes[x] <= _MOST_WRITTEN_COLUMNS and array.sizes[y] <= _MOST_WRITTEN_ROWS:
        for (row, column), value in np.ndenumerate(mean):
            words = (
                wording.number(value, 3)
                if spread is None
                else wording.mean_and_spread(value, float(spread[row, column]))
            )
            is_dark = np.isfinite(value) and np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
            ink = "w" if is_dark else "k"
            axes.text(
                column, row, words.replace(" ± ", "\n±"), ha="center", va="center", color=ink, size="x-small"
            )
    about = (
        "one trial" if spread is None else f"mean of {array.sizes[layout.TRIAL]} trials; bar: ± typical SD"
    )
    bar = axes.figure.colorbar(image, ax=axes, label=f"{layout.label(array)}\n{about}")
    if spread is not None:
        middle, typical = (scale.low + scale.high) / 2, _typical_spread(array)
        for ink, width in (("w", 3), ("k", 1.2)):
            bar.ax.errorbar(0.5, middle, typical, color=ink, elinewidth=width, capsize=2.5, capthick=width)
