"""What a spike train looks like: its rate, intervals, bursts and rhythm."""

import math
from typing import Any

import numpy as np

from bgbrian._spikes.recording import Recording
from bgbrian._spikes.spectrum import Spectrum, spike_spectrum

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
    return spike_spectrum(recording.times_ms, min(max(recording.end_ms, 1.0), SPECTRUM_LIMIT_MS))


def describe(recording: Recording, spectrum: Spectrum) -> dict[str, Any]:
    """The figures that `bgbrian spikes` prints. What cannot be measured is None."""
    times = recording.times_ms
    intervals = np.diff(times)
    span_s = (times[-1] - times[0]) / 1e3
    first, last = find_bursts(times)
    burst_sizes = last - first + 1
    return {
        "name": recording.name,
        "units": list(recording.units),
        "checksum": recording.checksum,
        "count": len(times),
        "span_s": _rounded(span_s),
        "start_s": _rounded(recording.start_ms / 1e3),
        "duration_s": _rounded(recording.end_ms / 1e3),
        "rate_hz": _rounded(len(intervals) / span_s) if span_s else None,
        **{
            f"interval_{name}_ms": _rounded(measure(intervals)) if len(intervals) else None
            for name, measure in (("min", np.min), ("median", np.median), ("mean", np.mean), ("max", np.max))
        },
        "interval_cv": _rounded(intervals.std() / intervals.mean()) if span_s and len(times) > 2 else None,
        "burst_count": len(first),
        "burst_mean_spikes": _rounded(burst_sizes.mean()) if len(first) else None,
        "burst_spike_fraction": _rounded(burst_sizes.sum() / len(times)),
        "peak_hz": _rounded(spectrum.peak_hz),
        "peak_over_poisson": _rounded(spectrum.peak_power / (spectrum.asymptote or math.nan)),
        "peak_is_significant": spectrum.peak_is_significant,
    }


def _rounded(value: Any) -> float | None:
    return round(float(value), 9) if math.isfinite(value) else None
