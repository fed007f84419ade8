import brian2
import pytest

from bgbrian import InputError, load_network
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files, shipped

CIRCUIT = """\
[populations]
stn = { model = "stn", size = 2, set = { I_app = 25, g_L = 2 } }
gpe = { model = "gp", size = 2 }

[projections.down]
source = "gpe"
target = "stn"
synapse = "graded"
set = { g = 0.9, beta = 0.04 }
hears = [[0, 1], [1]]
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('source = "gpe"', 'source = "gpi"', r"\[projections.down\]: Unknown population 'gpi'"),
        ("[1]]", "[2]]", r"\[projections.down\]: cell 1 hears 2, but the indices of gpe run from 0 to 1"),
        ("[1]]", "[-1]]", "cell 1 hears -1"),
        (", [1]]", "]", "one list of sources for each of the 2"),
        ('synapse = "graded"', "", r"\[projections.down\]: it has no 'synapse' and no 'on_pre'"),
        ('"graded"', '"gone.eqs"', r"\[projections.down\]: Cannot read .*gone.eqs"),
        ('"graded"', '"cortex_ampa"', "nothing in the synapse hears the source"),
        ("beta =", "bta =", r"\[projections.down\]: Unknown constant 'bta'. Did you mean 'beta'"),
        ("hears", "heres", "Did you mean 'hears'"),
        ("hears", "delay = -1\nhears", "cannot be negative"),
        ("hears", "weights = [1]\nhears", "one number for each place"),
        ("hears", "weights = [1, nan]\nhears", "one number for each place"),
        ("size = 2 }", "add = ['gone.eqs'] }", r"\[populations.gpe\]: Cannot read .*gone.eqs"),
        ("hears", "on_spike = 'z += 1'\nhears", "reads v_pre takes no on_spike"),
        ("size = 2 }", "size = 0 }", r"\[populations.gpe\]: size must be at least 1"),
        ("I_app", "I_ap", r"\[populations.stn\]: Unknown constant 'I_ap'"),
        ("[populations]", "[populations", "not valid TOML"),
        ("[populations]", 'extends = "circuit.toml"\n[populations]', "extends itself"),
    ],
)
def test_a_mistake_names_its_entry(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_circuit(Files(), write("circuit.toml", CIRCUIT.replace(old, new)))


def test_a_circuit_is_its_changes_to_another(write):
    write("base.toml", CIRCUIT)
    circuit = read_circuit(
        Files(), write("child.toml", 'extends = "base.toml"\nprojections.down.set.g = 0.5')
    )
    assert [circuit.constant(name).value for name in ("g_down", "beta_down", "stn.I_app")] == [0.5, 0.04, 25]
    with pytest.raises(InputError, match=r"Choose from: stn\.I_app, gpe\.I_app"):
        circuit.constant("I_app")
    with pytest.raises(InputError, match="Did you mean 'stn'"):
        read_circuit(Files(), write("child.toml", 'extends = "base.toml"\npopulations.stm.size = 3'))


def test_an_edit_in_a_cell_file_beats_the_circuit(write, notices):
    edited = write("mine.eqs", shipped(".eqs")["stn"].read_text("utf-8").replace("I_app = 32", "I_app = 7"))
    circuit = read_circuit(Files(), write("circuit.toml", CIRCUIT), models={"stn": edited})
    assert [circuit.constant(name).value for name in ("stn.I_app", "stn.g_L")] == [7, 2]
    assert "changes I_app" in notices()
    with pytest.raises(InputError, match="--model stn=FILE"):
        read_circuit(Files(), write("circuit.toml", CIRCUIT), models={"": edited})


def test_a_plain_network_sums_its_synapses(write, monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    network = load_network(write("circuit.toml", CIRCUIT), method="euler", dt=0.01 * brian2.ms)
    network["gpe"].s_down = [0.25, 0.5]
    network.run(0.01 * brian2.ms)
    assert list(network["stn"].s_down_total[:]) == [0.75, 0.5]
