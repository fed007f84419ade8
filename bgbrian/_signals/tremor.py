"""The four signal-to-noise criteria for tremor of Dovzhenok & Rubchinsky 2012, for any sampled signal."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError
from bgbrian._signals.times import require_positive

Band = tuple[float, float]


def window_spectra(signal: ArrayLike, sample_ms: float, window_ms: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and each whole Hann window's power density, with axes (..., window, frequency)."""
    require_positive(sample_ms=sample_ms, window_ms=window_ms)
    samples, length = np.atleast_1d(np.asarray(signal, float)), round(window_ms / sample_ms)
    if not 2 <= length <= samples.shape[-1] or not np.isfinite(samples).all():
        raise InputError(f"The signal must be finite, and last for at least one window of {window_ms:g} ms.")
    count = samples.shape[-1] // length
    windows = samples[..., : count * length].reshape(*samples.shape[:-1], count, length)
    return scipy.signal.periodogram(windows, 1e3 / sample_ms, "hann")


def in_band(frequency_hz: np.ndarray, band_hz: Band) -> np.ndarray:
    inside = (frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])
    if not inside.any() or band_hz[1] > frequency_hz[-1]:
        raise InputError(
            f"The spectrum does not resolve {band_hz[0]:g} to {band_hz[1]:g} Hz. "
            "Use a longer window or a shorter sampling interval."
        )
    return inside


def _snr(
    reduce: Callable[..., np.ndarray],
    spectra: tuple[np.ndarray, np.ndarray],
    band_hz: Band,
    wide_hz: Band,
    width_hz: float | None,
) -> np.ndarray:
    frequency, power = spectra
    band = in_band(frequency, band_hz)
    if width_hz is not None:
        require_positive(width_hz=width_hz)
        peak = frequency[band][power[..., band].argmax(axis=-1)]
        band = np.abs(frequency - peak[..., None]) <= width_hz / 2
    with np.errstate(invalid="ignore"):
        return (reduce(power, band) / power[..., in_band(frequency, wide_hz)].mean(axis=-1)).mean(axis=-1)


def _highest(power: np.ndarray, band: np.ndarray) -> np.ndarray:
    return power.max(axis=-1, where=band, initial=0)


def _mean(power: np.ndarray, band: np.ndarray) -> np.ndarray:
    return power.mean(axis=-1, where=band)


def snr1(
    signal: ArrayLike, sample_ms: float, *, window_ms: float, band_hz: Band, wide_hz: Band
) -> np.ndarray:
    """The highest power in the tremor band over the mean power in the wide band.

    Time is the last axis. The ratio is taken in each window, less its mean, and averaged over the windows.
    It is NaN for a constant signal.
    """
    return _snr(_highest, window_spectra(signal, sample_ms, window_ms), band_hz, wide_hz, None)


def snr2(
    signal: ArrayLike, sample_ms: float, *, window_ms: float, search_hz: Band, width_hz: float, wide_hz: Band
) -> np.ndarray:
    """As `snr1`, in a band of `width_hz` around each window's peak within `search_hz`."""
    return _snr(_highest, window_spectra(signal, sample_ms, window_ms), search_hz, wide_hz, width_hz)


def snr3(
    signal: ArrayLike, sample_ms: float, *, window_ms: float, band_hz: Band, wide_hz: Band
) -> np.ndarray:
    """As `snr1`, with the band's mean power."""
    return _snr(_mean, window_spectra(signal, sample_ms, window_ms), band_hz, wide_hz, None)


def snr4(
    signal: ArrayLike, sample_ms: float, *, window_ms: float, search_hz: Band, width_hz: float, wide_hz: Band
) -> np.ndarray:
    """As `snr2`, with the band's mean power."""
    return _snr(_mean, window_spectra(signal, sample_ms, window_ms), search_hz, wide_hz, width_hz)
