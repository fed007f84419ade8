import brian2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from bgbrian import InputError
from bgbrian._signals.stimuli import Decay
from bgbrian.protocols import Playback, Pulses, Sine, Steps, cortical_times, dbs_times

steps_ms = st.floats(0.01, 3)
event_lists = st.lists(st.floats(-5, 45), max_size=8).map(sorted)


def edges(dt, end):
    return np.arange(0, end + dt, dt)


@given(steps_ms, st.floats(5, 400), st.floats(0.01, 1))
def test_a_pulse_has_the_same_charge_at_any_step_and_frequency(dt, frequency, width):
    onsets = dbs_times(frequency, 200)
    assert Pulses(onsets, width, amplitude=4).mean(edges(dt, 205)).sum() * dt == pytest.approx(
        4 * width * len(onsets)
    )
    balanced = Pulses(onsets, width, amplitude=4, biphasic=True, gap_ms=0.1)
    assert balanced.mean(edges(dt, 205)).sum() == pytest.approx(0, abs=1e-7)


def test_the_phases_of_a_biphasic_pulse():
    assert Pulses([1], 1.5, biphasic=True, gap_ms=0.5).mean(range(7)) == pytest.approx(
        [0, 1, 0.5, -1, -0.5, 0]
    )


@given(event_lists, st.floats(0, 40), steps_ms)
def test_means_match_quadrature(events, start, dt):
    def decay(t):
        return max((np.exp((spike - t) / 10) for spike in events if spike <= t), default=0)

    def pulses(t):
        return sum(onset <= t < onset + 2 for onset in events)

    def mixed(t):
        return 3 * np.sin(2 * np.pi * 0.13 * t + 1) + sum(time <= t for time in events)

    stairs = Steps(events, np.arange(1, len(events) + 1))
    cases = [
        (Decay(np.array(events), 10), decay),
        (Pulses(events, 2), pulses),
        (Sine(130, amplitude=3, phase=1) + stairs, mixed),
    ]
    for stimulus, function in cases:
        expected = quad(function, start, start + dt, points=[*events, *np.add(events, 2)] or None)[0] / dt
        assert stimulus.mean([start, start + dt])[0] == pytest.approx(expected, abs=1e-7)


def test_dbs_times():
    assert dbs_times(130, 1000) == pytest.approx(np.arange(130) * 1000 / 130)
    assert dbs_times(100, 1000, on_ms=15, off_ms=45).tolist() == [15, 25, 35]
    assert len(dbs_times(0, 1000)) == 0
    intervals = np.diff(dbs_times(130, 1e5, irregularity=0.3, seed=1))
    assert (1e3 / intervals.mean(), intervals.std() / intervals.mean()) == pytest.approx((130, 0.3), rel=0.03)


def test_cortical_intervals_are_raised_to_the_minimum():
    intervals = np.diff(cortical_times(2e6, mean_interval_ms=60.6, min_interval_ms=10, seed=1))
    assert intervals.min() == pytest.approx(10)
    assert np.isclose(intervals, 10).mean() == pytest.approx(1 - np.exp(-10 / 60.6), abs=0.01)
    assert intervals.mean() == pytest.approx(10 + 60.6 * np.exp(-10 / 60.6), rel=0.02)


def test_times_with_a_unit_are_converted():
    assert Playback([2, 1] * brian2.second).times_ms.tolist() == [1000, 2000]
    assert Pulses([1] * brian2.ms, 1).mean([0, 1, 2]) == pytest.approx([0, 1])
    assert Steps([1] * brian2.ms, [2]).mean([0, 1, 2]) == pytest.approx([0, 2])


@pytest.mark.parametrize(
    "make",
    [
        lambda: Pulses([1], 0),
        lambda: Pulses([np.nan], 1),
        lambda: Pulses([1], 5 * brian2.ms),
        lambda: Pulses([1], 5, amplitude=2 * brian2.uA / brian2.cm**2),
        lambda: Steps([2, 1], [0, 1]),
        lambda: Steps([1], [0, 1]),
        lambda: Steps([1], [2] * brian2.mV),
        lambda: Sine(0),
        lambda: dbs_times(-1, 10),
        lambda: dbs_times(1e9, 1e9),
    ],
)
def test_impossible_stimuli_are_refused(make):
    with pytest.raises(InputError):
        make()
