import brian2
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import i0

from bgbrian import InputError, load_model
from bgbrian._model.symbolic import numeric
from bgbrian.analysis import average, follow_equilibria, follow_orbits
from bgbrian.analysis._waveforms import waveform_of

CYCLE = (np.arange(4000) + 0.5) / 4000


def value(model, name, **states):
    return numeric([model._formulas[name]])(model._values | states)[..., 0]


@pytest.mark.parametrize(
    ("waveform", "exact"),
    [
        ("sine", i0(2)),
        ("square", np.sinh(np.pi) / np.pi),
        ([3, 3, -3, -3], np.sinh(np.pi) / np.pi),
        ("biphasic", np.exp(-0.04 * np.pi) * (0.8 + 0.2 * np.expm1(0.4 * np.pi) / (0.4 * np.pi))),
    ],
)
def test_the_mean_of_an_exponential_is_exact(normal_form, waveform, exact):
    averaged = average(normal_form("-x", "rise = exp(x) : 1"), waveform).set(A_hfs=20)
    assert value(averaged, "rise", v=0) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(("form", "ripple", "error"), [("integral", 2, 1e-4), ("taylor", 0.2, 1e-3)])
def test_each_averaged_rate_of_the_stn_cell_is_the_mean_over_a_cycle(form, ripple, error):
    model = load_model("stn")
    averaged = average(model, form=form, nodes=4).set(A_hfs=ripple)
    state, v = {"n": 0.3, "h": 0.4, "r": 0.5, "Ca": 0.1}, np.array([-0.065, -0.04, -0.02])
    for name in model._states:
        mean = value(model, name, v=v + 1e-3 * ripple * np.sin(2 * np.pi * CYCLE)[:, None], **state).mean(
            axis=0
        )
        shift = np.abs(mean - value(model, name, v=v, **state)).max()
        assert value(averaged, name, v=v, **state) == pytest.approx(mean, abs=error * shift)


@pytest.mark.parametrize("form", ["integral", "taylor"])
def test_an_added_current_and_a_recorded_line_are_averaged_too(write, form):
    current = """
        I_extra = g_extra * v**2 / mV * int(on) : amp/meter**2
        on = v > -1*volt : boolean
        g_extra = 2*siemens/meter**2 : siemens/meter**2
        power = I_extra * v : watt/meter**2
    """
    passive = "dv/dt = -v*siemens/meter**2/C : volt\nC = 1*uF/cm**2 : farad/meter**2"
    model = load_model(write("cell.eqs", passive)).add(write("extra.eqs", current))
    averaged = average(model, form=form, nodes=3).set(A_hfs=4)
    assert value(averaged, "I_extra", v=1e-3) == pytest.approx(2e-3 * (1 + 16 / 2))
    assert value(averaged, "power", v=1e-3) == pytest.approx(2e-6 * (1 + 3 * 16 / 2))


@pytest.mark.parametrize(("form", "hopf"), [("taylor", 11.16), ("integral", 11.075)])
def test_the_printed_model_loads_again_and_has_the_hopf_point(write, form, hopf):
    printed = load_model(write("averaged.eqs", average(load_model("hh"), form=form, nodes=4).text))
    branch = follow_equilibria(printed, "A_hfs", 0, 20)
    assert branch.parameter.values[branch.bifurcation == "hopf"] == pytest.approx([hopf], abs=0.002)


def test_plain_brian2_runs_it_with_the_period_that_continuation_finds():
    averaged = average(load_model("hh"), nodes=3).set(A_hfs=9)
    group = averaged.neuron_group(dt=0.05 * brian2.ms, method="rk2")
    monitor = brian2.SpikeMonitor(group)
    before, brian2.prefs.codegen.target = brian2.prefs.codegen.target, "numpy"
    try:
        brian2.Network(group, monitor).run(42 * brian2.ms)
    finally:
        brian2.prefs.codegen.target = before
    period = follow_orbits(averaged, "A_hfs", 9, 9.1, settle_ms=100).period[0]
    assert np.diff(monitor.t / brian2.ms)[-1] == pytest.approx(float(period), abs=0.1)


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=12))
def test_the_rule_for_any_balanced_samples_gives_the_moments_of_their_integral(numbers):
    samples = np.array([*numbers, -sum(numbers)], float)
    assume(samples.any())
    current = np.repeat(samples / np.abs(samples).max(), 1000)
    ripple = (np.cumsum(current) - current / 2) * 2 * np.pi / len(current)
    points, weights = waveform_of(samples, 0).quadrature(4)
    for power in range(6):
        assert weights @ points**power == pytest.approx(np.mean((ripple - ripple.mean()) ** power), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waveform": [1, 0, 0, 0]}, "net charge: its mean is 0.25"),
        ({"waveform": [0, 0]}, "not all zero"),
        ({"waveform": [1, np.nan]}, "finite"),
        ({"waveform": "sin"}, "Did you mean 'sine'"),
        ({"waveform": "biphasic", "pulse_share": 0.6}, "at most 0.5"),
        ({"form": "tailor"}, "Did you mean 'taylor'"),
        ({"nodes": 1}, "from 2 to"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        average(load_model("hh"), **options)
