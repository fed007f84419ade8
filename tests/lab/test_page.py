"""The teaching page in a real browser, against the Brian2 run of the same equations."""

import numpy as np
import pytest
from independent import solve

import bgbrian
from bgbrian._model.files import shipped
from bgbrian._model.steady import starting_state

SCHEME = """
    I_k = 0.1*msiemens/cm**2 * opened * (v + 90*mV) : amp/meter**2
    dclosed/dt = 0.2/ms*opened - forth*closed : 1
    dopened/dt = forth*closed - 0.2/ms*opened : 1
    forth = exp((v/mV + 40)/20)/(20*ms) : hertz
"""


@pytest.fixture
def lab(command, visit, tmp_path):
    def open_lab(*arguments, **options):
        printed = command("lab", "--no-open", *arguments)
        assert printed.status == 0, printed.err
        return visit(tmp_path / "rebound_lab.html", **options)

    return open_lab


@pytest.mark.parametrize("edited", [False, True], ids=["stock", "edited"])
def test_spike_times_agree_with_brian2(lab, write, edited):
    cell = write(
        "mine.eqs", shipped(".eqs")["tc_meijer"].read_text("utf-8").replace("(v/mV + 84)/4", "(v/mV + 82)/4")
    )
    own = {"model": cell, "add": "potassium_m"} if edited else {}
    page = lab(*(f"--{flag}={value}" for flag, value in own.items()))
    step = bgbrian.run("meijer", "steps", set={"i_up": 0, "i_down": -2.5}, **own).spike_time.values
    assert len(step) >= 2
    assert page.set(i_down=-2.5).events() == pytest.approx(step, abs=0.5)

    settings = {"duration": 10000, "recruitment": 0.1, "g_exc": 0.17}
    brian2 = bgbrian.run("meijer", "trace", set=settings, **own)
    page.go_to(4).set(dbs=True, cortex=True, recruitment=0.1)
    assert page.events() == pytest.approx(brian2.spike_time.values, abs=0.5)
    assert page.readouts()["Relay R"] == pytest.approx(float(brian2.relay), abs=0.006)


def test_a_kinetic_scheme_runs_in_the_page_too(lab, write):
    current = write("scheme.eqs", SCHEME)
    (expected,) = solve_steps(bgbrian.load_model("tc_meijer").add(current))
    assert lab("--add", current).events() == pytest.approx(expected, abs=0.5)


def solve_steps(model):
    start = {name: float(value) for name, value in starting_state(model._lines, model._values).items()}
    return solve(model.text, start, [(50, {}, {}), (200, {"I_app": -0.02}, {}), (300, {}, {})])


def test_the_answers_to_reveal_and_the_guide_are_true(lab):
    page = lab()
    first = page.readouts()
    assert (first["Spikes after release"], first["First spike after"]) == (3, 13.8)
    assert page.set(down_length=20).readouts()["Spikes after release"] == 1

    assert page.go_to(2).set(g_A=3).readouts()["First spike after"] == 14.6
    assert page.set(down_length=20).readouts()["Spikes after release"] == 0
    page.set(g_A=0, down_length=150)
    assert page.set(t_blocked=True).readouts()["Spikes after release"] == 0

    assert page.go_to(3).readouts()["Their rhythm"] == pytest.approx(5, abs=0.3)
    assert page.set(evenly=True).readouts()["Rebounds in 10 s"] == 0

    page.go_to(4).set(dbs=True, cortex=True)
    verdicts = [page.set(recruitment=share).readouts()["Both above 0.9?"] for share in (0.05, 0.3, 1)]
    assert verdicts == ["Rebounds remain", "In the window", "Relay fails"]
    assert page.set(recruitment=0.3, f_dbs=20).readouts()["Both above 0.9?"] == "Rebounds remain"


def test_keyboard_pin_download_and_reset(lab):
    page = lab()
    before = page.download("trace")
    page.tab.click("#pin")
    page.tab.focus("#i_down")
    page.tab.keyboard.press("ArrowLeft")
    after = page.download("trace")
    assert after.pinned_v_mV.equals(before.v_mV)
    assert after.v_mV.min() < before.v_mV.min()
    page.tab.click("#reset")
    assert page.download("trace").equals(before)


def test_a_recording_is_embedded_and_its_name_stays_text(lab, write):
    times = [burst + k / 150 for burst in np.arange(0, 3, 0.25) for k in range(20)]
    name = "<img src=x onerror=alert(1)>{{cell}}.txt"
    page = lab("--gpi", write(name, "\n".join(f"{time:.6f}" for time in times)), width=375)
    assert name in page.tab.inner_text("#notes")
    assert page.tab.locator("img").count() == 0
    assert page.go_to(3).events("GPi") == pytest.approx(1e3 * np.array(times), abs=1e-3)
    assert page.readouts()["Their rhythm"] == pytest.approx(4, abs=0.1)
    assert page.tab.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_command_needs_no_compiler_and_spares_other_files(command, write, no_compiler, monkeypatch):
    opened = []
    monkeypatch.setattr("webbrowser.open", opened.append)
    assert command("lab", "--out", "a lab.html").status == 0
    assert opened[0].endswith("a%20lab.html")
    assert "is no lab page" in command("lab", "--out", write("notes.html", "mine")).err
    assert "has no line 'I_T" in command("lab", "--model", "feedback").err
