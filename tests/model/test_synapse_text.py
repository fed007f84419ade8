"""What a projection's text may say, what is refused, and where its states end up."""

import pytest

from bgbrian import InputError
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files, shipped

CELL = """
    dv/dt = (-g_e*v + I_gap - I_leak)/C : volt
    I_leak = 10*nS*(v + 60*mV) : amp
    dg_e/dt = -g_e/(5*ms) : siemens
    I_gap : amp
    C = 100*pF : farad
"""
CURRENT, DECAY = "I_syn = nS*s*v_post : amp\n", "ds/dt = -s/tau : 1\ntau = 5*ms : second\n"


@pytest.fixture
def circuit(write):
    def read(keys="", synapse="", source="a", target="b", name="p"):
        write("cell.eqs", CELL)
        entry = f'source = "{source}"\ntarget = "{target}"\nhears = "all"\n{keys}\n'
        entry += f"synapse = '{write('synapse.eqs', synapse)}'" if synapse else ""
        populations = 'a = { model = "cell.eqs", size = 2 }\nb = { model = "cell.eqs", size = 3 }\n'
        populations += 'noise = { model = "poisson", size = 2 }\n'
        text = f"[populations]\n{populations}[projections.{name}]\n{entry}"
        return read_circuit(Files(), write("circuit.toml", text))

    return read


@pytest.mark.parametrize(
    ("keys", "synapse", "message"),
    [
        ("on_pre = 'g_ee += nS'", "", "on_pre: Unknown name 'g_ee'. Did you mean 'g_e'"),
        ("on_pre = 'g_ee = nS'", "", "Unknown name 'g_ee'"),
        ("on_pre = 'g_i_post += nS'", "", "'g_i_post' is not the synapse's, and the target lacks it"),
        ("on_pre = 'g_e += weight'", "", r"on_pre, 'g_e \+= weight': unit mismatch"),
        ("on_pre = 'size = 2*mV; g_e += size'", "", "unit mismatch"),
        ("on_post = 'I_leak = 0*pA'", "", "I_leak is a formula"),
        ("on_pre = 'i += 1'", "", "cannot change it"),
        ("on_pre = 'g_e += nS*xi'", "", "Unknown name 'xi'|'xi' is defined by neither"),
        ("on_pre = 'g_e += nS*randon()'", "", "Unknown function 'randon'"),
        ("on_pre = 'g_e + nS'", "", "'g_e \\+ nS' is none"),
        ("on_pre = 'g_e +='", "", "must hold statements"),
        ("on_pre = 'if v > 0*mV: g_e += nS'", "", "Brian2 has no 'if'"),
        ("on_pre = 'v += mV*int(not_refractory)'", "", r"flagged \(unless refractory\)"),
        ("on_pre = 's += 1'", DECAY, "it has no effect"),
        ("", CURRENT + DECAY, "nothing in the synapse hears the source"),
        ("on_pre = 's += 1'", CURRENT + DECAY.replace("/tau", "/tua"), "line 2: Unknown name 'tua'"),
        ("on_pre = 's += 1'", CURRENT + DECAY + "weight = 2 : 1", "line 4: each synapse's weight"),
        ("on_pre = 's += 1'", CURRENT + DECAY + "s_after_spike = 0 : 1", "a synapse has no reset"),
        ("on_pre = 's += 1'\nset.I_syn = 1", CURRENT + DECAY, "'I_syn' is computed in"),
        ("on_pre = 's += 1'\non_spike = 's += 1'", CURRENT + DECAY, "both on_spike and on_pre"),
        ("on_spike = 'g_e += nS'", CURRENT + DECAY, "'g_e' is none. on_pre may change more"),
        ("delay = 1", "I_syn = nS*(v_post - v_pre) : amp", "gap junction's does, takes no delay"),
        ("", "I_leak_post = nS*v_pre : amp (summed)", "this one is computed already"),
        ("", "I_gap_post = v_pre : volt (summed)", "The target's I_gap is in amp"),
        ("", "I_gap = nS*v_pre : amp (summed)", "must read 'name_post"),
    ],
)
def test_each_refusal_names_its_own_cause(circuit, keys, synapse, message):
    with pytest.raises(InputError, match=rf"\[projections.p\].*({message})"):
        circuit(keys, synapse)


def test_a_source_of_spikes_is_told_by_its_text_and_not_its_name(circuit, write):
    with pytest.raises(InputError, match="noise has spikes but no voltage"):
        circuit("synapse = 'graded'", source="noise")
    with pytest.raises(InputError, match="noise is a source of spikes, so it hears nothing"):
        circuit("on_pre = 'v += mV'", target="noise")
    copied = shipped(".eqs")["poisson"].read_text("utf-8").replace("10*Hz ", "20*Hz*(1 + sin(t/ms))")
    assert read_circuit(Files(), write("mine.eqs", copied)).populations["cell"].is_source


@pytest.mark.parametrize(
    ("synapse", "on_pre", "in_source", "in_synapse", "in_target"),
    [
        (CURRENT + DECAY, "s += weight", "", "", "s"),
        (CURRENT + DECAY, "s = 1", "", "s", "s"),
        (CURRENT + DECAY + "dx/dt = (1 - x)/tau : 1", "s += x; x /= 2", "", "x", "s"),
        (CURRENT.replace("*s", "*s**4") + DECAY, "s += 1", "s", "", ""),
        (CURRENT.replace("*s", "*s**4") + DECAY, "s += weight", "", "s", ""),
        (CURRENT.replace("*s", "*s**4") + DECAY, "s += int(rand() < 0.5)", "", "s", ""),
        (CURRENT.replace("*s", "*(1 + s)") + DECAY, "s += weight", "", "s", ""),
        (CURRENT + DECAY.replace("-s/", "(0.1 - s)/"), "s += weight", "", "s", ""),
        (CURRENT + DECAY + "s_initial = 1 : 1", "s += weight", "", "s", ""),
    ],
)
def test_states_are_shared_only_where_that_is_exact(
    circuit, synapse, on_pre, in_source, in_synapse, in_target
):
    net = circuit(f"on_pre = '{on_pre}'", synapse)
    places = [net.populations["a"].model._states, net.projections["p"].synapse.reduced().states]
    places.append(net.populations["b"].model._states)
    kept = ["".join(name[0] for name in states if name.endswith("_p")) for states in places]
    assert kept == [in_source, in_synapse, in_target]


@pytest.mark.parametrize(
    ("keys", "lines", "said"),
    [
        ("on_spike = 's += weight'", "", ""),
        ("on_spike = 's += 1'", "", ""),
        ("on_spike = 's = 1'", "", "share one set of states"),
        ("on_spike = 's += x; x /= 2'", "dx/dt = (1 - x)/tau : 1", "share one set of states"),
        ("on_spike = 's += 1'\nweights = 2", "", "on_spike does not read weight"),
        ("on_pre = 's += 1'", "Isyn = pA*s : amp", "is not attached"),
    ],
)
def test_notices(circuit, notices, keys, lines, said):
    circuit(keys, CURRENT + DECAY + lines)
    assert said in notices()
    assert bool(said) == bool(notices())


def test_a_file_brings_its_statements_and_a_projection_may_replace_them(circuit):
    text = CURRENT + 'on_pre = """\n  s += weight  # so\n"""\n' + DECAY + "on_post = '''weight *= 2\n'''\n"
    assert circuit("", text).projections["p"].synapse.is_plastic
    assert not circuit("on_post = ''", text).projections["p"].synapse.is_plastic
    with pytest.raises(InputError, match="line 5: Unknown name 'tua'"):
        circuit("", text.replace("/tau", "/tua"))
