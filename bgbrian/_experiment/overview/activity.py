"""Rasters, traces and spectra, with one column for each condition."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._experiment.overview import layout, wording
from bgbrian._experiment.overview.raster import Raster, population_sizes
from bgbrian._experiment.results import FREQUENCY_SUFFIX
from bgbrian._figures import COLOURS

_MOST_COLUMNS, _MOST_ROWS, _MOST_LINES = 6, 8, 5
_TRACE_PT, _SPECTRUM_PT, _PT_PER_INCH = 75, 100, 72
_MOST_DECADES = 7  # of a spectrum's axis. Below lies little but rounding.


def draw_activity(conditions: Sequence[tuple[str, xr.Dataset]]) -> Figure:
    """Each condition is a title and a Dataset, whose attribute `point` gives its place on the axes."""
    picks = _evenly(len(conditions), _MOST_COLUMNS)
    titles, parts = zip(*(conditions[pick] for pick in picks), strict=True)
    groups, spectra, sizes = _trace_groups(parts[0]), layout.spectra(parts[0]), population_sizes(parts)
    remarks = [f"{len(picks)} of {len(conditions)} conditions are drawn."] * (len(picks) < len(conditions))
    if left_out := [*list(groups)[_MOST_ROWS:], *spectra[_MOST_ROWS:]]:
        remarks.append(f"Not drawn: {', '.join(left_out)}.")
    groups, spectra = dict(list(groups.items())[:_MOST_ROWS]), spectra[:_MOST_ROWS]
    if "spike_time" not in parts[0] and sizes:
        remarks.append("The spikes were not saved: spikes = true keeps them.")
    if any(settle_ms(part) for part in parts):
        remarks.append("The grey time is settling, and is not scored.")

    raster = Raster(sizes) if sizes and "spike_time" in parts[0] else None
    heights = [raster.bands_pt.sum()] if raster else []
    heights += [_TRACE_PT] * len(groups) + [_SPECTRUM_PT] * len(spectra)
    width = max(9, 2 + 3.4 * len(parts))
    figure, canvas = wording.remarked((width, 1.9 + 1.2 * sum(heights) / _PT_PER_INCH), remarks)
    table = canvas.subplots(
        len(heights) or 1, len(parts), sharey="row", squeeze=False, height_ratios=heights or None
    )
    rows = iter(table)
    if raster:
        raster.draw(next(rows), parts, max(map(_end_ms, parts)), _PT_PER_INCH * (width - 2) / len(parts))
    for name, members in groups.items():
        _draw_traces(next(rows), parts, name, members, sizes)
    for name in spectra:
        _draw_spectra(next(rows), parts, name)
    for title, part, column in zip(titles, parts, table.T, strict=True):
        trial = part.attrs["point"].get(layout.TRIAL)
        words = [title, "" if trial is None else f"trial {trial}"]
        column[0].set_title(", ".join(filter(None, words)), parse_math=False)
        in_time = column[: len(heights) - len(spectra)]
        for axes in in_time:
            mark_settling(axes, part)
            axes.set_xlim(0, _end_ms(part))
            axes.tick_params(labelbottom=axes is in_time[-1])
            axes.set_xlabel("time (ms)" * (axes is in_time[-1]))
    return figure


def mark_settling(axes: Axes, results: xr.Dataset) -> None:
    if settle_ms(results):
        axes.axvspan(0, settle_ms(results), color="k", alpha=0.1, linewidth=0, zorder=3)


def settle_ms(results: xr.Dataset) -> float:
    """0 where nothing is left out, as when a paper's run ends within its settling."""
    settle = json.loads(results.attrs.get("settings", "{}")).get("settle", {}).get("value", 0)
    return settle if isinstance(settle, int | float) and settle < _end_ms(results) else 0


def _end_ms(part: xr.Dataset) -> float:
    ends = [
        np.nanmax(part[name].values, initial=0)
        for name in ("time_ms", "spike_time")
        if name in part.variables
    ]
    return max([*ends, float(part.attrs.get("duration_ms", 1e-3))])


def _evenly(count: int, most: int) -> np.ndarray:
    """The first index, the last, and others evenly between."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _trace_groups(part: xr.Dataset) -> dict[str, list[str]]:
    """The traces that share each panel. v_0 and v_1 do if they are cells 0 and 1, and not just named so."""
    groups: dict[str, list[str]] = {}
    for name in layout.traces(part):
        stem, _, cell = name.rpartition("_")
        is_a_cell = cell.isdigit() and str(part[name].attrs.get("long_name")).endswith(f" {cell}")
        groups.setdefault(stem if is_a_cell and stem not in part else name, []).append(name)
    return groups


def _by_cell(part: xr.Dataset, name: str, members: Sequence[str]) -> dict[str, np.ndarray]:
    """A trace that is no single cell's has the key ""."""
    if f"{name}_cell" in part.dims:
        return dict(
            zip(map(str, part[f"{name}_cell"].values), np.moveaxis(part[name].values, -2, 0), strict=True)
        )
    return {member.removeprefix(name).lstrip("_"): part[member].values for member in members}


def _draw_traces(
    row: Sequence[Axes], parts: Sequence[xr.Dataset], name: str, members: Sequence[str], sizes: dict[str, int]
) -> None:
    """Of many cells, those from the most to the least varying, so that a site that stands out is seen."""
    columns, first = [_by_cell(part, name, members) for part in parts], parts[0][members[0]]
    cells = list(columns[0])
    if is_a_choice := len(cells) > _MOST_LINES:
        cells.sort(key=lambda cell: -max(np.nanstd(lines[cell]) for lines in columns))
        cells = [cells[pick] for pick in _evenly(len(cells), _MOST_LINES)]
    for axes, part, lines in zip(row, parts, columns, strict=True):
        for cell, colour in zip(cells, ["k", *COLOURS], strict=False):
            axes.plot(part.time_ms, lines[cell].ravel(), color=colour, linewidth=0.6, label=cell)
    row[0].set_ylabel(layout.label(first, name).replace(" (", "\n(", 1))
    if cells != [""]:
        size = sizes.get(str(first.attrs.get("long_name")).partition(".")[0], len(columns[0]))
        member = "synapse" if ", synapse " in str(first.attrs.get("long_name")) else "cell"
        title = f"{len(cells)} of {size} {member}s" if len(cells) < size else member
        row[-1].legend(
            title=title + ",\nmost to least varying" * is_a_choice,
            loc="upper left",
            bbox_to_anchor=(1, 1.05),
            fontsize="small",
            title_fontsize="small",
            labelspacing=0.1,
            alignment="left",
        )


def _draw_spectra(row: Sequence[Axes], parts: Sequence[xr.Dataset], name: str) -> None:
    """On a logarithmic axis, on which one tall peak leaves the others to be seen."""
    spectra = [part[name].squeeze().where(part[name + FREQUENCY_SUFFIX] > 0) for part in parts]
    powers = np.concatenate([spectrum.values[spectrum.values > 0] for spectrum in spectra])
    for axes, spectrum in zip(row, spectra, strict=True):
        axes.plot(spectrum[name + FREQUENCY_SUFFIX], spectrum, "k", linewidth=0.9)
        axes.set_xlabel("frequency (Hz)")
        if not (spectrum > powers.max(initial=0) / 10**_MOST_DECADES).any():
            words = "below the axis" if (spectrum > 0).any() else "no power"
            axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)
    if powers.size:
        row[0].set(
            yscale="log", ylim=(max(powers.min() / 2, powers.max() / 10**_MOST_DECADES), 2 * powers.max())
        )
    averaged = "\nmean of the trials" * (layout.TRIAL in parts[0].attrs["point"])
    row[0].set_ylabel(layout.label(parts[0][name]).replace(" (", "\n(", 1) + averaged)
