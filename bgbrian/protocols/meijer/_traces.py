"""Single conditions in time: `trace`, and the current steps of Fig. 1."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian.protocols import Pulses
from bgbrian.protocols.meijer._methods import BLUE, VERMILION, Inputs, inputs_of, trains
from bgbrian.protocols.meijer._rest import check_rest, response_noun, steady_mv
from bgbrian.study import (
    Experiment,
    Grid,
    Outcome,
    Probe,
    Run,
    event_times,
    panels,
    scalar,
    setting,
    spike_table,
    time_coord,
)

VOLTAGE = {"v": Probe("v")}
VOLTAGE_LABEL, TIME_LABEL = "V (mV)", "time (ms)"
LINE_STYLES = ("-", "--", ":", "-.")


def voltage(grid: Grid, outcome: Outcome) -> xr.DataArray:
    return grid.label(
        1e3 * outcome.traces["v"][:, 0], "mV", "membrane potential", time_ms=time_coord(outcome.time_ms)
    )


def shown(run: Run, traces: xr.DataArray, length_ms: float = np.inf) -> xr.DataArray:
    """The stretch to draw. A run that ends before it begins is shown from the start."""
    start = run["shown_from"] if run["shown_from"] < traces.time_ms[-1] else 0
    return traces.sel(time_ms=slice(start, start + length_ms))


def draw_ticks(axes: Axes, times_ms: xr.DataArray, colour: str, label: str, level: float = 0.0) -> None:
    """Events as short marks, `level` up from the bottom of the axes."""
    axes.vlines(
        times_ms,
        level,
        level + 0.05,
        colour,
        linewidth=0.7,
        transform=axes.get_xaxis_transform(),
        label=label,
    )


def scores_of(inputs: Inputs, grid: Grid, outcome: Outcome) -> xr.Dataset:
    scores = {
        "responses": inputs.unevoked_responses(grid, outcome),
        "relay": inputs.relay(grid, outcome).where(grid.label(grid["g_exc"] > 0, "", "")),
    }
    return xr.Dataset(scores).squeeze("train", drop=True)


def trace(run: Run) -> xr.Dataset:
    inputs, grid = inputs_of(run), run.grid(train=[0])
    outcome = inputs.simulate(grid, probes=VOLTAGE, sample_ms=run["sample"])
    return (
        spike_table({"tc": trains(outcome)})
        .merge(scores_of(inputs, grid, outcome))
        .assign(
            v_tc=voltage(grid, outcome).squeeze("train", drop=True),
            gpi_spikes=event_times("gpi", inputs.gpi_ms, "GPi spikes"),
            pulses=event_times(
                "pulse", inputs.onsets(0) if run["g_exc"] else np.empty(0), "cortical pulse onsets"
            ),
        )
    )


def _draw_trace(results: xr.Dataset) -> Figure:
    close_up_ms = 2000
    figure, rows = panels(1 + int(results.time_ms[-1] > 2 * close_up_ms), size=(10, 5), squeeze=False)
    for axes, end in zip(rows[::-1, 0], [float(results.time_ms[-1]), close_up_ms], strict=False):
        axes.plot(
            results.time_ms.sel(time_ms=slice(end)), results.v_tc.sel(time_ms=slice(end)), "k", linewidth=0.6
        )
        axes.set(xlabel=TIME_LABEL, ylabel=VOLTAGE_LABEL, xlim=(0, max(end, 1e-3)))
    draw_ticks(rows[0, 0], results.gpi_spikes, BLUE, "GPi spikes")
    if results.pulses.size:
        draw_ticks(rows[0, 0], results.pulses, VERMILION, "cortical pulses", 0.06)
    rows[0, 0].set_ylim(bottom=float(results.v_tc.min()) - 20)
    rows[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return figure


def _report_trace(results: xr.Dataset) -> list[str]:
    relay = (
        f" R = {float(results.relay):.3f} over {results.pulses.size} cortical pulses."
        if results.pulses.size
        else ""
    )
    return [f"{results.spike.size} spikes, {int(results.responses)} {response_noun(results)}s.{relay}"]


def steps(run: Run) -> xr.Dataset:
    down, up = (
        Pulses([run[f"{way}_start"]], run[f"{way}_length"], amplitude=run.as_constant("I_app", f"i_{way}"))
        for way in ("down", "up")
    )
    grid = run.grid()
    outcome = run.simulate(grid, inputs={"I_app": down + up}, probes=VOLTAGE, sample_ms=run["sample"])
    (spikes,), v = trains(outcome), voltage(grid, outcome)
    release, up_start = run["down_start"] + run["down_length"], run["up_start"]
    rebound = (spikes >= release) & ((spikes < up_start) | (up_start < release))
    tonic = (spikes >= up_start) & (spikes < up_start + run["up_length"])
    # A cell can have a stable rest, and yet start beside it in a firing state.
    rests = check_rest(run) and not (spikes < min(run["down_start"], up_start)).any()
    return spike_table({"tc": [spikes]}).assign(
        v_tc=v,
        rest=scalar(steady_mv(run) if rests else np.nan, "mV", "resting potential"),
        rebound_spikes=scalar(rebound.sum() if rests else np.nan, "", "spikes after the release"),
        tonic_spikes=scalar(tonic.sum(), "", "spikes during the depolarising step"),
    )


def _draw_steps(results: xr.Dataset) -> Figure:
    figure, (top, bottom) = panels(2, size=(7.5, 4.5), sharex=True, height_ratios=[4, 1])
    time, current = results.time_ms.values, 0.0
    for way in ("down", "up"):
        since = time - setting(results, f"{way}_start")
        current += setting(results, f"i_{way}") * ((since >= 0) & (since < setting(results, f"{way}_length")))
    top.plot(time, results.v_tc, "k", linewidth=0.9)
    top.set(ylabel=VOLTAGE_LABEL)
    bottom.plot(time, current)
    bottom.set(xlabel=TIME_LABEL, ylabel="I (µA/cm²)")
    return figure


def _report_steps(results: xr.Dataset) -> list[str]:
    times = ", ".join(f"{time:.2f}" for time in results.spike_time.values) or "none"
    if results.rest.isnull():
        summary = (
            "The cell is not at rest before the steps, so there is no resting potential and no rebound "
            f"to count. {int(results.tonic_spikes)} spikes during the depolarising step."
        )
    else:
        summary = (
            f"Rest: {float(results.rest):.2f} mV. {int(results.rebound_spikes)} rebound spikes, "
            f"{int(results.tonic_spikes)} tonic spikes."
        )
    return [f"{summary}\nSpike times in ms: {times}"]


TRACE = Experiment(trace, _draw_trace, _report_trace)
STEPS = Experiment(steps, _draw_steps, _report_steps)
