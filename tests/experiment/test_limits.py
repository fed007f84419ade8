"""What is too large is refused before it is built, what is long is announced, and libraries keep quiet."""

import itertools
import logging
import warnings

import pytest
from brian2 import BrianLogger
from brian2.devices.device import RuntimeDevice

import bgbrian
from bgbrian._engine import forecast, memory
from bgbrian._engine.isolation import own_device
from bgbrian._experiment.grid import Grid

ALL_TO_ALL = """
populations.a = { model = "hh", size = 100_000 }
projections.p = { source = "a", target = "a", synapse = "alpha", hears = "all" }
"""


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("all.toml", "10,000,000,000 synapses, and the limit is 100,000,000"),
        ("long.eqs", "5,000 equations, and the limit is 2,000"),
        ("undefined.eqs", "and so are 199 more names"),
        ("hh --set trials=1e7", "may have 2,000,000 conditions"),
        ("hh --set trials=1e6", "A sweep of 1,000,000 conditions"),
        ("hh --set trials=3000", "Saving 30,000,000 recorded samples"),
    ],
)
def test_too_much_is_refused_before_its_conditions_are_made(command, write, monkeypatch, arguments, cause):
    write("all.toml", ALL_TO_ALL)
    write("long.eqs", "\n".join(f"x{k} = {k} : 1" for k in range(5000)))
    sums = (" + ".join(f"y{k}_{term}" for term in range(20)) for k in range(10))
    write("undefined.eqs", "\n".join(f"x{k} = {terms} : 1" for k, terms in enumerate(sums)))
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    monkeypatch.setattr(Grid, "product", lambda *_: pytest.fail("it made the conditions"))
    printed = command("run", *arguments.split())
    assert (printed.status, cause in printed.err) == (2, True)


def test_a_forecast_leaves_out_the_start_and_comes_once(monkeypatch, notices):
    long, short = forecast.Forecast("This"), forecast.Forecast("That")
    for second in range(1, 30):  # after 100 s of compiling
        monkeypatch.setattr(forecast, "monotonic", lambda second=second: 100 + second)
        long.update(second / 604), short.update(second / 50)
    assert notices() == "This will take about 10 minutes more."


def test_sweeps_and_repeats_are_forecast(monkeypatch, notices):
    monkeypatch.setattr(forecast, "monotonic", itertools.count(step=1000).__next__)
    bgbrian.run("hh", set={"duration": [1, 2, 3], "trials": 600})
    assert "Repeating the experiment 3 times will take about" in notices()
    bgbrian.sweep("hh", duration_ms=600, trials=600, jobs=1)
    assert "This sweep will take about" in notices()


def test_brian2s_warnings_become_notices_only_while_it_works_for_us(notices, monkeypatch):
    printed = []
    monkeypatch.setattr(BrianLogger.console_handler, "emit", printed.append)
    warn = logging.getLogger("brian2.codegen").warning
    with own_device(RuntimeDevice()):
        warn("This may be slow. Abstract code:\nbg_x = 1")
    assert (printed, "Brian2 notes: This may be slow" in notices(), "bg_x" in notices()) == ([], True, False)
    warn("about the user's own script")
    assert len(printed) == 1


def test_a_command_shows_only_the_warnings_of_a_studys_own_code(command, write):
    write("mine.py", "import warnings\ndef score(condition):\n    warnings.warn('mine')\n    return 0.0")
    write("study.toml", 'circuit = "hh"\nduration = 1\nscores.a = { function = "mine.py:score" }')
    write("odd.eqs", "x = 1if v else 2 : 1")  # on which Python's parser warns
    with warnings.catch_warnings(record=True, action="always") as shown:
        assert [command("run", name).status for name in ("odd.eqs", "study.toml")] == [2, 0]
    assert {str(warning.message) for warning in shown} == {"mine"}


def test_python_is_told_its_keyword():
    with pytest.raises(bgbrian.InputError, match=r"--model\. In Python: run\(\.\.\., model=\.\.\.\)"):
        bgbrian.run("hh", add="hh")
