"""Choosing the figures that suit a sweep."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from bgbrian._experiment.overview import layout
from bgbrian._experiment.overview.activity import draw_activity
from bgbrian._experiment.overview.curves import draw_scores
from bgbrian._experiment.results import SPIKE_PREFIX, unstack

_MOST_COMPARED_SCORES = 6


def draw(results: xr.Dataset) -> dict[str, Figure]:
    """Traces and a raster for one condition. For a sweep, curves or maps, and those of some conditions."""
    scores = [name for name in layout.scores(results) if layout.swept(results[name])]
    figures = [draw_scores(results, scores)] if scores else []
    conditions = list(_conditions(results))
    if _has_activity(results):
        figures.append(
            draw_activity([(layout.in_words(results, point, "\n"), part) for point, part in conditions])
        )
    elif not scores and layout.scores(results):
        figures.append(draw_scores(results, layout.scores(results)))
    return dict(zip(["", "_activity"], figures, strict=False))


def compare(results: xr.Dataset) -> dict[str, Figure]:
    """The repeats of an experiment side by side."""
    outer = json.loads(results.attrs["outer_axes"])["names"]
    scores, left_out = (
        layout.scores(results)[:_MOST_COMPARED_SCORES],
        layout.scores(results)[_MOST_COMPARED_SCORES:],
    )
    remarks = [f"Not drawn: {', '.join(left_out)}."] if left_out else []
    figures = [draw_scores(results, scores, compared=outer, remarks=remarks)] if scores else []
    if _has_activity(results):
        columns = []
        for point, repeat in unstack(results):
            inner, part = next(_conditions(repeat))
            columns.append((layout.in_words(results, {**point, **inner}, "\n"), part))
        figures.append(draw_activity(columns))
    return dict(zip(["", "_activity"], figures, strict=False))


def _has_activity(results: xr.Dataset) -> bool:
    return bool("spike_time" in results or layout.traces(results) or layout.spectra(results))


def _conditions(results: xr.Dataset) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """Each with its first trial's traces and spikes, and with the mean of its trials' spectra."""
    shown = [*layout.traces(results), *layout.spectra(results)]
    axes = [axis for name in shown for axis in layout.swept(results[name])]
    axes += [
        str(axis) for axis in results.dims if SPIKE_PREFIX + str(axis) in results and results.sizes[axis] > 1
    ]
    axes = [axis for axis in dict.fromkeys(axes) if axis != layout.TRIAL]
    if layout.TRIAL in results.dims:
        means = {name: results[name].mean(layout.TRIAL, keep_attrs=True) for name in layout.spectra(results)}
        results = results.assign(means)
    for values in itertools.product(*(results[axis].values.tolist() for axis in axes)):
        point = dict(zip(axes, values, strict=True))
        yield point, _at(results, point)


def _at(results: xr.Dataset, point: dict[str, Any]) -> xr.Dataset:
    if layout.TRIAL in results.dims:
        point = point | {layout.TRIAL: results[layout.TRIAL].values[0]}
    return results.sel(point).assign_attrs(point=point)
