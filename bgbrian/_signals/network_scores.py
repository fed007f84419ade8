"""Scores of the basal ganglia network, from spike times in ms."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError
from bgbrian._signals.times import checked_times, require_positive


def spikes_per_pulse(
    spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each pulse, the spikes within its window and those until the next pulse.

    A spike belongs to the latest pulse only, so overlapping windows never count it twice.
    """
    require_positive(window_ms=window_ms)
    spikes, onsets = checked_times("spikes_ms", spikes_ms), checked_times("onsets_ms", onsets_ms)
    following = np.append(onsets[1:], np.inf)[: len(onsets)]
    first, closed, last = np.searchsorted(
        spikes, [onsets, np.minimum(onsets + window_ms, following), following]
    )
    return closed - first, last - first


def error_index(spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float) -> float:
    """Misses plus false spikes, per pulse (Rubin & Terman 2004). It is NaN when there are no pulses.

    A pulse with no spike in [onset, onset + window) is a miss. Each spike but the first in a window is false.
    """
    timely, _ = spikes_per_pulse(spikes_ms, onsets_ms, window_ms=window_ms)
    hits = np.count_nonzero(timely)
    return float(len(timely) - hits + np.size(spikes_ms) - hits) / len(timely) if len(timely) else np.nan


def relay_errors(spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float) -> float:
    """The error index of So et al. 2012, in which a burst is one error. It is NaN when there are no pulses.

    A pulse is an error unless its window holds just one spike.
    So is each spike after that, up to the next pulse.
    """
    timely, until_next = spikes_per_pulse(spikes_ms, onsets_ms, window_ms=window_ms)
    return float(np.mean((timely != 1) + (until_next - timely))) if len(timely) else np.nan


def effectiveness(spikes_ms: ArrayLike, onsets_ms: ArrayLike, *, window_ms: float) -> float:
    """ES%: the percentage of pulses with a spike in their window (Pirini et al. 2009). NaN without pulses."""
    timely, _ = spikes_per_pulse(spikes_ms, onsets_ms, window_ms=window_ms)
    return 100 * np.count_nonzero(timely) / len(timely) if len(timely) else np.nan


def synchrony_index(
    trains_ms: Sequence[ArrayLike], *, start_ms: float, end_ms: float, bin_ms: float, significance: float
) -> float:
    """The share of cell pairs whose binned spike counts correlate, with either sign (Pirini et al. 2009).

    A cell with the same count in every bin correlates with none. The index is NaN when fewer than two
    cells vary, or fewer than three whole bins fit.
    """
    require_positive(bin_ms=bin_ms)
    if not (0 < significance < 1 and np.isfinite([start_ms, end_ms]).all()):
        raise InputError("The synchrony index needs finite times, and a significance between 0 and 1.")
    bins = int(round((end_ms - start_ms) / bin_ms, 9))
    if bins < 3 or len(trains_ms) < 2:
        return np.nan
    edges = start_ms + bin_ms * np.arange(bins + 1)
    counts = np.diff([np.searchsorted(checked_times("trains_ms", train), edges) for train in trains_ms])
    varying = counts[np.ptp(counts, axis=1) > 0]
    if len(varying) < 2:
        return np.nan
    correlations = np.corrcoef(varying)[np.triu_indices(len(varying), 1)]
    t = scipy.special.stdtrit(bins - 2, 1 - significance / 2)
    significant = np.count_nonzero(np.abs(correlations) > t / np.sqrt(bins - 2 + t**2))
    return significant / (len(counts) * (len(counts) - 1) / 2)
