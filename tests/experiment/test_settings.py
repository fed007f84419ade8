import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgbrian
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._experiment.settings import Setting
from bgbrian._model.files import shipped
from bgbrian._model.units import parse_unit

TIME = Setting("duration", unit=parse_unit("ms"))


@given(st.integers(-500, 500), st.integers(1, 50), st.integers(0, 40))
def test_a_range_includes_its_end_and_has_round_values(start, step, count):
    text = f"{start / 100}:{(start + step * count) / 100}:{step / 100}"
    assert TIME.parse(text) == [(start + step * index) / 100 for index in range(count + 1)]


@given(
    st.lists(st.integers(0, 10**6), min_size=1, max_size=5),
    st.sampled_from([("s", 1e3), (" ms", 1), ("us", 1e-3), ("", 1)]),
)
def test_a_list_with_units(numbers, unit):
    text = ", ".join(f"{number}{unit[0]}" for number in numbers)
    assert TIME.parse(text) == pytest.approx(np.unique(numbers) * unit[1])


@given(st.text("0123456789.,:e-+msHz*/()^_ ", max_size=9))
def test_any_text_gives_finite_numbers_or_a_clear_error(text):
    try:
        values = Setting("x", unit=parse_unit("ms"), min=-1e3, max=1e3).parse(text)
    except bgbrian.InputError as error:
        assert str(error).startswith("x")
    else:
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set recruitmnt=0.2", "Did you mean 'recruitment'"),
        ("--set g_NA=3", "Did you mean 'g_Na'"),
        ("--set f_dbs=135mV", "wrong unit. It is measured in Hz"),
        ("--set recruitment=1.2", "at most 1"),
        ("--set duration=-5", "above 0"),
        ("--set trains=2.5", "whole number"),
        ("--set g_K=-1", "cannot be negative"),
        ("--set tau_GABA=0", "tau_GABA cannot be 0"),
        ("--set beta=__import__('os')", "not a number"),
        ("--set f_dbs=1:5", "start:stop:step"),
        ("--set f_dbs=5:1:1", "never get"),
        ("--set f_dbs", "NAME=VALUE"),
        ("--set f_dbs=1 --set f_dbs=2", "set twice"),
        ("--set method=rk5", "Unknown method"),
        ("--set hold=3", "no effect on the experiment 'window'"),
        ("steps --set g_exc=0.2", "no effect on the experiment 'steps'"),
        ("--set recruitment=0:1:1e-12", "GB of memory"),
        ("--set recruitment=0:1:1e-4 --set f_dbs=1:1000:0.1", "conditions"),
        ("steps --set duration=1e11", "GB of memory"),
        ("windw", "Did you mean 'window'"),
        ("--gpi missing.txt", "missing.txt"),
        ("--unit 3", "Name one with --gpi"),
        ("--model missing.eqs", "Cannot read missing.eqs"),
        ("--model stn=stn", "Unknown population 'stn'"),
        ("--protocol file", "holds no settings"),
        ("--out file/inside", "Cannot write to the folder"),
        ("--jobs 0", "--jobs"),
    ],
)
def test_a_mistake_is_refused_before_simulating(command, write, monkeypatch, arguments, message):
    write("file", "")
    monkeypatch.setattr("bgbrian._engine.runner.run_here", lambda *_: pytest.fail("it simulated"))
    printed = command("meijer", *arguments.split())
    assert (printed.status, printed.out) == (2, "")
    assert message in printed.err


def test_a_protocol_file_holds_only_what_differs(write):
    changes = write(
        "mine.toml", "settings.beta.default = 2\n[experiments.window.set]\nf_dbs = 130\ng_h = 0.25"
    )
    (run,) = resolve(Request("meijer", protocol=changes, assignments={"tc.beta": "1.1"}))
    assert (run["f_dbs"].tolist(), run["beta"], run.circuit.constant("g_h").value) == (
        [130],
        1.1,
        0.25,
    )
    with pytest.raises(bgbrian.InputError, match="Did you mean 'window'"):
        resolve(Request("meijer", protocol=write("typo.toml", "experiments.windw.set.f_dbs = 1")))


def test_a_setting_keeps_the_papers_unit_when_a_model_uses_another(write):
    text = shipped(".eqs")["tc_meijer"].read_text("utf-8").replace("0*uA/cm**2", "0*amp/meter**2")
    spikes = bgbrian.run("meijer", "steps", model=write("si.eqs", text)).spike_time
    assert spikes.values == pytest.approx(bgbrian.run("meijer", "steps").spike_time.values)


def test_a_list_for_any_constant_repeats_the_experiment(command, tmp_path):
    printed = command("meijer", "steps", "--set", "g_h=0.5,0.6", "--set", "duration=300,550", "--out", "o")
    results, alone = bgbrian.load_results(tmp_path / "o"), bgbrian.run("meijer", "steps")
    together = results.sel(g_h=0.5, duration=550).spike_time.dropna("spike")
    assert together.values == pytest.approx(alone.spike_time.values, abs=1e-4)
    assert results.tonic_spikes.sel(g_h=0.5).values.tolist() == [0, 8]
    assert printed.out.count("rebound spikes") == len(list((tmp_path / "o").glob("steps*.png"))) == 4


def test_help_lists_experiments_and_settings(command):
    printed = " ".join(command("meijer", "--help").out.split())
    assert "thresholds Fig. 5." in printed
    assert "g_pd_max strength of the GPi input [0.4 mS/cm2]" in printed
    assert "[150 ms]" in command("meijer", "steps", "--help").out


@pytest.mark.parametrize(
    ("text", "decimal"),
    [
        ("1,5ms", "1.5ms"),
        ("0,5", "0.5"),
        ("0,050", "0.050"),
        ("0:10:2,5", "2.5"),
        ("1,5 ms, 2,5 ms", "1.5 ms"),
    ]
    + [(text, None) for text in ("1, 5ms", "1ms,5ms", "20,50", "1,2,5", "0.5,1", "1,2.5")],
)
def test_a_comma_that_may_be_decimal_is_pointed_out(notices, text, decimal):
    TIME.parse(text)
    assert f"For one, write {decimal}." in notices() if decimal else not notices()


@pytest.mark.parametrize("text", ["1:3:0.5", "0.5:3:1", "-1:3:1", "1:12:1"])
def test_every_value_of_a_range_must_be_valid(text):
    with pytest.raises(bgbrian.InputError, match="must be"):
        Setting("trains", whole=True, min=0, max=10).parse(text)


@pytest.mark.parametrize(
    "line", ["duration = 5*ms : second", "settle = 5*ms : second", "sample = 5*ms : second", "trials = 5 : 1"]
)
def test_a_constant_that_is_named_like_a_setting_of_the_run_is_not_overwritten(command, write, line):
    printed = command("run", write("cell.eqs", f"dv/dt = -v/ms : volt\n{line}"))
    assert f"cell.eqs, line 2: '{line.split()[0]}' is also a setting" in printed.err
