"""Fig. 4: how rebounds follow GPi bursts, and which of them the A-current filters out."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import rebound_responses
from bgbrian.protocols.meijer._methods import inputs_of, trains
from bgbrian.protocols.meijer._traces import LINE_STYLES, TIME_LABEL, VOLTAGE, VOLTAGE_LABEL, shown, voltage
from bgbrian.study import Experiment, Probe, Run, event_times, panels, time_coord


def filtered_out(without: np.ndarray, with_a_current: np.ndarray, gap_ms: float) -> np.ndarray:
    """The responses in the first train that have no spike within `gap_ms` in the second."""
    responses = rebound_responses(without, gap_ms=gap_ms)
    first, last = np.searchsorted(with_a_current, [responses - gap_ms, responses + gap_ms])
    return responses[first == last]


def _stretch(run: Run, traces: xr.DataArray, lost_ms: np.ndarray) -> xr.DataArray:
    """Around the first rebound that is filtered out, unless the user asks for another."""
    if "shown_length" not in run:
        return shown(run, traces)
    if run.was_set("shown_from") or not lost_ms.size:
        return shown(run, traces, run["shown_length"])
    start = max(0, lost_ms[0] - run["shown_length"] / 2)
    return traces.sel(time_ms=slice(start, start + run["shown_length"]))


def rebounds(run: Run) -> xr.Dataset:
    inputs, grid = inputs_of(run), run.grid("g_A")
    gates = {name: Probe(name) for name in ("s_PD", "h_T")}
    outcome = inputs.simulate(grid, probes=VOLTAGE | gates, sample_ms=run["sample"])
    time, spikes = time_coord(outcome.time_ms), trains(outcome)
    lost_ms = filtered_out(spikes[0], spikes[-1], run["response_gap"])
    traces = {"v_tc": voltage(grid, outcome)}
    traces |= {name: grid.label(outcome.traces[name][:, 0], "", name, time_ms=time) for name in gates}
    return xr.Dataset({name: _stretch(run, trace, lost_ms) for name, trace in traces.items()}).assign(
        responses=inputs.responses(grid, outcome),
        gpi_spikes=event_times("gpi", inputs.gpi_ms, "GPi spikes"),
        filtered=event_times("filtered", lost_ms, "rebounds that the strongest A-current removes"),
    )


def _draw(results: xr.Dataset) -> Figure:
    figure, (spikes, synapse, gate, cell) = panels(4, size=(9, 7), sharex=True, height_ratios=[1, 2, 2, 4])
    spikes.vlines(results.gpi_spikes, 0, 1, "k", linewidth=0.6)
    spikes.set(ylabel="GPi", yticks=[], xlim=results.time_ms[[0, -1]])
    synapse.plot(results.time_ms, results.s_PD[0], "k", linewidth=0.7)
    synapse.set(ylabel="s_PD")
    for index, g_a in enumerate(results.g_A.values):
        style = {"linestyle": LINE_STYLES[index % len(LINE_STYLES)], "linewidth": 1}
        label = f"g_A = {g_a:g} mS/cm²: {int(results.responses.sel(g_A=g_a))} responses in all"
        gate.plot(results.time_ms, results.h_T.sel(g_A=g_a), **style)
        cell.plot(results.time_ms, results.v_tc.sel(g_A=g_a), label=label, **style)
    if len(lost_ms := results.get("filtered", ())):
        heights = np.full(len(lost_ms), float(results.v_tc.max()) + 8)
        cell.plot(lost_ms, heights, "kv", markersize=6, label="filtered out")
    gate.set(ylabel="h_T")
    cell.set(xlabel=TIME_LABEL, ylabel=VOLTAGE_LABEL)
    cell.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return figure


def _report(results: xr.Dataset) -> list[pd.DataFrame]:
    return [results.responses.to_dataframe().reset_index()]


REBOUNDS = Experiment(rebounds, _draw, _report)
