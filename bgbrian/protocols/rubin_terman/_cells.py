"""Single TC, STN and GPe cells under current steps and pulses (Figs. 2-4)."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols import Pulses, Steps, Stimulus, dbs_times
from bgbrian.protocols.rubin_terman._methods import VERMILION
from bgbrian.protocols.rubin_terman._notes import pacemaker_note, parameter_note
from bgbrian.protocols.rubin_terman._traces import TIME_LABEL, named
from bgbrian.study import Circuit, Experiment, Population, Probe, Run, panels, setting, time_coord

_CELLS = ("tc", "stn", "gpe")
_MARGIN_MS = 100
_MOST_SPIKES_SHOWN = 40


def cells(run: Run) -> xr.Dataset:
    parameter_note(run)
    pacemaker_note(run)
    grid, duration = run.grid("panel"), run["duration"]
    settle, start, end = run["settle"], run["step_start"], run["step_start"] + run["step_length"]
    if not settle < start < end < duration:
        raise InputError("The current step must begin after settle, and end before duration.")

    def current(row: np.ndarray, ratio: float = 1.0) -> Stimulus:
        hold, step, pulse, period = row
        pulses = Pulses(dbs_times(1e3 / period, duration), run["pulse_width"], amplitude=ratio * pulse)
        return Steps([0, start, end], ratio * np.array([hold, hold + step, hold])) + pulses

    rows = grid.table[["i_hold", "i_step", "i_pulse", "pulse_period"]].to_numpy(float)
    driven = {f"{name}.I_app": run.unit_ratio("i_step", f"{name}.I_app") for name in _CELLS}
    alone = Circuit({name: Population(run.circuit.populations[name].model) for name in _CELLS})
    outcome = run.simulate(
        grid,
        circuit=alone.set(dict.fromkeys(driven, 0)),
        inputs={name: [current(row, ratio) for row in rows] for name, ratio in driven.items()},
        probes={name: Probe(f"{name}.v") for name in _CELLS},
        sample_ms=run["sample"],
    )
    trains = [outcome.spikes[name].of(row) for row, name in enumerate(grid["cell"])]
    edges, time = (
        [settle, start, end, min(end + run["rebound_window"], duration)],
        time_coord(outcome.time_ms),
    )
    before, during, after = np.array([np.histogram(train, edges)[0] for train in trains]).T
    intervals = [np.diff(train[(train >= settle) & (train < start)]) for train in trains]
    per_pulse = np.where(grid["i_pulse"] != 0, before * grid["pulse_period"] / (start - settle), np.nan)
    voltages = [1e3 * outcome.traces[name][row, 0] for row, name in enumerate(grid["cell"])]
    currents = [
        current(row).mean(np.append(outcome.time_ms, outcome.time_ms[-1] + run["dt"])) for row in rows
    ]
    return xr.Dataset(
        {
            "rate": grid.label(
                [1e3 / own.mean() if len(own) else 0 for own in intervals], "Hz", "rate before the step"
            ),
            "step_rate": grid.label(1e3 * during / (end - start), "Hz", "rate during the step"),
            "rebound_spikes": grid.label(
                np.where(grid["i_step"] != 0, after, np.nan), "", "spikes after the step"
            ),
            "spikes_per_pulse": grid.label(per_pulse, "", "spikes for each pulse"),
            "cell": ("panel", grid["cell"].astype(str)),
            "v": grid.label(voltages, "mV", "membrane potential", time_ms=time),
            "current": grid.label(currents, "pA/um2", "applied current", time_ms=time),
        }
    )


def _stretch(panel: xr.Dataset) -> slice:
    """The time that shows what a panel is about, short enough for its spikes to be told apart."""
    end = float(panel.time_ms[-1])
    step_start = setting(panel, "step_start")
    step_end = step_start + setting(panel, "step_length")
    if panel.rebound_spikes.isnull():  # no step, so the firing is steady
        period = 1e3 / float(panel.rate) if panel.rate else np.inf
        length = 3 * _MARGIN_MS if panel.spikes_per_pulse.notnull() else _MOST_SPIKES_SHOWN * period
        return slice(end - min(length, end / 2), end)
    if panel.cell != "tc":  # a pacemaker, whose own rhythm needs room
        lead = _MARGIN_MS if panel.step_rate == 0 else 5 * _MARGIN_MS
        return slice(step_start - lead, step_end + 2 * lead)
    if panel.step_rate == 0:
        return slice(step_end - _MARGIN_MS / 2, step_end + 1.5 * _MARGIN_MS)
    return slice(step_start - _MARGIN_MS / 5, step_start + _MARGIN_MS)


def _draw(results: xr.Dataset) -> Figure:
    count = results.sizes["panel"]
    rows = -(-count // 3)
    figure, table = panels(
        2 * rows, min(count, 3), size=(14, 1 + 2.4 * rows), squeeze=False, height_ratios=[3, 1] * rows
    )
    for place, (top, bottom) in enumerate(zip(table[::2].flat, table[1::2].flat, strict=True)):
        if place >= count:
            top.set_axis_off(), bottom.set_axis_off()
            continue
        panel = results.isel(panel=place)
        panel = panel.sel(time_ms=_stretch(panel))
        top.plot(panel.time_ms, panel.v, "k", linewidth=0.6)
        top.set(title=f"Fig. {panel.panel.item()}: {named(panel.cell.item())}", ylabel="V (mV)")
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        bottom.plot(panel.time_ms, panel.current.round(6), color=VERMILION, linewidth=0.8)
        bottom.set(xlabel=TIME_LABEL, ylabel="pA/µm²")
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    scores = results[["cell", "rate", "step_rate", "rebound_spikes", "spikes_per_pulse"]]
    heading = (
        "Rates are in Hz, before and during the step. The counts take in a cell's own firing at that rate."
    )
    return [heading, scores.to_dataframe().reset_index()]


CELLS = Experiment(cells, _draw, _report)
