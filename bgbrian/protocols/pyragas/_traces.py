"""Single conditions in time: `trace`, the four frequencies of Fig. 6, and the irregular input of Fig. 7."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian.protocols import Steps
from bgbrian.protocols.pyragas._methods import (
    BLUE,
    TIME_LABEL,
    VERMILION,
    VOLTAGE_LABEL,
    Stimulated,
    cell_of,
    in_words,
    mean_interval,
    second_half,
    voltage,
)
from bgbrian.study import Experiment, Grid, Outcome, Run, notice_once, panels, scalar, setting, spike_table

_CLOSE_UP_CYCLES = 8
_NEGLIGIBLE_MV = 0.5
_SWITCHING_MS = 0.1  # the irregular current turns on and off at multiples of this


def _scores(cell: Stimulated, grid: Grid, outcome: Outcome) -> xr.Dataset:
    late = cell.late_spikes(outcome)
    period = np.array(list(map(mean_interval, late)))
    peak = second_half(voltage(grid, outcome)).max("time_ms")
    return xr.Dataset(
        {
            "A": grid.label(grid["amplitude"] / cell.current_per_mv(grid["frequency"]), "mV", "ripple"),
            "peak": peak.assign_attrs(units="mV", long_name="highest v in the second half"),
            "spike_count": grid.label(list(map(len, late)), "", "spikes in the second half"),
            "period": grid.label(period, "ms", "mean interval of those spikes"),
            "rate": grid.label(1e3 / period, "Hz", "inverse of that interval"),
            "v_m": scalar(cell.spike_mv, "mV", "threshold for a spike"),
        }
    )


def _plot(axes: Axes, results: xr.Dataset, v: xr.DataArray, last_ms: float = np.inf) -> None:
    v = v.sel(time_ms=slice(float(v.time_ms[-1]) - last_ms, None))
    axes.plot(v.time_ms, v, color=BLUE, linewidth=0.6)
    axes.axhline(float(results.v_m), color=VERMILION, linestyle="--", linewidth=0.8, label="spike threshold")
    axes.set(ylabel=VOLTAGE_LABEL)
    if np.isfinite(last_ms):
        axes.locator_params("x", nbins=3)
        axes.ticklabel_format(axis="x", useOffset=False)


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1))


def _table(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results[["A", "peak", "spike_count"]].to_dataframe().reset_index()
    return ["In the second half of the run (amplitude in uA/cm2, frequency in Hz, A and peak in mV):", table]


def trace(run: Run) -> xr.Dataset:
    cell, grid, name = Stimulated.of(run), run.grid(), cell_of(run)[0]
    outcome = cell.simulate(grid, run["amplitude"])
    scores = _scores(cell, grid, outcome)
    scores["cycle"] = scalar(1e3 / run["frequency"], "ms", "period of the current")
    if 0 < scores.A < _NEGLIGIBLE_MV:
        notice_once(
            f"Amplitude {run['amplitude']:g} uA/cm2 gives A = {float(scores.A):.2g} mV. Was mA/cm2 meant?"
        )
    return (
        spike_table({name: [cell.spikes(outcome, 0)]})
        .merge(scores)
        .assign({f"v_{name}": voltage(grid, outcome)})
    )


def _draw_trace(results: xr.Dataset) -> Figure:
    figure, (whole, end) = panels(1, 2, size=(10, 3.8), sharey=True, width_ratios=[3, 1])
    # A run over both cells leaves each with an empty trace under the other's name.
    traces = [own.dropna("time_ms") for own in results.data_vars.values() if "time_ms" in own.dims]
    v = max(traces, key=len)
    _plot(whole, results, v)
    _plot(end, results, v, _CLOSE_UP_CYCLES * float(results.cycle))
    whole.set(xlabel=TIME_LABEL)
    end.set(xlabel=TIME_LABEL, ylabel="", title="the last cycles")
    _legend(whole)
    return figure


def _report_trace(results: xr.Dataset) -> list[str]:
    rhythm = f", every {in_words(results.period, 'ms')} ({float(results.rate):.4g} Hz)"
    return [
        f"A = {float(results.A):.4g} mV. {results.spike.size} spikes. In the second half: "
        f"{int(results.spike_count)} spikes{rhythm if results.spike_count > 1 else ''}, "
        f"and a peak of {float(results.peak):.2f} mV."
    ]


def frequencies(run: Run) -> xr.Dataset:
    cell, grid = Stimulated.of(run), run.grid("frequency")
    outcome = cell.simulate(grid, run["amplitude"])
    shown = voltage(grid, outcome).sel(time_ms=slice(run["duration"] - run["shown"], None))
    return _scores(cell, grid, outcome).assign(v=shown)


def _draw_frequencies(results: xr.Dataset) -> Figure:
    count = results.sizes["frequency"]
    figure, table = panels(
        count, 2, size=(10, 1.2 + 1.6 * count), sharey=True, squeeze=False, width_ratios=[3, 1]
    )
    for (whole, end), frequency in zip(table, results.frequency.values[::-1], strict=True):
        own = results.sel(frequency=frequency)
        _plot(whole, results, own.v)
        _plot(end, results, own.v, _CLOSE_UP_CYCLES * 1e3 / frequency)
        whole.set(title=f"{frequency:g} Hz, A = {float(own.A):.3g} mV")
        end.set(ylabel="", title="the last cycles")
    for axes in table[-1]:
        axes.set(xlabel=TIME_LABEL)
    _legend(table[0, 0])
    return figure


def irregular(run: Run) -> xr.Dataset:
    """A current that is on while a sum of sines with unrelated frequencies is high."""
    cell, grid = Stimulated.of(run), run.grid("amplitude")
    times = np.arange(0, run["duration"], _SWITCHING_MS)
    sines = sum(np.sin(2e-3 * np.pi * own * times) for own in run["input_frequencies"])
    on = np.broadcast_to(sines > run["input_level"], times.shape)
    (switches,) = np.nonzero(np.diff(on, prepend=~on[:1]))
    current = Steps(times[switches], on[switches] * run.as_constant("I_app", "input_height"))
    outcome = cell.simulate(grid, grid["amplitude"], also=current)
    v = second_half(voltage(grid, outcome))
    drawn = run["input_height"] * on[np.searchsorted(times, v.time_ms, side="right") - 1]
    attrs = {"units": "uA/cm2", "long_name": "irregular current"}
    return _scores(cell, grid, outcome).assign(v=v, current=("time_ms", drawn, attrs))


def _draw_irregular(results: xr.Dataset) -> Figure:
    count = results.sizes["amplitude"]
    figure, table = panels(
        count + 1, 2, size=(10, 2.6 + 1.6 * count), sharex="col", sharey="row", width_ratios=[3, 1]
    )
    close_up_ms = _CLOSE_UP_CYCLES * 1e3 / setting(results, "frequency")
    for (whole, end), amplitude in zip(table, results.amplitude.values, strict=False):
        _plot(whole, results, results.v.sel(amplitude=amplitude))
        _plot(end, results, results.v.sel(amplitude=amplitude), close_up_ms)
        whole.set(title=f"{amplitude / 1e3:g} mA/cm² at {setting(results, 'frequency'):g} Hz")
        end.set(ylabel="", title="the last cycles")
    for axes, last_ms in zip(table[-1], [np.inf, close_up_ms], strict=True):
        current = results.current.sel(time_ms=slice(float(results.time_ms[-1]) - last_ms, None))
        axes.plot(current.time_ms, current, "k", linewidth=0.8)
        axes.set(xlabel=TIME_LABEL)
    table[-1, 0].set(ylabel="irregular input (µA/cm²)")
    _legend(table[0, 0])
    return figure


TRACE = Experiment(trace, _draw_trace, _report_trace)
FREQUENCIES = Experiment(frequencies, _draw_frequencies, _table)
IRREGULAR = Experiment(irregular, _draw_irregular, _table)
