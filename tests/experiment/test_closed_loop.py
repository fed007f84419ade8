"""Controllers as equation files, on a cell whose voltage is the charge that it was given."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bgbrian
from bgbrian import InputError, SimulationError
from bgbrian._experiment.declared.comparison import choose
from bgbrian.protocols import Pulses

CELL = """
dv/dt = I_app/C : volt
C = 1*uF/cm**2 : farad/meter**2
I_app = 0*uA/cm**2 : amp/meter**2
v_initial = 0*mV : volt
v_spike = 900*mV : volt
wave = 0*mV : volt
"""
STUDY = """
circuit = "cell.eqs"
duration = 200
dt = 0.05
sample = 1
spikes = true
stimuli.dbs = { drives = "I_app", pulses = { frequency = 100, width = 0.33, amplitude = 2 } }
stimuli.rhythm = { drives = "wave", sine = { frequency = 25, amplitude = 3 } }
stimuli.jump = { drives = "wave", steps = { times = [100], levels = [1], scale = 0 } }
controllers.c = { model = "c.eqs", stimulus = "dbs", reads = "wave" }
record = { v = "v", wave = "wave", amplitude = "c.delivered_amplitude" }
scores.energy = { energy = "dbs" }
"""
FOLLOWER = "amplitude = offset + gain*signal : 1\nsignal : 1\noffset = 0 : 1\ngain = 1 : 1"
FIXED = "signal : 1\nunused = signal : 1\n"


@pytest.fixture
def run(write):
    def run_study(controller, changes=(), **values):
        write("cell.eqs", CELL)
        study = STUDY
        if "\n" in controller:
            write("c.eqs", controller)
        else:
            study = study.replace("c.eqs", controller)
        for old, new in changes:
            study = study.replace(old, new)
        return bgbrian.run(
            write("study.toml", study), set={k.replace("__", "."): v for k, v in values.items()}
        )

    return run_study


def onsets(results, **point):
    chosen = results.population.values == "c"
    for axis, value in point.items():
        chosen &= results["spike_" + axis.replace("__", ".")].values == value
    return results.spike_time.values[chosen]


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    frequency=st.floats(20, 600),
    width=st.floats(0.01, 0.6),
    gap=st.floats(0, 0.4),
    start=st.floats(0, 30),
    biphasic=st.booleans(),
)
def test_a_constant_controller_gives_the_declared_pulses(run, frequency, width, gap, start, biphasic):
    values = {"dbs__frequency": frequency, "dbs__width": width, "dbs__gap": gap, "dbs__start": start}
    shape = [("amplitude = 2", f"amplitude = 2, stop = 150.01, biphasic = {str(biphasic).lower()}")]
    results = run(FOLLOWER, shape, c__gain=0, c__offset=0.5, sample=0.05, **values)
    expected = np.arange(start, 150.01, 1e3 / frequency)
    assert onsets(results) == pytest.approx(expected, abs=1e-8)
    pulses = Pulses(expected, width, biphasic=biphasic, gap_ms=gap)
    charge = np.cumsum(pulses.mean(results.time_ms.values)) * 0.05
    assert results.v.values[1:] == pytest.approx(charge, abs=2e-5)
    assert float(results.energy) == pytest.approx(len(expected) * width * (1 + biphasic) / 200)


def test_the_signal_is_the_mean_of_the_interval_before(run, either_target):
    results = run(FOLLOWER, c__sample_interval=2)
    edges = np.arange(0, 200, 2) - 0.025  # each step counts with its value at its start
    means = -3 * np.diff(np.cos(2 * np.pi * 0.025 * edges)) / (2 * np.pi * 0.025 * 2)
    assert results.amplitude.values[4::2] == pytest.approx(means[1:], abs=1e-4)
    heights = results.amplitude.sel(time_ms=np.arange(0, 200, 10)).values
    assert results.v.values[1::10] == pytest.approx(np.cumsum(2 * 0.33 * heights), abs=1e-4)


@pytest.mark.parametrize("method", ["staggered", "rk4"])
def test_a_controller_sees_the_past_only(run, method):
    """Whatever the signal does from 100 ms on, nothing changes until a sample and the latency later."""
    results = run(FOLLOWER, jump__scale=[0, 1e-3, -50], c__latency=[0, 3], method=method)
    differs = results.amplitude != results.amplitude.sel({"jump.scale": 0})
    first = results.time_ms[differs.drop_sel({"jump.scale": 0}).argmax("time_ms")]
    assert first.transpose("jump.scale", "c.latency").values.tolist() == [[101, 104]] * 2


def test_updates_limits_and_the_ramp(run):
    controller = FOLLOWER + "\namplitude_min = 0.25 : 1\namplitude_max = 0.75 : 1"
    results = run(controller, rhythm__amplitude=0, jump__scale=9, c__update_interval=20, c__ramp_time=15)
    expected = np.interp(results.time_ms + 1, [0, 5, 120, 130], [0, 0.25, 0.25, 0.75])
    assert results.amplitude.values == pytest.approx(expected)


def test_a_ramp_gets_there_whatever_the_limits_and_starts_may_read_each_other(run):
    lines = "amplitude = y : 1\namplitude_min = 1 : 1\ndy/dt = 0/ms : 1\ndz/dt = 0/ms : 1\n"
    results = run(FIXED + lines + "y_initial = z/2 : 1\nz_initial = 4 : 1", c__ramp_time=10)
    assert results.amplitude.values == pytest.approx(np.minimum(2, (results.time_ms + 1) / 10))
    with pytest.raises(SimulationError, match="nothing to rise to"):
        run(FIXED + "frequency = 50*Hz : hertz", c__ramp_time=10, dbs__frequency=0)


def test_a_trigger_is_not_kept_for_later(run):
    lines = "trigger = int(t % (30*ms) > 0.5*ms) : 1\nfrequency = 100*Hz*int(t > 40.5*ms) : hertz"
    assert onsets(run(FIXED + lines))[0] == pytest.approx(61, abs=1)


def test_sensor_noise_has_its_size_and_belongs_to_the_trial(run):
    noise = run(FOLLOWER, rhythm__amplitude=0, c__sensor_noise=[0.1, 0.2], trials=20).amplitude
    assert noise.std(["trial", "time_ms"]).values == pytest.approx([0.1, 0.2], rel=0.04)
    assert noise[1].values == pytest.approx(2 * noise[0].values)
    assert abs(np.corrcoef(noise[0])[0, 1:]).max() < 0.3


def test_a_changing_frequency_places_pulses_at_whole_cycles(run):
    results = run(
        FIXED + "frequency = 100*Hz*int(t < 49.5*ms) + 40*Hz*int(t > 74.5*ms) : hertz", dbs__start=3
    )
    assert onsets(results) == pytest.approx([3, 13, 23, 33, 43, 82.5, 107.5, 132.5, 157.5, 182.5])


def test_the_shipped_filter_follows_scipy(run):
    level = [('"c.delivered_amplitude"', '"c.x"')]
    results = run("on_off", level, rhythm__frequency=[12, 25, 30], duration=600).sel(time_ms=slice(400, None))
    frequency = results["rhythm.frequency"].values
    _, response = scipy.signal.freqs([8, 0], [1, 8, 25**2], frequency)
    turning = np.exp(2e-3j * np.pi * np.outer(frequency, results.time_ms))
    assert results.amplitude.values == pytest.approx(3 * (response[:, None] * turning).imag, abs=0.07)


def test_on_off_and_dual_threshold(run):
    """The level of a sine of 3 is 1.9."""
    on_off = run("on_off", c__threshold=[1.5, 2.2], duration=700).amplitude
    assert on_off[:, -1].values.tolist() == [1, 0]
    assert float(on_off.diff("time_ms").max()) == pytest.approx(1 / 250)
    dual = run("dual_threshold", c__threshold=[1, 1.5, 2.2], duration=700).amplitude
    assert dual[:, -1].values.tolist() == [1, 0, 0]


def test_pi_winds_up_no_further_than_its_limit(run):
    integral = [('"c.delivered_amplitude"', '"c.integral"')]
    results = run("pi", integral, duration=2500)
    assert np.diff(onsets(results))[-20:] == pytest.approx(4, rel=0.02)
    assert float(results.amplitude[-1]) == pytest.approx(250 / 50 - (6 / np.pi - 1), abs=0.1)


def test_phase_locked_bursts_come_at_their_phase_despite_an_offset(run, either_target):
    results = run(
        "phase_locked", c__phase=[0, 90, 210], c__pulses=2, duration=700, wave=5, dbs__frequency=200
    )
    for phase in (0, 90, 210):
        times = onsets(results, c__phase=phase)[-8:]
        first = times[np.diff(times, append=0).round(6) == 5]
        late_ms = (first - 10 - phase / 9 + 20) % 40 - 20  # the peaks are at 10, 50, ...
        assert len(first) >= 3
        assert ((late_ms > -0.2) & (late_ms < 1.2)).all()


def test_delayed_feedback(run):
    amplitude = run("delayed_feedback", c__delay=[0, 13], c__gain=0.2, dbs__amplitude=0.1).amplitude.values
    assert amplitude[1, 13:] == pytest.approx(amplitude[0, :-13])
    assert (amplitude.min(), amplitude.max()) == pytest.approx((0, 0.6), abs=0.01)


def test_a_signal_with_a_unit_and_a_share_of_the_cells(run, write):
    write("many.toml", 'populations.cell = { model = "cell.eqs", size = 10 }')
    changes = [('"cell.eqs"', '"many.toml"'), ('wave = "wave"', 'wave = { mean = "wave" }')]
    in_volts = "amplitude = signal/(4*mV) : 1\nsignal : volt"
    v = run(in_volts, changes, rhythm__amplitude=0, wave=2, dbs__share=0.3).v[:, -1]
    assert sorted(v.values) == pytest.approx([0] * 7 + [19 * 0.33] * 3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("dx/dt = k*x/ms : 1\nx_initial = 1 : 1\namplitude = clip(x, 0, 1) : 1", "diverged"),
        ("amplitude = sqrt(1 - k*t/(50.5*ms)) : 1\namplitude_max = 1 : 1", "At 51 ms .* diverged"),
        ("frequency = 100*Hz + k*int(t > 69.5*ms)*3*kHz : hertz", "At 70 ms .* pulses that overlap"),
        ("frequency = 100*Hz - k*t/ms*Hz - 0.5*Hz : hertz", "At 100 ms .* a negative frequency"),
        ("amplitude = 1 : 1\namplitude_min = k : 1\namplitude_max = 0.5 : 1", "lower limit above"),
        ("amplitude = 1 : 1\namplitude_max = sqrt(0.5 - k) : 1", "limit that is not a number"),
    ],
)
def test_a_failing_controller_names_its_condition(run, lines, message):
    with pytest.raises(SimulationError, match=rf"{message}.* in the condition c\.k=1"):
        run(f"{FIXED}k = 0 : 1\n{lines}", c__k=[0, 1])


@pytest.mark.parametrize(
    ("controller", "changes", "message"),
    [
        (FIXED, [], "is no controller"),
        (FOLLOWER + "\nlatancy = 5*ms : second", [], "line 5: nothing reads latancy. Did you mean 'latency'"),
        (FOLLOWER + "\nfrequency = 3 : 1", [], "must have the unit ': hertz'"),
        (FOLLOWER + "\nfrequency_max = 3*Hz : hertz", [], "no effect without a line frequency"),
        (FOLLOWER + "\nsignal_delayed : 1", [], "needs a line such as 'delay"),
        (FOLLOWER + "\nlatency = t : second", [], "must be a constant"),
        ("amplitude = 1 : 1\nsignal = 3 : 1", [], "Write just 'signal : 1'"),
        ("amplitude = 1 : 1\n", [], "has no line 'signal : 1'"),
        ("amplitude = signal/nA : 1\nsignal : amp", [], "is in amp, but reads wave"),
        (FOLLOWER, [(', reads = "wave"', "")], "nothing is given to signal"),
        (FOLLOWER, [('reads = "wave"', 'reads = "wav"')], "Did you mean 'wave'"),
        (FOLLOWER, [('reads = "wave"', 'reads = "amplitude"')], "only cells can be sensed"),
        (FOLLOWER, [('stimulus = "dbs"', 'stimulus = "rhythm"')], "must be pulses"),
        (FOLLOWER, [("width", "irregularity = 1, width")], "irregularity would have no effect"),
        (FOLLOWER, [('reads = "wave"', 'reads = "wave", set = { gan = 1 }')], r"controllers.c\].*'c.gain'"),
        (FOLLOWER, [('reads = "wave"', 'reads = "wave", set = { signal = 1 }')], "is computed"),
        (FOLLOWER, [("controllers.c", "controllers.cell")], "has that name"),
    ],
)
def test_mistakes_are_named(run, controller, changes, message):
    with pytest.raises(InputError, match=message):
        run(controller, changes)


def test_the_rule_that_chooses_constants():
    assert choose(np.array([1, 3, 2, np.nan]), np.array([0.9, 0.1, 0.5, 0.2]), 0.5) == 2
    assert choose(np.array([1, 3]), np.array([0.9, 0.8]), 0.5) == 1


COMPARED = """
circuit = "noisy.eqs"
duration = 300
settle = 50
dt = 0.05
sample = 1
trials = 3
compare = { score = "mean_v", tuning_trials = 2 }
stimuli.dbs = { drives = "I_app", pulses = { frequency = 200, width = 0.5, amplitude = -20 } }
controllers.on_off = { model = "c.eqs", stimulus = "dbs", reads = "v" }
set.on_off.threshold = [-100, -3, 0, 100]
record.v = "v"
scores.mean_v = { mean = "v" }
"""


def test_a_comparison_has_fair_controls_and_can_be_redrawn_and_repeated(command, write, tmp_path):
    write("noisy.eqs", CELL.replace("I_app/C", "I_app/C - v/(5*ms) + 2*mV*xi/sqrt(ms)"))
    write("c.eqs", "amplitude = int(signal > threshold) : 1\nthreshold = 0 : 1\nsignal : 1")
    printed = command("run", write("study.toml", COMPARED), "--out", "first")
    assert (printed.status, "on_off.threshold = -3" in printed.out) == (0, True)
    results = bgbrian.load_results(tmp_path / "first")
    energy = dict(zip(results.controller.values, results.energy.values, strict=True))
    assert (energy["none"], energy["continuous"]) == (pytest.approx(0), pytest.approx(20**2 * 0.5 * 0.2))
    assert len(set(energy["on_off"])) > 1
    assert energy["on_off_matched_amplitude"] == pytest.approx(energy["on_off"])
    assert energy["on_off_matched_frequency"] == pytest.approx(energy["on_off"], abs=20**2 * 0.5 / 250)
    assert energy["on_off_replayed"] == pytest.approx(np.roll(energy["on_off"], -1))
    # Always on and never on are the two baselines, which shows that all share each trial's noise.
    baselines = results.mean_v.sel(controller=["continuous", "none"]).values
    assert results.on_off_mean_v[[0, -1]].values == pytest.approx(baselines, abs=1e-3)

    greedy = command("run", "study.toml", "--set", "on_off.threshold=-100", "--out", "greedy")
    assert "on_off is over the energy budget even at its least, which is 100%" in greedy.out
    clash = command("run", write("clash.toml", COMPARED + 'scores.on_off_mean_v = { mean = "v" }'))
    assert "adds on_off_mean_v to the results itself" in clash.err

    (tmp_path / "c.eqs").unlink()
    assert command("plot", "first").status == command("rerun", "first", "--out", "again").status == 0
    assert bgbrian.load_results(tmp_path / "again").equals(results)
    assert {"study.png", "study_constants.png", "study_example.png"} <= {
        p.name for p in tmp_path.glob("again/*")
    }


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "score"), [("kumaravelu", "beta_power"), ("dovzhenok", "tremor_power")])
def test_the_shipped_studies(write, paper, score):
    dropped = "\n".join(
        f"{name} = false" for name in ("dual_threshold", "pi", "phase_locked", "delayed_feedback")
    )
    protocol = write("fewer.toml", f"[experiments.closed_loop.controllers]\n{dropped}")
    duration = {"kumaravelu": 1600, "dovzhenok": 6000}[paper]
    results = bgbrian.run(paper, "closed_loop", protocol=protocol, set={"trials": 2, "duration": duration})
    power, energy = (results[name].mean("trial").to_series() for name in (score, "energy"))
    assert power["continuous"] < 0.6 * power["none"]
    assert energy["none"] == 0 < energy["on_off"] < energy["continuous"]
