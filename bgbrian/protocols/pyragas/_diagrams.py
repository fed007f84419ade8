"""The forced STN cell over amplitude (Fig. 5), over frequency (Fig. 8), and over both (Fig. 9)."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bgbrian.protocols.pyragas._methods import (
    BLUE,
    GREEN,
    RIPPLE_LABEL,
    VERMILION,
    Stimulated,
    in_words,
    resting_branch,
    ripple_at,
    stabilising_hopf,
)
from bgbrian.protocols.pyragas._staircase import DIRECTIONS, both_ways, climb, longest_run, lowest_level
from bgbrian.study import Experiment, Run, panels, scalar

_FREQUENCY_LABEL, _MAXIMA_LABEL = "frequency (Hz)", "local maxima of v (mV)"
_DASHES = {"rising": "-", "falling": "--", "sudden": ":"}


def diagrams(run: Run) -> xr.Dataset:
    """A slow current needs a high amplitude to block, and a fast one a high A. The steps reach both."""
    cell, grid = Stimulated.of(run), run.grid("frequency")
    per_mv = cell.current_per_mv(grid["frequency"])[:, None]
    levels = np.maximum(run["top_amplitude"], run["top_A"] * per_mv) * np.linspace(0, 1, run["levels"] + 1)
    axis = np.arange(levels.shape[1])
    amplitude = grid.label(levels, "uA/cm2", "amplitude", level=axis)
    ripple = grid.label(levels / per_mv, "mV", "ripple", level=axis)
    scores = climb(cell, both_ways(amplitude))
    below, locked = scores.peak < cell.spike_mv, scores.spread < run["locked_spread"]
    return scores.assign(
        level_amplitude=amplitude,
        level_A=ripple,
        block=lowest_level(below, amplitude, "uA/cm2", "lowest amplitude with peaks below v_m"),
        block_A=lowest_level(below, ripple, "mV", "lowest A with peaks below v_m"),
        locking=lowest_level(locked, amplitude, "uA/cm2", "lowest amplitude with 1:1 locking"),
        v_m=scalar(cell.spike_mv, "mV", "threshold for a spike"),
    )


def _draw_maxima(axes: Axes, x: xr.DataArray, own: xr.Dataset) -> None:
    axes.plot(x, own.maxima, ".", color=BLUE, markersize=1.5)
    axes.axhline(float(own.v_m), color=VERMILION, linestyle="--", linewidth=0.8, label="spike threshold v_m")


def _draw_diagrams(results: xr.Dataset) -> Figure:
    count = results.sizes["frequency"]
    figure, table = panels(count, 2, size=(10, 1.2 + 1.9 * count), sharey=True, squeeze=False)
    for row, frequency in zip(table, results.frequency.values[::-1], strict=True):
        for axes, direction in zip(row, DIRECTIONS, strict=True):
            own = results.sel(frequency=frequency, direction=direction)
            _draw_maxima(axes, own.level_A, own)
            axes.set(title=f"{frequency:g} Hz, {direction} amplitude", xlabel=RIPPLE_LABEL)
        row[0].set(ylabel=_MAXIMA_LABEL)
    table[0, -1].legend(loc="upper right")
    return figure


def _report_diagrams(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = pd.DataFrame({"frequency": results.frequency})
    for name in ("block", "locking"):
        for direction in DIRECTIONS:
            table[f"{name}_{direction}"] = 1e-3 * results[name].sel(direction=direction).values
    return [
        "The lowest amplitude, in mA/cm2, that keeps the peaks below v_m, and that locks the cell 1:1:",
        table,
    ]


def threshold(run: Run) -> xr.Dataset:
    cell, direct = Stimulated.of(run), diagrams(run)[["block", "block_A", "locking"]]
    hopf = ripple_at(stabilising_hopf(resting_branch(run, cell.averaged(run["form"]), run["top_A"])))
    theory = run.grid("frequency").label(hopf * cell.current_per_mv(run["frequency"]), "uA/cm2", "Hopf point")
    return direct.assign(
        theory=theory,
        departure=(100 * abs(direct.block / theory - 1)).assign_attrs(
            units="%", long_name="block against theory"
        ),
        hopf=scalar(hopf, "mV", "A at which the averaged rest becomes stable"),
    )


def _draw_threshold(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(7, 5))
    axes.plot(results.frequency, results.theory / 1e3, color=BLUE, label="Hopf point of the averaged cell")
    for direction, fill in zip(DIRECTIONS, ["k", "none"], strict=True):
        own = results.sel(direction=direction)
        axes.plot(
            own.frequency,
            own.block / 1e3,
            _DASHES[direction],
            color=VERMILION,
            label=f"peaks below v_m, {direction}",
        )
        size = 3 if direction == "rising" else 7
        axes.plot(
            own.frequency, own.locking / 1e3, "ko", mfc=fill, ms=size, label=f"1:1 locking, {direction}"
        )
    axes.set(xlabel=_FREQUENCY_LABEL, ylabel="amplitude (mA/cm²)", xscale="log")
    if results[["theory", "block", "locking"]].to_dataarray().isnull().all():
        axes.text(0.5, 0.5, "no threshold was found", ha="center", transform=axes.transAxes)
        axes.set(xscale="linear", xticks=[], yticks=[])
        return figure
    if np.isfinite(results.theory).any():
        axes.set(yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.legend()
    return figure


def _report_threshold(results: xr.Dataset) -> list[str | pd.DataFrame]:
    heading, table = _report_diagrams(results)
    assert isinstance(table, pd.DataFrame)
    theory = f"The theory is the Hopf point of the averaged cell: {in_words(results.hopf, 'mV')}."
    return [heading, table.assign(theory=1e-3 * results.theory.values), theory]


def band(run: Run) -> xr.Dataset:
    """The amplitude is reached in steps from none, in steps from twice its size, or at once."""
    up = np.append(np.linspace(0, 1, run["levels"] + 1), 1)
    approaches = {"rising": up, "falling": 2 - up[::-1], "sudden": np.ones_like(up)}
    cell, grid = Stimulated.of(run), run.grid("frequency", direction=list(approaches))
    shares = np.array(grid.each(approaches.get, "direction"))
    amplitudes = grid.label(run["amplitude"] * shares, "uA/cm2", "", level=np.arange(len(up)))
    outputs = [projection.output for projection in run.circuit.projections.values() if projection.output]
    last = xr.DataArray([-1, 0, -1], {"direction": list(approaches)})
    scores = climb(cell, amplitudes, output=next(iter(outputs), "")).isel(level=last).drop_vars("level")
    edges = np.array([longest_run(own, run["frequency"]) for own in (scores.peak < cell.spike_mv).values.T])
    return scores.drop_vars("spread").assign(
        band_from=("direction", edges[:, 0], {"units": "Hz", "long_name": "lowest with peaks below v_m"}),
        band_to=("direction", edges[:, 1], {"units": "Hz", "long_name": "highest with peaks below v_m"}),
        v_m=scalar(cell.spike_mv, "mV", "threshold for a spike"),
    )


def _draw_band(results: xr.Dataset) -> Figure:
    figure, ((peaks, outputs), lower) = panels(2, 2, size=(10, 6.5), sharex=True)
    for (direction, dashes), colour in zip(_DASHES.items(), [BLUE, GREEN, "k"], strict=True):
        own = results.sel(direction=direction)
        peaks.plot(own.frequency, own.peak, dashes, color=colour, label=f"{direction} approach")
        if "output" in own:
            outputs.plot(own.frequency, own.output, dashes, color=colour)
    for axes, direction in zip(lower, DIRECTIONS, strict=True):
        own = results.sel(direction=direction)
        _draw_maxima(axes, own.frequency, own)
        axes.set(title=f"{direction} amplitude", xlabel=_FREQUENCY_LABEL, ylabel=_MAXIMA_LABEL)
    peaks.axhline(
        float(results.v_m), color=VERMILION, linestyle="--", linewidth=0.8, label="spike threshold v_m"
    )
    peaks.set(ylabel="peak of v (mV)")
    outputs.set(ylabel="peak of the synaptic variable")
    peaks.legend()
    return figure


def _report_band(results: xr.Dataset) -> list[str | pd.DataFrame]:
    lowest, highest = results.frequency.values[[0, -1]]
    is_open_ended = bool(((results.band_from == lowest) | (results.band_to == highest)).any())
    return [
        f"The band, in Hz, in which the peaks stay below {float(results.v_m):g} mV:",
        results[["band_from", "band_to"]].to_dataframe().reset_index(),
        f"{lowest:g} and {highest:g} Hz are the ends of the sweep, and no edges of a band." * is_open_ended,
    ]


DIAGRAMS = Experiment(diagrams, _draw_diagrams, _report_diagrams)
THRESHOLD = Experiment(threshold, _draw_threshold, _report_threshold)
BAND = Experiment(band, _draw_band, _report_band)
