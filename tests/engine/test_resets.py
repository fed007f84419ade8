"""Cells with a reset and a refractory period, in the engine, in circuits and as plain Brian2 objects."""

import textwrap

import brian2
import example_equations as examples
import numpy as np
import pytest
from scipy_cell import SciPyCell

from bgbrian import InputError, analysis, load_model, load_network, sweep
from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files

LEAKY = """
    dv/dt = (-50*mV - v)/(10*ms) : volt (unless refractory)
    v_spike = -55*mV : volt
    v_after_spike = -70*mV : volt
    refractory_period = 2*ms : second
"""
RISE_MS = 10 * np.log(4)
DRIVEN = [
    pytest.param(examples.ADEX, 1.0, {"v": -0.07, "w": 0.0}, id="AdEx"),
    pytest.param(examples.IZHIKEVICH, 12.0, {"v": -0.07, "u": -14.0}, id="Izhikevich"),
]


def started(write, text, current, start):
    units = {"v": "volt", "w": "amp", "u": "1"}
    lines = "".join(
        f"{name}_initial = {value}*{units[name]} : {units[name]}\n" for name, value in start.items()
    )
    cell = load_model(write("cell.eqs", textwrap.dedent(text) + lines)).set(I_app=current)
    scales = {"v": 0.1, "w": 1e-9, "u": 1}
    spikes = SciPyCell(cell.text).run(start, [(0.15, cell._values["I_app"])], np.zeros(1), scales)[1]
    assert len(spikes) >= 4
    return cell, 1e3 * spikes


def test_the_period_is_exact_whatever_the_refractory_period(write, either_target):
    periods = np.array([0, 0.03, 0.15, 2.07])
    results = sweep(write("cell.eqs", LEAKY), duration_ms=200, over={"refractory_period": periods}, dt_ms=0.1)
    expected = RISE_MS + np.outer(RISE_MS + periods, np.arange(12))
    assert results.spike_time.values[:, :12] == pytest.approx(expected, abs=0.005)


def test_without_the_flag_v_moves_on_while_refractory(write, notices):
    cell = write("cell.eqs", LEAKY.replace(" (unless refractory)", ""))
    results = sweep(cell, duration_ms=100, over={"refractory_period": [2, 20.03]}, dt_ms=0.1)
    assert np.diff(results.spike_time.values[:, :4]) == pytest.approx(
        np.repeat([[RISE_MS], [20.03]], 3, 1), abs=0.005
    )
    assert "(unless refractory)" in notices()


@pytest.mark.parametrize(("text", "current", "start"), DRIVEN)
def test_spike_times_match_scipy(write, text, current, start):
    cell, exact = started(write, text, current, start)
    assert sweep(cell, duration_ms=150).spike_time.values == pytest.approx(exact, abs=0.03)
    assert sweep(cell, duration_ms=150, method="euler", dt_ms=0.002).spike_time.values == pytest.approx(
        exact, abs=0.25
    )


@pytest.mark.parametrize(("text", "current", "start"), DRIVEN)
def test_a_plain_group_matches_scipy(write, monkeypatch, text, current, start):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    cell, exact = started(write, text, current, start)
    group = cell.neuron_group(dt=0.02 * brian2.ms)
    spikes = brian2.SpikeMonitor(group)
    brian2.Network(group, spikes).run(60 * brian2.ms)
    assert np.asarray(spikes.t) * 1e3 == pytest.approx(exact[exact < 60], abs=0.15)


def test_a_threshold_may_be_a_formula_that_moves(write):
    text = """
        dv/dt = 1*mV/ms : volt
        v_initial = -70*mV : volt
        dlift/dt = 0.5*mV/ms : volt
        lift_initial = 0*mV : volt
        v_spike = base + lift : volt
        base = -60*mV : volt
    """
    results = sweep(write("cell.eqs", text), duration_ms=50, over={"base": [-65, -60]})
    assert results.spike_time.values.ravel() == pytest.approx([10, 20], abs=0.02)


def test_a_noisy_circuit_of_reset_cells_runs_in_both_ways(write, monkeypatch, either_target):
    """The follower fires only when it is kicked, once for each spike of the pacemaker."""
    capacitive = (
        LEAKY.replace("/(10*ms)", "/(10*ms) + 0*pA/C + 0.01*mV*xi/sqrt(ms)") + "    C = 100*pF : farad"
    )
    write("pacemaker.eqs", capacitive), write("follower.eqs", capacitive.replace("-50*mV", "-70*mV"))
    write("kick.eqs", "I_kick = -s*10*nA : amp\nds/dt = -s/(0.3*ms) : 1")
    circuit = """
        populations = { a.model = "pacemaker.eqs", b.model = "follower.eqs" }
        projections.ab = { source = "a", target = "b", synapse = "kick.eqs", on_spike = "s += 1", delay = 3 }
    """
    path = write("circuit.toml", circuit)
    spikes = simulate(Sweep(read_circuit(Files(), path), 55, 0.05)).spikes
    assert spikes["b"].of(0) - spikes["a"].of(0) == pytest.approx([3.25] * 3, abs=0.1)
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    network = load_network(path, dt=0.05 * brian2.ms)
    network.add(monitor := brian2.SpikeMonitor(network["b"]))
    network.run(55 * brian2.ms)
    assert np.asarray(monitor.t) * 1e3 == pytest.approx(spikes["b"].of(0), abs=0.5)


def test_the_analysis_takes_their_equilibria_and_says_why_not_their_orbits(write):
    cell = load_model(write("cell.eqs", examples.IZHIKEVICH))
    branch = analysis.follow_equilibria(cell, "I_app", 0, 5)
    assert branch.parameter[branch.bifurcation == "fold"].values == pytest.approx([4])
    with pytest.raises(InputError, match="has a reset"):
        analysis.follow_orbits(cell, "I_app", 10, 12)
    with pytest.raises(InputError, match="has a reset"):
        analysis.average(cell)


@pytest.mark.parametrize(
    ("line", "message"),
    [("U_after_spike = 1 : 1", "Did you mean 'u'"), ("refractory_period = 2 : 1", "must be in second")],
)
def test_a_reset_that_would_do_nothing_is_refused(write, line, message):
    with pytest.raises(InputError, match=message):
        load_model(write("cell.eqs", examples.IZHIKEVICH + line))
