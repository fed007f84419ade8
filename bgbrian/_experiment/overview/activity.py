"""Rasters, traces and spectra, with one column for each condition."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._experiment.overview import layout
from bgbrian._experiment.results import FREQUENCY_SUFFIX, SPIKE_PREFIX
from bgbrian._figures import COLOURS, panels

_MOST_ROWS, _MOST_LINES, _MOST_RASTER_CELLS = 8, 5, 100


def draw_activity(columns: Sequence[tuple[str, xr.Dataset]]) -> Figure:
    """A Dataset's attribute `point` says which of its spikes belong to the column."""
    first = columns[0][1]
    groups: dict[str, list[str]] = {}
    for name in layout.traces(first):  # v_stn_0 and v_stn_1 share a panel
        stem, _, cell = name.rpartition("_")
        groups.setdefault(stem if cell.isdigit() else name, []).append(name)
    groups = dict(list(groups.items())[:_MOST_ROWS])
    spectra = layout.spectra(first)[:_MOST_ROWS]
    sizes = _population_sizes([part for _, part in columns]) if "spike_time" in first else {}
    raster = [0.5 + 0.3 * len(sizes) + 0.8 * (max(sizes.values()) > 4)] if sizes else []
    heights = [*raster, *[1] * len(groups), *[1.3] * len(spectra)] or [1]
    size = (max(9, 1.5 + 3.4 * len(columns)), 1.4 + 1.25 * sum(heights))
    figure, table = panels(
        len(heights), len(columns), size=size, sharey="row", squeeze=False, height_ratios=heights
    )
    for (title, part), column in zip(columns, table.T, strict=True):
        rows, in_time = iter(column), column[: len(raster) + len(groups)]
        first_trial = (
            f"trial {part.attrs['point'][layout.TRIAL]}" if layout.TRIAL in part.attrs["point"] else ""
        )
        column[0].set_title(", ".join(filter(None, [title, first_trial])), parse_math=False)
        if sizes:
            _draw_raster(next(rows), part, sizes)
        for name, members in groups.items():
            _draw_traces(next(rows), part, name, members, legend=column[0] is table[0, -1])
        for name in spectra:
            axes, frequency = next(rows), part[name + FREQUENCY_SUFFIX]
            axes.plot(frequency, part[name].squeeze(), "k", linewidth=0.9)
            axes.set(xlabel="frequency (Hz)", ylabel=layout.label(part[name]).replace(" (", "\n(", 1))
        for axes in in_time:
            axes.set_xlim(0, _end_ms(part))
            axes.tick_params(labelbottom=axes is in_time[-1])
            axes.set_xlabel("time (ms)" * (axes is in_time[-1]))
    for axes in table[:, 1:].flat:
        axes.set_ylabel("")
    return figure


def _end_ms(part: xr.Dataset) -> float:
    ends = [
        np.nanmax(part[name].values, initial=0)
        for name in ("time_ms", "spike_time")
        if name in part.variables
    ]
    return max([*ends, float(part.attrs.get("duration_ms", 1e-3))])


def _population_sizes(parts: Sequence[xr.Dataset]) -> dict[str, int]:
    if written := parts[0].attrs.get("populations"):
        return {name: int(size) for name, _, size in (entry.partition("=") for entry in written.split())}
    sizes: dict[str, int] = {}
    for part in parts:
        for name in filter(None, dict.fromkeys(part.population.values.tolist())):
            sizes[name] = max(
                sizes.get(name, 0), 1 + int(part["index"].values[part.population.values == name].max())
            )
    return sizes


def _draw_raster(axes: Axes, part: xr.Dataset, sizes: dict[str, int]) -> None:
    belongs = np.ones(part.sizes["spike"], bool)
    for axis, value in part.attrs["point"].items():
        if SPIKE_PREFIX + axis in part:
            belongs &= part[SPIKE_PREFIX + axis].values == value
    names = []
    for place, (name, size) in enumerate(sizes.items()):
        shown = min(size, _MOST_RASTER_CELLS)
        chosen = belongs & (part.population.values == name) & (part["index"].values < shown)
        heights = place + (part["index"].values[chosen] + 1) / (shown + 1)
        style = {
            "color": COLOURS[place % len(COLOURS)],
            "markersize": np.clip(36 / shown, 1, 9),
            "markeredgewidth": 0.6,
        }
        axes.plot(part.spike_time.values[chosen], heights, "|", rasterized=True, **style)
        names.append(name if shown == size else f"{name}\n{shown} of {size}")
    axes.set_yticks(np.arange(len(sizes)) + 0.5, names)
    axes.set_ylim(len(sizes), 0)


def _draw_traces(axes: Axes, part: xr.Dataset, name: str, members: Sequence[str], *, legend: bool) -> None:
    lines = {member.rpartition("_")[2]: part[member].values.ravel() for member in members}
    if f"{name}_cell" in part.dims:
        lines = {
            str(cell): samples.ravel() for cell, samples in enumerate(np.moveaxis(part[name].values, -2, 0))
        }
    for (cell, samples), colour in zip(list(lines.items())[:_MOST_LINES], ["k", *COLOURS], strict=False):
        axes.plot(part.time_ms, samples, color=colour, linewidth=0.6, label=cell)
    axes.set_ylabel(layout.label(part[members[0]], name).replace(" (", "\n(", 1))
    if legend and len(lines) > 1:
        axes.legend(title="cell", loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", labelspacing=0.2)
