"""Random numbers and white noise, against their exact moments."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov

import bgbrian
from bgbrian import InputError, load_model, sweep
from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Sweep
from bgbrian.study import Circuit, Population, Probe

CLAMP = "dv/dt = 0*volt/second : volt\nv_initial = -60*mV : volt\ncopy = 0 : 1\n"
COPIES = {"copy": range(128)}


def test_an_ornstein_uhlenbeck_state_has_its_variance_at_any_step(write, either_target, notices):
    text = """
        dv/dt = (-70*mV - v)/tau + 2*mV*sqrt(2/tau)*xi_v : volt
        dg/dt = (5 - g)/tau + kicks : 1
        kicks = 0.5*sqrt(2/tau)*xi_g : hertz
        tau = 1*ms : second
        copy = 0 : 1
    """
    over = {"tau": [0.001, 0.04, 0.1, 0.5]} | COPIES
    results = sweep(
        write("cell.eqs", text), duration_ms=150, over=over, record=["v", "g"], dt_ms=0.1, sample_ms=2
    )
    settled = results.isel(time_ms=slice(2, None))
    assert settled.v.std(["copy", "time_ms"]).values == pytest.approx(2, rel=0.03)
    assert settled.g.std(["copy", "time_ms"]).values == pytest.approx(0.5, rel=0.03)
    assert settled.g.mean() == pytest.approx(5, abs=0.02)
    assert abs(np.corrcoef(settled.v.values.ravel(), settled.g.values.ravel())[0, 1]) < 0.03
    assert "heun" not in notices()


def test_one_xi_is_one_noise_and_coupled_states_have_their_covariance(write):
    text = """
        dx/dt = (y - 2*x)/ms + xi_a/sqrt(ms) : 1
        dy/dt = (-3*x - y)/ms + (xi_a + 2*xi_b)/sqrt(ms) : 1
    """
    results = sweep(
        write("cell.eqs", CLAMP + text), duration_ms=800, over=COPIES, record=["x", "y"], dt_ms=0.8
    )
    strengths = np.array([[1, 0], [1, 2]])
    exact = solve_continuous_lyapunov(np.array([[-2, 1], [-3, -1]]), -strengths @ strengths.T)
    samples = results[["x", "y"]].to_array().values[..., 10:].reshape(2, -1)
    assert np.cov(samples) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("method", ["staggered", "euler"])
def test_draws_are_fresh_in_each_step_and_shared_if_flagged(write, either_target, method):
    text = """
        normal = randn() : 1 (constant over dt)
        uniform = rand() : 1 (constant over dt)
        common = randn() : 1 (constant over dt, shared)
        twice = normal - normal : 1
    """
    names = ["normal", "uniform", "common", "twice"]
    results = sweep(write("cell.eqs", CLAMP + text), duration_ms=5, over=COPIES, record=names, method=method)
    normal = results.normal.values
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(results.uniform.values.ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(results.common[0], "norm").pvalue > 1e-3
    for one, other in [
        (normal[1:], normal[:-1]),
        (normal[:, 1:], normal[:, :-1]),
        (normal, results.uniform.values),
    ]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.02
    assert (results.common == results.common[0]).all()
    assert (results.twice == 0).all()


def test_noise_follows_the_seed_alone(write, monkeypatch):
    cell = write("cell.eqs", CLAMP + "dx/dt = -x/ms + xi/sqrt(ms) + rand()/ms : 1\nx_initial = randn() : 1")

    def run(**options):
        return sweep(cell, duration_ms=1, over=COPIES, record="x", **options).x.values

    first = run(seed=1, jobs=1)
    assert first[:, 0].std() == pytest.approx(1, abs=0.2)
    assert np.array_equal(first, run(seed=1, jobs=2))
    assert np.abs(first - run(seed=2, jobs=1)).mean() > 0.5
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert run(seed=1, jobs=1) == pytest.approx(first, abs=1e-4)


def test_noise_that_a_state_scales_is_stratonovich_as_in_brian2(write, notices):
    cell = write("cell.eqs", CLAMP + "dx/dt = 0.5*x*xi/sqrt(ms) : 1\nx_initial = 1 : 1")
    logs = np.log(sweep(cell, duration_ms=4.1, over={"copy": range(512)}, record="x", dt_ms=0.1).x[:, 40])
    assert (logs.mean(), logs.std()) == pytest.approx((0, 1), abs=0.13)  # Ito's mean would be -0.5
    assert "line 4 has noise that a state scales" in notices()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("z = randn() : 1", r"wants the flag \(constant over dt\)"),
        ("z = v/mV + rand() : 1 (constant over dt, shared)", "reads v, which differs between cells"),
        ("dz/dt = xi/sqrt(ms) : 1 (shared)", "reads xi"),
    ],
)
def test_what_brian2_refuses_is_refused(write, line, message):
    with pytest.raises(InputError, match=message):
        load_model(write("cell.eqs", CLAMP + line))


def test_the_compiler_keeps_a_loop_over_singles_and_doubles(write):
    """With AVX2, g++ 12 dropped the whole step of this very program, and every cell fired in every step."""
    cell = """
        dv/dt = (-v + mu + sigma*sqrt(tau)*xi)/tau : volt
        tau = 20*ms : second
        mu = 25*mV : volt
        sigma = 1*mV : volt
        v_spike = 20*mV : volt
        v_after_spike = 10*mV : volt
        v_initial = 10*mV : volt
        refractory_period = 2*ms : second
    """
    write("cell.eqs", cell)
    net = write("net.toml", 'populations.group = { model = "cell.eqs", size = 40 }')
    results = bgbrian.run(net, set={"duration": 2, "dt": 0.1}, jobs=1)
    assert results.group_rate == 0
    assert float(results.v_group_0[0]) == pytest.approx(10)


def test_blocks_that_share_their_draws_share_their_noise(write):
    """Rubin & Terman's conditions of one trial are such blocks of one population."""
    cell = load_model(write("cell.eqs", "dv/dt = -v/ms + mV*xi/sqrt(ms) : volt"))
    circuit = Circuit({"cells": Population(cell, size=6, period=3)})
    v = simulate(Sweep(circuit, 1, 0.1, probes={"v": Probe("v")})).traces["v"][0]
    assert np.array_equal(v[:3], v[3:])
    assert len(set(v[:3, -1])) == 3
