import numpy as np
import pytest
from scipy.special import mathieu_b

import bgbrian
from bgbrian import InputError, load_model
from bgbrian.analysis import follow_equilibria, follow_forced_orbits, follow_orbits, freeze
from bgbrian.protocols import Sine


def special(branch, kind):
    return branch.isel(point=branch.bifurcation.values == kind)


def test_the_cusp_form_is_followed_through_both_of_its_folds(normal_form):
    branch = follow_equilibria(normal_form("mu + x - x**3"), "mu", -1, 1)
    x, folds = branch.v.values / 10, special(branch, "fold")
    assert folds.parameter.values == pytest.approx(np.array([2, -2]) / np.sqrt(27), abs=1e-8)
    assert branch.parameter.values == pytest.approx(x**3 - x, abs=1e-8)
    assert branch.eigenvalues.values[:, 0] == pytest.approx(1 - 3 * x**2, abs=1e-4)
    assert (branch.stable == (3 * x**2 > 1.0001)).all()
    assert branch.parameter[-1] == pytest.approx(1) and not branch.stalled


def test_one_of_several_equilibria_can_be_chosen(normal_form, notices):
    model = normal_form("mu + x - x**3")
    assert follow_equilibria(model, "mu", 0, 1, near_mv=8).v[0] == pytest.approx(10)
    assert not notices()
    assert follow_equilibria(model, "mu", 0, 1).v[0] == pytest.approx(-10)
    assert "Following the lowest" in notices()


def test_a_crossing_of_branches_is_no_fold(normal_form):
    branch = follow_equilibria(normal_form("mu*x - x**3"), "mu", -1, 1.1)
    assert special(branch, "branch point").parameter.values == pytest.approx([0], abs=1e-6)
    assert not special(branch, "fold").point.size


def test_a_neutral_saddle_is_no_hopf_point(normal_form):
    branch = follow_equilibria(normal_form("mu*x + y", y="x - y"), "mu", 0, 2)
    assert set(branch.bifurcation.values) == {""}


def test_the_bautin_form_gives_its_hopf_point_unstable_orbits_and_their_fold(normal_form):
    growth = "(mu + (x**2 + y**2) - (x**2 + y**2)**2)"
    model = normal_form(f"{growth}*x - 2*y", y=f"{growth}*y + 2*x")
    hopf = special(follow_equilibria(model, "mu", -1, 0.5, near_mv=0), "hopf").squeeze("point")
    assert hopf.parameter == pytest.approx(0, abs=1e-7)
    assert sorted(hopf.eigenvalues.values.imag) == pytest.approx([-2, 2])

    orbits = follow_orbits(model, "mu", -1, 0.5, hopf=hopf)
    square = (orbits.v_max.values / 10) ** 2
    assert special(orbits, "fold").parameter.values == pytest.approx([-0.25], abs=1e-6)
    assert orbits.parameter.values == pytest.approx(square**2 - square, abs=1e-3)
    assert orbits.period.values == pytest.approx(np.pi)
    assert np.log(orbits.multipliers.values[:, 0]) == pytest.approx(
        np.pi * (2 * square - 4 * square**2), abs=0.01
    )
    assert (orbits.stable == (square > 0.501)).all()


def test_a_branch_of_orbits_ends_where_its_period_grows_without_bound(normal_form):
    radial = "(1 - x**2 - y**2)"
    start = "v_initial = 10*mV : volt\ny_initial = 0 : 1"
    model = normal_form(f"{radial}*x - (mu - y)*y", start, y=f"{radial}*y + (mu - y)*x")
    orbits = follow_orbits(model, "mu", 2, 0, settle_ms=50, max_period_ms=100)
    assert orbits.period.values == pytest.approx(
        2 * np.pi / np.sqrt(orbits.parameter.values**2 - 1), rel=1e-5
    )
    assert "the period passes 100 ms" in orbits.ending and not orbits.stalled


def test_the_hodgkin_huxley_cell_has_its_textbook_diagram():
    model = load_model("hh")
    hopfs = special(follow_equilibria(model, "I_app", 0, "0.2mA/cm2"), "hopf")
    assert hopfs.parameter.values == pytest.approx([9.78, 154.53], abs=0.01)
    orbits = follow_orbits(model, "I_app", 0, 200, hopf=hopfs.isel(point=0))
    assert special(orbits, "fold").parameter.values == pytest.approx([7.85, 7.92, 6.26], abs=0.01)
    assert "shrinks to a Hopf point" in orbits.ending


@pytest.mark.parametrize(("parameter", "start", "stop"), [("frequency_hz", 50, 500), ("amplitude", 1, 3)])
def test_a_forced_linear_cell_has_the_exact_response_and_multiplier(normal_form, parameter, start, stop):
    inputs = {"mu": Sine(100, amplitude=2)}
    branch = follow_forced_orbits(
        normal_form("mu - x/2"), parameter, start, stop, inputs=inputs, settle_ms=20
    )
    given = {"frequency_hz": 100, "amplitude": 2} | {parameter: branch.parameter}
    omega = 2e-3 * np.pi * given["frequency_hz"]
    exact = 10 * given["amplitude"] * (np.exp(2j * np.pi * branch.phase) / (0.5 + 1j * omega)).imag
    assert abs(branch.v - exact).max() < 1e-3
    assert abs(branch.multipliers - np.exp(-np.pi / omega)).max() < 1e-6


def test_the_mathieu_equation_doubles_its_period_at_the_edge_of_its_first_tongue(normal_form):
    # Slight damping moves the edge only in second order.
    model = normal_form(
        "y", "y_initial = 0 : 1\nv_initial = 0*mV : volt", y="-(mu - 0.4*cos(2*t/ms))*x - 1e-4*y"
    )
    branch = follow_forced_orbits(model, "mu", 0.3, 1, period_ms=np.pi, settle_ms=1, until_unstable=True)
    assert branch.bifurcation[-1] == "period doubling"
    assert branch.parameter[-1] == pytest.approx(mathieu_b(1, 0.2), abs=1e-5)
    with pytest.raises(InputError, match="do not repeat"):
        follow_forced_orbits(model.set(v_initial=1), "mu", 0.3, 1, period_ms=3)
    with pytest.raises(InputError, match="depends on the time"):
        follow_equilibria(model, "mu", 0.3, 1)


def test_a_forced_spiral_turns_unstable_through_a_torus(normal_form):
    model = normal_form("mu*x - y + push", "push = 0 : 1", y="mu*y + x")
    branch = follow_forced_orbits(model, "mu", -1, 0.7, inputs={"push": Sine(370)}, settle_ms=10)
    assert special(branch, "torus").parameter.values == pytest.approx([0], abs=1e-6)


def test_meijers_thresholds_by_continuation_agree_with_the_simulated_ones():
    settings = {"f_p": 12, "alpha_p": "0.79:0.87:0.005", "hold": 3000}
    results = bgbrian.run("meijer", "thresholds", set=settings).squeeze("f_p")
    assert results.floquet_c1 == pytest.approx(float(results.alpha_c1), abs=0.01)
    assert results.floquet_c2 == pytest.approx(float(results.alpha_c2), abs=0.01)
    assert results.floquet_c1 - results.floquet_c2 > 0.03


def test_a_state_can_be_the_parameter_or_be_held(normal_form):
    model = normal_form("y + mu - x", y="-y")
    branch = follow_equilibria(model, "y", 0, 2)
    assert branch.v.values == pytest.approx(10 * branch.parameter.values)
    assert follow_equilibria(freeze(model, "y", 3), "mu", 0, 1).v[-1] == pytest.approx(40)


def test_a_kinetic_scheme_keeps_its_sum(normal_form):
    model = normal_form("opened - x", opened="mu*closed - opened", closed="opened - mu*closed")
    branch = follow_equilibria(model, "mu", 1, 4)
    assert branch.v.values == pytest.approx((10 * branch.parameter / (1 + branch.parameter)).values)


def test_a_stalled_branch_says_where_and_is_kept(normal_form, notices):
    branch = follow_equilibria(normal_form("sqrt(1 - mu) - x"), "mu", 0, 2)
    assert branch.stalled and branch.parameter[-1] == pytest.approx(1, abs=1e-3)
    assert branch.parameter.values == pytest.approx(1 - (branch.v.values / 10) ** 2, abs=1e-6)
    assert f"stalled at mu = {float(branch.parameter[-1]):.6g}" in notices()
    short = follow_equilibria(normal_form("mu - x"), "mu", 0, 2, max_steps=3)
    assert short.stalled and short.point.size == 4 and "max_steps" in short.ending


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda hh: follow_equilibria(hh, "I_ap", 0, 1), "Did you mean 'I_app'"),
        (lambda hh: follow_equilibria(hh, "I_app", 1, 1), "two different values"),
        (lambda hh: follow_equilibria(hh, "I_app", 0, "1mV"), "wrong unit"),
        (lambda hh: follow_equilibria(hh, "v", 0, 1), "cannot be frozen"),
        (lambda hh: follow_equilibria("hh", "I_app", 0, 1), "load_model"),
        (lambda hh: follow_orbits(hh, "I_app", 0, 1, settle_ms=200), "does not oscillate"),
        (lambda hh: follow_orbits(hh, "I_app", 0, 1, hopf=9.78), "one Hopf point"),
        (lambda hh: follow_forced_orbits(hh, "I_app", 0, 1), "either inputs or period_ms"),
        (lambda hh: follow_forced_orbits(hh, "I_app", 0, 1, inputs={"I_app": 3}), "one Sine"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(load_model("hh"))
