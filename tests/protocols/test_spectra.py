import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgbrian._signals.network_scores import relay_errors
from bgbrian._signals.spectra import band_power, signal_spectrum, train_spectrum


@given(st.floats(16, 27), st.floats(0.1, 50))
def test_a_sines_band_power_is_half_its_amplitude_squared(frequency, amplitude):
    signal = 7 + amplitude * np.sin(2e-3 * np.pi * frequency * np.arange(0, 3000, 0.5))
    spectrum = signal_spectrum(signal[None], 0.5)
    assert band_power(*spectrum, (13, 30)) == pytest.approx(amplitude**2 / 2, rel=0.01)
    assert band_power(*spectrum, (40, 80)) < 1e-4 * amplitude**2


@pytest.mark.parametrize("window_ms", [0, 500])
def test_a_poisson_trains_spectrum_is_flat_at_its_rate_and_a_rhythm_stands_out(window_ms):
    random = np.random.default_rng(0)
    trains = [np.cumsum(random.exponential(25, 200)) for _ in range(600)]
    assert band_power(*train_spectrum(trains, 100, 2100, window_ms), (7, 35)) == pytest.approx(
        40 * 28, rel=0.03
    )
    thinned = [train[random.random(200) < (1 + np.sin(2e-3 * np.pi * 20 * train)) / 2] for train in trains]
    # Half the rate, and a line of (20 Hz / 2)**2 on each side of zero.
    assert band_power(*train_spectrum(thinned, 100, 2100, window_ms), (7, 35)) == pytest.approx(
        20 * 28 + 100, rel=0.04
    )


def test_a_burst_is_one_error_and_each_late_spike_another():
    spikes = [5, 105, 110, 115, 240, 260, 305, 350]
    assert relay_errors(spikes, [0, 100, 200, 300], window_ms=25) == (0 + 1 + 3 + 1) / 4
