import codecs
import re
from pathlib import Path

import brian2
import pytest

from bgbrian import InputError, load_model
from bgbrian._model.files import shipped

CELL = """\
dv/dt = -I_L/C : volt
C = 1*uF/cm**2 : farad/meter**2
I_L = g_L*(v + 70*mV) : amp/meter**2
g_L = 0.1*msiemens/cm**2 : siemens/meter**2
"""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x = (1 + v/mV : 1", "brackets do not match"),
        ("x = 2 +* 3 : 1", "syntax error"),
        ("x = v/mV", "unit is missing"),
        ("x = (v/mV)^2 : 1", r"\*\*"),
        ("x = v + 5 : volt", "unit mismatch"),
        ("x = exp(v) : 1", "unit mismatch"),
        ("dx/dt = 1 - x : 1", "dx/dt must be in 1/second, but its right side is in no unit"),
        ("x = g_l*v : amp/meter**2", "'g_l' is undefined. Did you mean 'g_L'"),
        ("x = 1*mS : siemens", "Did you mean 'msiemens'"),
        ("x = expo(v/mV) : 1", "Unknown function 'expo'. Did you mean 'exp'"),
        ("x = __import__('os').getpid() : 1", "syntax error"),
        ("g_L = 1 : 1", "already defined in .*line 4"),
        *(
            (f"{name} = 1 : 1", "reserved name")
            for name in ("mV", "t", "N", "exp", "double", "order", "bg_x")
        ),
        ("x = y : 1\ny = x : 1", "defined by each other"),
        ("x = 1/0 : 1", "divides by zero"),
        ("x = xi*sqrt(ms) : 1", "only in a differential equation"),
        ("x : 1 (linked)", r"flag \(linked\)"),
        ("I_M = g_L*v : amp/meter**2", "I_M never reaches dv/dt"),
        (
            "a = 0.1*(v/mV + 40)/(1 - exp(-(v/mV + 40)/10)) : 1",
            r"0/0 at v = -40 mV.* -exprel\(-\(v / mV \+ 40\) / 10\)",
        ),
        ("a = (v - h)/(mV*(exp((v - h)/(4*mV)) - 1)) : 1\nh = -28*mV : volt", "0/0 at v = -28 mV"),
        ("a = v/mV/expm1(v/mV) : 1", "0/0 at v = 0 mV"),
        ("a = v/mV/below : 1\nbelow = 1 - exp(v/mV) : 1", "0/0 at v = 0 mV"),
    ],
)
def test_each_mistake_is_named_with_its_file_and_line(write, line, message):
    with pytest.raises(InputError, match=rf"cell.eqs, line [56]: .*{message}"):
        load_model(write("cell.eqs", CELL + line))


def test_all_mistakes_of_a_kind_come_at_once(write):
    with pytest.raises(InputError, match=r"(?s)line 5.*'p'.*line 7.*'q'"):
        load_model(write("cell.eqs", CELL + "x = p : 1\n\ny = (1 +\n q) : 1"))


@pytest.mark.parametrize(
    "line",
    [
        "a = 1/(1 + exp(v/mV)) : 1",
        "a = 1/exprel(v/mV) : 1",
        "I_total = 2*I_L : amp/meter**2",
        "high = v > 0*mV : boolean\na = int(high and not v > 10*mV) : 1",
        "a = v/mV : 1 (constant over dt)",
        "drive : amp/meter**2 (constant)",
    ],
)
def test_valid_lines_pass(write, line):
    assert len(brian2.Equations(load_model(write("cell.eqs", CELL + line)).text)) == 6 + line.count("\n")


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").replace(" ", "\u00a0").replace("-", "\u2212").encode(),
    ],
)
def test_any_editor_may_save_the_file(tmp_path, write, encode):
    (tmp_path / "ma cellule é.eqs").write_bytes(encode("# 5 µm\n" + CELL))
    assert load_model(tmp_path / "ma cellule é.eqs").text == load_model(write("plain.eqs", CELL)).text


def test_files_in_the_wrong_role(write):
    with pytest.raises(InputError, match="is no cell"):
        load_model(write("current.eqs", "I_x = 0*amp/meter**2 : amp/meter**2"))
    with pytest.raises(InputError, match="a cell, not a current"):
        load_model("stn").add("gp")
    with pytest.raises(InputError, match="defines no current"):
        load_model("stn").add(write("gate.eqs", "x = 1 : 1"))
    with pytest.raises(InputError, match="Did you mean 'tc_meijer'"):
        load_model("tc_meier")
    with pytest.raises(InputError, match="'I_M' is already defined"):
        load_model("stn").add("potassium_m").add("potassium_m")


def test_an_added_current_counts_its_parts_once(write):
    parts = "I_a = g_L*v : amp/meter**2\nI_b = g_L*v : amp/meter**2\nI_both = I_a + I_b : amp/meter**2"
    model = load_model(write("cell.eqs", CELL)).add(write("parts.eqs", parts))
    assert model.text.splitlines()[0] == "dv/dt = -I_L/C - I_both/C : volt"


@pytest.mark.parametrize(
    "path", [path for path in shipped(".eqs").values() if path.parent.name == "cells"], ids=lambda p: p.stem
)
def test_shipped_cells_paste_into_brian2(path: Path):
    group = brian2.NeuronGroup(1, path.read_text("utf-8"), method="euler")
    group.equations.check_units(group, {})
    assert set(group.equations.diff_eq_names) == set(load_model(path.stem)._states)
    assert re.search(r"\b(19|20)\d\d\b", path.read_text("utf-8")), "a cell names its source"
