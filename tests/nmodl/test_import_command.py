"""`bgbrian model import`, and its comparison with NEURON."""

import numpy as np
import pytest

import bgbrian
from bgbrian._nmodl import scripts, verify
from bgbrian._nmodl.clamp import Equations
from bgbrian.protocols import Steps


@pytest.mark.parametrize("name", ["gates", "scheme", "calcium", "stepped", "pool"])
def test_each_kind_of_file_agrees_with_neuron(command, mods, tmp_path, name):
    printed = command("model", "import", mods / f"{name}.mod", "out.eqs", "--celsius", 30, "--verify")
    assert printed.status == 0, printed.out + printed.err
    assert "with NEURON's nrnivmodl" in printed.out
    assert "agrees with NEURON" in printed.out
    assert (tmp_path / "out_verify.png").exists()


def test_verify_fails_for_a_rate_that_is_5_percent_off(command, mods, monkeypatch):
    monkeypatch.setattr(verify, "Equations", lambda text: Equations(text.replace("* 8 ", "* 8.4 ")))
    printed = command("model", "import", mods / "stepped.mod", "out.eqs", "--verify")
    assert printed.status == 1
    assert "I_K_hh DIFFERS FROM NEURON" in printed.out


def test_an_imported_current_fires_a_cell_as_the_shipped_one_does(command, write, tmp_path):
    source = """
        NEURON { SUFFIX km NONSPECIFIC_CURRENT i }
        PARAMETER { g = 0.0003 (S/cm2) }
        ASSIGNED { i }
        STATE { w }
        INITIAL { w = winf(v) }
        BREAKPOINT { SOLVE gate METHOD cnexp i = g*w*(v + 95) }
        DERIVATIVE gate { w' = (winf(v) - w)*cosh((v + 35)/20)/100 }
        FUNCTION winf(v) { winf = 1/(1 + exp(-(v + 35)/10)) }
        """
    assert command("model", "import", write("km.mod", source), "km.eqs").status == 0
    cell, drive = bgbrian.load_model("tc_meijer"), {"I_app": Steps([10], [6])}
    ours, shipped = (
        bgbrian.sweep(cell.add(current), duration_ms=200, inputs=drive).spike_time.values
        for current in (tmp_path / "km.eqs", "potassium_m")
    )
    assert np.size(shipped) > 3
    assert ours == pytest.approx(shipped, abs=0.01)


def test_a_temperature_is_never_guessed(command, mods, tmp_path):
    printed = command("model", "import", mods / "gates.mod", "out.eqs")
    assert printed.status == 2
    assert "gates.mod, line 23" in printed.err
    assert "--celsius. The file says 21" in printed.err
    assert not (tmp_path / "out.eqs").exists()
    for celsius in ("309", "nan"):
        assert (
            "--celsius must be"
            in command("model", "import", mods / "gates.mod", "o", "--celsius", celsius).err
        )


def test_a_conductance_of_0_is_announced(command, mods, tmp_path):
    assert "gbar is 0" in command("model", "import", mods / "scheme.mod", "out.eqs").err
    assert "# gbar is 0" in (tmp_path / "out.eqs").read_text("utf-8")


def test_calcium_is_fixed_where_the_cell_s_is_no_concentration(command, mods, tmp_path):
    printed = command("model", "import", mods / "stepped.mod", "out.eqs", "--model", "stn")
    assert "cai is fixed at NEURON's default, 5e-05 mM" in printed.err
    assert "cai" in bgbrian.load_model("stn").add(tmp_path / "out.eqs").constants


def test_a_channel_reads_a_pool_that_was_imported_before_it(command, mods, tmp_path):
    printed = command("model", "import", mods / "pool.mod", "pool.eqs", "--model", "stn")
    assert "ica is the cell's I_T + I_Ca." in printed.err
    command("model", "import", mods / "stepped.mod", "sk.eqs", "--model", "stn", "--add", "pool.eqs")
    text = bgbrian.load_model("stn").add(tmp_path / "pool.eqs").add(tmp_path / "sk.eqs").text
    assert "cai_hh = cai : mmolar" in text


def test_an_edited_file_is_not_overwritten(command, mods, tmp_path):
    arguments = ("model", "import", mods / "pool.mod", "out.eqs")
    assert command(*arguments).status == command(*arguments).status == 0
    (tmp_path / "out.eqs").write_text("mine", "utf-8")
    assert "exists already" in command(*arguments).err
    assert (tmp_path / "out.eqs").read_text("utf-8") == "mine"


def test_without_neuron_the_extra_is_named(command, mods, monkeypatch):
    monkeypatch.setattr(scripts, "find_spec", lambda name: None)
    assert "bgbrian[nmodl]" in command("model", "import", mods / "pool.mod", "out.eqs").err
