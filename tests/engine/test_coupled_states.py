"""Kinetic schemes, pools and compartments on the fast path, against SciPy and exact solutions."""

from pathlib import Path

import example_equations as examples
import numpy as np
import pytest
from compare_random_cells import compare
from independent import settled, solve
from scipy.linalg import expm

from bgbrian import load_model, sweep
from bgbrian.protocols import Pulses, Steps

CASES = Path(__file__).parents[1] / "cases/equations"
CLAMP = "dv/dt = 0*volt/second : volt\nv_initial = -60*mV : volt\n"


def rebound(current, **options):
    cell = load_model("tc_meijer").add(current)
    return sweep(cell, duration_ms=500, inputs={"I_app": Pulses([50], 200, amplitude=-2)}, **options)


@pytest.mark.parametrize("first_seed", [0, 5, 10])
def test_random_cells_agree_with_scipy(first_seed):
    verdicts = compare(range(first_seed, first_seed + 5))
    assert [verdict for verdict in verdicts if not verdict.outcome.startswith("agrees")] == []


def test_a_stiff_scheme_fires_when_scipy_says(notices):
    results = rebound(CASES / "stiff_scheme.eqs", record=["closed", "opened"])
    assert results.spike_time.values == pytest.approx([263.80, 268.41, 274.30], abs=0.02)
    assert min(results.closed.min(), results.opened.min()) >= 0
    assert np.abs(results.closed + results.opened - 1).max() < 2e-7
    assert not notices()


def test_thirteen_stiff_states_converge_to_scipy(write):
    cell = load_model("tc_meijer").add(write("sodium.eqs", examples.thirteen_states()))
    states = [name for name in cell._states if name not in load_model("tc_meijer")._states]
    cell = load_model(write("cell.eqs", cell.text + "v_initial = -62*mV : volt"))
    start = settled(cell.text, -0.062, **dict.fromkeys(states, 1 / 13))
    (exact,) = solve(cell.text, start, [(60, {"I_app": 0.03}, {})])
    errors = []
    for dt in (0.05, 0.0125):
        results = sweep(cell, duration_ms=60, inputs={"I_app": Steps([0], [3])}, record=states, dt_ms=dt)
        shares = results[states].to_array()
        assert shares.min() >= 0
        assert np.abs(shares.sum("variable") - 1).max() < 1e-6
        errors.append(np.abs(results.spike_time.values - exact).max())
    assert len(exact) >= 3
    assert errors[1] < min(0.05, errors[0] / 4)


@pytest.mark.parametrize("written", ["whole", "without its last state"])
def test_any_stiffness_keeps_the_sum_the_signs_and_the_slow_decay(write, either_target, written):
    """a and b exchange at any speed, and b drains slowly into c."""
    last = "dc/dt = b/ms - 0.1*c/ms : 1" if written == "whole" else "c = 1 - a - b : 1"
    text = f"""
        da/dt = speed*(b - 3*a) : 1
        db/dt = speed*(3*a - b) - b/ms + 0.1*c/ms : 1
        {last}
        a_initial = 1 : 1
        speed = 1/ms : hertz
    """
    speeds = [0.3, 100, 1e4, 1e9]
    cell = write("cell.eqs", CLAMP + text)
    results = sweep(cell, duration_ms=4, over={"speed": speeds}, record=["a", "b", "c"], dt_ms=0.02)
    shares = results[["a", "b", "c"]].to_array().values
    assert shares.min() >= -1e-7 * (written != "whole")
    assert np.abs(shares.sum(axis=0) - 1).max() < 1e-6
    for row, speed in enumerate(speeds):
        flow = np.array([[-3 * speed, speed, 0], [3 * speed, -speed - 1, 0.1], [0, 1, -0.1]])
        assert shares[:, row, 100] == pytest.approx(expm(2 * flow)[:, 0], abs=2e-3)


def test_states_that_read_each_other_are_second_order_and_follow_time(write, either_target):
    forced = "dx/dt = y/ms : 1\ndy/dt = (-x + 3*cos(2*t/ms))/ms : 1\nx_initial = -1 : 1\ny_initial = 0 : 1"
    cell, errors = write("forced.eqs", CLAMP + forced), []
    for dt in (0.1, 0.05):
        results = sweep(cell, duration_ms=8, record="x", dt_ms=dt)
        errors.append(np.abs(results.x + np.cos(2 * results.time_ms)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_tightly_coupled_compartments_keep_their_charge_and_do_not_ring(write, either_target):
    text = """
        dv/dt = (g*(vd - v) - 0.1*(v + 70*mV))/ms : volt
        dvd/dt = (0.25*g*(v - vd) - 0.05*(vd + 70*mV))/ms : volt
        g = 1 : 1
        v_initial = -30*mV : volt
        vd_initial = -70*mV : volt
    """
    couplings = [0.5, 200, 1e6]
    results = sweep(
        write("cell.eqs", text), duration_ms=10, over={"g": couplings}, record=["v", "vd"], dt_ms=0.05
    )
    for g in couplings:
        exact = expm(5 * np.array([[-g - 0.1, g], [g / 4, -g / 4 - 0.05]]))[:, 0] * 40 - 70
        traces = results.sel(g=g)
        assert [traces.v[100], traces.vd[100]] == pytest.approx(exact, abs=0.01)
        assert (traces.v.diff("time_ms") < 0).all()


def test_a_gate_whose_rate_jumps_with_the_gate_itself(write):
    text = "dx/dt = (1 + 2*int(x > 0.5))/ms : 1\nx_initial = 0 : 1"
    results = sweep(write("cell.eqs", CLAMP + text), duration_ms=1.1, record="x", dt_ms=0.001)
    assert results.x[1000] == pytest.approx(2, abs=0.005)
