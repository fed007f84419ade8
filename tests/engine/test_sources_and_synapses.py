"""Spike sources, synaptic kernels, and sums over cells, against their formulas."""

import numpy as np
import pytest
from scipy import stats

from bgbrian import InputError, Simulation, sweep
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian.protocols import Steps

PASSIVE = "dv/dt = 0*uA/cm**2/C : volt\nv_initial = 0*mV : volt\nC = 1*uF/cm**2 : farad/meter**2"


def test_played_spikes_give_the_kernels_at_each_synapses_delay(write, either_target):
    write("passive.eqs", PASSIVE), write("spikes.txt", "time (ms)\n1.01\n4.01\n30\n")
    text = """
        populations.a.spikes = "spikes.txt"
        populations.b = { model = "passive.eqs", size = 2 }
        [projections]
        x = { source = "a", target = "b", synapse = "alpha", hears = "all", delay = "2*j", set = { tau = 2 } }
        [projections.y]
        source = "a"
        target = "b"
        synapse = "two_exponentials"
        hears = "all"
        weights = 3
        set = { tau_rise = [0.5, 2], tau_decay = 2 }
    """
    results = sweep(write("net.toml", text), duration_ms=15, record=["s_x", "s_y"], dt_ms=0.02)
    assert results.spike_time.sel(cell=0).values == pytest.approx([1.01, 4.01], abs=0.01)

    def summed(kernel, delay=0):
        return sum(kernel(np.maximum(results.time_ms.values - onset - delay, 0)) for onset in (1.01, 4.01))

    def alpha(t):
        return t / 2 * np.exp(1 - t / 2)

    def difference(t):
        return np.exp(-t / 2) - np.exp(-t / 0.5)

    peak = difference(np.linspace(0, 5, 10001)).max()
    assert results.s_x.values == pytest.approx(np.array([summed(alpha), summed(alpha, 2)]), abs=0.01)
    assert results.s_y.values == pytest.approx(
        3 * np.array([summed(difference) / peak, summed(alpha)]), abs=0.05
    )
    with pytest.raises(InputError, match="ends at 30 ms"):
        sweep(write("net.toml", text), duration_ms=40)


def test_a_poisson_source(write):
    net = write("net.toml", 'populations.a = { model = "poisson", size = 100 }')
    results = sweep(net, duration_ms=2000, over={"rate": [5, 40]}, trials=2, dt_ms=0.05)
    assert results.spike_count.mean(["trial", "cell"]).values == pytest.approx([10, 80], rel=0.06)
    intervals = np.diff(results.spike_time.sel(rate=40)[..., :40]).ravel()
    assert stats.kstest(intervals, "expon", (0, 25)).pvalue > 1e-3
    assert (results.spike_time[1, 0, :, 0] != results.spike_time[1, 1, :, 0]).mean() > 0.9


def test_a_poisson_source_fires_many_times_in_a_step_and_follows_its_rate(write, either_target):
    net = write("net.toml", 'populations.a = { model = "poisson", size = 3, set.rate = "20kHz" }')
    results = sweep(net, duration_ms=40, dt_ms=0.5, inputs={"rate": Steps([10, 20], [-2e4, 1e4])})
    for times in results.spike_time.values:
        times = times[~np.isnan(times)]
        assert not ((times > 10) & (times < 20)).any()
        expected_count = np.interp(times, [0, 10, 20, 40], [0, 200, 200, 800])
        assert stats.kstest(np.diff(expected_count), "expon").pvalue > 1e-3
        assert len(times) == pytest.approx(800, abs=4 * 800**0.5)


def test_a_new_seed_or_rate_reaches_a_poisson_source_at_once(write, either_target):
    net = write("net.toml", 'populations.a = { model = "poisson", size = 200, set.rate = 50 }')
    with Simulation(net, dt_ms=1) as simulation:
        simulation.advance(5)
        state, counts = simulation.save(), []
        for seed in (None, None, 1):
            simulation.restore(state, seed=seed)
            counts.append(simulation.advance(10).spike_count.values)
        assert np.array_equal(counts[0], counts[1])
        assert abs(np.corrcoef(counts[0], counts[2])[0, 1]) < 0.25
        assert not simulation.advance(10, set={"rate": 0}).spike_count.any()
        assert int(simulation.advance(10, set={"rate": 500}).spike_count.sum()) == pytest.approx(
            1000, rel=0.12
        )


def test_each_graded_synapse_may_have_its_own_delay(write, either_target):
    write("passive.eqs", PASSIVE)
    write("ramp.eqs", "I_in = -s*uA/cm**2 : amp/meter**2\nds/dt = (1 + 0*v_pre/mV)/ms : 1\ns_initial = 0 : 1")
    text = """
        populations = { a.model = "passive.eqs", b = { model = "passive.eqs", size = 3 } }
        projections.ab = { source = "a", target = "b", synapse = "ramp.eqs", hears = "all", delay = "1.03*j" }
    """
    results = sweep(write("net.toml", text), duration_ms=5.01, record="b.v", dt_ms=0.01)
    assert results["b.v"][:, -1].values == pytest.approx((5 - 1.03 * np.arange(3)) ** 2 / 2, abs=0.02)


def test_trials_with_different_numbers_of_synapses_and_sums_over_cells(write, either_target):
    """The synapses that a copy does not use must not act, though on_spike ignores their weight."""
    (
        write("passive.eqs", PASSIVE),
        write("count.eqs", "I_count = 0*s*amp/meter**2 : amp/meter**2\nds/dt = 0/ms : 1"),
    )
    text = f"""
        populations = {{ a.spikes = {[[0.5]] * 8}, b = {{ model = "passive.eqs", size = 8 }} }}
        [projections.ab]
        source = "a"
        target = "b"
        synapse = "count.eqs"
        on_spike = "s += 1"
        hears = {{ probability = 0.4 }}
    """
    circuit, trials = read_circuit(Files(), write("net.toml", text)), [0, 1, 2, 0]
    weights = np.random.default_rng(0).normal(size=(2, 8))
    probes = {"each": Probe("s_ab"), "sums": Probe("s_ab", weights=weights)}
    outcome = simulate(Sweep(circuit, 2, 0.1, 4, probes=probes, sample_ms=0.3, trials=trials), Resources(1))
    wiring = circuit.drawn(0, trials).wiring["ab"]
    heard = [
        np.bincount(t[~np.isnan(w)], minlength=8) for t, w in zip(wiring.targets, wiring.weights, strict=True)
    ]
    assert len({sum(counts) for counts in heard}) > 1
    assert outcome.traces["each"][..., -1].tolist() == np.array(heard).tolist()
    assert outcome.traces["sums"] == pytest.approx(weights @ outcome.traces["each"], abs=1e-5)
