import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bgbrian.protocols import rebound_responses, relay, relayed, suppression

trains = st.lists(st.integers(0, 400), max_size=30)


def test_a_worked_example():
    assert rebound_responses([10, 15, 44, 74, 300], gap_ms=30).tolist() == [10, 74, 300]
    assert suppression([10, 15], [10, 100, 200, 300], gap_ms=30) == 0.75
    assert relayed([3, 52, 55, 110, 200], [0, 50, 100, 200], window_ms=10).tolist() == [
        True,
        False,
        False,
        True,
    ]


def test_undefined_scores_are_nan():
    assert np.isnan(suppression([5], [], gap_ms=30))
    assert np.isnan(relay([5], [], window_ms=10))


@given(trains, trains.filter(len))
def test_relay_against_counting_by_hand(spikes, onsets):
    hits = [sum(onset <= spike < onset + 10 for spike in spikes) == 1 for onset in onsets]
    assert relay(spikes, onsets, window_ms=10) == sum(hits) / len(onsets)


@given(trains)
def test_responses_against_counting_by_hand(spikes):
    firsts = {spike for spike in spikes if not any(0 < spike - other < 30 for other in spikes)}
    assert rebound_responses(spikes, gap_ms=30).tolist() == sorted(firsts)
