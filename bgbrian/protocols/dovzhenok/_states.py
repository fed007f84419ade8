"""The loop in time: the four states of Fig. 2, and `trace`."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import window_spectra
from bgbrian.protocols.dovzhenok._methods import (
    CELLS,
    caveats,
    has_a_window,
    rates,
    require_a_window,
    settled_voltage,
    simulate_loop,
    tremor,
)
from bgbrian.study import (
    COLOURS,
    Experiment,
    Grid,
    Outcome,
    Probe,
    Run,
    panels,
    setting,
    spike_table,
    time_coord,
)

_SHOWN_MS = 1000


def _voltages(run: Run, grid: Grid) -> tuple[xr.Dataset, Outcome]:
    outcome = simulate_loop(
        run, grid, probes={name: Probe(f"{name}.v") for name in CELLS}, sample_ms=run["trace_sample"]
    )
    time = time_coord(outcome.time_ms)
    traces = {
        f"v_{name}": grid.label(1e3 * outcome.traces[name][:, 0], "mV", f"{label} voltage", time_ms=time)
        for name, label in CELLS.items()
    }
    return xr.Dataset(traces), outcome


def states(run: Run) -> xr.Dataset:
    require_a_window(run)
    grid = run.grid("state")
    outcome = simulate_loop(run, grid)
    voltage, sample_ms = settled_voltage(run, outcome)
    frequency, power = window_spectra(1e3 * voltage, sample_ms, run["window"])
    shown = frequency <= run["wide_high"]
    axis = xr.Variable("frequency", frequency[shown], {"units": "Hz"})
    spectrum = grid.label(
        power.mean(axis=1)[:, shown], "mV2/Hz", "spectrum of the STN's voltage", frequency=axis
    )
    traces = _voltages(run, grid)[0].sel(time_ms=slice(run["duration"] - _SHOWN_MS, None))
    return tremor(run, grid, outcome).merge(traces).assign(spectrum=spectrum)


def trace(run: Run) -> xr.Dataset:
    grid = run.grid()
    traces, outcome = _voltages(run, grid)
    scores = (
        tremor(run, grid, simulate_loop(run, grid))
        if has_a_window(run)
        else {"rate": rates(run, grid, outcome)}
    )
    spikes = {cell: [outcome.spikes[cell].of(0)] for cell in CELLS}
    return spike_table(spikes).merge(traces).merge(scores)


def _draw_states(results: xr.Dataset) -> Figure:
    count = results.sizes["state"]
    figure, table = panels(4, count, size=(1 + 3.3 * count, 7.5), sharey="row", squeeze=False)
    for column, name in zip(table.T, results.state.values, strict=True):
        own = results.sel(state=name)
        for axes, (cell, label), colour in zip(column, CELLS.items(), COLOURS, strict=False):
            axes.plot(own.time_ms / 1e3, own[f"v_{cell}"], color=colour, linewidth=0.5)
            axes.set(ylabel=f"{label} (mV)" if column[0] is table[0, 0] else "")
        snr = f"SNR1 = {float(own.snr1):.2f}" if own.snr1.notnull() else "no SNR"
        column[0].set(title=f"{name.replace('_', ' ')}: {snr}")
        column[2].set(xlabel="time (s)")
        column[3].axvspan(
            setting(results, "band_low"), setting(results, "band_high"), color="0.9", label="tremor band"
        )
        if own.snr1.notnull():
            column[3].semilogy(own.frequency[1:], own.spectrum[1:], "k")
        else:
            column[3].text(0.5, 0.5, "the STN does not fire", ha="center", transform=column[3].transAxes)
        column[3].set(xlabel="frequency (Hz)")
    table[3, 0].set(ylabel="STN power (mV²/Hz)")
    table[3, 0].legend(loc="lower right")
    return figure


def _draw_trace(results: xr.Dataset) -> Figure:
    figure, rows = panels(3, size=(9, 5.5), sharex=True)
    last = results.sel(time_ms=slice(float(results.time_ms[-1]) - 2 * _SHOWN_MS, None))
    for axes, (cell, label), colour in zip(rows, CELLS.items(), COLOURS, strict=False):
        axes.plot(last.time_ms, last[f"v_{cell}"], color=colour, linewidth=0.6)
        axes.set(ylabel=f"{label} (mV)")
    rows[-1].set(xlabel="time (ms)")
    return figure


def score_table(results: xr.Dataset) -> pd.DataFrame:
    columns = {name.upper(): results[name] for name in ("snr1", "snr2", "snr3", "snr4")}
    columns["bursts, Hz"] = results.peak.where(results.tremor == 1)
    columns |= {f"{label}, Hz": results.rate.sel(cell=cell, drop=True) for cell, label in CELLS.items()}
    return xr.Dataset(columns).to_dataframe().round(2).reset_index()


def _report_trace(results: xr.Dataset) -> list[str | pd.DataFrame]:
    # Beside a longer run, a short one has gaps for its scores.
    if "amplitude" in results and results.amplitude.notnull():
        return [score_table(results.expand_dims(lesion=[setting(results, "lesion")])), *caveats(results)]
    return [
        "The run is too short for a spectrum after the transient.",
        results.rate.to_dataframe().reset_index(),
    ]


STATES = Experiment(states, _draw_states, lambda results: [score_table(results), *caveats(results)])
TRACE = Experiment(trace, _draw_trace, _report_trace)
