"""Rebound, suppression and relay scores from spike times in ms."""

import numpy as np
from numpy.typing import ArrayLike

from bgbrian._signals.times import checked_times, require_positive


def rebound_responses(spikes_ms: ArrayLike, *, gap_ms: float) -> np.ndarray:
    """When each response begins. Spikes less than `gap_ms` apart belong to one response."""
    require_positive(gap_ms=gap_ms)
    spikes = checked_times("spikes_ms", spikes_ms)
    return spikes[np.diff(spikes, prepend=-np.inf) >= gap_ms]


def suppression(spikes_ms: ArrayLike, spikes_without_dbs_ms: ArrayLike, *, gap_ms: float) -> float:
    """S = 1 - responses / responses without DBS. It is NaN when there are none to suppress."""
    left = len(rebound_responses(spikes_ms, gap_ms=gap_ms))
    baseline = len(rebound_responses(spikes_without_dbs_ms, gap_ms=gap_ms))
    return 1 - left / baseline if baseline else np.nan


def relayed(spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float) -> np.ndarray:
    """For each pulse, whether exactly one spike falls in [onset, onset + window)."""
    require_positive(window_ms=window_ms)
    spikes, onsets = checked_times("spikes_ms", spikes_ms), checked_times("onsets_ms", onsets_ms, sort=False)
    return np.searchsorted(spikes, onsets + window_ms) - np.searchsorted(spikes, onsets) == 1


def relay(spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float) -> float:
    """R, the share of pulses that are relayed. It is NaN when there are no pulses."""
    hits = relayed(spikes_ms, onsets_ms, window_ms=window_ms)
    return float(hits.mean()) if len(hits) else np.nan
