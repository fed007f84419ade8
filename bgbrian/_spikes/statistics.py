"""What a spike train looks like: its rate, intervals, bursts and rhythm."""

import math
from typing import Any

import numpy as np

from bgbrian._spikes import observed
from bgbrian._spikes.recording import Recording
from bgbrian._spikes.spectrum import SEGMENT_MS, Spectrum, spike_spectrum

SPECTRUM_LIMIT_MS = 6 * 3.6e6  # the cost of a spectrum follows the length of time, not the spike count
_SILENCE_OVER_MEAN = 2.0
_SILENCE_OVER_BURST = 5.0
_FEWEST_IN_BURST = 3


def find_bursts(times_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each burst's first and last spike.

    A burst is three spikes or more between two silences, as it is the silence that lets a relay cell
    rebound. Each silence is over twice the train's mean interval and five times the burst's own.
    """
    intervals = np.diff(times_ms)
    if not len(intervals):
        return np.empty(0, int), np.empty(0, int)
    breaks = np.flatnonzero(intervals > _SILENCE_OVER_MEAN * intervals.mean())
    first, last = np.append(0, breaks + 1), np.append(breaks, len(intervals))
    silences = np.concatenate([[math.inf], intervals[breaks], [math.inf]])
    shorter_silence = np.minimum(silences[:-1], silences[1:])
    mean_inside = (times_ms[last] - times_ms[first]) / np.maximum(last - first, 1)
    is_burst = (last - first + 1 >= _FEWEST_IN_BURST) & (shorter_silence >= _SILENCE_OVER_BURST * mean_inside)
    is_burst &= np.isfinite(shorter_silence)
    return first[is_burst], last[is_burst]


def spectrum_of(recording: Recording) -> Spectrum:
    if not recording._joins_ms:
        return spike_spectrum(recording.times_ms, min(max(recording.end_ms, 1.0), SPECTRUM_LIMIT_MS))
    # A rhythm's phase jumps where a gap was cut out, so no segment may span a join.
    edges = np.array([0, *recording._joins_ms, recording.end_ms])
    lengths = np.floor(np.diff(edges) + 1e-6)
    by_length = np.sort(lengths)
    segment_ms = np.clip(by_length[np.searchsorted(np.cumsum(by_length), lengths.sum() / 4)], 1, SEGMENT_MS)
    whole_segments = np.column_stack([edges[:-1], edges[:-1] + lengths // segment_ms * segment_ms])
    times = recording.times_ms[observed.contains(whole_segments, recording.times_ms)]
    times, ends = observed.joined(times, whole_segments)
    return spike_spectrum(times, min(max(ends[-1], 1.0), SPECTRUM_LIMIT_MS), segment_ms=float(segment_ms))


def intervals_of(recording: Recording) -> np.ndarray:
    """In ms, without those that span a join, which the cell never made."""
    intervals = np.diff(recording.times_ms)
    if not recording._joins_ms:
        return intervals
    return intervals[np.diff(np.searchsorted(recording._joins_ms, recording.times_ms, "right")) == 0]


def describe(recording: Recording, spectrum: Spectrum) -> dict[str, Any]:
    """The figures that `bgbrian spikes` prints. What cannot be measured is None."""
    times = recording.times_ms
    intervals = intervals_of(recording)
    span_s = (times[-1] - times[0]) / 1e3
    first, last = find_bursts(times)
    burst_sizes = last - first + 1
    return {
        "name": recording.name,
        "units": list(recording.units),
        "variable": recording._origin.variable,
        "time_unit": recording._origin.time_unit,
        "stretches": recording._origin.stretches,
        "checksum": recording.checksum,
        "count": len(times),
        "span_s": _rounded(span_s),
        "start_s": _rounded(recording.start_ms / 1e3),
        "duration_s": _rounded(recording.end_ms / 1e3),
        "rate_hz": _rounded((len(times) - 1) / span_s) if span_s else None,
        **{
            f"interval_{name}_ms": _rounded(measure(intervals)) if len(intervals) else None
            for name, measure in (("min", np.min), ("median", np.median), ("mean", np.mean), ("max", np.max))
        },
        "interval_cv": _rounded(intervals.std() / intervals.mean())
        if intervals[1:].size and intervals.any()
        else None,
        "burst_count": len(first),
        "burst_mean_spikes": _rounded(burst_sizes.mean()) if len(first) else None,
        "burst_spike_fraction": _rounded(burst_sizes.sum() / len(times)),
        "peak_hz": _rounded(spectrum.peak_hz),
        "peak_over_poisson": _rounded(spectrum.peak_power / (spectrum.asymptote or math.nan)),
        "peak_is_significant": spectrum.peak_is_significant,
    }


def _rounded(value: Any) -> float | None:
    return round(float(value), 9) if math.isfinite(value) else None
