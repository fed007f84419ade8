from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import pearsonr

from bgbrian.protocols import effectiveness, error_index, synchrony_index

times = st.lists(st.integers(0, 400), max_size=30, unique=True)


def test_a_worked_example():
    # One pulse is answered, one twice, one late and one never.
    spikes, onsets = [3, 52, 55, 120], [0, 50, 100, 150]
    assert error_index(spikes, onsets, window_ms=10) == (2 + 2) / 4
    assert effectiveness(spikes, onsets, window_ms=10) == 50
    assert np.isnan([error_index(spikes, [], window_ms=10), effectiveness(spikes, [], window_ms=10)]).all()


@given(times, times.filter(len))
def test_against_counting_by_hand(spikes, onsets):
    latest = {spike: max((onset for onset in onsets if onset <= spike), default=-99) for spike in spikes}
    hits = len({onset for spike, onset in latest.items() if spike - onset < 10})
    assert effectiveness(spikes, onsets, window_ms=10) == pytest.approx(100 * hits / len(onsets))
    assert error_index(spikes, onsets, window_ms=10) == (len(onsets) + len(spikes) - 2 * hits) / len(onsets)


@given(st.integers(0, 1000))
def test_synchrony_against_scipys_pearson_test(seed):
    random = np.random.default_rng(seed)
    common = random.uniform(0, 900, 20)
    trains = [np.append(common[: 4 * cell], random.uniform(0, 900, 20)) for cell in range(6)]
    counts = [np.histogram(train, np.arange(0, 901, 30))[0] for train in trains]
    expected = np.mean([pearsonr(*pair).pvalue < 0.05 for pair in combinations(counts, 2)])
    assert synchrony_index(trains, start_ms=0, end_ms=900, bin_ms=30, significance=0.05) == pytest.approx(
        expected
    )
