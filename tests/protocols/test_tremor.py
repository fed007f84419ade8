import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgbrian import InputError
from bgbrian.protocols import snr1, snr2, snr3, snr4

TIME_S = np.arange(3000) / 1e3
FIXED = {"window_ms": 1000, "band_hz": (4, 8), "wide_hz": (3, 30)}
FLOATING = {"window_ms": 1000, "search_hz": (3, 8), "width_hz": 4, "wide_hz": (3, 30)}


def criteria(signal):
    return [
        snr1(signal, 1, **FIXED),
        snr2(signal, 1, **FLOATING),
        snr3(signal, 1, **FIXED),
        snr4(signal, 1, **FLOATING),
    ]


def test_a_tone_gives_the_exact_ratios():
    # A Hann window spreads a tone over three bins as 1/4, 1, 1/4. The wide band has 28 bins, the others 5.
    peak, whole, edge = 28 / 1.5, 28 / 5, 28 / 5 * 1.25 / 1.5
    assert criteria(np.sin(2 * np.pi * 6 * TIME_S)) == pytest.approx([peak, peak, whole, whole])
    assert criteria(np.sin(2 * np.pi * 8 * TIME_S)) == pytest.approx([peak, peak, edge, whole])
    assert criteria(np.sin(2 * np.pi * 20 * TIME_S)) == pytest.approx([0] * 4, abs=1e-12)


@given(st.integers(0, 1000), st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_scale_offset_and_batching_change_nothing(seed, scale, offset):
    signals = np.random.default_rng(seed).standard_normal((2, len(TIME_S)))
    together = np.array(criteria(scale * signals + offset))
    assert together[:, 1] == pytest.approx(criteria(signals[1]), rel=1e-6)
    assert (together[:2] >= together[2:]).all()


def test_what_cannot_be_scored():
    assert np.isnan(criteria(np.zeros(2000))).all()
    with pytest.raises(InputError, match="at least one window"):
        snr1(np.ones(999), 1, **FIXED)
    with pytest.raises(InputError, match="does not resolve 3 to 30 Hz"):
        snr1(np.ones(999), 50, **FIXED)
