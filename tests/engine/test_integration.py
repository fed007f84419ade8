"""The generated integrator against SciPy, exact solutions and Brian2's own methods."""

from functools import cache

import numpy as np
import pytest
from independent import distances, settled, solve
from scipy.special import expit

from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._messages import InputError, SimulationError
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.model import load_model
from bgbrian.protocols import Playback, Pulses, Steps

STEPS = Steps([10, 110, 200, 260], [-3, 0, 2, 0])
STEP_PIECES = [
    (end, {"I_app": level}, {}) for end, level in [(10, 0), (110, -0.03), (200, 0), (260, 0.02), (280, 0)]
]
LEAKY = """
    dv/dt = (I_app - g*(v - E))/C : volt
    C = 1*uF/cm**2 : farad/meter**2
    g = 0.1*msiemens/cm**2 : siemens/meter**2
    E = -70*mV : volt
    I_app = 0*uA/cm**2 : amp/meter**2
"""


def run(model, duration, dt, copies=1, **sweep):
    return simulate(Sweep(Circuit({"cell": Population(model)}), duration, dt, copies, **sweep))


def stepped(model, dt=0.0625, **sweep):
    return run(model, 280, dt, inputs={"I_app": STEPS}, initial={"v": -0.062}, **sweep).spikes["cell"]


def exact(model, **held):
    (spikes,) = solve(model.text, settled(model.text, -0.062, **held), STEP_PIECES)
    assert len(spikes) >= 3
    return spikes


@cache
def relay_cell():
    model = load_model("tc_meijer").set(g_A=0.5)
    return model, exact(model)


def test_second_order_convergence_to_scipy():
    model, reference = relay_cell()
    errors = [np.abs(stepped(model, dt).of(0) - reference).max() for dt in (0.0625, 0.03125, 0.015625)]
    assert errors[0] < 0.25
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.4)


def test_the_numpy_target_agrees_and_says_how_to_get_a_compiler(no_compiler, notices):
    model, reference = relay_cell()
    assert stepped(model).of(0) == pytest.approx(reference, abs=0.25)
    assert "CXX is 'no-such-compiler', which was not found" in notices()


def test_stock_methods_stay_selectable():
    model = load_model("tc_simple")  # its currents are in pA/um2, which is 100 uA/cm2
    pieces = [(end, {"I_app": 100 * level["I_app"]}, {}) for end, level, _ in STEP_PIECES]
    (reference,) = solve(model.text, settled(model.text, -0.062), pieces)
    assert len(reference) >= 3
    assert stepped(model.set(v_spike=-20), 0.01, method="rk4").of(0) == pytest.approx(reference, abs=0.005)
    with pytest.raises(InputError, match="exact cannot take"):
        stepped(model, method="exact")


def test_played_spikes_keep_their_exact_times():
    model = load_model("tc_meijer").add("gpi_gaba").set(g_pd_max=0.4)
    gpi = np.concatenate(
        [start + np.sort(np.random.default_rng(start).uniform(0, 110, 14)) for start in (5, 220)]
    )
    pieces = [(end, {}, {"s_PD": float(index > 0)}) for index, end in enumerate([*gpi, 450])]
    (reference,) = solve(model.text, settled(model.text, -0.062), pieces)
    spikes = (
        run(model, 450, 0.0625, inputs={"s_PD": Playback(gpi)}, initial={"v": -0.062}).spikes["cell"].of(0)
    )
    assert len(reference) >= 2
    assert spikes == pytest.approx(reference, abs=0.1)


@pytest.mark.parametrize(
    ("current", "conductance"),
    [("potassium_m", "g_M"), ("sodium_persistent", "g_NaP"), ("potassium_ca", "g_KCa")],
)
def test_an_added_current_matches_scipy(current, conductance, notices):
    model = load_model("tc_meijer").add(current)
    spikes, reference = stepped(model, 0.03125).of(0), exact(model)
    assert spikes == pytest.approx(reference, abs=0.25)
    assert not notices()  # no fall back to a general method
    without = stepped(model.set(**{conductance: 0}), 0.03125).of(0)
    assert len(without) != len(spikes) or np.abs(without - spikes).max() > 0.5
    assert without.tolist() == stepped(load_model("tc_meijer"), 0.03125).of(0).tolist()


def test_a_swept_constant_inside_a_rate():
    model = load_model("tc_meijer").add("potassium_m")
    halves = [-50, -35]
    spikes = stepped(model, 0.03125, copies=2, constants={"v_half_M": halves})
    for copy, half in enumerate(halves):
        assert spikes.of(copy) == pytest.approx(exact(model.set(v_half_M=half)), abs=0.25)


def test_a_steep_swept_sigmoid_saturates_in_single_precision(write):
    """exp(200) is beyond a float, in the gate and in the slope of the current."""
    steep = (
        LEAKY.replace("(I_app -", "(I_app - g*opened*(v - E) -")
        + """
        opened = 1/(1 + exp(-(v - half)/(0.25*mV))) : 1
        dx/dt = (exp((v - half)/(0.25*mV))/(1 + exp((v - half)/(0.25*mV))) - x)/ms : 1
        half = 0*mV : volt
    """
    )
    halves = np.array([-120, -70.2, -70, -20])
    outcome = run(
        load_model(write("steep.eqs", steep)),
        20,
        0.1,
        4,
        constants={"half": halves},
        probes={"x": Probe("x")},
    )
    assert outcome.traces["x"][:, 0, -1] == pytest.approx(expit((-70 - halves) / 0.25), abs=1e-4)


@pytest.mark.parametrize("dt", [0.1, 15, 500])
def test_no_step_overshoots_the_reversal_potential(write, dt):
    model = load_model(write("leaky.eqs", LEAKY))
    v = 1e3 * run(model, 2000, dt, initial={"v": 0.0}, probes={"v": Probe("v")}).traces["v"].ravel()
    assert (v.min(), v[-1]) == pytest.approx((-70, -70), abs=1e-4)


def test_voltages_beyond_the_table_and_jumps_inside_a_bin(write):
    """x' = (f(v) - x)/ms under a clamp settles at f(v)."""
    clamp = """
        dv/dt = 0*volt/second : volt
        dx/dt = (sqrt(1 + (v/mV)**2) + 100*int(v > 10.1*mV) - x)/ms : 1
        x_initial = 0 : 1
    """
    mv = np.array([-900, -256.1, -70, 10.09, 10.11, 255.9, 600])
    outcome = run(
        load_model(write("clamp.eqs", clamp)), 30, 0.1, 7, initial={"v": mv / 1e3}, probes={"x": Probe("x")}
    )
    assert outcome.traces["x"][:, 0, -1] == pytest.approx(np.hypot(1, mv) + 100 * (mv > 10.1), rel=1e-5)


def test_a_very_slow_state_does_not_stall_in_single_precision(write):
    slow = LEAKY + "dx/dt = (1 - x)/(1e4*second) : 1\nx_initial = 0.5 : 1"
    outcome = run(load_model(write("slow.eqs", slow)), 10001, 0.1, probes={"x": Probe("x")}, sample_ms=1000)
    assert outcome.traces["x"][0, 0, -1] - 0.5 == pytest.approx(0.5 * -np.expm1(-1e-3), rel=1e-3)


def test_an_explicit_time_keeps_its_precision(write):
    forced = "dv/dt = 2*pi*f*mV*cos(2*pi*f*t) : volt\nv_initial = 0*mV : volt\nf = 1*kHz : hertz"
    outcome = run(
        load_model(write("forced.eqs", forced)),
        5000,
        0.01,
        2,
        constants={"f": [1, 2]},
        probes={"v": Probe("v")},
        sample_ms=1.23,
    )
    expected = np.sin(2 * np.pi * np.outer([1, 2], outcome.time_ms))
    assert np.abs(1e3 * outcome.traces["v"][:, 0] - expected).max() < 1e-3


def test_probes_give_samples_means_and_maxima(write, either_target):
    probes = {mode: Probe("v", mode) for mode in ("sample", "mean", "max", "smooth")} | {
        "input": Probe("I_app")
    }
    outcome = run(
        load_model(write("leaky.eqs", LEAKY)),
        40,
        0.05,
        inputs={"I_app": Pulses([0], 10.013)},
        probes=probes,
        sample_ms=4,
    )
    steps = np.arange(800) * 0.05
    v = -70 + 10 * (np.exp(-np.maximum(steps - 10.013, 0) / 10) - np.exp(-steps / 10))
    intervals = np.vstack([np.full(80, v[0]), v[1:721].reshape(9, 80)])
    for mode, expected in {
        "sample": v[::80],
        "mean": intervals.mean(axis=1),
        "max": intervals.max(axis=1),
    }.items():
        assert 1e3 * outcome.traces[mode][0, 0] == pytest.approx(expected, abs=1e-3)
    smoothed = np.convolve(v, np.bartlett(161) / 80, "valid")[::80]
    assert 1e3 * outcome.traces["smooth"][0, 0, 2:] == pytest.approx(smoothed, abs=1e-3)
    assert outcome.traces["input"][0, 0] == pytest.approx(0.01 * (outcome.time_ms < 10))


def test_a_diverged_cell_is_an_error_that_names_its_condition(write, either_target):
    model = load_model(write("leaky.eqs", LEAKY))
    # The second cell passes 1 V and has come back by the end.
    pulses = [Pulses([0], 5, amplitude=amplitude) for amplitude in (1, 500)]
    with pytest.raises(SimulationError, match=r"diverged.*condition strong"):
        run(model, 100, 0.1, 2, inputs={"I_app": pulses}, labels=["weak", "strong"])


def test_a_zero_time_constant_is_refused():
    with pytest.raises(InputError, match="tau_Ca cannot be 0"):
        run(load_model("tc_meijer").set(tau_Ca=0), 10, 0.1)


@pytest.mark.parametrize(("name", "recruitment"), [("no_dbs", 0), ("dbs_135hz", 0.1)])
def test_the_command_matches_the_reference_spikes(shared, command, tmp_path, name, recruitment):
    gpi = shared / "recordings/monkey_gpi_5hz.txt"
    command(
        "meijer",
        "trace",
        "--gpi",
        gpi,
        "--set",
        f"recruitment={recruitment}",
        "--set",
        "sample=10",
        "--out",
        "out",
    )
    spikes = np.loadtxt(tmp_path / "out/spikes.csv", delimiter=",", skiprows=1, usecols=2)
    reference = np.loadtxt(shared / f"reference/meijer_{name}.csv", skiprows=1)
    assert len(spikes) == pytest.approx(len(reference), rel=0.01)
    assert np.percentile(distances(reference, spikes), 95) < 0.25
