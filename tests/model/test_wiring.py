"""Wiring rules, and values that differ between cells and synapses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bgbrian import InputError, load_network
from bgbrian._engine.prepare import prepare
from bgbrian._engine.sweep import Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files


def circuit(projection="", population="", size=10, target="a", **texts):
    text = f"""
        [populations]
        b = {{ model = "feedback", size = {size} }}
        [populations.a]
        model = "feedback"
        size = {size}
        {population}
        [projections.p]
        source = "a"
        target = "{target}"
        synapse = "alpha"
        {projection}
    """
    return read_circuit(Files({"net.toml": text, **texts}), "net.toml")


def matrices(net, trials=(0,), seed=0):
    """Summed weights, by copy, target and source."""
    wiring, size = net.drawn(seed, trials).wiring["p"], net.populations["a"].size
    summed = np.zeros((len(trials), size, size))
    np.add.at(
        summed,
        (np.arange(len(trials))[:, None], wiring.targets, wiring.sources),
        np.nan_to_num(wiring.weights),
    )
    return summed


@given(st.integers(2, 12), st.lists(st.integers(-20, 20), min_size=1, max_size=4))
def test_offsets_make_a_ring(size, offsets):
    weights = list(range(1, len(offsets) + 1))
    (matrix,) = matrices(circuit(f"hears = {{ offsets = {offsets} }}\nweights = {weights}", size=size))
    assert (
        matrix == sum(w * np.roll(np.eye(size), k, axis=1) for k, w in zip(offsets, weights, strict=True))
    ).all()


@given(st.integers(0, 1000), st.integers(1, 9), st.sampled_from("ab"))
def test_counts_and_permutations_are_exact(seed, count, target):
    (counted,) = matrices(circuit(f"hears = {{ count = {count} }}", target=target), seed=seed)
    assert (counted.sum(axis=1) == count).all()
    assert counted.max() == 1
    assert target == "b" or not counted.trace()
    (permuted,) = matrices(circuit(f"hears = {{ permutations = {count}, share = 1 }}"), seed=seed)
    assert {*permuted.sum(axis=0), *permuted.sum(axis=1)} == {count}
    (some,) = matrices(circuit(f"hears = {{ offsets = [1], share = {count / 10} }}"), seed=seed)
    assert some.sum() == count


def test_a_probability_gives_independent_synapses_afresh_in_each_trial():
    net = circuit("hears = { probability = 0.2 }", size=200)
    first, second, first_again = matrices(net, [0, 1, 0])
    assert not first.trace()
    assert stats.binomtest(int(first.sum()), 200 * 199, 0.2).pvalue > 1e-3
    assert first.sum(axis=0).var() == pytest.approx(199 * 0.16, rel=0.3)
    assert (first * second).sum() / first.sum() == pytest.approx(0.2, abs=0.03)
    assert (first == first_again).all()
    assert (second == matrices(net, [1])[0]).all()


def test_expressions_give_each_synapse_its_weight_and_delay():
    net = circuit(
        'hears = "all"\nweights = "exp(-abs(i - j)) + N_pre"\ndelay = "1*ms + 2*ms*rand()"', size=30
    )
    distance = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    assert matrices(net)[0] == pytest.approx(np.exp(-distance) + 30)
    assert stats.kstest(net.drawn(0, [0]).wiring["p"].delays_ms.ravel(), "uniform", (1, 2)).pvalue > 1e-3


@pytest.mark.parametrize(
    "table",
    [
        "source,target,weight,delay\n0,1,0.5,2\n2,1,1.5,0.25\n",
        "My wiring\n\nTarget;Source;Delay;Weight;\n1;0;2;0,5;\n;;;;\n1;2;0,25;1,5;\n",
        'source\ttarget\tweight\tdelay\n"0"\t1.0\t0.5\t2\n# off\n2\t1\t1.5e0\t.25',
    ],
)
def test_a_table_of_synapses(table):
    wiring = circuit('hears = { file = "w.csv" }', **{"w.csv": table}).wiring["p"]
    columns = [wiring.sources, wiring.targets, wiring.weights, wiring.delays_ms]
    assert np.array(columns).tolist() == [[0, 2], [1, 1], [0.5, 1.5], [2, 0.25]]


def test_cells_get_lists_and_draws_which_the_conditions_of_a_trial_share(notices):
    values = 'set = { I_app = [9, "11pA/um2", 14], v_initial = "-70 + i", n_initial = "rand()" }\n'
    net = circuit(population=values + 'vary = { g_L = "g_L*(1 + 0.1*randn())" }', size=3)
    cells = prepare(Sweep(net, 1, 0.1, 3, {"a.g_L": [8, 4, 8]}, trials=[0, 0, 1])).values["a"]
    assert cells["I_app"].tolist() == [[9, 11, 14]]
    assert cells["v"][0] == pytest.approx([-0.070, -0.069, -0.068])
    assert cells["g_L"][0] == pytest.approx(2 * cells["g_L"][1])
    assert np.ptp(cells["g_L"][0]) > 0
    assert (cells["n"][0] == cells["n"][1]).all()
    assert (cells["n"][0] != cells["n"][2]).all()
    assert not notices()
    assert prepare(Sweep(net.set({"a.I_app": 5}), 1, 0.1)).values["a"]["I_app"].tolist() == [[5]]
    assert "a set value replaces those" in notices()


def test_a_plain_network_has_them_too(write):
    text = """
        populations.a = { model = "feedback", size = 3, set = { I_app = [9, 11, 14] } }
        populations.played.spikes = [[1, 2], [3]]
        [projections.p]
        source = "played"
        target = "a"
        synapse = "alpha"
        hears = { count = 1 }
        delay = "1 + j"
    """
    network = load_network(write("net.toml", text))
    assert network["a"].I_app_[:].tolist() == [9, 11, 14]
    assert network["p"].delay_[:] == pytest.approx([1e-3, 2e-3, 3e-3])
    assert network["played"].neuron_index[:].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"projection": "hears = { probability = 2 }"}, "between 0 and 1"),
        ({"projection": "hears = { count = 10 }"}, "between 1 and 9"),
        ({"projection": "hears = { count = 1, offsets = [1] }"}, "just one of"),
        ({"projection": "hears = { ofsets = [1] }"}, "Did you mean 'offsets'"),
        ({"projection": "hears = { offsets = [0.5] }"}, "whole numbers"),
        ({"projection": "hears = { probability = 0.1 }\nweights = [1]"}, "give an expression"),
        ({"projection": 'weights = "k*2"'}, "Unknown name 'k'"),
        ({"projection": 'delay = "i*mV"'}, "must be in second"),
        ({"projection": 'delay = "i - 1"'}, "cannot be negative"),
        ({"projection": 'hears = { file = "w.csv" }', "w.csv": "0,1\n"}, "needs a heading"),
        (
            {"projection": 'hears = { file = "w.csv" }', "w.csv": "source,target\n0,1\n\n10,1"},
            "line 4: source must",
        ),
        (
            {"projection": 'hears = { file = "w.csv" }', "w.csv": "source,target,wieght\n0,1,2"},
            "mean 'weight'",
        ),
        ({"projection": 'hears = { file = "w.csv" }', "w.csv": "source,target,delay\n0,1,"}, "delay must be"),
        ({"population": "set = { I_app = [1, 2] }"}, "lists 2 values for 10 cells"),
        ({"population": 'set = { I_app = "v*2" }'}, "Unknown name 'v'"),
        ({"population": 'set = { I_app = "3*mV*rand()" }'}, "must be in amp/meter"),
        ({"population": 'set = { I_app = "3 +" }'}, "not a unit"),
        ({"population": 'vary = { n_initial = "n_initial*rand()" }'}, "has no value yet"),
        ({"population": 'vary = { g_L = "3*rand()" }'}, "Others go under 'set'"),
        ({"population": "spikes = [[1]]"}, "takes no model"),
    ],
)
def test_a_mistake_names_its_file_and_entry(written, message):
    with pytest.raises(InputError, match=rf"net.toml, \[(projections.p|populations.a)\].*{message}"):
        circuit(**written)


def test_a_drawn_value_that_cannot_be_is_refused():
    with pytest.raises(InputError, match=r"populations.a\]: g_L cannot be negative"):
        prepare(Sweep(circuit(population='set = { g_L = "randn()" }'), 1, 0.1))
