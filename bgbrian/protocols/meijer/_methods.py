"""The paper's methods: the relay cell's three inputs, and the scores of its spikes."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bgbrian import Recording, read_spikes
from bgbrian.protocols import (
    Playback,
    Pulses,
    burst_times,
    cortical_times,
    dbs_times,
    rebound_responses,
    relay,
)
from bgbrian.protocols.meijer._rest import check_rest
from bgbrian.study import COLOURS, Grid, Outcome, Run

BLUE, VERMILION, GREEN = COLOURS[:3]
_logger = logging.getLogger("bgbrian")
# Separate streams of random numbers, so that changing one input leaves the others as they were.
_GPI_STREAM, _CORTEX_STREAM, SCATTER_STREAM = range(3)


@dataclass(frozen=True)
class Inputs:
    run: Run
    gpi: Playback
    duration_ms: float

    @property
    def gpi_ms(self) -> np.ndarray:
        times = np.asarray(self.gpi.times_ms)
        return times[times < self.duration_ms]

    def onsets(self, train: int, mean_interval_ms: float | None = None) -> np.ndarray:
        """One cortical train's pulses, without any that come too late to be scored."""
        run = self.run
        onsets = cortical_times(
            self.duration_ms,
            mean_interval_ms=mean_interval_ms or run["mean_interval"],
            min_interval_ms=run["min_interval"],
            seed=[run.seed, _CORTEX_STREAM, train],
        )
        return onsets[onsets + run["relay_window"] <= self.duration_ms]

    def simulate(self, grid: Grid, inputs: dict[str, Any] | None = None, **sweep: Any) -> Outcome:
        """Play the GPi train, DBS where the grid has `f_dbs`, and cortical pulses where it has `train`."""
        check_rest(self.run)
        own: dict[str, Any] = {"s_PD": self.gpi}
        if "f_dbs" in grid.table:
            own["s_DBS"] = grid.each(lambda f_dbs: Playback(dbs_times(f_dbs, self.duration_ms)), "f_dbs")
        if "train" in grid.table and "mean_interval" in grid.table:
            own["s_cortex"] = grid.each(
                lambda train: Pulses(self.onsets(train), self.run["pulse_width"]), "train"
            )
        return self.run.simulate(grid, duration_ms=self.duration_ms, inputs=own | (inputs or {}), **sweep)

    def responses(self, grid: Grid, outcome: Outcome) -> xr.DataArray:
        counts = [
            len(rebound_responses(spikes, gap_ms=self.run["response_gap"])) for spikes in trains(outcome)
        ]
        return grid.label(counts, "", "rebound responses")

    def unevoked_responses(self, grid: Grid, outcome: Outcome) -> xr.DataArray:
        """The responses outside the windows of the cortical pulses, where a row has any."""
        counts = []
        onsets = grid.each(
            lambda train, g_exc: self.onsets(train) if g_exc else np.empty(0), "train", "g_exc"
        )
        for spikes, pulses in zip(trains(outcome), onsets, strict=True):
            rebounds = unevoked(spikes, pulses, window_ms=self.run["relay_window"])
            counts.append(len(rebound_responses(rebounds, gap_ms=self.run["response_gap"])))
        return grid.label(counts, "", "rebound responses outside the cortical pulses' windows")

    def relay(self, grid: Grid, outcome: Outcome) -> xr.DataArray:
        pairs = zip(trains(outcome), grid.each(self.onsets, "train"), strict=True)
        levels = [relay(spikes, onsets, window_ms=self.run["relay_window"]) for spikes, onsets in pairs]
        return grid.label(levels, "", "relay level R")


def trains(outcome: Outcome) -> list[np.ndarray]:
    return [outcome.spikes["tc"].of(copy) for copy in outcome.copies]


def suppression_level(responses: xr.DataArray, without_dbs: xr.DataArray) -> xr.DataArray:
    level = 1 - responses / without_dbs.where(without_dbs > 0)
    return level.assign_attrs(units="1", long_name="suppression level S")


def unevoked(spikes_ms: np.ndarray, onsets_ms: np.ndarray, *, window_ms: float) -> np.ndarray:
    """The spikes that fall in no pulse's window."""
    latest_onset = np.append(onsets_ms, -np.inf)[np.searchsorted(onsets_ms, spikes_ms, side="right") - 1]
    return spikes_ms[spikes_ms - latest_onset >= window_ms]


def inputs_of(run: Run) -> Inputs:
    """The user's recordings, converging on the one cell, or else the synthetic train."""
    if not run.recordings:
        return Inputs(run, synthetic_gpi(run, 0), run["duration"])
    recording = read_spikes(list(run.recordings)) if len(run.recordings) > 1 else run.recordings[0]
    return Inputs(run, Playback(recording.times_ms), duration_within(run, recording))


def duration_within(run: Run, recording: Recording) -> float:
    """The duration that the recording can fill. It is never looped or padded."""
    run.notes.append(f"GPi input: {recording.name}.")
    if recording.times_ms[0] >= run["duration"]:
        _logger.warning(
            f"The run hears nothing of {recording.name}, whose first spike comes at "
            f"{recording.times_ms[0] / 1e3:g} s. Give --start, or a longer duration."
        )
    if recording.end_ms >= run["duration"]:
        return run["duration"]
    asked_s, available_s = run["duration"] / 1e3, recording.end_ms / 1e3
    shortened = f"The run is shortened from {asked_s:g} s to {available_s:g} s, where {recording.name} ends."
    _logger.warning(shortened)
    run.notes.append(shortened)
    return recording.end_ms


def synthetic_gpi(run: Run, number: int) -> Playback:
    run.notes.append(
        f"GPi input: SYNTHETIC {run['burst_rate']:g} Hz bursts (seed {run.seed}), not a recording."
    )
    times = burst_times(
        run["duration"],
        burst_hz=run["burst_rate"],
        period_jitter=run["burst_jitter"],
        duty=run["burst_duty"],
        rate_in_burst_hz=run["rate_in_burst"],
        gamma_shape=run["burst_regularity"],
        seed=[run.seed, _GPI_STREAM, number],
    )
    return Playback(times)
