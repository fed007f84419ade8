import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgbrian._spikes import observed, read_spikes, statistics


def write_nwb(path, trains, intervals, invalid=None):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file["units/id"] = np.arange(len(trains))
        for column, rows in {"spike_times": trains, "obs_intervals": intervals}.items():
            file[f"units/{column}"] = np.concatenate(rows)
            file[f"units/{column}_index"] = np.cumsum([len(row) for row in rows])
        if invalid:
            file["intervals/invalid_times/start_time"], file["intervals/invalid_times/stop_time"] = invalid
    return path


intervals = st.lists(
    st.tuples(st.integers(0, 40), st.integers(1, 9)).map(lambda x: (x[0], sum(x))), min_size=1
)


@given(intervals, intervals)
def test_joining_agrees_with_counting_observed_steps(first, second):
    middles = np.arange(50) + 0.5
    seen = [t for t in middles if all(any(a < t < b for a, b in unit) for unit in (first, second))]
    common = observed.in_common([observed.stretches(first), observed.stretches(second)])
    assert np.diff(common).sum() == len(seen)
    if seen:
        assert middles[observed.contains(common, middles)].tolist() == seen
        assert observed.joined(np.array(seen), common)[0].tolist() == middles[: len(seen)].tolist()


def test_merged_units_are_played_only_while_all_were_observed(tmp_path, reads_as, notices):
    trains, windows = [[5.5, 6.5, 9.25], [6.25, 7.5, 9.5]], [[(5, 7), (9, 10)], [(6, 9.75)]]
    path = write_nwb(tmp_path / "a.nwb", trains, windows)
    alone = reads_as(path, [0.5, 1.5, 2.25], unit=0)
    assert (alone.start_ms, alone.end_ms) == (5000, 3000)
    assert reads_as(path, [0.25, 0.5, 1.25, 1.5], unit="all").end_ms == 1750
    assert "left out 2 of 6 spikes" in notices()
    assert reads_as(path, [0.25], unit=0, start_ms=8000).end_ms == 1000
    assert reads_as(alone, [0.5, 1.25], start_ms=1000)._joins_ms == (1000,)
    reads_as(write_nwb(path, trains, windows, invalid=([6.0], [6.75])), [0.5, 1.5], unit=0)


def test_units_that_were_never_observed_together_cannot_be_merged(tmp_path, refusal):
    path = write_nwb(tmp_path / "a.nwb", [[0.5], [2.5]], [[(0, 1)], [(2, 3)]])
    assert "every chosen unit was observed" in refusal(path, unit="all")


def test_statistics_do_not_reach_across_a_gap(tmp_path):
    """Between these stretches the rhythm slips by half a cycle, which would split its peak in two."""
    starts = np.arange(20) * 4.1
    bursts = np.add.outer(np.arange(0.001, 83, 0.2), [0, 0.02, 0.04]).ravel()
    path = write_nwb(tmp_path / "a.nwb", [bursts], [np.column_stack([starts, starts + 1])])
    recording = read_spikes(path)
    figures = statistics.describe(recording, statistics.spectrum_of(recording))
    assert (figures["peak_hz"], figures["stretches"]) == (5, 20)
    assert (figures["interval_min_ms"], figures["interval_max_ms"]) == pytest.approx((20, 160))


def test_merging_recordings_of_unequal_length_is_pointed_out(notices):
    read_spikes([read_spikes(np.arange(1, 20 * length) / 20) for length in (2, 10)])
    assert "one of them ends at" in notices()
