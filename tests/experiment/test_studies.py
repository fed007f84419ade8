"""A user's own study, from its file to its saved results."""

import json
import shutil
import textwrap

import numpy as np
import pandas as pd
import pytest

import bgbrian
from bgbrian._experiment import lookup, perform

# A drive of I mV fires it every 10 ln(I/(I - 10)) ms.
LEAKY = """
    dv/dt = (I_app - v)/tau : volt
    I_app = 0*mV : volt
    tau = 10*ms : second
    v_spike = 10*mV : volt
    v_after_spike = 0*mV : volt
    v_initial = 0*mV : volt
"""
NETWORK = 'populations.cells = { model = "leaky.eqs", size = 10, set = { tau = "10 + rand()" } }'
STUDY = """
    circuit = "network.toml"
    duration = 400
    dt = 0.05
    trials = 2

    [stimuli.dbs]
    drives = "cells.I_app"
    share = [0.2, 0.5, 1]
    pulses = { frequency = [0, 20, 50], width = "1ms", amplitude = 150 }

    [record]
    lfp = { mean = "cells.I_app" }
    v = { line = "cells.v", cells = [3, 7] }

    [scores]
    rate = { rate = "cells" }
    relay = { relay = "cells", pulses = "dbs", window = 2 }
    drive = { mean = "lfp" }
"""
CODE = """
    from bgbrian.study import Experiment, panels
    import xarray as xr

    def first_spike(condition):
        first = min(train[0] for train in condition.spikes["cells"] if len(train))
        return first * condition.settings["dbs.frequency"]

    def picture(results):
        figure, axes = panels(size=(3, 3))
        axes.set_title("mine")
        return figure

    def counts(run):
        grid = run.grid("I_app")
        spikes = run.simulate(grid).spikes["cell"]
        counted = [len(spikes.of(row)) for row in range(len(grid))]
        return xr.Dataset({"spikes": grid.label(counted, "", "spikes")})

    COUNTS = Experiment(counts)
"""


@pytest.fixture
def study(write):
    """Writes the study with some of its text replaced."""
    write("leaky.eqs", LEAKY), write("network.toml", NETWORK), write("mine.py", CODE)

    def written(*changes):
        text = textwrap.dedent(STUDY)
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        return write("study.toml", text)

    return written


@pytest.fixture
def sweeps(monkeypatch):
    """Each sweep that reaches the engine."""
    asked, simulate = [], perform.simulate
    monkeypatch.setattr(
        perform, "simulate", lambda sweep, *rest: asked.append(sweep) or simulate(sweep, *rest)
    )
    return asked


def test_a_study_is_one_population_and_is_saved_redrawn_and_repeated(study, command, tmp_path, sweeps):
    printed = command("run", study(), "--out", "out")
    assert printed.status == 0, printed.err
    assert [sweep.copies for sweep in sweeps] == [18]
    results = bgbrian.load_results(tmp_path / "out")
    frequency, share = results["dbs.frequency"], results["dbs.share"]
    assert np.abs(results.rate - frequency * share).max() < 1e-9
    assert np.abs(results.relay - share).max() < 1e-9
    assert results.relay.sel({"dbs.frequency": 0}).isnull().all()
    assert np.abs(results.drive - 150 * frequency / 1e3 * share).max() < 0.05
    assert results.v_3.units == "mV"

    spikes = pd.read_csv(tmp_path / "out/spikes.csv")
    reached = spikes.groupby(["trial", "dbs.share", "dbs.frequency"])["index"].apply(set)
    assert reached[0, 0.2, 20] == reached[0, 0.2, 50] < reached[0, 0.5, 20] != reached[1, 0.5, 20]
    assert len(pd.read_csv(tmp_path / "out/scores.csv")) == 18
    assert set(bgbrian.plot(results)) == {"study", "study_activity"}

    for name in ("study.toml", "network.toml", "leaky.eqs"):
        (tmp_path / name).unlink()
    assert command("rerun", "out").status == command("plot", "out", "--format", "svg").status == 0
    assert bgbrian.load_results(tmp_path / "out/rerun").equals(results)


@pytest.mark.parametrize("file", ["leaky.eqs", "network.toml"])
def test_a_bare_cell_or_circuit(study, command, tmp_path, file):
    printed = command(
        "run", file, "--set", "duration=30", "--set", "I_app=20", "--set", "tau=10", "--out", "out"
    )
    assert printed.status == 0, printed.err
    spikes = pd.read_csv(tmp_path / "out/spikes.csv")
    assert list(spikes) == ["population", "index", "time_ms"]
    assert spikes.query("index == 0").time_ms.values == pytest.approx(
        10 * np.log(2) * np.arange(1, 5), abs=1e-3
    )
    trace = pd.read_csv(tmp_path / "out/trace.csv", index_col="time_ms")
    assert trace.loc[5.0].values == pytest.approx(-20 * np.expm1(-0.5), abs=1e-3)


def test_steps_sines_and_pulses_from_a_file_add_up(study, write):
    write("onsets.csv", "time (s)\n0.010\n0.025\n")
    stimuli = """
        cells = [0, 1, 2, 3, 4]
        steps = { times = [5, "0.02s"], levels = [2, "-1mV"] }
        [stimuli.wave]
        drives = "I_app"
        sine = { frequency = 50, amplitude = 3 }
        [stimuli.given]
        drives = "I_app"
        pulses = { times = "onsets.csv", width = 2, amplitude = 4, biphasic = true }
    """
    old = STUDY[STUDY.index("share =") : STUDY.index("[record]")].replace("\n    ", "\n")
    results = bgbrian.run(
        study((old, stimuli), ('pulses = "dbs"', 'pulses = "given"')), set={"duration": 40, "trials": 1}
    )
    t = results.time_ms.values + 1e-6
    steps = np.select([t > 20, t > 5], [-1, 2]) / 2
    pulses = sum(4 * ((t > k) * 1 - 2 * (t > k + 2) + (t > k + 4)) for k in (10, 25))
    smooth = np.convolve(np.abs(np.diff(steps + pulses, prepend=0)), [1, 1], "same") == 0
    assert results.lfp.values[smooth][1:] == pytest.approx(
        (steps + pulses + 3 * np.sin(0.1 * np.pi * t))[smooth][1:], abs=0.01
    )


def test_playback_and_suppression_of_the_relay_cells_rebounds(write):
    gpi = [start + 10 * spike for start in (0, 300) for spike in range(15)]
    text = f"""
        circuit = "meijer"
        duration = 600
        dt = 0.05
        set = {{ g_pd_max = 0.4, recruitment = 0.5, beta = 1.5 }}
        stimuli.gpi = {{ drives = "s_PD", playback = {{ times = {gpi} }} }}
        stimuli.dbs = {{ drives = "s_DBS", playback = {{ frequency = [0, 135] }} }}
        scores.rebounds = {{ rebounds = "tc" }}
        scores.s = {{ suppression = "tc", against = {{ dbs.frequency = 0 }} }}
    """
    results = bgbrian.run(write("study.toml", text))
    assert (results.rebounds.values.tolist(), results.s.values.tolist()) == ([2, 0], [0, 1])


def test_own_scores_and_figures_run_only_when_asked_for(study, command, tmp_path, monkeypatch):
    changes = [("[scores]", '[scores]\nfirst = { function = "mine.py:first_spike", unit = "ms" }')]
    path = study(*changes, ("trials = 2", 'draw = "mine.py:picture"'), ("[0, 20, 50]", "20"))
    results = bgbrian.run(path, out=tmp_path / "out")
    assert results["first"].values == pytest.approx([20 * 0.72] * 3, rel=0.05)
    assert bgbrian.plot(results)["study"].axes[0].get_title() == "mine"

    monkeypatch.setattr(lookup, "_TRUSTED", {})  # as in another process
    shutil.copy(tmp_path / "mine.py", tmp_path / "out")
    assert "get the default figure" in command("plot", "out").err
    assert bgbrian.plot(results)["study"].axes[0].get_title() != "mine"
    assert bgbrian.plot(results, code=tmp_path / "mine.py")["study"].axes[0].get_title() == "mine"


def test_an_experiment_with_code_of_its_own_and_claims(study, write, command):
    text = """
        circuit = "leaky.eqs"
        duration = 30
        experiments.counts = { code = "mine.py:COUNTS", set = { I_app = [5, 20] } }
        claims = [
            { name = "fires", published = 4, measure = "spikes", at = { I_app = 20 }, tolerance = 0 },
            { name = "always fires", published = "yes", measure = "spikes", reduce = "min", at_least = 1 },
        ]
    """
    assert bgbrian.run(write("paper.toml", text)).spikes.values.tolist() == [0, 4]
    verdicts = json.loads(command("claims", "paper.toml", "--json").out)
    assert [verdict["reproduced"] for verdict in verdicts] == [True, False]


def test_cell_files_are_compared(study, write, command, tmp_path):
    write("slow.eqs", LEAKY.replace("tau = 10", "tau = 20"))
    compared = ["--model", "leaky.eqs", "--model", "slow.eqs"]
    printed = command(
        "run", "leaky.eqs", *compared, "--set", "I_app=20", "--set", "duration=100", "--out", "out"
    )
    assert printed.status == 0, printed.err
    assert bgbrian.load_results(tmp_path / "out").cell_rate.sel(
        model=["leaky.eqs", "slow.eqs"]
    ).values.tolist() == [140, 70]
    assert (tmp_path / "out/comparison.png").exists()
    assert command("rerun", "out").status == 0
    assert bgbrian.load_results(tmp_path / "out/rerun").sizes["model"] == 2


def test_a_short_pulse_keeps_its_mean_when_averaged(study, no_compiler):
    path = study(('mean = "cells.I_app"', 'mean = "cells.I_app", averaged = true'))
    pulse = {"dbs.share": 1, "dbs.frequency": 50, "dbs.width": 0.33, "dbs.start": 3}
    results = bgbrian.run(path, set={"duration": 20, "trials": 1, "sample": 2} | pulse)
    assert results.drive.item() == pytest.approx(150 * 0.33 / 20)


def test_a_list_for_a_papers_constant_is_one_population_and_gets_a_figure(sweeps):
    together = bgbrian.run("meijer", "steps", set={"g_K": [2, 3, 4]})
    assert [sweep.copies for sweep in sweeps] == [3]
    alone = bgbrian.run("meijer", "steps", set={"g_K": 4})
    assert together.spike_time.sel(g_K=4).dropna("spike").values == pytest.approx(
        alone.spike_time.values, abs=0.01
    )
    assert abs(together.spike_time.sel(spike=2).diff("g_K")).min() > 0.1
    titles = [axes.get_title() for axes in bgbrian.plot(together)["comparison_activity"].axes]
    assert [title for title in titles if title] == [f"g_K = {value} mS/cm2" for value in (2, 3, 4)]


def test_the_step_is_checked(study):
    results = bgbrian.run(study(), set={"duration": 50}, check_step=True)
    assert "18 of 18 conditions at half the step" in results.step_check


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "Unknown key 'trails'. Did you mean 'trials'"),
        ("trials = 2", "trials = 0", "trials must be at least 1"),
        ("duration = 400", 'duration = "4mV"', "duration: '4mV' has the wrong unit"),
        ("duration = 400", "duration = 400\nsettle = 500", "shorter than the duration"),
        ("trials = 2", "set = { tua = 3 }", "Unknown setting 'tua'"),
        ("trials = 2", "settings.tua = { default = [1, 2] }", r"\[settings.tua\] has no effect"),
        ("trials = 2", "set = { tau = 3, cells.tau = 4 }", "are one constant"),
        ("trials = 2", "claims = [3]", "must be a table"),
        (
            "trials = 2",
            'settings.a.choices.x = { b = "y" }\nsettings.b.choices.y = { tau = 3 }',
            "cannot select",
        ),
        ('circuit = "network.toml"', "", "has no 'circuit'"),
        ('drives = "cells.I_app"', 'drives = "cells.I_ap"', r"\[stimuli.dbs\].*Did you mean 'cells.I_app'"),
        ('drives = "cells.I_app"', 'drives = "cells.v"', r"\[stimuli.dbs\].*cannot be set"),
        ("[0.2, 0.5, 1]", "[0.2, 5]", r"\[stimuli.dbs\].*share must be at most 1"),
        ('width = "1ms"', 'width = "30ms"', r"\[stimuli.dbs\].*does not fit in its interval"),
        ('width = "1ms", ', "", r"\[stimuli.dbs\] pulses has no 'width'"),
        ("frequency = [0, 20, 50]", 'times = "gone.txt"', r"\[stimuli.dbs\].*gone.txt"),
        ("amplitude = 150", 'amplitude = "1nA"', r"\[stimuli.dbs\].*wrong unit"),
        ("[3, 7]", "[3, 10]", r"\[record\] v.*from 0 to 9"),
        ('mean = "cells.I_app"', 'mean = "cells.I_syn"', r"\[record\] lfp.*Unknown line"),
        ('rate = "cells"', 'rate = "cell"', r"\[scores\] rate.*Did you mean 'cells'"),
        ('{ rate = "cells"', '{ rat = "cells"', r"\[scores\] rate.*Unknown score 'rat'"),
        ('pulses = "dbs"', 'pulses = "cortex"', r"\[scores\] relay.*Unknown stimulus"),
        ('mean = "lfp"', 'band_power = "lfp", band = [13, 9000]', r"\[scores\] drive.*does not resolve"),
        ('mean = "lfp"', 'function = "mine.py:frist_spike"', r"\[scores\] drive.*Did you mean 'first_spike'"),
        ("drive =", "lfp =", "'lfp' already names something"),
    ],
)
def test_a_mistake_names_its_file_and_key_before_anything_is_simulated(study, sweeps, old, new, message):
    with pytest.raises(bgbrian.InputError, match=f"study.toml.*{message}"):
        bgbrian.run(study((old, new)))
    assert not sweeps


def test_new_never_overwrites(command):
    assert command("new", "mine").status == 0
    assert "dbs.frequency" in command("run", "mine/study.toml", "--help").out
    assert "exists already" in command("new", "mine").err
