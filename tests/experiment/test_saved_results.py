import json
import shutil
from pathlib import Path

import filelock
import pandas as pd
import pytest

import bgbrian

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format_1"


def test_a_trace_writes_the_documented_files(command, tmp_path):
    command("meijer", "trace", "--set", "duration=1s", "--seed", 3, "--out", "o")
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    spikes, trace = (pd.read_csv(tmp_path / f"o/{name}.csv") for name in ("spikes", "trace"))
    assert (list(spikes), list(trace)) == (["population", "index", "time_ms"], ["time_ms", "v_tc"])
    crossings = trace.time_ms[(trace.v_tc > -20) & (trace.v_tc.shift() <= -20)]
    assert len(spikes) > 4
    assert spikes.time_ms.values == pytest.approx(crossings.values - 0.05, abs=0.0501)
    assert (summary["format_version"], summary["seed"]) == (1, 3)
    assert summary["settings"]["duration"] == {"value": 1000, "unit": "ms"}
    assert "dh_T/dt" in summary["equations"]["tc"]
    assert summary["versions"].keys() >= {"bgbrian", "brian2", "numpy"}
    assert sorted(path.name for path in (tmp_path / "o").iterdir()) == sorted(
        [*summary["files"], "summary.json"]
    )


def test_other_settings_never_overwrite_a_result(command, tmp_path):
    command("meijer", "steps", "--out", "o")
    assert "other settings" not in command("meijer", "steps", "--out", "o").err
    assert "earlier-1" in command("meijer", "steps", "--set", "i_up=0", "--out", "o").err
    counts = [bgbrian.load_results(tmp_path / folder).tonic_spikes for folder in ("o/earlier-1", "o")]
    assert counts == [8, 0]
    command("meijer", "steps"), command("meijer", "steps", "--set", "i_up=0")
    assert len(list((tmp_path / "results").iterdir())) == 2


def test_two_runs_cannot_share_a_folder(command, tmp_path):
    (tmp_path / "o/.unfinished").mkdir(parents=True)
    with filelock.FileLock(tmp_path / "o/.unfinished/lock"):
        assert "Another run is writing" in command("meijer", "steps", "--out", "o").err


def test_a_rerun_needs_none_of_the_original_files(command, write, tmp_path):
    gpi = write("gpi.txt", "\n".join(str(burst + k / 150) for burst in (0, 0.2, 0.4, 0.6) for k in range(15)))
    command("model", "copy", "potassium_m", "mine.eqs")
    command("meijer", "trace", "--gpi", gpi, "--add", "mine.eqs", "--set", "g_M=0.05", "--out", "o")
    Path(gpi).unlink(), (tmp_path / "mine.eqs").unlink()
    assert command("rerun", "o").status == 0
    first = bgbrian.load_results(tmp_path / "o")
    assert first.spike.size
    assert first.identical(bgbrian.load_results(tmp_path / "o/rerun"))


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_result_of_format_1_is_redrawn_without_simulating(command, tmp_path, monkeypatch, kind, start):
    monkeypatch.setattr("bgbrian._engine.runner.prepare", lambda *_: pytest.fail("it simulated"))
    command("plot", FORMAT_1, "--format", kind, "--out", "o")
    assert (tmp_path / f"o/window.{kind}").read_bytes().startswith(start)


def test_a_result_of_format_1_opens_whole_and_reruns(command, tmp_path):
    saved = bgbrian.load_results(FORMAT_1)
    assert saved.relay.to_series().values == pytest.approx(pd.read_csv(FORMAT_1 / "relay.csv").relay.values)
    command("rerun", FORMAT_1, "--out", "o")
    again = bgbrian.load_results(tmp_path / "o")
    assert again.responses.equals(saved.responses)
    assert again.relay.values == pytest.approx(saved.relay.values, abs=0.05)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format_version": 99}', "newer bgbrian"),
        ("summary.json", "{", "damaged"),
        ("results.nc", "x", "damaged"),
    ],
)
def test_unreadable_results_are_refused(command, tmp_path, name, content, message):
    shutil.copytree(FORMAT_1, tmp_path / "o")
    (tmp_path / "o" / name).write_text(content)
    printed = command("plot", "o")
    assert printed.status == 2
    assert message in printed.err
