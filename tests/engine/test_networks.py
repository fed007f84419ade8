import re
from dataclasses import replace

import numpy as np
import pytest
from independent import settled, solve

from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._model.circuit import Wiring
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian._model.model import load_model

PAIR = """
    [populations]
    stn.model = "stn"
    gpe.model = "gp"
    [projections.up]
    source = "stn"
    target = "gpe"
    synapse = "graded"
    set = { g = 0.3, E = 0, alpha = 5, beta = 1, theta_g = 30, theta_H = -39, sigma_H = 8 }
    [projections.down]
    source = "gpe"
    target = "stn"
    synapse = "graded"
    set = { g = 0.9 }
"""
RAMP = "dv/dt = 1*mV/ms : volt\nv_initial = -30*mV : volt"
PASSIVE = "dv/dt = 0*uA/cm**2/C : volt\nv_initial = 0*mV : volt\nC = 1*uF/cm**2 : farad/meter**2"
COUNTER = "I_count = 0*s*amp/meter**2 : amp/meter**2\nds/dt = 0/ms : 1"


def _one_system():
    """The pair as a single set of equations, coupled by hand."""
    cells = {}
    for suffix, name in (("1", "stn"), ("2", "gp")):
        model = load_model(name)
        names = "|".join(line.name for line in model._lines)
        cells[suffix] = re.sub(rf"\b(d?)({names})\b", rf"\1\2_{suffix}", model.text)
    first = cells["1"].replace("(I_app_1 -", "(I_app_1 - 0.9*nS/um**2*down*(v_1 + 85*mV) -")
    second = cells["2"].replace("(I_app_2 -", "(I_app_2 - 0.3*nS/um**2*up*v_2 -")
    synapses = """
        dup/dt = (5*(1 - up)/(1 + exp(-(v_1/mV + 9)/8)) - up)/ms : 1
        ddown/dt = (2*(1 - down)/(1 + exp(-(v_2/mV + 37)/2)) - 0.08*down)/ms : 1"""
    start = {
        f"{k}_{n}": x
        for n, cell in (("1", "stn"), ("2", "gp"))
        for k, x in settled(load_model(cell).text, -0.06).items()
    }
    up, down = 5 / (1 + np.exp(51 / 8)), 2 / (1 + np.exp(23 / 2))
    return first + second + synapses, start | {"up": up / (up + 1), "down": down / (down + 0.08)}


def test_graded_coupling_converges_at_second_order_to_scipy(write):
    circuit = read_circuit(Files(), write("pair.toml", PAIR))
    text, start = _one_system()
    exact = np.concatenate(solve(text, start, [(80, {}, {})], voltages=("v_1", "v_2")))
    errors = []
    for dt in (0.005, 0.0025):
        spikes = simulate(Sweep(circuit, 80, dt)).spikes
        errors.append(np.abs(np.concatenate([spikes["stn"].of(0), spikes["gpe"].of(0)]) - exact).max())
    assert len(exact) > 5
    assert errors[0] < 0.01
    assert 3 < errors[0] / errors[1] < 5


def test_each_copy_has_its_own_spike_delay_and_weights(write, either_target):
    write("ramp.eqs", RAMP), write("passive.eqs", PASSIVE), write("counter.eqs", COUNTER)
    circuit = """
        [populations]
        a = { model = "ramp.eqs", size = 2 }
        b = { model = "passive.eqs", size = 3 }
        [projections.ab]
        source = "a"
        target = "b"
        synapse = "counter.eqs"
        on_spike = "s += weight"
        delay = 1
        hears = [[0, 1], [], [1]]
        weights = [2, 0.5]
    """
    circuit, delays = read_circuit(Files(), write("circuit.toml", circuit)), [0, 2, 7.5]
    outcome = simulate(Sweep(circuit, 20, 0.1, 3, {"delay_ab": delays}, probes={"s": Probe("s_ab")}))
    counted = outcome.traces["s"]
    assert counted[..., -1].tolist() == [[2.5, 0, 2]] * 3
    assert outcome.time_ms[(counted[:, 0] > 0).argmax(axis=1)] == pytest.approx(np.add(delays, 10), abs=0.11)


def test_graded_synapses_sum_as_their_weight_matrix_does(write):
    """Each copy has its own wiring, in which a cell hears from none to many sources."""
    write("passive.eqs", PASSIVE)
    write("held.eqs", "I_in = 0*s*uA/cm**2 : amp/meter**2\nds/dt = 0*v_pre/mV/ms : 1")
    circuit = """
        [populations]
        a = { model = "passive.eqs", size = 11 }
        b = { model = "passive.eqs", size = 11 }
        [projections]
        ab = { source = "a", target = "b", synapse = "held.eqs", hears = "one_to_one" }
    """
    random = np.random.default_rng(0)
    sources, targets = random.integers(0, 11, (3, 30)), np.minimum(random.geometric(0.25, (3, 30)), 10)
    weights, held = random.normal(size=(3, 30)), random.random((3, 11))
    circuit = read_circuit(Files(), write("circuit.toml", circuit))
    circuit = replace(circuit, wiring={"ab": Wiring(sources, targets, weights)})
    sweep = Sweep(circuit, 0.3, 0.1, 3, initial={"s_ab": held}, probes={"total": Probe("s_ab_total")})
    matrix = np.zeros((3, 11, 11))
    np.add.at(matrix, (np.arange(3)[:, None], targets, sources), weights)
    expected = np.einsum("cts,cs->ct", matrix, held)
    assert simulate(sweep).traces["total"][..., -1] == pytest.approx(expected, abs=1e-6)


def test_a_graded_delay_shifts_by_a_fraction_of_a_step(write, either_target):
    write("ramp.eqs", RAMP), write("passive.eqs", PASSIVE)
    write(
        "follower.eqs",
        "I_in = -s*uA/cm**2 : amp/meter**2\nds/dt = (1 + 0*v_pre/mV)/ms : 1\ns_initial = 0 : 1",
    )
    circuit = """
        [populations]
        a.model = "ramp.eqs"
        b.model = "passive.eqs"
        [projections]
        ab = { source = "a", target = "b", synapse = "follower.eqs", delay = 0 }
    """
    circuit, delays = read_circuit(Files(), write("circuit.toml", circuit)), np.array([0, 0.03, 2.57])
    outcome = simulate(Sweep(circuit, 10.1, 0.1, 3, {"delay_ab": delays}, probes={"v": Probe("b.v")}))
    # s = t/ms, so v integrates the delayed ramp.
    assert 1e3 * outcome.traces["v"][:, 0, -1] == pytest.approx((10 - delays) ** 2 / 2, abs=0.01)
