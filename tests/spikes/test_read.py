import subprocess
import sys

import numpy as np
import pytest

from bgbrian._spikes import read_spikes


def test_seconds_are_assumed_aloud(seconds, reads_as, caplog):
    reads_as(seconds, seconds)
    assert "Assuming seconds" in caplog.text


@pytest.mark.parametrize("rate_hz", [5, 60, 300])
@pytest.mark.parametrize("per_second", [1e3, 2e4, 1e6])
def test_other_units_never_pass_as_seconds(refusal, rate_hz, per_second):
    times = np.cumsum(np.random.default_rng(0).exponential(1 / rate_hz, 200))
    assert "--time-unit" in refusal(times * per_second)


def test_a_slow_unit_shares_the_clock_of_its_neighbours(units, reads_as, refusal):
    reads_as(units | {"slow": [1, 20, 45.5]}, [1, 20, 45.5], unit="slow")
    assert "--time-unit" in refusal([1, 20, 45.5])
    assert "too few" in refusal([0.5])


def test_a_flag_overrides_a_header_aloud(saved, reads_as, caplog):
    reads_as(saved("time_s\n100\n250"), [0.1, 0.25], time_unit="ms")
    assert "gives times in s, but ms are used" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_unit": "ms", "sample_rate": 1e3}, "not both"),
        ({"time_unit": "hours"}, "s, ms or us"),
        ({"sample_rate": 0}, "positive"),
        ({"sample_rate": float("nan")}, "positive"),
        ({"sample_rate": 1e-15}, "would last"),
        ({"start_ms": float("inf")}, "finite"),
        ({"start_ms": 5000}, "after the last spike"),
        ({"unit": "a"}, "Leave out --unit"),
    ],
)
def test_wrong_options(seconds, refusal, options, cause):
    assert cause in refusal(seconds, **options)


@pytest.mark.parametrize("source", [[], None, {}, [True, False], np.ones((3, 3)), [0.1, np.nan], object()])
def test_objects_without_times(refusal, source):
    assert refusal(source, time_unit="s").startswith("spike times: ")


def test_disorder_and_duplicates_are_mended_aloud(seconds, reads_as, caplog):
    shuffled = np.random.default_rng(0).permutation(np.append(seconds, seconds[:2]))
    untouched = shuffled.copy()
    reads_as(shuffled, seconds)
    assert "out of order" in caplog.text
    assert "2 duplicate" in caplog.text
    np.testing.assert_array_equal(shuffled, untouched)
    reads_as(seconds[::-1], seconds)


def test_merging_keeps_every_spike_however_close(reads_as):
    merged = reads_as(
        {"a": [0.1, 0.100001, 0.3], "b": [0.1, 0.2]}, [0.1, 0.1, 0.100001, 0.2, 0.3], unit="all"
    )
    reads_as([merged], [0.1, 0.1, 0.100001, 0.2, 0.3])


def test_choosing_units(units, reads_as, refusal):
    assert "sig001b        90 spikes" in refusal(units)
    assert "Did you mean 'sig002a'" in refusal(units, unit=["sig001a", "sig02a"])
    pair = np.sort(np.append(units["sig001a"], units["sig001b"]))
    assert reads_as(units, pair, unit=["SIG001A", "sig001b", "sig001a"]).units == ("sig001a", "sig001b")
    reads_as(units, pair, unit="sig001*")
    assert "could be any" in refusal({"1:1": [0.1, 0.2], "2:1": [0.3, 0.4]}, unit=1)


def test_a_late_recording_is_never_played_as_silence(seconds, reads_as, caplog):
    assert reads_as(337 + seconds, seconds).start_ms == 337_000
    assert "337 s is taken as time zero" in caplog.text
    reads_as(337 + seconds, 337 + seconds, start_ms=0)
    assert "--start 337s skips" in caplog.text
    reads_as(seconds - 1, seconds)


def test_a_start_drops_earlier_spikes(reads_as):
    recording = reads_as([0.1, 0.6, 1.2, 1.9], [0.1, 0.7, 1.4], start_ms=500)
    assert recording.end_ms == 1500
    assert read_spikes([0.1, 0.2, 0.3]).end_ms == pytest.approx(300)


def test_the_checksum_follows_the_times_alone(seconds):
    checksum = read_spikes(seconds).checksum
    assert read_spikes(np.rint(seconds * 1e6), time_unit="us").checksum == checksum
    assert read_spikes(seconds + 1e-6).checksum != checksum


def test_neo_trains(reads_as):
    neo = pytest.importorskip("neo")
    first = neo.SpikeTrain([5100, 5250], units="ms", t_start=5000, t_stop=8000, name="a")
    second = neo.SpikeTrain([5.2], units="s", t_start=5, t_stop=9, name="b")
    assert reads_as(first, [0.1, 0.25]).end_ms == 3000
    assert reads_as([first, second], [0.1, 0.2, 0.25]).end_ms == 4000
    reads_as([first, second], [0.2], unit="b")


def test_brian2_objects(reads_as, refusal, monkeypatch):
    import brian2
    from brian2 import ms

    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    cells = brian2.SpikeGeneratorGroup(3, [0, 1, 0], [1, 2, 3] * ms, dt=1 * ms)
    monitor = brian2.SpikeMonitor(cells)
    brian2.Network(cells, monitor).run(5 * ms, namespace={})
    assert reads_as(monitor, [0.001, 0.003], unit=0).end_ms == pytest.approx(5)
    assert "3 units" in refusal(monitor)
    assert "no spikes" in refusal(monitor, unit=2)
    reads_as(monitor.t, [0.001, 0.002, 0.003])
    reads_as(monitor.spike_trains(), [0.002], unit=1)
    reads_as([1 * ms, 2 * ms], [0.001, 0.002], time_unit="us")
    assert "not times" in refusal([1, 2] * brian2.mV)


def test_reading_needs_neither_brian2_nor_neo():
    script = "import sys, bgbrian._spikes.files; sys.exit('brian2' in sys.modules or 'neo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "options", "count", "span_s"),
    [
        ("monkey_gpi_5hz.txt", {}, 2990, 39.9),
        ("monkey_gpi_3hz.txt", {}, 2076, 39.9),
        ("G_170308_3_spks_evts.mat", {"unit": "sig004a"}, 62036, 855.3),
        ("G_170308_3_spks_evts.mat", {"unit": ["sig001a", "sig001b"]}, 16664 + 27905, None),
        ("G_150303_1_spks_evts.mat", {}, 1200, 425.6),
        ("cell_0111_baseline_spikes.txt", {}, 2162, 30.0),
        ("grasshopper_spike_times1.txt", {"time_unit": "us"}, 929, 10.0),
        ("2002.11.26 R2 a5a", {"sample_rate": 20_000}, 569, 1175.4),
        ("all_unit.mat", {"unit": 10}, 5230, 997.2),
        ("A8604-211122.nwb", {"unit": 6}, 11020, None),
        ("A8604-211122.nwb", {"unit": 206}, 5644, None),
    ],
)
def test_real_recordings(shared, refusal, name, options, count, span_s):
    path = shared / "recordings" / name
    times = read_spikes(path, **options).times_ms
    assert len(times) == count
    assert span_s is None or round(np.ptp(times) / 1e3, 1) == span_s
    for option in options:
        assert f"--{option.replace('_', '-')}" in refusal(path)


def test_trials_in_which_the_cell_is_silent_are_pointed_out(write, notices):
    rows = [f"{trial},{time}" for trial in (1, 2, 5) for time in (0.1, 0.25, 0.3, 0.7)]
    read_spikes(write("trials.csv", "\n".join(["trial,time (s)", *rows])), unit="all")
    assert "2 of the trials from 1 to 5" in notices()


def test_only_python_is_told_of_keywords(write, refusal, command):
    path = write("cell.txt", "100\n250\n400")
    assert "read_spikes(..., time_unit=..., sample_rate=...)" in refusal(path)
    for printed in (command("spikes", path), command("meijer", "--gpi", path)):
        assert "--time-unit" in printed.err and "Python" not in printed.err
