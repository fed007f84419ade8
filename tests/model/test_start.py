"""Where a run starts."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy_cell import SciPyCell

from bgbrian import InputError, load_model
from bgbrian._model.lines import parse_lines
from bgbrian._model.model import build_model
from bgbrian._model.steady import starting_state

CASES = Path(__file__).parents[1] / "cases/equations"
PASSIVE = "dv/dt = (-65*mV - v)/(10*ms) : volt\n"
BUFFER = """
    dCa/dt = (0.1*uM - Ca)/ms - binding : mmolar
    binding = (Ca*B/uM - CaB)/ms : mmolar/second
    dB/dt = -binding : mmolar
    dCaB/dt = binding : mmolar
"""


def start(model):
    model = build_model("cell", parse_lines("cell", model)) if isinstance(model, str) else model
    return {name: float(value) for name, value in starting_state(model._lines, model._values).items()}


def test_the_cases():
    summed = start(load_model(CASES / "scheme_sum.eqs"))
    assert summed["closed"] + summed["opened"] + summed["inact"] == pytest.approx(1, abs=1e-12)
    assert summed["v"] == pytest.approx(-0.07005, abs=1e-5)
    partial = start(load_model("tc_meijer").add(CASES / "scheme_one_initial.eqs"))
    assert (partial["closed"], partial["opened"]) == (1, 0)
    assert partial["v"] == pytest.approx(-0.07610, abs=1e-5)
    assert start(load_model(CASES / "initial_formula.eqs"))["v"] == pytest.approx(-0.085)


def test_a_cell_with_an_active_dendrite_starts_at_rest():
    model = load_model(CASES / "dendrite_crash.eqs")
    assert list(SciPyCell(model.text).rates(start(model)).values()) == pytest.approx([0] * 5, abs=1e-7)


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([1, 6]))
def test_a_scheme_starts_steady_with_a_sum_of_one(seed, size, decades):
    random = np.random.default_rng(seed)
    flow = np.zeros((size, size))
    for k in range(1, size):
        other = random.integers(k)
        flow[k, other], flow[other, k] = (float(f"{10 ** random.uniform(-2, decades):.2g}") for _ in range(2))
    text = PASSIVE
    for k in range(size):
        gains = " + ".join(f"{rate}*s{j}" for j, rate in enumerate(flow[k]) if rate)
        text += f"ds{k}/dt = ({gains} - ({' + '.join(map(str, flow[:, k]))})*s{k})/ms : 1\n"
    (steady,) = null_space(flow - np.diag(flow.sum(axis=0)), rcond=1e-14).T
    assert [start(text)[f"s{k}"] for k in range(size)] == pytest.approx(steady / steady.sum(), abs=1e-6)


@pytest.mark.parametrize("unit", ["uM", "1"])
def test_a_scheme_in_a_loop_with_calcium_sums_to_one(unit):
    kind = "mmolar" if unit == "uM" else "1"
    state = start(
        f"""{PASSIVE}
        dclosed/dt = (0.7*opened - 0.3*closed*Ca/{unit})/ms : 1
        dopened/dt = (0.3*closed*Ca/{unit} - 0.7*opened)/ms : 1
        dCa/dt = ((1 + 4*opened)*{unit} - Ca)/(5*ms) : {kind}"""
    )
    (opened,) = [root for root in np.roots([1.2, -0.2, -0.3]) if root > 0]
    assert (state["opened"], state["closed"]) == pytest.approx((opened, 1 - opened))


@pytest.mark.parametrize("last", ["dc/dt = (2*b - 2*c)/ms : 1", "c = 1 - a - b : 1"])
def test_the_states_left_over_share_what_is_left(last):
    state = start(
        f"{PASSIVE}da/dt = (b - a)/ms : 1\ndb/dt = (a + 2*c - 3*b)/ms : 1\n{last}\na_initial = 0.6 : 1"
    )
    assert (state["a"], state["b"]) == pytest.approx((0.6, 0.2))


def test_a_one_way_scheme_needs_to_be_told(notices):
    text = PASSIVE + "da/dt = -a/ms : 1\ndb/dt = (a - b)/ms : 1\ndc/dt = b/ms : 1\n"
    assert start(text + "a_initial = 1 : 1") == pytest.approx({"v": -0.065, "a": 1, "b": 0, "c": 0})
    assert start(text)["c"] == 0
    assert "a_initial = 1" in notices()


def test_a_buffers_total_is_asked_for():
    with pytest.raises(InputError, match=r"total of B, CaB.*B_initial"):
        start(PASSIVE + BUFFER)
    state = start(PASSIVE + BUFFER + "B_initial = 50*uM : mmolar")
    assert (state["Ca"], state["B"], state["CaB"]) == pytest.approx((1e-4, 0.05, 0.005))


def test_initial_formulas_read_each_others_starts():
    text = """
        dm/dt = (m_inf - m)/ms : 1
        dh/dt = -h/ms : 1
        m_inf = -v/(100*mV) : 1
        h_initial = 1 - m : 1
        m_initial = m_inf/2 : 1
    """
    assert start(PASSIVE + text) == pytest.approx({"v": -0.065, "m": 0.325, "h": 0.675})
    with pytest.raises(InputError, match="depends on itself"):
        start(PASSIVE + text + "v_initial = -h*volt : volt")


def test_without_a_rest_starting_values_are_asked_for():
    with pytest.raises(InputError, match="v_initial = -65"):
        start("dv/dt = 1*mV/ms : volt")
    with pytest.raises(InputError, match="x_initial"):
        start(PASSIVE + "dx/dt = (1 + x**2)/ms : 1")


def test_an_initial_line_without_a_state_is_pointed_out(notices):
    start(PASSIVE + "V_initial = -80*mV : volt")
    assert "V_initial has no effect" in notices()
