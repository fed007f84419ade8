"""A simulation in stretches, against one unbroken run and against exact solutions."""

import pickle
import signal
import subprocess
import sys
import textwrap
import time

import brian2
import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bgbrian
from bgbrian import InputError, Simulation, SimulationError
from bgbrian.protocols import Playback, Pulses, Sine, Steps

NOISY = """
dv/dt = (-60*mV - v + drive + noise)/(5*ms) : volt (unless refractory)
dnoise/dt = -noise/(2*ms) + 3*mV*xi/sqrt(ms) : volt
drive = 12*mV : volt
v_spike = -50*mV : volt
v_after_spike = -65*mV : volt
refractory_period = 1.3*ms : second
C = 1*uF/cm**2 : farad/meter**2
"""
CIRCUIT = """
populations.a = { model = "noisy.eqs", size = 3, vary = { drive = "drive*(1 + 0.1*randn())" } }
populations.b = { model = "hh", size = 2 }
projections.b_b = { source = "b", target = "b", synapse = "graded", set = { g = 0.002 }, delay = 1.234 }

[projections.a_b]
source = "a"
target = "b"
synapse = "alpha"
set = { g = 0.005 }
hears = { count = 2 }
delay = 2.7
"""
LEAKY = """
dv/dt = (level - v)/tau + g*x*mV/ms : volt
dx/dt = (1 - x)/(20*ms) : 1
level = 0*mV : volt
tau = 10*ms : second
g = 0 : 1
v_initial = 0*mV : volt
x_initial = 0 : 1
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """With noise, resets, both kinds of delay, pulses and a smooth stimulus."""
    folder = tmp_path_factory.mktemp("network")
    (folder / "noisy.eqs").write_text(NOISY)
    (folder / "circuit.toml").write_text(CIRCUIT)
    inputs = {"b.I_app": Pulses(np.arange(1, 30, 3.3), 0.9, amplitude=20), "a.drive": Sine(70, amplitude=3)}
    options = {"over": {"a.drive": [12, 20]}, "inputs": inputs, "record": ["a.v", "b.v"], "trials": 2}
    return {"model": folder / "circuit.toml", "sample_ms": 0.15, "dt_ms": 0.05, **options}


def assert_same(stretches, whole):
    for name in [name for name in whole if not name.startswith("spike")]:
        xr.testing.assert_identical(xr.concat([part[name] for part in stretches], "time_ms"), whole[name])
    assert (sum(part.spike_count for part in stretches) == whole.spike_count).all()
    times = np.sort(np.concatenate([part.spike_time for part in stretches], axis=-1))
    np.testing.assert_array_equal(times[..., : whole.sizes["spike"]], whole.spike_time)


@settings(max_examples=8)
@given(cuts=st.lists(st.floats(0.05, 4), min_size=1, max_size=7))
def test_any_stretches_equal_one_unbroken_run(network, cuts):
    whole = bgbrian.sweep(duration_ms=30, **network)
    assert (whole.spike_count.sum("trial") > 0).all()
    with Simulation(**network) as running:
        assert_same([running.advance(length) for length in [*cuts, 30 - sum(cuts)]], whole)


@pytest.mark.parametrize("method", ["staggered", "heun"])
def test_a_restored_state_repeats_itself_also_in_another_simulation(network, either_target, method):
    network = network | {"method": method, "dt_ms": 0.025}
    with Simulation(**network) as running:
        first = running.advance(8.1)
        state = running.save()
        second = running.advance(9)
        assert_same([first, second], bgbrian.sweep(duration_ms=17.1, **network))
        running.restore(state, seed=5)
        reseeded = running.advance(9)
    assert (reseeded["a.v"][..., 0] == second["a.v"][..., 0]).all()
    assert (reseeded["a.v"] != second["a.v"]).any("time_ms").all()
    with Simulation(**network) as other:
        other.restore(pickle.loads(pickle.dumps(state)))
        xr.testing.assert_identical(other.advance(9), second)
    with Simulation(**network | {"seed": 1}) as unlike, pytest.raises(InputError, match="no state of this"):
        unlike.restore(state)


def test_a_set_value_keeps_the_spread_of_the_circuit_and_the_spikes_under_way(network):
    whole = bgbrian.sweep(duration_ms=30, **network)
    with Simulation(**network) as running:
        running.advance(11)
        later = running.advance(19, set={"a.drive": xr.DataArray([12, 20], dims="a.drive"), "b.g_a_b": 0.005})
    for name in ("a.v", "b.v"):
        assert later[name].values == pytest.approx(whole[name].sel(time_ms=later.time_ms).values, abs=0.05)


def test_many_copies_on_two_cores_with_a_playback_and_a_current_that_is_off():
    cell = bgbrian.load_model("tc_meijer").add("gpi_gaba")
    inputs = {"s_PD": Playback(np.arange(10, 120, 4.01))}
    options = {"over": {"g_pd_max": np.linspace(0, 1, 150)}, "inputs": inputs, "record": "v", "sample_ms": 1}
    with Simulation(cell, jobs=2, **options) as running:
        assert_same([running.advance(50) for _ in range(6)], bgbrian.sweep(cell, duration_ms=300, **options))
        with pytest.raises(InputError, match="cannot change as the simulation runs"):
            running.advance(1, set={"tau_GABA": 5})


def test_set_holds_until_it_is_changed_or_a_state_is_restored(write, either_target):
    with Simulation(write("leaky.eqs", LEAKY), over={"tau": [5, 10]}, record="v", dt_ms=0.05) as running:
        running.advance(5)
        before = running.save()
        running.advance(5, set={"level": [10, "0.02 V"]})
        after = running.save()
        v = running.advance(5).v
        rise = xr.DataArray([10, 20], dims="tau") * (1 - np.exp(-(v.time_ms - 5) / v.tau))
        assert v.values == pytest.approx(rise.transpose(*v.dims).values, abs=1e-3)
        running.restore(before)
        assert (running.time_ms, abs(running.advance(5).v).max()) == (5, 0)
        running.advance(1, set={"level": -40 * brian2.mV})
        running.restore(after)
        xr.testing.assert_identical(running.advance(5).v, v)


def test_a_current_that_is_switched_on_finds_its_gate_where_it_should_be(write):
    with Simulation(write("leaky.eqs", LEAKY), record="v") as running:
        running.advance(20)
        v = running.advance(20, set={"g": 1}).v
    t = v.time_ms.values - 20
    exact = 10 * (1 - np.exp(-t / 10)) - 20 / np.e * (np.exp(-t / 20) - np.exp(-t / 10))
    assert v.values == pytest.approx(exact, abs=1e-3)


def test_setting_a_current_is_a_step_in_it():
    with Simulation("tc_meijer", inputs={"I_app": Steps([0], [0.25])}) as running:
        running.advance(50)
        running.advance(150, set={"I_app": -2})
        rebound = running.advance(100, set={"I_app": 0}).spike_time.values
    steps = bgbrian.sweep(
        "tc_meijer", duration_ms=300, inputs={"I_app": Steps([0, 50, 200], [0.25, -1.75, 0.25])}
    )
    assert len(rebound) > 1
    assert rebound == pytest.approx(steps.spike_time.values, abs=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a.driv": 1}, "Did you mean 'a.drive'"),
        ({"a.v": 1}, "is computed"),
        ({"a.drive": [1, 2, 3]}, r"has the shape \(3,\)"),
        ({"a.drive": np.nan}, "finite|not a number"),
        ({"a.drive": np.array([[1, np.inf], [1, 1]])}, "finite|not a number"),
        ({"a.drive": 3 * brian2.nA}, "mV"),
        ({"a.drive": xr.DataArray([1, 2], {"a.drive": [20, 12]})}, "another order"),
        ({"a.drive": xr.DataArray([1, 2], dims="other")}, "has the axis other"),
        ({"a.drive": xr.DataArray([1], {"a_cell": [2]})}, "other values along a_cell"),
        ({"a.drive": xr.DataArray([1, 2, 3], {"a_cell": [2, 1, 0]})}, "other values along a_cell"),
        ({"a.drive": xr.DataArray(1, attrs={"units": "nA"})}, "wrong unit"),
        ({"b.g_L": -1}, "cannot be negative"),
        ({"delay_a_b": 1}, "cannot change"),
        ({"s_b_b_total": 1}, "is computed as"),
    ],
)
def test_a_bad_value_is_refused_and_nothing_is_lost(network, values, message):
    with Simulation(**network) as running:
        first = running.advance(2)
        with pytest.raises(InputError, match=message):
            running.advance(2, set={"b.I_app": 5} | values)
        assert_same([first, running.advance(2)], bgbrian.sweep(duration_ms=4, **network))


def programs(process):
    return [child for child in process.children(recursive=True) if child.name() == "main"]


def test_an_exception_or_a_divergence_leaves_no_program(write):
    path = write("leaky.eqs", LEAKY)
    with pytest.raises(KeyError), Simulation(path) as running:
        assert len(programs(psutil.Process())) == 1
        raise KeyError
    assert not programs(psutil.Process())
    with pytest.raises(SimulationError, match="is closed"):
        running.advance(1)
    running = Simulation(path, over={"tau": [5, 10]})
    with pytest.raises(SimulationError, match=r"diverged .* tau=10"):
        running.advance(50, set={"level": [0, 1e4]})
    Simulation(path).advance(1)  # never closed
    assert not programs(psutil.Process())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends neither signal to one process")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_ctrl_c_or_a_killed_parent_leaves_no_program(ending):
    script = """
        import time, bgbrian
        running = bgbrian.Simulation("hh", over={"I_app": range(200)}, jobs=2)
        try:
            print(flush=True)
            running.advance(1e5)
        except KeyboardInterrupt:
            time.sleep(60)  # as a notebook's kernel lives on
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        time.sleep(0.3)
        children = programs(psutil.Process(parent.pid))
        parent.send_signal(getattr(signal, ending))
        _, alive = psutil.wait_procs(children, timeout=4)
        still_running = [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]
        parent.kill()
    assert (len(children), still_running) == (2, [])
