import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgbrian
from bgbrian._experiment.execute import execute
from bgbrian._experiment.folder import load_request
from bgbrian._experiment.resolve import resolve
from bgbrian._spikes.spectrum import spike_spectrum
from bgbrian.protocols.meijer import _EXPERIMENTS
from bgbrian.protocols.meijer._burst_scores import fast_peak_hz
from bgbrian.protocols.meijer._on_demand import episodes
from bgbrian.protocols.meijer._scenarios import classify

RELEASED_TRAIN = {"burst_duty": 0.6, "rate_in_burst": 100, "burst_regularity": 4}
WINDOW = {"duration": 3000, "f_dbs": "20,135", "recruitment": "0.05,0.2", "g_exc": "0.1,0.17"}
SMALL = {
    "window": WINDOW | {"trains": 1},
    "panels": WINDOW | {"trains": 1, "panel_beta": 1, "duration": 500},
    "robustness": WINDOW | {"cells": 2, "synthetic_trains": 2, "duration": 500},
    "on_demand": {"duration": 1000, "recruitment": 0.2, "linger": "10,200", "f_continuous": 135, "trains": 1},
    "responses": {"duration": 2000, "g_pd_max": "0,0.4", "g_A": "0,1.5"},
    "bistability": {"duration": 1000, "shown_from": 500},
    "cortical_rate": {"duration": 1000, "f_exc": "5,40", "trains": 1},
    "dbs_alone": {"duration": 500, "f_dbs": "10,30", "g_dbs": 0.6},
    "thresholds": {"hold": 500, "f_p": 8, "alpha_p": "0.5,1", "continuation": "off"},
    "steps": {},
}


@pytest.mark.parametrize("name", _EXPERIMENTS)
def test_each_experiment_saves_labelled_results_and_a_figure(name, tmp_path):
    results = bgbrian.run("meijer", name, set=SMALL.get(name, {"duration": 1000}), out=tmp_path)
    assert bgbrian.load_results(tmp_path).identical(results)
    assert all("units" in own.attrs for own in results.data_vars.values() if own.dtype.kind == "f")
    assert all(dim in results.coords for dim in results.dims)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_current_steps_give_the_spikes_of_a_separate_fine_integration():
    spikes = bgbrian.run("meijer", "steps").spike_time.values
    assert len(spikes) == 11
    assert spikes[[0, 1, 2, 3, -1]] == pytest.approx([213.75, 218.79, 225.87, 353.24, 449.55], abs=0.25)


def test_the_window_needs_fast_dbs_enough_recruitment_and_strong_pulses(command, tmp_path):
    printed = command(
        "meijer", *(f"--set={name}={value}" for name, value in SMALL["window"].items()), "--out", "w"
    )
    works = bgbrian.load_results(tmp_path / "w").in_window.to_series()
    assert works[works == 1].index.tolist() == [(135, 0.2, 0.17)]
    assert "g_exc = 0.17 mS/cm2: open at 135 Hz" in printed.out
    assert "g_exc = 0.1 mS/cm2: closed" in printed.out
    assert "SYNTHETIC" in printed.out


def test_the_figure_says_that_the_train_is_synthetic():
    figure = bgbrian.plot(bgbrian.run("meijer", "spectrum"))["spectrum"]
    assert "SYNTHETIC" in figure.get_supxlabel()


def test_suppression_is_undefined_without_rebounds(command, tmp_path):
    settings = SMALL["window"] | {"g_pd_max": 0.01, "duration": 500}
    printed = command("meijer", *(f"--set={name}={value}" for name, value in settings.items()), "--out", "w")
    assert "S is undefined" in printed.out
    assert bgbrian.load_results(tmp_path / "w").suppression.isnull().all()


def test_a_short_recording_shortens_the_run(command, write, tmp_path):
    times = [burst + spike for burst in np.arange(0, 1, 0.2) for spike in np.arange(0, 0.1, 0.005)]
    printed = command(
        "meijer", "trace", "--gpi", write("gpi.txt", "\n".join(f"{t:.3f}" for t in times)), "--out", "t"
    )
    results = bgbrian.load_results(tmp_path / "t")
    assert "shortened from 40 s to 1 s" in printed.err
    assert float(results.time_ms[-1]) == pytest.approx(1000, abs=0.2)
    assert results.responses == 5
    assert "SYNTHETIC" not in printed.out
    assert (
        json.loads(results.attrs["inputs"])[0]["sha256"] == bgbrian.read_spikes(tmp_path / "gpi.txt").checksum
    )


def test_a_run_that_ends_before_the_first_spike_says_so(notices):
    bgbrian.run("meijer", "trace", set={"duration": 100}, gpi=np.arange(2, 3, 0.01))
    assert "first spike comes at 2 s" in notices()


def test_dbs_that_never_switches_off_is_continuous_dbs():
    settings = SMALL["on_demand"] | {"linger": "10,5000", "detect_spikes": 1, "latency": 0}
    results = bgbrian.run("meijer", "on_demand", set=settings).squeeze()
    for score in ("pulse_rate", "suppression", "relay"):
        assert results[score].sel(linger=5000) == results[f"continuous_{score}"]
    assert results.suppression.sel(linger=10) < 0.5 < results.suppression.sel(linger=5000)


@given(st.lists(st.floats(0, 300), max_size=40).map(np.sort), st.floats(0, 300), st.integers(1, 4))
def test_the_detector_sees_only_the_past(gpi, now, spikes):
    def is_on(times):
        spans = episodes(times, spikes=spikes, window_ms=25, latency_ms=0, linger_ms=20)
        return bool(((spans[:, 0] <= now) & (now < spans[:, 1])).any())

    past = gpi[gpi <= now]
    by_hand = any(now < time + 20 and np.sum((time - past <= 25) & (past <= time)) >= spikes for time in past)
    assert is_on(gpi) == is_on(past) == by_hand


def test_a_population_without_scatter_is_the_plain_window():
    settings = WINDOW | {"cells": 2, "synthetic_trains": 1, "scatter": 0}
    shares = bgbrian.run("meijer", "robustness", set=settings).share_working
    window = bgbrian.run("meijer", set=SMALL["window"]).in_window
    assert (shares == window).all()
    assert window.any()


def test_a_rerun_of_a_released_result_plays_the_released_train():
    saved = load_request(Path(__file__).parents[1] / "fixtures/format_1")
    length = {"duration": 3000}
    synthetic = replace(saved, experiment="spectrum", assignments=length, recordings=())
    again = execute(resolve(synthetic), None).gpi_spikes
    asked, default = (
        bgbrian.run("meijer", "spectrum", set=length | train, seed=saved.seed).gpi_spikes
        for train in (RELEASED_TRAIN, {})
    )
    assert again.equals(asked)
    assert not again.equals(default)


def test_the_rebounds_figure_shows_one_that_the_a_current_removes():
    results = bgbrian.run("meijer", "rebounds")
    first = float(results.filtered[0])
    peaks = results.v_tc.sel(time_ms=slice(first - 20, first + 20)).max("time_ms")
    assert peaks.sel(g_A=1.5) < -50 and peaks.sel(g_A=0) > 0


def test_the_marks_of_the_scenarios():
    marks = classify(np.array([12.0, 51, 55, 80]), np.array([10.0, 30, 50]), 10)
    assert {kind: list(times) for kind, times in marks.items()} == {
        "relayed": [12],
        "missed": [30, 50],
        "rebound": [80],
    }


def test_the_fast_peak_is_the_rate_within_responses():
    starts = np.cumsum(np.random.default_rng(0).uniform(150, 250, 200))
    doublets = spike_spectrum(np.concatenate([starts, starts + 12.5]), 40000)
    assert fast_peak_hz(doublets) == pytest.approx(80, rel=0.05)
    assert np.isnan(fast_peak_hz(spike_spectrum([], 40000)))


def test_the_window_marks_the_grids_edge_and_lists_only_what_it_draws():
    settings = SMALL["window"] | {"g_exc": "0.05,0.17"}
    (axes,) = bgbrian.plot(bgbrian.run("meijer", set=settings))["window"].axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert "reaches the grid's top edge in some run" in labels
    assert not any("0.05" in label for label in labels)
    assert "No window at g_exc = 0.05" in axes.texts[-1].get_text()
