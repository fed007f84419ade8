"""Action selection: the striatum opens two channels in turn (Figs. 11-13).

A channel is a TC cell with the GPi cells that it hears.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols import Pulses, dbs_times
from bgbrian.protocols.pirini._methods import BLUE, correct_responses, simulate
from bgbrian.protocols.pirini._rhythms import by_rhythm
from bgbrian.protocols.rubin_terman._methods import Trials
from bgbrian.protocols.rubin_terman._traces import (
    draw_lines,
    draw_relay,
    named,
    probing,
    thalamic_traces,
    voltages,
)
from bgbrian.protocols.rubin_terman._wiring import enlarged
from bgbrian.study import Experiment, Grid, Run, event_times, panels, setting

_CHANNELS = (0, 1)


def _channel_of_gpi(run: Run) -> np.ndarray:
    """TC cells with an even index belong to channel 0, and the others to channel 1."""
    circuit = enlarged(run.circuit, run["scale"])
    channels = np.full(circuit.populations[circuit.locate("gpi.v")[0]].size, -1)
    wiring = circuit.wiring.get("gpi_tc")
    if wiring:
        channels[wiring.sources] = wiring.targets % 2
    if (
        not wiring
        or set(channels) != set(_CHANNELS)
        or (channels[wiring.sources] != wiring.targets % 2).any()
    ):
        raise InputError(
            "Selection needs two channels: in gpi_tc, each GPi cell must reach even or odd TC cells."
        )
    return channels


def _openings(channel: int, settle: float, hold: float, duration: float) -> np.ndarray:
    """When the striatum selects a channel, each time for `hold` ms."""
    return dbs_times(1e3 / (2 * hold), duration, on_ms=settle + channel * hold)


def _currents(run: Run, grid: Grid) -> np.ndarray:
    return np.where(grid["state"] == "normal", run["i_selected_normal"], run["i_selected_parkinsonian"])


def _effectiveness(trials: Trials, selected: bool) -> xr.DataArray:
    def share(trains: list[np.ndarray], row: int) -> float:
        answered = []
        for cell, train in enumerate(trains):
            spikes, onsets = trials.scored(train, row)
            correct = correct_responses(trials.run, spikes, onsets)
            turn = (onsets - trials.run["settle"]) // trials.run["hold"]
            answered += list(correct[((turn >= 0) & (turn % 2 == cell % 2)) == selected])
        return 100 * float(np.mean(answered)) if answered else np.nan

    long_name = f"ES% while the channel is {'selected' if selected else 'not selected'}"
    return trials.grid.label(trials.staged.score("tc", share), "%", long_name)


def selection(run: Run) -> xr.Dataset:
    grid, channels = run.grid("state", trial=range(run["trials"])), _channel_of_gpi(run)
    ratio = run.unit_ratio("i_selected_normal", "gpi.I_app")

    @cache
    def striatum(channel: int, current: float) -> Pulses:
        onsets = _openings(channel, run["settle"], run["hold"], run["duration"])
        return Pulses(onsets, run["hold"], amplitude=ratio * current)

    stimuli = [[striatum(channel, current) for channel in channels] for current in _currents(run, grid)]
    trials = simulate(run, grid, direct_pathway=stimuli, **probing(run, ["gpi"]))
    shown = [int(np.argmax(channels == channel)) for channel in _CHANNELS]
    pallidal = {f"v_gpi_channel_{k}": own for k, own in enumerate(voltages(trials, "gpi", shown).values())}
    current = grid.label(_currents(run, grid), "pA/um2", "striatal current to the selected channel")
    first = xr.Dataset(pallidal | thalamic_traces(trials) | {"current": current}).isel(trial=0, drop=True)
    return first.assign(
        selected=_effectiveness(trials, True),
        unselected=_effectiveness(trials, False),
        pulses=event_times("pulse", trials.onsets[0], "cortical pulse onsets"),
        gpe_rate=trials.rates("gpe")["gpe_rate"],
    )


def _draw_state(results: xr.Dataset) -> Figure:
    figure, table = panels(3, 2, size=(12, 5.5), sharex=True, sharey="row")
    settle, hold, duration = (setting(results, name) for name in ("settle", "hold", "duration"))
    for channel, column in zip(_CHANNELS, table.T, strict=True):
        draw_lines(column[0], results, f"v_gpi_channel_{channel}", "GPi (mV)", legend=False)
        draw_lines(column[1], results, f"gpi_input_{channel}", "GPi input (Σ s)", legend=False)
        draw_relay(column[2], results, channel, legend=channel == 1)
        column[2].set_ylabel("TC (mV)")
        column[0].set_title(
            f"{named(results.state.item())}, channel {channel}. "
            f"Shaded: selected with {float(results.current):g} pA/µm²"
        )
        for axes in column:
            for start in _openings(channel, settle, hold, duration):
                axes.axvspan(start, start + hold, color=BLUE, alpha=0.15, linewidth=0)
            axes.label_outer()
    return figure


def _draw(results: xr.Dataset) -> dict[str, Figure]:
    return {f"selection_{state}": _draw_state(results.sel(state=state)) for state in results.state.values}


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    columns: dict[str, pd.Series] = {}
    for name in ("selected", "unselected"):
        rows = by_rhythm(results, name)
        columns |= {"state": rows.state, name: rows["mean"], f"{name}_sd": rows.sd}
    if (rows.rhythms > 1).any():
        columns |= {"in the rhythm with the GPe at, Hz": rows.rhythm, "trials": rows.trials}
    heading = f"ES% of a channel, over {results.sizes['trial']} trials. The figures show the first."
    return [heading, pd.DataFrame(columns).round(1)]


SELECTION = Experiment(selection, _draw, _report)
