"""The autospectrum of a spike train, after Halliday et al. (1995), Prog Biophys Mol Biol 64, 237-278."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError

PEAK_BAND_HZ = (1.0, 40.0)  # delta to beta
SEGMENT_MS = 2000.0
_SEGMENTS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power is two-sided and in Hz, so that a Poisson train's spectrum is flat at its rate.

    A Poisson train stays between `lower` and `upper` at 95% of frequencies. `peak_is_significant` is
    stricter: at most 5% of Poisson trains have so high a peak anywhere in the band searched.
    With no spikes the power and limits are 0 and the peak is NaN.
    """

    frequency_hz: np.ndarray
    power: np.ndarray
    asymptote: float
    lower: float
    upper: float
    peak_hz: float
    peak_power: float
    peak_is_significant: bool
    segments: int


def spike_spectrum(
    times_ms: ArrayLike,
    duration_ms: float,
    *,
    segment_ms: float = SEGMENT_MS,
    max_hz: float = 120.0,
    peak_band_hz: tuple[float, float] = PEAK_BAND_HZ,
) -> Spectrum:
    """The mean periodogram of disjoint, untapered segments of the train, counted in bins of 1 ms.

    A shorter train is one segment. Spikes after the last whole segment are left out.
    """
    if not 0 < duration_ms < math.inf:
        raise InputError(f"A spectrum needs a positive duration, not {duration_ms} ms.")
    length = max(1, round(min(segment_ms, duration_ms)))
    segments = max(1, round(duration_ms) // length)
    times = np.asarray(times_ms, dtype=float)
    bins = np.sort(times[(times >= 0) & (times < segments * length)].astype(np.int64))

    frequency = scipy.fft.rfftfreq(length, 1e-3)
    shown = (frequency > 0) & (frequency <= max_hz)  # the mean rate affects 0 Hz alone
    seconds = segments * length / 1e3
    frequency, power = frequency[shown], _summed_periodograms(bins, length)[shown] / seconds
    rate = len(bins) / seconds
    spread = math.exp(1.96 / math.sqrt(segments))  # the log of the power has variance 1 / segments

    band = np.flatnonzero((frequency >= peak_band_hz[0]) & (frequency <= peak_band_hz[1]))
    peak_hz, peak_power, significant = math.nan, math.nan, False
    peak = _find_peak(power, band) if len(bins) > 1 else None
    if peak is not None:
        peak_hz, peak_power = float(frequency[peak]), float(power[peak])
        significant = bool(len(band) * scipy.special.gammaincc(segments, segments * peak_power / rate) < 0.05)
    return Spectrum(
        frequency, power, rate, rate / spread, rate * spread, peak_hz, peak_power, significant, segments
    )


def _find_peak(power: np.ndarray, band: np.ndarray) -> int | None:
    """The highest local maximum in the band, or the fundamental of which it is a harmonic.

    A rhythm of single spikes is as strong at every multiple of its frequency, so height cannot decide.
    """
    padded = np.pad(power, 1)
    maxima = band[(power[band] >= padded[band]) & (power[band] >= padded[band + 2])]
    if not len(maxima):
        return None
    highest = maxima[power[maxima].argmax()]
    area = padded[:-2] + power + padded[2:]  # a rhythm between two frequencies is shared by both
    multiple = np.rint((highest + 1) / (maxima + 1)).clip(1)
    is_fundamental = (multiple > 1) & (np.abs((highest + 1) / multiple - (maxima + 1)) < 1)
    return int(min(maxima[is_fundamental & (area[maxima] >= 0.8 * area[highest])], default=highest))


def _summed_periodograms(bins: np.ndarray, length: int) -> np.ndarray:
    """Only segments with spikes are transformed, a block at a time, so memory follows the spike count."""
    segment, offset = np.divmod(bins, length)
    row = np.cumsum(np.diff(segment, prepend=segment[:1]) > 0)
    total = np.zeros(length // 2 + 1)
    for first in range(0, row[-1] + 1 if len(row) else 0, _SEGMENTS_AT_ONCE):
        block = slice(*np.searchsorted(row, [first, first + _SEGMENTS_AT_ONCE]))
        rows = row[block] - first
        counts = np.bincount(rows * length + offset[block], minlength=(rows[-1] + 1) * length)
        total += (np.abs(scipy.fft.rfft(counts.reshape(-1, length))) ** 2).sum(axis=0)
    return total
