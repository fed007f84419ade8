"""Synapses with states of their own, against solutions by hand and against SciPy."""

import itertools
from pathlib import Path

import brian2
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import bgbrian
from bgbrian import InputError, Simulation, load_network, sweep
from bgbrian._model.files import shipped
from bgbrian.protocols import Steps

CASES = Path(__file__).parents[1] / "cases/synapses"
CAPACITOR = (
    "dv/dt = 0*uA/cm**2/C : volt\nv_initial = -60*mV : volt\nC = 1*uF/cm**2 : farad/meter**2\ncount : 1"
)


@pytest.fixture
def onto_capacitor(write):
    def circuit(spikes, keys, size=1):
        write("capacitor.eqs", CAPACITOR)
        populations = (
            f'populations = {{ a.spikes = {spikes}, b = {{ model = "capacitor.eqs", size = {size} }} }}'
        )
        return write(
            "net.toml", f'{populations}\n[projections.p]\nsource = "a"\ntarget = "b"\nhears = "all"\n{keys}'
        )

    return circuit


@pytest.mark.parametrize(
    ("study", "score", "right"),
    [
        ("no_recovery/study.toml", "released", 2),
        ("no_recovery/recorded.toml", "released", 2),
        ("lost_charge/study.toml", "final", 1),
        ("wrong_capacitance/study.toml", "final", 0.5),
        ("offset_once/study.toml", "rest", -60),
        ("lost_spikes/study.toml", "merged", 4),
    ],
)
def test_the_small_failures(study, score, right):
    assert bgbrian.run(CASES / study, jobs=1)[score].values == pytest.approx(right, rel=1e-5)


def test_each_synapse_has_its_own_store_and_on_spike_says_that_it_shares_one(write, notices):
    for file in (CASES / "shared_depression").iterdir():
        write(file.name, file.read_text("utf-8").replace("on_spike", "on_pre"))
    results = bgbrian.run(write("study.toml", (CASES / "shared_depression/study.toml").read_text("utf-8")))
    assert not notices()
    assert float(results.released) == pytest.approx(2, rel=1e-5)
    summed_stores = (1 - 0.5 * np.exp(-(59.9 - np.array([10, 20, 30, 40])) / 800)).sum()
    assert float(results.x[-1]) == pytest.approx(summed_stores, rel=1e-6)
    assert float(bgbrian.run(CASES / "shared_depression/study.toml").released) == pytest.approx(
        0.955, abs=1e-3
    )
    assert "share one set of states" in notices()


def test_a_driven_constant_is_read_at_the_spike():
    inputs = {"w_p": Steps([20], [2])}
    s = sweep(CASES / "driven_weight/net.toml", duration_ms=32, inputs=inputs, record="s_p", sample_ms=1).s_p[
        0
    ]
    assert s[[11, 31]].values == pytest.approx(np.exp(-0.2) * np.array([1, 3 + np.exp(-4)]), rel=1e-4)


def test_a_spike_delivers_its_charge_wherever_it_falls_in_a_step(onto_capacitor, write, either_target):
    """Through one decay, a chain of two, and two states that read each other."""
    random = np.random.default_rng(0)
    lines = """
        I_syn = -uF/cm**2*mV*(s/tau + y/tau + 2*q/tau) : amp/meter**2
        ds/dt = -s/tau : 1
        dx/dt = -x/(0.3*ms) : 1
        dy/dt = x/(0.3*ms) - y/tau : 1
        dp/dt = (-p - q)/tau : 1
        dq/dt = (p - q)/tau : 1
        tau = 1*ms : second
        on_pre = "s += 1; x += 10; p += 100"
    """
    keys = f"synapse = '{write('kick.eqs', lines)}'\ndelay = '0.37*ms*rand()'"
    net = onto_capacitor([random.uniform(0, 2, 3).tolist()], keys, size=4)
    results = sweep(net, duration_ms=12, dt_ms=0.2, over={"tau_p": [0.001, 0.07, 0.5]}, record="b.v")
    assert results["b.v"][..., -1].values + 60 == pytest.approx(3 * 111, rel=1e-5)


def shipped_by_scipy(name, spikes_ms, times_ms):
    """v of a capacitor at 1 uF/cm2 with one synapse of weight 1.5 and 0.1 mS/cm2. Times are in ms."""
    kinetics = {
        "exponential": (lambda s, x, u: [-s / 5, 0, 0], lambda s, x, u: [s + 1.5, x, u]),
        "nmda": (lambda s, x, u: [0.5 * x * (1 - s) - s / 100, -x / 2, 0], lambda s, x, u: [s, x + 1, u]),
        "gaba_b": (
            lambda g, r, u: [0.098 * r - 0.033 * g, -0.0013 * r, 0],
            lambda g, r, u: [g, r + 0.075 * (1 - r), u],
        ),
        "tsodyks_markram": (
            lambda s, used, u: [-s / 5, -used / 800, -u],
            lambda s, used, u: [
                s + 0.75 * (1 + u) * (1 - used),
                used + (1 + u) / 2 * (1 - used),
                (1 + u) / 2,
            ],
        ),
    }
    currents = {
        "nmda": lambda v, s: 1.5 * s * v / (1 + np.exp(-0.062 * v) / 3.57),
        "gaba_b": lambda v, g: 1.5 * g**4 / (g**4 + 100) * (v + 95),
    }
    (rates, jump), current = kinetics[name], currents.get(name, lambda v, s: s * v)
    state, edges, course = [-60, 0, 0, 0], [0, *spikes_ms, times_ms[-1] + 1e-9], []
    for start, stop in itertools.pairwise(edges):
        options = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True}
        solved = solve_ivp(
            lambda t, y: [-0.1 * current(*y[:2]), *rates(*y[1:])], (start, stop), state, **options
        )
        course += [solved.sol(t)[0] for t in times_ms if start <= t < stop]
        state = [solved.y[0, -1], *jump(*solved.y[1:, -1])]
    return np.array(course)


@pytest.mark.parametrize("name", ["exponential", "nmda", "gaba_b", "tsodyks_markram"])
def test_a_shipped_synapse_converges_at_second_order_to_scipy(onto_capacitor, name):
    spikes = np.random.default_rng(1).uniform(1, 12, 6).round(4)
    net = onto_capacitor(
        [spikes.tolist()], f"synapse = '{name}'\nweights = 1.5\nset.g = '0.1mS/cm2'\ndelay = 0.77"
    )
    errors = []
    for dt in (0.4, 0.1):
        v = sweep(net, duration_ms=60, dt_ms=dt, record="b.v", sample_ms=2)["b.v"][0]
        exact = shipped_by_scipy(name, np.sort(spikes) + 0.77, v.time_ms.values)
        errors.append(np.abs(v.values - exact)[v.time_ms.values > 15].max() / np.ptp(exact))
    assert errors[1] < min(errors[0] / 8, 3e-4)


def pairing(write, pre, post, keys=""):
    """STDP between two played trains, which needs no cell."""
    text = shipped(".eqs")["stdp"].read_text("utf-8").replace("I_syn", "# I_syn")
    populations = f"populations = {{ a.spikes = {pre}, b.spikes = {post} }}"
    entry = f"source = 'a'\ntarget = 'b'\nhears = 'all'\nsynapse = '{write('rule.eqs', text)}'\n{keys}"
    return write("net.toml", f"{populations}\n[projections.p]\n{entry}")


def summed_over_pairs(pre, post, until=np.inf):
    gaps = np.subtract.outer([t for t in post if t < until], [t for t in pre if t < until])
    return 1 + np.where(gaps >= 0, 0.01 * np.exp(-gaps / 20), -0.0105 * np.exp(gaps / 20)).sum()


def test_stdp_sums_every_pair_in_its_true_order_at_any_step(write, either_target):
    random = np.random.default_rng(2)
    pre, post = (random.uniform(0, 40, (size, 8)).round(3).tolist() for size in (3, 2))
    pre[0][0], post[0][0] = 9.3, 10.0  # they meet at the synapse, and then on_pre comes first
    net = pairing(write, pre, post, "delay = 0.7")
    results = sweep(net, duration_ms=45, dt_ms=1.5, record="p.weight", sample_ms=15)
    arrivals = np.add(pre, 0.7).round(9)
    ends = zip(
        results.p_synapse_source.values.astype(int), results.p_synapse_target.values.astype(int), strict=True
    )
    expected = np.array([[summed_over_pairs(arrivals[i], post[j], t) for t in (30, 45)] for i, j in ends])
    assert results.p_synapse_weight.values == pytest.approx(expected[:, 1], rel=1e-9)
    assert results["p.weight"].sel(time_ms=30).values == pytest.approx(expected[:, 0], rel=1e-9)


def test_final_weights_are_saved_as_wiring_and_read_back(write, tmp_path, command):
    pairing(write, [[5], [20], [7]], [[10], [12]], "delay = '1 + i'\nweights = '0.5 + 0.1*j'")
    study = "circuit = 'net.toml'\nduration = 30\nspikes = ['b']\nrecord.w = { mean = 'p.weight' }\n"
    assert command("run", write("study.toml", study + "set.A_plus_p = [0, 0.2]"), "--out", "out").status == 0
    results, table = bgbrian.load_results(tmp_path / "out"), tmp_path / "out/p_weights_A_plus_p=0.2.csv"
    saved = pd.read_csv(table)
    assert set(results.population.values) == {"b"}
    assert saved.iloc[0].tolist() == pytest.approx([0, 0, 0.5 + 0.2 * np.exp(-4 / 20), 1])
    assert float(results.w[1, -1]) == pytest.approx(saved.weight.mean())
    again = Path(pairing(write, [[50], [50], [50]], [[50], [50]]))
    again.write_text(again.read_text().replace("'all'", f"{{ file = '{table}' }}"))
    resumed = sweep(again, duration_ms=1)
    for column in saved:
        assert resumed[f"p_synapse_{column}"].values == pytest.approx(saved[column].values, rel=1e-14)
    assert "Unknown population 'c'" in command("run", write("study.toml", study.replace("'b'", "'c'"))).err


def test_release_fails_independently_at_each_synapse_and_spike(onto_capacitor, either_target):
    net = onto_capacitor([list(range(1, 21))], "on_pre = 'count += int(rand() < 0.3)'", size=400)
    coarse, fine = (
        sweep(net, duration_ms=22, dt_ms=dt, record="count", sample_ms=21, trials=2) for dt in (3, 1)
    )
    counts = fine["count"][..., -1].values
    assert stats.binomtest(int(counts.sum()), 20 * counts.size, 0.3).pvalue > 1e-3
    assert counts.var() == pytest.approx(20 * 0.3 * 0.7, rel=0.15)
    assert abs(np.corrcoef(counts)[0, 1]) < 0.15
    assert np.array_equal(coarse["count"][..., -1], counts)


def test_a_start_is_drawn_for_each_synapse(onto_capacitor, write):
    lines = "dx/dt = -x/(10*ms) : 1 (event-driven)\nuses = 3 : 1\non_pre = 'count += x*uses; uses -= 1'"
    keys = f"synapse = '{write('s.eqs', lines)}'\nset = {{ x_initial = 'i + rand()', uses = 2 }}"
    results = sweep(onto_capacitor([[5]] * 50, keys), duration_ms=11, record=["p.x", "p.uses"], sample_ms=10)
    start, later = results["p.x"].values.T
    assert stats.kstest(start - np.arange(50), "uniform").pvalue > 1e-3
    assert later == pytest.approx(start / np.e)
    assert results["p.uses"].values.tolist() == [[2, 1]] * 50


def test_a_time_constant_that_is_set_midway_counts_from_then_on(onto_capacitor, write, either_target):
    lines = "dx/dt = -x/tau : 1 (event-driven)\ntau = 10*ms : second\non_pre = 'count = x; x += 1'"
    net = onto_capacitor([[2, 9]], f"synapse = '{write('s.eqs', lines)}'")
    with Simulation(net, record="count", dt_ms=0.5) as simulation:
        simulation.advance(5)
        count = simulation.advance(5, set={"tau_p": 2})["count"][0, -1]
    assert float(count) == pytest.approx(np.exp(-3 / 10 - 4 / 2))


def test_a_shipped_synapse_onto_a_cell_in_picofarad_is_in_nanosiemens(write):
    write("cell.eqs", "dv/dt = 0*pA/C : volt\nv_initial = -60*mV : volt\nC = 100*pF : farad")
    text = "populations = { a.spikes = [[1]], b.model = 'cell.eqs' }\n"
    text += (
        "projections.p = { source = 'a', target = 'b', synapse = 'exponential', set = { g = 4, tau = 2 } }"
    )
    v = sweep(write("net.toml", text), duration_ms=40, record="b.v")["b.v"][0, -1]
    assert float(v) == pytest.approx(-60 * np.exp(-4 * 2 / 100), rel=1e-5)


def test_noise_in_a_synapse_is_its_own(onto_capacitor, write):
    lines = "dx/dt = -x/ms + sqrt(2/ms)*xi : 1\non_pre = 'count += x'"
    net = onto_capacitor([[1]] * 30, f"synapse = '{write('s.eqs', lines)}'", size=30)
    x = sweep(net, duration_ms=8.1, dt_ms=0.1, record="p.x", sample_ms=8)["p.x"][:, -1].values
    assert stats.kstest(x, "norm").pvalue > 1e-3


@pytest.mark.parametrize("current", ["a**2 + b", "a**2 + b - 0*v_post/mV"], ids=["in the source", "in each"])
def test_several_graded_states_with_a_delay(write, current):
    """a = t and b = 2 t, so the charge is a polynomial in the time since the delay."""
    write("capacitor.eqs", CAPACITOR)
    lines = f"I_syn = -({current})*uA/cm**2 : amp/meter**2\n"
    write("s.eqs", lines + "da/dt = int(v_pre < 0*mV)/ms : 1\ndb/dt = 2*int(v_pre < 0*mV)/ms : 1")
    text = "populations = { a.model = 'capacitor.eqs', b.model = 'capacitor.eqs' }\n"
    text += "projections.p = { source = 'a', target = 'b', synapse = 's.eqs', weights = 0.5, delay = 1.03 }"
    v = sweep(write("net.toml", text), duration_ms=3.01, dt_ms=0.01, record="b.v")["b.v"][0, -1]
    assert float(v) + 60 == pytest.approx(0.5 * (1.97**3 / 3 + 1.97**2), rel=1e-4)


@pytest.mark.parametrize(("name", "unit", "scale"), [("V", "volt", "mV"), ("v", "1", "1"), ("Vm", "1", "1")])
def test_a_synapse_calls_the_voltage_what_the_cell_does(write, name, unit, scale):
    """Cell 0 jumps from 0 to 6, and then shares that with cell 1 at the rate 2/ms."""
    cell = f"d{name}/dt = I_gap/ms : {unit}\nI_gap : {unit}\n{name}_spike = 50*{scale} : {unit}\n"
    write("cell.eqs", cell + f"{name}_initial = 0*{scale} : {unit}")
    write("gap.eqs", f"I_gap_post = {name}_pre - {name}_post : {unit} (summed)")
    text = f"""
        populations = {{ a.spikes = [[1]], b = {{ model = "cell.eqs", size = 2 }} }}
        projections.gap = {{ source = "b", target = "b", synapse = "gap.eqs", hears = "all" }}
        [projections.p]
        source = "a"
        target = "b"
        hears = [[0], []]
        on_pre = "{name} += 2*{scale}; {name}_post *= 3"
    """
    v = sweep(write("net.toml", text), duration_ms=2.001, dt_ms=0.005, record="b.v")["b.v"][:, -1]
    assert v.values == pytest.approx(3 + 3 * np.exp(-2) * np.array([1, -1]), rel=1e-4)


def test_a_cell_that_would_fire_faster_than_the_step_is_pointed_out(write, notices):
    cell = "dv/dt = slope : volt\nslope = 1*mV/ms : volt/second\nv_spike = 1*mV : volt\n"
    cell = write("cell.eqs", cell + "v_after_spike = 0*mV : volt\nv_initial = 0*mV : volt")
    sweep(cell, duration_ms=5, dt_ms=0.1, over={"slope": [4]})
    assert not notices()
    sweep(cell, duration_ms=5, dt_ms=0.1, over={"slope": [40]})
    assert "the step limits their rate" in notices()


def test_a_spike_that_arrives_just_after_a_reset_delivers_its_charge(write):
    """The cell fires at 1.03 ms. Its autapse then adds 1 mV/ms for good, from 1.05 ms on."""
    cell = "dv/dt = (1 + drive)*mV/ms : volt\nddrive/dt = 0/ms : 1\nv_initial = 0*mV : volt\n"
    write("cell.eqs", cell + "v_spike = 1.03*mV : volt\nv_after_spike = -50*mV : volt")
    text = "populations.a.model = 'cell.eqs'\n"
    text += "projections.p = { source = 'a', target = 'a', on_pre = 'drive += 1', delay = 0.02 }"
    v = sweep(write("net.toml", text), duration_ms=3.01, dt_ms=0.1, record="v").v[0, -1]
    assert float(v) == pytest.approx(-50 + 1.97 + 1.95, abs=1e-4)


def test_what_cannot_be_recorded_says_why(onto_capacitor):
    net = onto_capacitor([[1]], "synapse = 'stdp'")
    for name, message in [
        ("p.tau", "Record tau_p"),
        ("p.wieght", "Did you mean 'weight'"),
        ("q.s", "or projection"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(net, duration_ms=1, record=name)


@pytest.mark.parametrize("name", ["nmda", "tsodyks_markram", "stdp"])
def test_load_network_gives_the_same_synapses_in_plain_brian2(onto_capacitor, monkeypatch, name):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    net = onto_capacitor([[1, 2, 2.5]], f"synapse = '{name}'\nweights = 1.5\nset.g = '0.1mS/cm2'\ndelay = 1")
    network = load_network(net, dt=0.01 * brian2.ms)
    network.run(8 * brian2.ms)
    exact = shipped_by_scipy(name.replace("stdp", "exponential"), [2, 3, 3.5], np.array([8.0]))
    assert network["b"].v[0] / brian2.mV + 60 == pytest.approx(exact[0] + 60, rel=0.01)
