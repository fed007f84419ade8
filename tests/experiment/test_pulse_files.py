"""Pulse times from a file, and results that name files, on this system and on another."""

import json
import shutil

import numpy as np
import pytest

import bgbrian
from bgbrian._model.files import Files
from bgbrian._model.recorded import read_times

# A pulse of 100 uA/cm2 lifts v by the 15 mV to its threshold in 0.15 ms.
CELL = """
dv/dt = I_app/C : volt
C = 1*uF/cm**2 : farad/meter**2
I_app = 0*uA/cm**2 : amp/meter**2
v_initial = -65*mV : volt
v_spike = -50*mV : volt
v_after_spike = -75*mV : volt
"""
STUDY = """
circuit = "cell.eqs"
duration = "12.2s"
dt = 0.05
record = {}
stimuli.dbs = { drives = "I_app", pulses = { times = "p.csv", width = 0.25, amplitude = 100 } }
"""


def pulses(path, **keys):
    return read_times(Files(), "times", {"file": str(path), **keys}, of_pulses=True).times_ms


def test_late_pulses_come_when_their_file_says(write, notices):
    write("cell.eqs", CELL), write("p.csv", "time_s\n12.0\n12.1\n12.5")
    spikes = bgbrian.run(write("study.toml", STUDY)).spike_time.values
    assert (spikes, notices()) == (pytest.approx([12_000.15, 12_100.15], abs=1e-3), "")


@pytest.mark.parametrize("title", ["time_ms", "stim_times_ms", "Pulse onset (ms)", "t_ms"])
@pytest.mark.parametrize("interval_ms", [0.1, 1, 1e3 / 130])
def test_pulses_may_be_regular_fast_and_named_as_such(tmp_path, notices, title, interval_ms):
    times = 20_000 + interval_ms * np.arange(200)
    np.savetxt(tmp_path / "p.csv", times, header=title, comments="")
    np.savez(tmp_path / "p.npz", **{title: times}, fs=3e4)
    for name in ("p.csv", "p.npz"):
        assert pulses(tmp_path / name) == pytest.approx(times, abs=1e-9)
    assert not notices()


def test_no_pause_between_pulses_is_cut(tmp_path, write):
    np.savez(tmp_path / "p.npz", t_s=[0.5, 0.75, 7.25], obs_intervals=[[0, 1], [7, 8]])
    trials = write("p.csv", "trial,time_s\n1,0.5\n1,0.75\n2,7.25")
    assert pulses(tmp_path / "p.npz").tolist() == pulses(trials, unit="all").tolist() == [500, 750, 7250]


@pytest.mark.parametrize(
    ("text", "advice", "keys", "times_ms"),
    [
        ("100\n250\n300", '{ file = "p.csv", time_unit = "ms" }', {"time_unit": "ms"}, [100, 250, 300]),
        ("sample\n30\n90", "sample_rate = HZ", {"sample_rate": 30_000}, [1, 3]),
        ("time_ms\n-5\n10", '{ file = "p.csv", start = ', {"start": "-5ms"}, [0, 15]),
        ("spikes_ms,stim_ms\n1.5,2\n2.7,9\n4.1,", 'unit = "NAME"', {"unit": "stim_ms"}, [2, 9]),
    ],
)
def test_the_advice_is_a_key_that_works(write, text, advice, keys, times_ms):
    with pytest.raises(bgbrian.InputError) as refusal:
        pulses(write("p.csv", text))
    assert advice in str(refusal.value) and " --" not in str(refusal.value)
    assert pulses(write("p.csv", text), **keys) == pytest.approx(times_ms)


def test_one_file_may_be_both_a_recording_and_pulses(write, notices):
    files, entry = Files(), {"file": write("p.csv", "time_s\n12.0\n12.25")}
    assert read_times(files, "spikes", entry).times_ms.tolist() == [0, 250]
    assert '{ file = "p.csv", start = "0s" }' in notices() and " --" not in notices()
    assert read_times(files, "times", entry, of_pulses=True).times_ms.tolist() == [12_000, 12_250]


@pytest.mark.parametrize("slash", ["/", "\\"])
def test_results_of_any_system_and_release_are_rerun(command, write, tmp_path, slash):
    (tmp_path / "mine/parts").mkdir(parents=True)
    write("mine/parts/cell.eqs", CELL), write("mine/parts/w.csv", "source,target\n0,0")
    write("mine/p.csv", "time_ms\n1\n3")
    projection = 'source = "a", target = "a", synapse = "alpha", hears = { file = "w.csv" }, weights = 0'
    write("mine/parts/net.toml", f'populations.a.model = "cell.eqs"\nprojections.p = {{ {projection} }}')
    write("mine/study.toml", STUDY.replace('"cell.eqs"', r"'parts\net.toml'").replace('"12.2s"', "5"))
    assert command("run", "mine/study.toml", "--out", "o").status == 0
    shutil.rmtree(tmp_path / "mine")

    def as_saved(label):
        if label.startswith("{"):  # the first releases did not mark pulses
            return json.dumps({"file": f"mine{slash}p.csv"})
        return label.replace("\\", "/").replace("/", slash)

    summary = json.loads((tmp_path / "o/summary.json").read_text())
    request = summary["request"]
    request["files"] = {as_saved(label): text for label, text in request["files"].items()}
    request["paper"] = as_saved(request["paper"])
    (tmp_path / "o/summary.json").write_text(json.dumps(summary))
    assert command("rerun", "o").status == 0
    assert bgbrian.load_results(tmp_path / "o/rerun").spike_time.values == pytest.approx(
        [1.15, 3.15], abs=1e-3
    )
