"""A condition gives the same answer alone and in a sweep, whatever single precision would make of it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from bgbrian import InputError, load_model, sweep
from bgbrian._engine import staggered
from bgbrian._engine.prepare import prepare
from bgbrian._engine.sweep import Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian.protocols import Pulses

CASES = Path(__file__).parents[1] / "cases/equations"
CLAMP = "dv/dt = 0*volt/second : volt\nv_initial = -60*mV : volt\n"


def test_a_steep_calcium_gate_opens():
    results = sweep(CASES / "steep_calcium.eqs", duration_ms=500, record="v", sample_ms=10)
    assert results.v[-1] == pytest.approx(-87.73, abs=0.005)


def test_a_steep_current_acts_alike_alone_and_in_a_sweep():
    cell = load_model("tc_meijer").add(CASES / "steep_current.eqs")
    inputs = {"I_app": Pulses([50], 200, amplitude=-2)}
    alone, swept = (sweep(cell, duration_ms=500, inputs=inputs, over={"shift": s}) for s in ([0], [0, 1]))
    assert alone.spike_count[0] == 4
    assert swept.spike_time[0].values == pytest.approx(alone.spike_time[0].values, abs=0.0125)


def test_whole_number_arithmetic_on_swept_constants(write, either_target):
    formulas = {
        "remainder": "k % 41",
        "times": "k // 41",
        "floored": "floor(ratio)",
        "capped": "clip(1/k**2, 0, 1)",
        "equal": "int(k*ms/ms == 41)",
        "counted": "n*int(on) + n/2",
    }
    text = "k = 1 : 1\nratio = k/41 : 1\nn = 1 : integer\non = True : boolean\n"
    text += "".join(f"{name} = {formula} : 1\n" for name, formula in formulas.items())
    over = {"k": [0, 41, 82, 83], "n": [3, 4], "on": [False, True]}
    results = sweep(write("cell.eqs", CLAMP + text), duration_ms=0.1, over=over, record=list(formulas))
    last = results.isel(time_ms=-1)
    by_k = last.isel(n=0, on=0)
    assert by_k.remainder.values.tolist() == [0, 0, 0, 1]
    assert by_k.times.values.tolist() == by_k.floored.values.tolist() == [0, 1, 2, 2]
    assert by_k.capped.values == pytest.approx([1, 41**-2, 82**-2, 83**-2])
    assert by_k.equal.values.tolist() == [0, 1, 0, 0]
    assert last.counted[0].values.tolist() == [[1.5, 4.5], [2, 6]]


@pytest.mark.parametrize(("line", "value"), [("n = 1 : integer", 1.5), ("n = True : boolean", 2)])
def test_a_counted_constant_takes_no_other_value(write, line, value):
    with pytest.raises(InputError, match="n must be"):
        load_model(write("cell.eqs", CLAMP + line)).set(n=value)


def test_a_state_is_divided_truly_under_floor(write):
    text = "dn/dt = 0/ms : 1\nn_initial = 49 : 1\nratio = n/49 : 1\ny = floor(ratio) + n % 49 : 1"
    assert sweep(write("cell.eqs", CLAMP + text), duration_ms=0.1, record="y").y[-1] == 1


def test_what_single_precision_cannot_hold_runs_in_double(write):
    text = """
        dc/dt = 0*mM/ms : mmolar
        c_initial = 0.2*uM : mmolar
        half = 0.2*uM : mmolar
        offset = 1000000 : 1
        dx/dt = (c**12/(c**12 + half**12) - x)/ms : 1
        dy/dt = ((offset + x) - 1e6 - y)/ms : 1
        x_initial = 0 : 1
    """
    halves = np.array([0.19, 0.2])
    over = {"half": halves, "offset": [1e6, 1e6 + 0.01]}
    last = sweep(write("cell.eqs", CLAMP + text), duration_ms=25, over=over, record=["x", "y"]).isel(
        time_ms=-1
    )
    assert last.x[:, 0].values == pytest.approx(1 / (1 + (halves / 0.2) ** 12), rel=1e-5)
    assert (last.y - last.x)[0].values == pytest.approx([0, 0.01], abs=1e-6)


@pytest.mark.parametrize("time", ["", " + 1e-30*t/ms"], ids=["single", "double"])
def test_the_vectorised_functions_match_numpy(write, time):
    formulas = {
        "log(abs(x))": lambda x: np.log(np.abs(x)),
        "abs(x)**1.7": lambda x: np.abs(x) ** 1.7,
        "(x/7)**9": lambda x: (x / 7) ** 9,
        "tanh(x)": np.tanh,
        "cosh(x)": np.cosh,
        "sinh(x)": np.sinh,
        "1/(1 + exp(-x))": expit,
    }
    text = f"k = 1 : 1\ndx/dt = 0/ms : 1\nx_initial = k : 1\ntimed = x{time} : 1\n"
    text += "".join(f"y{index} = {formula} : 1\n" for index, formula in enumerate(formulas))
    random = np.random.default_rng(0)
    x = np.sort(random.choice([-1, 1], 64) * 10 ** random.uniform(-2.5, 1.5, 64))
    names = [f"y{index}" for index in range(len(formulas))]
    results = sweep(write("cell.eqs", CLAMP + text), duration_ms=0.1, over={"k": x}, record=[*names, "timed"])
    for name, function in zip(names, formulas.values(), strict=True):
        assert results[name][:, -1].values == pytest.approx(
            function(x), rel=1e-11 if time else 1e-5, abs=1e-7 * (not time)
        )


@pytest.mark.parametrize("name", ["meijer", "rubin_terman", "dovzhenok_simple_spiking", "pyragas_hh"])
def test_the_shipped_cells_stay_in_single_precision(name):
    for group in prepare(Sweep(read_circuit(Files(), name), 1, 0.01)).plan.groups:
        assert staggered.derive(group, compiled=True).voltages.single_precision
