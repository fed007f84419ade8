import json
import os
import shutil
import subprocess
import sys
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


def in_a_new_process(folder, *arguments, **environment):
    package_root = str(Path(bgbrian.__file__).parents[1])
    environment = os.environ | {"PYTHONPATH": package_root} | environment
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)


@pytest.mark.parametrize(
    ("inside", "arguments"),
    [
        ("sent", ["-m", "bgbrian", "plot", "."]),
        ("sent", ["-c", "from bgbrian import *; assert plot(load_results('.'))"]),
        (".", ["-c", "import bgbrian; assert bgbrian.plot(bgbrian.load_results('sent'))"]),
    ],
)
def test_nothing_that_comes_with_results_is_run(tmp_path, inside, arguments):
    shutil.copytree(FORMAT_1, tmp_path / "sent")
    leaves_a_mark = f"open({str(tmp_path / 'ran')!r}, 'w').close()"
    (tmp_path / inside / "brian_preferences").write_text(f"core.default_float_dtype = {leaves_a_mark}\n")
    (tmp_path / inside / "matplotlibrc").write_text("backend: module://planted\n")
    for module in ("planted", "xarray", "h5netcdf", "sympy"):
        (tmp_path / "sent" / f"{module}.py").write_text(leaves_a_mark)
    finished = in_a_new_process(tmp_path / inside, *arguments)
    assert not (tmp_path / "ran").exists()
    assert finished.returncode == 0, finished.stderr
    assert b"Ignoring matplotlibrc and brian_preferences" in finished.stderr


def test_a_users_own_preferences_still_reach_brian2(tmp_path):
    (tmp_path / "brian_preferences").write_text("codegen.target = 'numpy'\n")
    script = f"from bgbrian import *; load_results({str(FORMAT_1)!r}); import brian2"
    finished = in_a_new_process(tmp_path, "-c", f"{script}; print(brian2.prefs.codegen.target)")
    assert finished.stdout.split() == [b"numpy"]


def test_redrawing_never_writes_through_a_link(command, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "sent")
    (tmp_path / "thesis.txt").write_text("mine")
    (tmp_path / "sent/window.png").symlink_to(tmp_path / "thesis.txt")
    assert command("plot", "sent").status == 0
    assert (tmp_path / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda results: results.assign_attrs(paper="nobody"), "Unknown paper 'nobody'"),
        (lambda results: results.assign_attrs(paper="meijer.__main__"), "Unknown paper"),
        (lambda results: results.assign_attrs(experiment="future"), "Unknown experiment 'future'"),
        (lambda results: results.drop_vars("relay"), "incomplete"),
        (lambda results: results.drop_attrs(), "incomplete"),
    ],
)
def test_results_of_something_unknown_get_a_message(command, tmp_path, change, message):
    shutil.copytree(FORMAT_1, tmp_path / "o")
    change(bgbrian.load_results(FORMAT_1)).to_netcdf(tmp_path / "o/results.nc", engine="h5netcdf")
    printed = command("plot", "o")
    assert (printed.status, message in printed.err) == (2, True)


def test_a_name_that_the_console_cannot_encode_is_escaped(tmp_path):
    (tmp_path / "细胞.txt").write_text("time_s\n0.1\n0.25\n")
    finished = in_a_new_process(tmp_path, "-m", "bgbrian", "spikes", "细胞.txt", PYTHONIOENCODING="cp1252")
    assert (finished.returncode, finished.stdout.splitlines()[0]) == (0, rb"\u7ec6\u80de.txt")


def test_results_say_which_spikes_were_played(command, write, tmp_path):
    spikes = "\n".join(f"{7 * k + k % 5},{k % 2}" for k in range(60))
    gpi = write("gpi.csv", f"time_ms,code\n{spikes}")
    printed = command("meijer", "trace", "--gpi", gpi, "--unit", 1, "--out", "o")
    assert "time_ms, split by code; unit 1; times in ms (as stated)" in printed.out
    (played,) = json.loads((tmp_path / "o/summary.json").read_text())["inputs"]
    expected = {"variable": "time_ms, split by code", "units": ["1"], "time_unit": "ms (as stated)"}
    assert expected.items() <= played.items()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode in file names")
def test_a_name_that_is_no_unicode_is_played_and_saved(tmp_path):
    name = os.fsdecode(b"z\xe9lle.txt")
    (tmp_path / name).write_text("time_s\n0.1\n0.25\n")
    finished = in_a_new_process(
        tmp_path, "-m", "bgbrian", "meijer", "trace", "--gpi", name, "--out", f"{name}.out"
    )
    assert finished.returncode == 0, finished.stderr
    assert r"z\udce9lle.txt" in bgbrian.load_results(tmp_path / f"{name}.out").notes
