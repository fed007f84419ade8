import numpy as np
import pytest
from scipy import signal

from bgbrian._spikes import read_spikes
from bgbrian._spikes.spectrum import spike_spectrum
from bgbrian._spikes.statistics import find_bursts


def poisson(rng, rate_hz, duration_ms):
    return np.sort(rng.uniform(0, duration_ms, rng.poisson(rate_hz * duration_ms / 1e3)))


def test_power_is_scipys_for_the_binned_train():
    times = poisson(np.random.default_rng(0), 1, 900_000)  # several blocks, and some empty segments
    rate = 1e3 * np.histogram(times, np.arange(900_001))[0]
    frequency, one_sided = signal.welch(rate, 1e3, "boxcar", 2000, noverlap=0)
    spectrum = spike_spectrum(times, 900_000)
    np.testing.assert_allclose(spectrum.frequency_hz, frequency[1:241])
    np.testing.assert_allclose(spectrum.power, one_sided[1:241] / 2)


def test_poisson_trains_keep_to_the_stated_limits():
    rng = np.random.default_rng(0)
    spectra = [spike_spectrum(poisson(rng, 60, 40_000), 40_000) for _ in range(200)]
    assert np.mean([s.power.mean() / s.asymptote for s in spectra]) == pytest.approx(1, abs=0.01)
    inside = [(s.lower < s.power) & (s.power < s.upper) for s in spectra]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.01)
    assert np.mean([s.peak_is_significant for s in spectra]) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


@pytest.mark.parametrize("frequency_hz", [3, 4.8, 5, 5.25, 8.1, 20])
def test_the_peak_is_the_rhythm_and_not_a_harmonic(frequency_hz):
    spectrum = spike_spectrum(np.arange(0, 40_000, 1e3 / frequency_hz), 40_000)
    assert spectrum.peak_hz == pytest.approx(frequency_hz, abs=0.25)
    assert spectrum.peak_is_significant


@pytest.mark.parametrize(("times", "duration"), [([], 40_000), ([5], 40_000), ([0.1, 0.2], 0.5)])
def test_too_few_spikes_give_no_peak(times, duration):
    spectrum = spike_spectrum(times, duration)
    assert np.isnan(spectrum.peak_hz)
    assert np.isfinite(spectrum.power).all()


@pytest.mark.parametrize(("name", "peak_hz"), [("monkey_gpi_5hz.txt", 5.5), ("monkey_gpi_3hz.txt", 3.0)])
def test_parkinsonian_monkeys(shared, name, peak_hz):
    recording = read_spikes(shared / "recordings" / name)
    assert spike_spectrum(recording.times_ms, recording.end_ms).peak_hz == peak_hz


@pytest.mark.parametrize(("size", "interval_ms"), [(3, 4), (12, 10)])
def test_planted_bursts_are_found(size, interval_ms):
    first, last = find_bursts((np.arange(50)[:, None] * 200 + np.arange(size) * interval_ms).ravel())
    np.testing.assert_array_equal(first, np.arange(50) * size)
    np.testing.assert_array_equal(last - first + 1, size)


def test_regular_trains_have_no_bursts_and_poisson_trains_few():
    assert not len(find_bursts(np.arange(1000) * 15.0)[0])
    times = poisson(np.random.default_rng(0), 60, 1e6)
    first, last = find_bursts(times)
    assert (last - first + 1).sum() / len(times) == pytest.approx(0.15, abs=0.02)  # as the manual says
