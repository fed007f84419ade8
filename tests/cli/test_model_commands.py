import re

import pytest
from matplotlib.mathtext import MathTextParser

from bgbrian import load_model
from bgbrian._model.files import shipped


def test_list_names_every_shipped_file(command):
    listed = command("model", "list").out.split()
    assert {*shipped(".eqs"), *shipped(".toml")} <= set(listed)


def test_copy_never_overwrites(command, tmp_path):
    assert command("model", "copy", "stn", "mes modèles/stn.eqs").status == 0
    assert (tmp_path / "mes modèles/stn.eqs").read_text() == command("model", "show", "stn").out
    again = command("model", "copy", "gp", "mes modèles/stn.eqs")
    assert (again.status, "exists already" in again.err) == (2, True)


def test_latex_keeps_brackets_and_parses(command, write):
    printed = command(
        "model", "show", "--latex", write("x.eqs", "dm/dt = -(a - b)**2*(c + 1)/tau_m - (x - y) : 1")
    ).out
    assert printed.splitlines()[1] == (
        r"\frac{dm}{dt} &= \frac{\left(-{\left(a - b\right)}^{2}\right) \cdot \left(c + 1\right)}"
        r"{{\tau}_{\mathrm{m}}} - \left(x - y\right)"
    )
    for row in command("model", "show", "--latex", "stn").out.splitlines()[1:-1]:
        assert MathTextParser("path").parse(f"${row.replace('&', '').removesuffix(chr(92) * 2)}$").width > 0


@pytest.mark.parametrize(("name", "verdict"), [("potassium_m", "mV: stable"), ("stn", "no stable rest")])
def test_check_reports_the_rest_and_draws(command, tmp_path, name, verdict):
    assert verdict in command("model", "check", name).out
    assert (tmp_path / f"{name}_check.png").stat().st_size > 10_000


def test_check_recommends_a_finer_step_only_for_a_cell_that_needs_one(command, write):
    """The same cell, and one in which everything happens 24 times as fast."""
    steps = []
    for speed in (1, 24):
        text = re.sub(r"/dt = (.*) :", rf"/dt = {speed}*(\1) :", load_model("hh").set(I_app=0).text)
        printed = command("model", "check", write("cell.eqs", text)).out
        assert re.search(r"0.0125 .*\(the default step\)", printed)
        steps.append(float(re.search(r"Recommended step: ([\d.]+) ms", printed)[1]))
    assert steps[1] < 0.0125 < steps[0]


def test_check_and_a_run_report_the_same_mistake(command, write):
    write("bad.eqs", "# A current\nI_x = g_x*v : amp/meter**2")
    checked, ran = command("model", "check", "bad.eqs"), command("meijer", "--add", "bad.eqs")
    assert (checked.status, ran.status) == (2, 2)
    assert all("bad.eqs, line 2: 'g_x' is undefined" in printed.err for printed in (checked, ran))
