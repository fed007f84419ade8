"""A recording's raster, intervals and spectrum."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._messages import InputError
from bgbrian._spikes.recording import Recording
from bgbrian._spikes.spectrum import Spectrum
from bgbrian._spikes.statistics import find_bursts, intervals_of

_ROWS = 10
_BURST_COLOUR = "#d55e00"


def draw_recording(recording: Recording, spectrum: Spectrum, path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    if path.suffix.lower().lstrip(".") not in figure.canvas.get_supported_filetypes():
        raise InputError(f"--plot needs a file name that ends in .png, .pdf or .svg, not '{path}'.")
    axes = figure.subplot_mosaic([["raster", "raster"], ["intervals", "spectrum"]], width_ratios=[2, 3])
    figure.suptitle(recording.name, parse_math=False)
    _draw_raster(axes["raster"], recording.times_ms, recording._joins_ms)
    _draw_intervals(axes["intervals"], intervals_of(recording))
    _draw_spectrum(axes["spectrum"], spectrum)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"The figure cannot be written to {path}: {error.strerror}.") from None


def _draw_raster(axes: Axes, times_ms: np.ndarray, joins_ms: tuple[float, ...]) -> None:
    """The start of the train, wrapped like lines of text so that single spikes can be seen."""
    seconds = times_ms / 1e3
    row_s = max(2, math.ceil(seconds[min(len(seconds) - 1, 300)] / _ROWS))
    first, last = find_bursts(times_ms)
    shown = seconds[: np.searchsorted(seconds, _ROWS * row_s)]
    positions = np.arange(len(shown))
    in_burst = np.searchsorted(first, positions, "right") > np.searchsorted(last, positions, "left")
    row, offset = np.divmod(shown, row_s)
    for chosen, colour, label in (
        (~in_burst, "black", "spike"),
        (in_burst, _BURST_COLOUR, "spike in a burst"),
    ):
        axes.vlines(offset[chosen], row[chosen] - 0.35, row[chosen] + 0.35, colour, lw=0.7, label=label)
    rows = int(row.max(initial=0)) + 1
    if joins_ms:
        join_row, join_offset = np.divmod(np.array(joins_ms) / 1e3, row_s)
        is_shown = join_row < rows
        axes.plot(
            join_offset[is_shown], join_row[is_shown] - 0.43, "v", color="#0072b2", ms=4, label="gap cut out"
        )
    axes.set_yticks(range(rows), [str(number * row_s) for number in range(rows)])
    axes.set(xlim=(0, row_s), ylim=(rows - 0.5, -0.5), xlabel="Time in row (s)", ylabel="Start of row (s)")
    axes.set_title(f"First {rows * row_s} s", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def _draw_intervals(axes: Axes, intervals_ms: np.ndarray) -> None:
    intervals_ms = intervals_ms[intervals_ms > 0]
    if len(intervals_ms):
        logs = np.log10(intervals_ms)
        counts, edges = np.histogram(logs, 40, (math.floor(logs.min() - 0.01), math.ceil(logs.max() + 0.01)))
        axes.stairs(counts, 10**edges, fill=True, color="0.4")
    axes.set(xscale="log", xlabel="Interval (ms)", ylabel="Count")
    axes.set_title("Intervals", loc="left")


def _draw_spectrum(axes: Axes, spectrum: Spectrum) -> None:
    axes.plot(spectrum.frequency_hz, spectrum.power, color="black", lw=1)
    axes.axhline(spectrum.asymptote, color="#0072b2", ls="--", lw=1, label="Poisson train of the same rate")
    axes.axhspan(spectrum.lower, spectrum.upper, color="#0072b2", alpha=0.15, lw=0, label="its 95% limits")
    if spectrum.peak_is_significant:
        label = f"peak at {spectrum.peak_hz:g} Hz"
        axes.plot(spectrum.peak_hz, spectrum.peak_power, "o", color=_BURST_COLOUR, label=label)
    top = 1.35 * max(spectrum.power.max(initial=0), spectrum.upper) or 1
    axes.set(xlim=(0, 120), ylim=(0, top), xlabel="Frequency (Hz)", ylabel="Power (spikes²/s)")
    axes.set_title("Spectrum", loc="left")
    axes.legend(loc="upper right", frameon=False)
