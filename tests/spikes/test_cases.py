"""Small synthetic files in the layouts of other programs. Their unit 2 has 20 spikes."""

import json
import re

import pytest

from bgbrian._spikes import read_spikes


@pytest.fixture
def cases(shared):
    return shared / "cases" / "spikes"


@pytest.mark.parametrize(
    ("name", "counts", "unit", "span_s"),
    [
        ("channel_sortcode.csv", [30, 20, 10], 2, 1.02),
        ("spike2_wavemark.mat", [30, 20, 10], 2, 1.02),
        ("kilosort/spike_times_sec.npy", [30, 20, 10], 2, 1.02),
        ("rec.spikes.cellinfo.mat", [30, 20, 10], 2, 1.02),
        ("rise_time.csv", [30, 20, 10], 2, 1.02),
        ("spike2_two_channels.txt", [30, 20], "cell4", 1.02),
        ("sonata_spikes.h5", [20] * 40, 2, 0.90),
        ("fieldtrip_trials.mat", [20] * 5, 2, 4.82),
    ],
)
def test_units_are_listed(cases, refusal, name, counts, unit, span_s):
    assert [int(count) for count in re.findall(r"(\d+) spikes", refusal(cases / name))] == counts
    assert len(read_spikes(cases / name, unit=unit).times_ms) == 20
    times = read_spikes(cases / name, unit="all").times_ms
    assert (len(times), round((times[-1] - times[0]) / 1e3, 2)) == (sum(counts), span_s)


@pytest.mark.parametrize(
    ("name", "second", "options"),
    [
        ("TT1.ntt", "1", {}),
        ("with_ids.spikes.cellinfo.mat", "31", {}),
        ("fieldtrip_nan.mat", "b", {"sample_rate": 40_000}),
        ("group.npz", "1", {}),
    ],
)
def test_the_same_three_units_in_four_formats(cases, refusal, name, second, options):
    if name.endswith(".ntt"):
        pytest.importorskip("neo")
    assert re.findall(r"(\d+) spikes", refusal(cases / name)) == ["28", "603", "236"]
    counts = [len(read_spikes(cases / name, unit=unit, **options).times_ms) for unit in (second, "all")]
    assert counts == [603, 867]


def test_digital_events_are_no_spikes(cases, refusal):
    pytest.importorskip("neo")
    assert "600 values  events, not spikes" in refusal(cases / "sync.nev", unit="all")
    assert len(read_spikes(cases / "sync.nev", unit="digital_input_port").times_ms) == 600


@pytest.mark.parametrize(
    ("name", "unit", "count"),
    [
        ("ragged_location.nwb", "GPi", 100),
        ("units_in_processing.nwb", None, 1800),
        ("stim_columns.csv", "all", 30),
        ("long_raw_beside.h5", "unit.times", 30),
    ],
)
def test_the_right_spikes_are_read(cases, name, unit, count):
    assert len(read_spikes(cases / name, unit=unit).times_ms) == count


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nest_voltmeter.dat", "sampled signal"),
        ("no_line_ends.txt", "line ends"),
        ("bad_first_cell.csv", "line 2, '#VALUE!'"),
        ("Events.nev", "Neuralynx event file"),
        ("many_large.h5", "300,000,000 values in all"),
    ],
)
def test_refusals_name_their_cause(cases, refusal, name, cause):
    assert cause in refusal(cases / name)


def test_a_poisson_cell_observed_in_parts_is_not_parkinsonian(cases, command):
    figures = json.loads(command("spikes", cases / "observed_in_parts.nwb", "--json").out)
    assert (figures["duration_s"], round(figures["rate_hz"]), figures["peak_is_significant"]) == (
        30,
        60,
        False,
    )
    assert figures["burst_spike_fraction"] < 0.2
