import brian2
import numpy as np
import pytest
from independent import right_side, solve

from bgbrian import InputError, load_model
from bgbrian._model.steady import starting_state


def test_the_rest_is_an_equilibrium_at_the_published_potential():
    model = load_model("tc_meijer")
    rest = starting_state(model._lines, model._values)
    states, derivatives = right_side(model.text)
    assert 1e3 * rest["v"] == pytest.approx(-61.82, abs=0.005)
    assert derivatives(0, [float(rest[name]) for name in states], {}) == pytest.approx(
        [0] * len(states), abs=1e-8
    )


def test_each_swept_value_has_its_own_rest(write):
    cell = "dv/dt = (I - (v + 70*mV)*siemens/meter**2)/(uF/cm**2) : volt\nI : amp/meter**2"
    model = load_model(write("cell.eqs", cell))
    currents = np.array([[0.01], [-0.02], [0.01]])
    assert starting_state(model._lines, model._values | {"I": currents})["v"] == pytest.approx(
        currents - 0.07
    )


@pytest.mark.parametrize(
    "value", [1.5, "1.5", "1.5mS/cm2", "15 S/m^2", "1500µS/cm²", 1.5 * brian2.msiemens / brian2.cm**2]
)
def test_a_value_in_any_spelling(value):
    model = load_model("tc_meijer")
    assert float(model.set(g_A=value).constants["g_A"]) == pytest.approx(15)
    assert float(model.constants["g_A"]) == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"g_a": 1}, "Did you mean 'g_A'"),
        ({"g_A": "1mV"}, "wrong unit. It is measured in mS/cm2"),
        ({"g_A": -1}, "cannot be negative"),
        ({"g_A": "nan"}, "not a number"),
        ({"g_A": "1e999"}, "not a finite"),
        ({"g_A": "2*3"}, "not a unit"),
        ({"C": 0}, "above 0"),
        ({"I_h": 0}, "cannot be set"),
    ],
)
def test_a_bad_value_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        load_model("tc_meijer").set(**values)


def test_a_plain_neuron_group_matches_scipy(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    model = load_model("tc_simple")
    group = model.neuron_group(2, dt=0.02 * brian2.ms)
    group.I_app = [0, 3] * brian2.pamp / brian2.um**2
    start = {name: float(getattr(group, name)[0]) for name in model._states}
    spikes = brian2.SpikeMonitor(group)
    brian2.Network(group, spikes).run(30 * brian2.ms)
    (expected,) = solve(model.text, start, [(30, {"I_app": 3}, {})], threshold=-0.04)
    assert set(spikes.i) == {1}
    assert np.asarray(spikes.t) * 1e3 == pytest.approx(expected, abs=0.03)
