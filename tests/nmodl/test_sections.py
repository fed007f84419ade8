"""Several mechanisms as one cell or one addition. Values at 490 ms and 36 degrees are NEURON 9's."""

import math
from dataclasses import replace

import numpy as np
import pytest
from brian2 import cm, mA, mM, ms, mV
from nmodl import random_mechanisms

import bgbrian
from bgbrian._cli import model_import
from bgbrian._nmodl import firing, section, verify

PASSIVE = ("pas", "--set", "g_pas=1e-4", "--set", "v_init=-70", "--cell")


@pytest.fixture
def import_files(command, channels, tmp_path):
    """Takes names of files in channels/, and then options. Gives what was printed, and the file's path."""

    def run(names, *options, out="out.eqs"):
        files = [channels / f"{name}.mod" for name in names.split()]
        extra, options = (options[:1], options[1:]) if options[:1] == ("pas",) else ((), options)
        printed = command("model", "import", *files, *extra, out, *options)
        printed.path = tmp_path / out
        return printed

    return run


def at_490_ms(cell, *names):
    results = bgbrian.sweep(cell, duration_ms=500, record=names, sample_ms=10, jobs=1)
    return [results[name].values[49] for name in names]


@pytest.mark.parametrize("as_cell", [False, True])
@pytest.mark.parametrize(
    ("names", "v_mv", "cai_mm"),
    [
        ("reads_eca shell", -57.50, 0.01260),
        ("shell reads_cai", -66.20, 0.0039),
        # By hand: v is the conductance-weighted mean of -70, 120 and 100 mV, and only `plain` fills the pool.
        ("plain other_ion shell", -52.97, 0.00183),
    ],
)
def test_the_calcium_loop_closes(import_files, channels, notices, names, v_mv, cai_mm, as_cell):
    options = (
        PASSIVE + ("--set", "eCa=100") * ("other" in names)
        if as_cell
        else ("--model", channels / "patch.eqs")
    )
    path = import_files(names, *options, "--celsius", 36).path
    cell = bgbrian.load_model(path) if as_cell else bgbrian.load_model(channels / "patch.eqs").add(path)
    v, cai = at_490_ms(cell, "v", "cai")
    assert v == pytest.approx(v_mv, abs=0.01)
    assert cai == pytest.approx(cai_mm, rel=0.01)
    assert "is open" not in notices()
    assert "does not fill" not in notices()


def test_the_order_of_the_files_does_not_matter(import_files):
    first = import_files("one shell reads_eca two", *PASSIVE, "--celsius", 36)
    second = import_files("two reads_eca one shell", *PASSIVE, "--celsius", 36, out="other.eqs")
    assert first.path.read_text("utf-8") == second.path.read_text("utf-8")


def test_reading_a_concentration_brings_in_nernst(import_files, channels, lines_of):
    on_patch = ("--model", channels / "patch.eqs")
    assert "eca follows from cai and cao" in import_files("cal", *on_patch).err
    text = import_files("cal", *on_patch, "--celsius", 36).path.read_text("utf-8")
    assert lines_of(text, v=0 * mV, m=0.0, m_cal=0.0)["eca"] / mV == pytest.approx(141.15, abs=0.005)


def test_verify_sees_a_wrong_reversal_potential(import_files, channels, monkeypatch):
    monkeypatch.setattr(section.Section, "follows_nernst", lambda self, ion: False)
    printed = import_files("cal", "--model", channels / "patch.eqs", "--celsius", 36, "--verify")
    assert printed.status == 1
    assert "I_Ca_cal DIFFERS FROM NEURON" in printed.out


@pytest.mark.parametrize("together", [False, True])
def test_there_is_one_temperature(import_files, channels, lines_of, together):
    cell = bgbrian.load_model(channels / "patch.eqs")
    options = ("--model", channels / "patch.eqs", "--celsius", 36)
    if together:
        cell = cell.add(import_files("one two", *options).path)
    else:
        cell = cell.add(import_files("one", *options, out="one.eqs").path)
        cell = cell.add(import_files("two", *options, "--add", "one.eqs").path)
    lines = lines_of(cell.set(celsius=26).text, v=-70 * mV, x=0.0, x_one=0.0, x_two=0.0)
    assert [value / ms for name, value in lines.items() if name.startswith("xtau")] == pytest.approx([30, 30])


def test_and_or_and_a_branch_that_is_not_taken(import_files, lines_of):
    text = import_files("band root", "--cell").path.read_text("utf-8")
    for v_mv, band_ms, root_ms in [(-70, 5, 5), (-50, 20, 5), (-41, 20, 8), (-1, 5, 12)]:
        lines = lines_of(text, v=v_mv * mV, x_band=0.0, x_root=0.0)
        for suffix, tau_ms in (("band", band_ms), ("root", root_ms)):
            assert lines[f"xinf_{suffix}"] / lines[f"dx_{suffix}/dt"] / ms == pytest.approx(tau_ms)


def test_the_engine_runs_through_branches_that_are_undefined_where_not_taken(command, write, tmp_path):
    """It takes the slope of this current too. v rises through both edges, to where 0.1*(v + 70) is 4."""
    source = """
        NEURON { SUFFIX x NONSPECIFIC_CURRENT i } ASSIGNED { i }
        BREAKPOINT {
            i = -0.004
            if (v > -60 && v < -50) { i = i - 1e-4*sqrt(v + 60)*log(-49 - v) }
            if (v > 100 || v < -200) { i = exp(20*fabs(v)) }
        }
        """
    command("model", "import", write("x.mod", source), PASSIVE[0], "cell.eqs", *PASSIVE[1:])
    assert at_490_ms(bgbrian.load_model(tmp_path / "cell.eqs"), "v") == pytest.approx([-30], abs=0.01)


def test_an_import_sits_beside_the_shipped_synapses(import_files):
    cell = bgbrian.load_model("tc_meijer").add(import_files("slowk").path)
    for name in ("gpi_gaba", "cortex_ampa"):
        cell = cell.add(name)
    assert cell.constants["beta_slowk"] * ms == pytest.approx(0.2)


def test_a_host_whose_v_counts_from_rest(import_files, lines_of, notices):
    squid = bgbrian.load_model("hh")
    printed = import_files("slowk", "--model", "hh")
    assert "counts from rest" in printed.err
    lines = lines_of(printed.path.read_text("utf-8"), v=0 * mV, x=0.0, E_K=-12 * mV)
    assert lines["xinf"] == pytest.approx(1 / (1 + math.exp(25 / 8)))
    assert lines["ek"] / mV == pytest.approx(-77)
    unshifted = import_files("slowk", out="unshifted.eqs").path
    for path, is_named in ((printed.path, False), (unshifted, True)):
        bgbrian.sweep(squid.add(path), duration_ms=1)
        assert ("seems to expect a rest near -65 mV" in notices()) == is_named


def test_ik_has_every_current_that_reverses_at_e_k(import_files):
    printed = import_files("kout", "--add", "potassium_m")
    assert "ik is the cell's I_K_leak + I_K + I_Ks + I_A + I_M." in printed.err
    assert "it does not move E_K" in printed.err


def test_a_host_s_inward_positive_current_counts_outward(import_files, write):
    host = """
        dv/dt = (I_K + I_L) / C : volt
        C = 1*uF/cm**2 : farad/meter**2
        E_K = -90*mV : volt
        I_K = msiemens/cm**2 * (E_K - v) : amp/meter**2
        I_L = msiemens/cm**2 * (-60*mV - v) : amp/meter**2
        """
    assert "ik is the cell's - I_K." in import_files("kout", "--model", write("host.eqs", host)).err


def test_an_imported_channel_fills_and_reads_the_relay_cell_s_calcium(import_files, notices):
    path = import_files("reads_eca").path
    cell = bgbrian.load_model("tc_meijer").add(path).set(p_Ca=0, g_Na=0)
    v, calcium, eca = at_490_ms(cell, "v", "Ca", "eca")
    assert eca == pytest.approx(13.3203 * math.log(2 / calcium), abs=0.01)
    # Steady: the buffer's level, plus tau_Ca * k_Ca * the inward current in uA/cm2.
    assert calcium == pytest.approx(0.00024 + 5 * 5.1821e-5 * 0.01 * (eca - v), rel=1e-3)
    assert "does not fill" not in notices()


def test_every_run_names_a_loop_that_separate_imports_leave_open(import_files, channels, notices, caplog):
    options = ("--model", channels / "patch.eqs")
    channel = import_files("reads_eca", *options, out="channel.eqs").path
    pool = import_files("shell", *options, "--add", channel).path
    caplog.clear()
    bgbrian.sweep(bgbrian.load_model(channels / "patch.eqs").add(channel).add(pool), duration_ms=1)
    assert "is open: it does not move eca" in notices()


def test_set_gives_what_a_hoc_file_would(import_files):
    values = ("gA_reads_eca=0.02mS/cm2", "cm=0.9", "L=20", "diam=10", "cao0_ca_ion=2.4", "eca=120", "ek=-90")
    options = [word for value in values for word in ("--set", value)]
    printed = import_files("reads_eca shell one", "--cell", "--celsius", 36, *options)
    assert "eca has no effect: as in NEURON, it follows from cai and cao" in printed.err
    constants = bgbrian.load_model(printed.path).constants
    expected = {"gA_reads_eca": 0.2, "C": 0.009, "area": math.pi * 2e-10, "cao0_ca_ion": 2.4, "ek": -0.09}
    assert {name: float(constants[name]) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("one", ("--set", "gmax_on=1"), "Did you mean 'gmax_one'"),
        ("one", ("--set", "gmax_one=1mV"), "gmax_one: '1mV' has the wrong unit"),
        ("one", ("--cell", "--set", "cm=0"), "cm must be above 0"),
        ("one", ("--cell", "--model", "stn"), "takes no --model"),
        ("one one", ("--cell",), "both have the SUFFIX one"),
    ],
)
def test_refusals(import_files, names, options, message):
    printed = import_files(names, *options, "--celsius", 36)
    assert printed.status == 2
    assert message in printed.err


def test_a_forgotten_output_name_is_not_taken_for_a_source(command, channels):
    assert "the file to write" in command("model", "import", channels / "one.mod", channels / "two.mod").err


def test_a_channel_starts_from_the_calcium_that_neuron_gives_it(command, write, tmp_path, lines_of):
    """A pool that sets cai only in BREAKPOINT leaves NEURON's default for the others' INITIAL."""
    pool = """
        NEURON { SUFFIX late USEION ca WRITE cai } STATE { store } ASSIGNED { cai }
        INITIAL { store = 0.003 } BREAKPOINT { SOLVE s METHOD cnexp  cai = store }
        DERIVATIVE s { store' = -store }
        """
    gate = """
        NEURON { SUFFIX gate USEION ca READ cai NONSPECIFIC_CURRENT i } STATE { w } ASSIGNED { cai i }
        INITIAL { w = 100*cai } BREAKPOINT { SOLVE s METHOD cnexp  i = 1e-4*w*v }
        DERIVATIVE s { w' = 100*cai - w }
        """
    command("model", "import", write("gate.mod", gate), write("pool.mod", pool), "cell.eqs", "--cell")
    lines = lines_of((tmp_path / "cell.eqs").read_text("utf-8"), v=0 * mV, w_gate=0.0, store_late=0.003)
    assert lines["cai"] / mM == pytest.approx(0.003)
    assert lines["w_gate_initial"] == pytest.approx(100 * 5e-5)


def test_starts_and_currents_that_only_initial_gives(command, write, tmp_path, lines_of):
    """The system is not the steady state's, and the pool would sit on its floor under a small current."""
    source = """
        NEURON { SUFFIX x USEION ca READ ica WRITE cai USEION k WRITE ik NONSPECIFIC_CURRENT i }
        STATE { a b cai } ASSIGNED { i ica ik }
        INITIAL { SOLVE begin  cai = 0.01  ik = 0.002 }
        LINEAR begin { ~ a + b = 1  ~ 20*a = -v*b }
        BREAKPOINT { SOLVE move METHOD sparse  if (cai < 0.01) { cai = 0.01 }  i = 1e-4*a*v }
        KINETIC move { ~ a <-> b (1, 1)  ~ cai << (-ica - cai)  CONSERVE a + b = 1 }
        """
    command("model", "import", write("x.mod", source), "cell.eqs", "--cell", "--set", "v_init=-60")
    lines = lines_of((tmp_path / "cell.eqs").read_text("utf-8"), v=0 * mV, a_x=0.0, b_x=0.0, cai=1 * mM)
    assert (lines["a_x_initial"], lines["b_x_initial"]) == pytest.approx((0.75, 0.25))
    assert lines["cai_initial"] / mM == pytest.approx(0.01)
    assert lines["I_K_x"] / (mA / cm**2) == pytest.approx(0.002)


def test_verify_compares_the_spikes_of_neuron_s_own_hh(command, tmp_path, monkeypatch):
    monkeypatch.setattr(firing, "_DENSITIES", [4, 8, 32])
    monkeypatch.setattr(firing, "_NEURON_STEPS_MS", (0.02, 0.01))
    monkeypatch.setattr(model_import, "_verify_currents", lambda *arguments: True)
    printed = command("model", "import", "hh", "squid.eqs", "--cell", "--celsius", 6.3, "--verify")
    assert printed.status == 0, printed.out + printed.err
    assert "8 uA/cm2 from 50 to 450 ms agrees with NEURON, which gives 25 spikes" in printed.out
    assert "1 of them after the step" in printed.out
    assert (tmp_path / "squid_spikes.png").exists()


def test_spikes_that_are_late_or_missing_differ():
    neuron = firing.Response(0.001, np.array([10.0, 20.0]), np.zeros(3))
    for spikes_ms, agrees in [([10, 20.9], True), ([10, 21.1], False), ([10], False)]:
        imported = replace(neuron, spikes_ms=np.array(spikes_ms))
        comparison = firing.FiringComparison(firing.CurrentStep(1, 0, 1), [imported], [neuron, neuron], None)
        assert comparison.agrees == agrees
        assert ("DIFFERS" in comparison.verdict) != agrees


def test_random_mechanisms_agree_with_neuron(tmp_path):
    comparisons = random_mechanisms.compared([2, 3], tmp_path)
    assert [comparison.name for comparison in comparisons] == ["I_Ca_s2", "I_Na_s3", "cai", "eca", "ena"]
    assert all(comparison.error <= verify.TOLERANCE for comparison in comparisons)
