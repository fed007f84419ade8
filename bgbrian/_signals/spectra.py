"""Power spectra of sampled signals and of spike trains, averaged over cells."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from bgbrian._messages import InputError
from bgbrian._signals.tremor import Band, in_band

_USUAL_WINDOW_MS = 1000
_TIME_BANDWIDTH, _TAPERS = 3, 5
_BINS_AT_ONCE = 1_000_000


def signal_spectrum(
    samples: np.ndarray, sample_ms: float, window_ms: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Welch's one-sided density of (cells, samples), so that it sums to the variance.

    Hann windows overlap by half.
    """
    length = round(window_ms / sample_ms) or min(round(_USUAL_WINDOW_MS / sample_ms), samples.shape[-1])
    if not 2 <= length <= samples.shape[-1]:
        raise InputError(f"a window of {window_ms:g} ms must hold two samples, and fit in the scored time.")
    frequency, power = scipy.signal.welch(samples, 1e3 / sample_ms, nperseg=length)
    return frequency, power.mean(axis=0)


def train_spectrum(
    trains_ms: Sequence[np.ndarray], start_ms: float, end_ms: float, window_ms: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The multitaper spectrum of each train in bins of 1 ms, less its mean rate.

    It is two-sided, so a Poisson train's is flat at its rate. Without a window, the whole time is one.
    """
    length = round(window_ms) or int(end_ms - start_ms)
    if not 4 * _TIME_BANDWIDTH <= length <= end_ms - start_ms:
        raise InputError(
            f"a window of {length} ms must last {4 * _TIME_BANDWIDTH} ms or more, and fit in the scored time."
        )
    edges = start_ms + np.arange((end_ms - start_ms) // length * length + 1)
    power, at_once = np.zeros(length // 2 + 1), max(1, _BINS_AT_ONCE // len(edges))
    for first in range(0, len(trains_ms), at_once):
        counts = np.diff([np.searchsorted(train, edges) for train in trains_ms[first : first + at_once]])
        windows = counts.reshape(-1, 1, length)
        tapered = (windows - windows.mean(axis=-1, keepdims=True)) * _tapers(length)
        power += (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=1).sum(axis=0)
    window_count = len(trains_ms) * (len(edges) - 1) // length
    return np.fft.rfftfreq(length, 1e-3), 1e3 * power / window_count


def band_power(frequency_hz: np.ndarray, power: np.ndarray, band_hz: Band) -> float:
    """The area under the spectrum, interpolated at the band's edges."""
    points = np.union1d(frequency_hz[in_band(frequency_hz, band_hz)], band_hz)
    return float(scipy.integrate.trapezoid(np.interp(points, frequency_hz, power), points))


@lru_cache(maxsize=4)
def _tapers(length: int) -> np.ndarray:
    return scipy.signal.windows.dpss(length, _TIME_BANDWIDTH, _TAPERS)
