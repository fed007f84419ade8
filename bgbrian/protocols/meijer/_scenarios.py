"""The six settings of DBS and cortical input in Fig. 7."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgbrian.protocols import relayed
from bgbrian.protocols.meijer._methods import BLUE, GREEN, VERMILION, inputs_of, trains, unevoked
from bgbrian.protocols.meijer._traces import (
    TIME_LABEL,
    VOLTAGE,
    VOLTAGE_LABEL,
    draw_ticks,
    scores_of,
    shown,
    voltage,
)
from bgbrian.study import Experiment, Run, event_times, panels, setting

# As on the teaching page
_MARKS: dict[str, dict[str, Any]] = {
    "relayed": {"marker": "o", "color": GREEN, "label": "relayed"},
    "missed": {"marker": "x", "color": "k", "label": "missed, or answered twice"},
    "rebound": {"marker": "v", "color": VERMILION, "label": "rebound spike"},
}


def scenarios(run: Run) -> xr.Dataset:
    inputs, grid = inputs_of(run), run.grid("scenario", train=[0])
    outcome = inputs.simulate(grid, probes=VOLTAGE, sample_ms=run["sample"])
    most = max(map(len, trains(outcome)))
    padded = [np.pad(spikes, (0, most - len(spikes)), constant_values=np.nan) for spikes in trains(outcome)]
    traces = {
        "v_tc": shown(run, voltage(grid, outcome)),
        "recruitment": grid.label(grid["recruitment"], "", "recruitment"),
        "g_exc": grid.label(grid["g_exc"], "mS/cm2", "strength of the cortical pulses"),
        "tc_spikes": grid.label(padded, "ms", "spike time", tc_number=np.arange(most)),
    }
    results = scores_of(inputs, grid, outcome).merge(xr.Dataset(traces).squeeze("train", drop=True))
    return results.assign(pulses=event_times("pulse", inputs.onsets(0), "cortical pulse onsets"))


def classify(spikes: np.ndarray, onsets: np.ndarray, window_ms: float) -> dict[str, np.ndarray]:
    """The times of relayed spikes, of missed pulses, and of rebound spikes."""
    hits = relayed(spikes, onsets, window_ms=window_ms)
    return {
        "relayed": spikes[np.searchsorted(spikes, onsets[hits])],
        "missed": onsets[~hits],
        "rebound": unevoked(spikes, onsets, window_ms=window_ms),
    }


def _draw_marks(axes: Axes, scenario: xr.Dataset) -> None:
    spikes = scenario.tc_spikes.dropna("tc_number").values
    onsets = scenario.pulses.values if scenario.g_exc else np.empty(0)
    for kind, times in classify(spikes, onsets, setting(scenario, "relay_window")).items():
        heights = np.full(len(times), 0.95)
        axes.plot(times, heights, linestyle="", transform=axes.get_xaxis_transform(), **_MARKS[kind])


def _draw(results: xr.Dataset) -> Figure:
    count = results.sizes["scenario"]
    figure, table = panels(
        -(-count // 2), 2, size=(12, 1.8 + 1.1 * count), sharex=True, sharey=True, squeeze=False
    )
    has_spikes = "tc_spikes" in results  # results of version 0.1.0 have none
    for axes, name in zip(table.flat, results.scenario.values, strict=False):
        scenario = results.sel(scenario=name)
        axes.plot(scenario.time_ms, scenario.v_tc, "k", linewidth=0.6)
        if scenario.g_exc:
            draw_ticks(axes, results.pulses, BLUE, "cortical pulses")
        if has_spikes:
            _draw_marks(axes, scenario)
        title = f"{name}: λ = {float(scenario.recruitment):g}, g_exc = {float(scenario.g_exc):g} mS/cm²"
        axes.set(title=title, xlabel=TIME_LABEL, ylabel=VOLTAGE_LABEL, xlim=scenario.time_ms[[0, -1]])
        axes.label_outer()
    table[0, 0].set_ylim(float(results.v_tc.min()) - 12, float(results.v_tc.max()) + 18)
    styles = list(_MARKS.values()) if has_spikes else []
    if results.g_exc.any():
        styles.append({"marker": "|", "color": BLUE, "markersize": 7, "label": "cortical pulse"})
    if styles:
        handles = [Line2D([], [], linestyle="", **style) for style in styles]
        figure.legend(handles=handles, loc="outside right center")
    return figure


def _report(results: xr.Dataset) -> list[pd.DataFrame]:
    return [results[["recruitment", "g_exc", "responses", "relay"]].to_dataframe().reset_index()]


SCENARIOS = Experiment(scenarios, _draw, _report)
