"""Text means what it means in Brian2, and a Brian2 user's cell loads as it is."""

import brian2
import example_equations as examples
import numpy as np
import pytest
from brian2 import ms, mV, nS, pA, pF
from scipy.linalg import expm

from bgbrian import InputError, Model, load_model, sweep
from bgbrian.protocols import Steps


@pytest.fixture(autouse=True)
def without_cython(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")


def spikes_of(group, duration_ms):
    monitor = brian2.SpikeMonitor(group)
    brian2.Network(group, monitor).run(duration_ms * ms, namespace={})
    return np.asarray(monitor.t) * 1e3


def test_unless_refractory_holds_in_a_plain_group(write):
    text = "dv/dt = (-50*mV - v)/(10*ms) : volt (unless refractory)\nv_initial = -70*mV : volt"
    options = {"threshold": "v > -56*mV", "reset": "v = -70*mV", "refractory": 5 * ms, "method": "euler"}
    theirs = brian2.NeuronGroup(1, text, **options)
    theirs.v = -70 * mV
    ours = load_model(write("cell.eqs", text)).neuron_group(**options)
    assert spikes_of(ours, 100).tolist() == spikes_of(theirs, 100).tolist()


def test_a_plain_group_takes_a_stiff_scheme_and_shared_noise(write):
    text = """
        dv/dt = (-60*mV - v)/ms : volt
        da/dt = 1e6*(b - a)/ms : 1
        db/dt = (1e6*(a - b) - b)/ms : 1
        dc/dt = b/ms : 1
        a_initial = 1 : 1
        common = size*randn() : 1 (constant over dt, shared)
        size = 2 : 1
        dx/dt = common/ms : 1
        dy/dt = -y/ms + sqrt(2/ms)*xi : 1
        y_initial = randn() : 1
    """
    brian2.seed(1)
    group = load_model(write("cell.eqs", text)).neuron_group(500, dt=0.05 * ms)
    brian2.Network(group).run(2 * ms)
    exact = expm(2 * np.array([[-1e6, 1e6, 0], [1e6, -1e6 - 1, 0], [0, 1, 0]]))[:, 0]
    assert [group.a[0], group.b[0], group.c[0]] == pytest.approx(exact, abs=0.005)
    assert np.ptp(group.x[:]) == 0 != group.x[0]
    assert group.y[:].std() == pytest.approx(1, abs=0.1)


def test_a_plain_group_takes_compartments(write):
    model = load_model("tc_meijer").add(write("dendrite.eqs", examples.DENDRITE))
    group = model.neuron_group(dt=0.05 * ms)
    group.I_app = 4 * brian2.uA / brian2.cm**2
    engine = sweep(model, duration_ms=25, inputs={"I_app": Steps([0], [4])}).spike_time.values
    assert len(engine) >= 2
    assert spikes_of(group, 25) == pytest.approx(engine, abs=0.15)


def test_everything_missing_comes_at_once_with_its_line(write):
    text = """
        dVm/dt = (gl*(El - Vm) + w + I)/Cm + sigma*xi : volt
        dw/dt = (a*(Vm - El) - w)/tau_w*q10**((celsius0 - 24)/10) : amp
        I : amp
    """
    with pytest.raises(InputError) as error:
        load_model(write("pasted.eqs", text))
    units = {"El": "volt", "gl": "siemens", "Cm": "farad", "a": "siemens", "tau_w": "second", "q10": "1"}
    for name, unit in units.items():
        assert f"    {name} = ... : {unit}\n" in f"{error.value}\n"
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize("as_object", [False, True])
@pytest.mark.parametrize("name", ["v", "V", "Vm"])
def test_a_model_from_brian2_fires_as_the_group_does(tmp_path, name, as_object):
    text = f"""
        d{name}/dt = (g*(E - {name}) + I - w)/C : volt (unless refractory)
        dw/dt = -w/tau : amp
        lift : volt
    """
    namespace = {"g": 10 * nS, "E": -70 * mV, "I": 400 * pA, "C": 150 * pF, "tau": 30 * ms, "unused": "text"}
    options = {
        "threshold": f"{name} > -50*mV + lift",
        "reset": f"{name} = E; lift += 1*mV\nw += g*({name} + 75*mV + lift)",
        "refractory": 2 * ms,
    }
    equations = brian2.Equations(text) if as_object else text
    model = Model.from_brian2(equations, namespace, **options)
    model.save(tmp_path / "cell.eqs")
    assert load_model(tmp_path / "cell.eqs").text == model.text
    if name == "Vm" and as_object:
        group = brian2.NeuronGroup(1, equations, namespace=namespace, method="rk4", dt=0.005 * ms, **options)
        group.Vm = -70 * mV
        expected, results = spikes_of(group, 70), sweep(model, duration_ms=70, record="Vm")
        assert len(expected) >= 3
        assert results.spike_time.values == pytest.approx(expected, abs=0.03)
        assert results.Vm[0] == pytest.approx(-70)


def test_a_voltage_without_a_unit_counts_millivolts():
    tau = 10 * ms  # noqa: F841
    model = Model.from_brian2("dv/dt = (2 - v)/tau : 1", threshold="v > 1", reset="v = 0")
    assert np.diff(sweep(model, duration_ms=30).spike_time) == pytest.approx(10 * np.log(2), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "rand() < 0.1"}, "must have the form 'v > ...'"),
        ({"threshold": "v > E", "reset": "V = E"}, "Unknown variable 'V'"),
        ({"reset": "v = E"}, "needs a threshold"),
        ({"threshold": "v > E", "reset": "v = E", "refractory": "v > E"}, "give a period"),
        ({"threshold": "v > E", "reset": "v = levels"}, "must be one number"),
        ({"threshold": "v > drive(t)"}, "is a TimedArray"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    namespace = {"E": -70 * mV, "levels": [1, 2] * mV, "drive": brian2.TimedArray([1] * mV, dt=ms)}
    with pytest.raises(InputError, match=message):
        Model.from_brian2("dv/dt = (E - v)/ms : volt", namespace, **options)


def test_saving_loses_nothing(tmp_path):
    load_model("hh").save(tmp_path / "cell.eqs")
    load_model("hh").save(tmp_path / "cell.eqs")
    with pytest.raises(InputError, match="overwrite=True"):
        load_model("stn").save(tmp_path / "cell.eqs")
