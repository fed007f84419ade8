import numpy as np
import pandas as pd
import pytest

import bgbrian
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian.protocols.rubin_terman import _EXPERIMENTS, _methods
from bgbrian.protocols.rubin_terman._notes import parameter_note
from bgbrian.protocols.rubin_terman._wiring import enlarged, rewired

SHORT = {"duration": 150, "settle": 0}
SMALL = {
    "cells": {"duration": 400, "settle": 0, "step_start": 150, "step_length": 100, "panel": "2e,3Bi,4A"},
    "error_index": SHORT | {"trials": 1, "cortex": "poisson"},
    "dbs": SHORT | {"trials": 1, "i_dbs": "0,200,400", "dbs_width": 0.6, "dbs_period": 6},
    "reduced": {"duration": 100, "g_syn": "0,1", "drive": "A"},
    "bifurcations": {"case": "normal"},
}
SYNAPSES = {
    "stn": {"s": ["s_stn_gpe"], "s_to_gpi": ["s_stn_gpi"]},
    "gpe": {"s": ["s_gpe_stn", "s_gpe_gpe"], "s_to_gpi": ["s_gpe_gpi"]},
    "gpi": {"s": ["s_gpi_tc"]},
    "tc": {},
}


@pytest.mark.parametrize("name", _EXPERIMENTS)
def test_each_experiment_saves_results_and_a_figure(name, tmp_path):
    results = bgbrian.run("rubin_terman", name, set=SMALL.get(name, SHORT), out=tmp_path)
    assert bgbrian.load_results(tmp_path).identical(results)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    if name == "bifurcations":
        assert results.fold.item() == pytest.approx(1.84, abs=0.02)  # Fig. 17A


def test_the_first_spikes_match_the_authors_files(shared):
    initial = {}
    for population, table in pd.read_csv(shared / "reference/rubin_terman_initial_state.csv").groupby(
        "population"
    ):
        for column, values in table.iloc[:, 2:].dropna(axis=1).items():
            for name in SYNAPSES[population].get(column, [column.replace("ca", "Ca")]):
                initial[f"{population}.{name}"] = np.tile(values * (1e-3 if column == "v" else 1), (3, 1))
    (run,) = resolve(Request("rubin_terman", assignments={"duration": 201}))
    staged = _methods.simulate(run, run.grid("state", trial=[0]), ["state"], initial=initial).staged
    reference = pd.read_csv(shared / "reference/rubin_terman_spikes.csv").query("time_ms < 200")
    for row, state in enumerate(run["state"]):
        close = [
            np.abs(staged.trains(row, spike.population)[spike[3]] - spike.time_ms).min(initial=np.inf) <= 0.5
            for spike in reference[reference.state == state].itertuples()
        ]
        assert np.mean(close) >= 0.95, state


def test_rates_match_the_authors_files_and_a_quarter_of_the_step():
    settings = {"trials": 4, "cortex": "periodic", "duration": 1250}  # the span of the published rates
    default, fine = (
        bgbrian.run("rubin_terman", "error_index", set=settings | more).mean(["trial", "cortex"])
        for more in ({}, {"dt": 0.0025})
    )
    published = {"stn": [10.8, 15.4, 166], "gpe": [26.8, 26.7, 110.6], "gpi": [77.9, 85.1, 86.5]}
    for name, rates in published.items():
        assert default[f"{name}_rate"].values == pytest.approx(rates, rel=0.1)
        assert default[f"{name}_rate"].values == pytest.approx(fine[f"{name}_rate"].values, rel=0.05)


def test_the_stn_fires_at_pulse_times_that_the_user_gives():
    settings = SHORT | {"state": "dbs", "dbs_times": "20.003,77.7,130", "dbs_off": 100}
    spikes = bgbrian.run("rubin_terman", "trace", set=settings)[["population", "spike_time"]].to_dataframe()
    stn = spikes.query("population == 'stn'").spike_time
    assert [stn.between(onset, onset + 0.6).sum() >= 14 for onset in (20, 77.7, 130)] == [True, True, False]


def without_simulating(experiment="trace", **request):
    """The sweep that the network would run."""

    def stop(sweep):
        raise StopIteration(sweep)

    run = resolve(Request("rubin_terman", experiment, **request))[0]._through(stop)
    with pytest.raises(StopIteration) as stopped:
        _EXPERIMENTS[experiment].simulate(run)
    return stopped.value.value


@pytest.mark.parametrize("experiment", ["trace", "dbs", "states", "error_index"])
@pytest.mark.parametrize("parameters", ["ours", "appendix", "inferred"])
def test_the_state_overrides_the_parameter_set(experiment, parameters):
    sweep = without_simulating(experiment, assignments={"state": "dbs", "parameters": parameters})
    assert not sweep.constants["g_gpe_gpe"].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"state": "normal", "i_dbs": 1}, "i_dbs will have no effect, since no state"),
        ({"dbs_times": 5, "f_dbs": 130}, "f_dbs will have no effect, since dbs_times"),
        ({"dbs_period": 5, "f_dbs": 130}, "dbs_period will have no effect"),
        ({"dbs_gap": 1}, "not biphasic"),
        ({"stn_hears_gpe": 5}, "the wiring is not random"),
        ({"mean_wait": 5}, "no cortical input is poisson"),
        ({"dbs_on": 5000}, "No DBS pulse falls within the run"),
    ],
)
def test_a_setting_without_effect_gets_a_notice(settings, message, notices):
    without_simulating(assignments={"state": "dbs"})
    assert not notices()
    without_simulating(assignments={"state": "dbs"} | settings)
    assert message in notices()


def test_an_edit_that_the_state_replaces_gets_a_notice(write, notices):
    mine = write("mine.toml", 'extends = "rubin_terman"\npopulations.gpe.set.I_app = -5')
    without_simulating(assignments={"state": "normal"}, circuit=mine)
    without_simulating(assignments={"state": "dbs", "gpe.I_app": -5}, circuit=mine)
    assert not notices()
    without_simulating(assignments={"state": "dbs"}, circuit=mine)
    assert "--set gpe.I_app=VALUE beats both" in notices()


def test_a_spike_triggered_synapse_onto_the_thalamus_is_recorded(write):
    mine = """
        extends = "rubin_terman"
        projections.gpi_tc = { synapse = "triggered", on_spike = "remaining = release" }
    """
    assert without_simulating(circuit=write("mine.toml", mine)).probes["gpi_input"].variable == "tc.s_gpi_tc"


def test_given_pulses_that_overlap_are_refused():
    with pytest.raises(bgbrian.InputError, match="does not fit"):
        without_simulating(assignments={"state": "dbs", "dbs_times": "10,11", "dbs_shape": "biphasic"})


def test_dbs_pulses_are_saved_and_a_frequency_of_zero_has_none(tmp_path):
    settings = SHORT | {"state": "dbs", "f_dbs": "0,100", "dbs_on": 50, "dbs_off": 90}
    results = bgbrian.run("rubin_terman", "trace", set=settings, out=tmp_path)
    assert results.dbs_pulses.sel(f_dbs=0).isnull().all()
    assert results.dbs_pulses.sel(f_dbs=100).values == pytest.approx([54.4, 64.4, 74.4, 84.4])
    assert pd.read_csv(tmp_path / "scores.csv").f_dbs.tolist() == [0, 100]


def test_larger_and_random_wirings_keep_their_counts():
    circuit = enlarged(read_circuit(Files(), "rubin_terman"), 3)
    assert circuit.cell_count == 150
    assert (
        set(np.bincount(circuit.wiring["stn_gpe"].targets))
        == set(np.bincount(circuit.wiring["stn_gpe"].sources))
        == {3}
    )
    wiring = rewired(circuit, "gpe_gpe", 3, 8, [np.random.default_rng(seed) for seed in (0, 1)]).wiring[
        "gpe_gpe"
    ]
    assert (wiring.sources != wiring.targets).all()
    assert (wiring.sources // 8 == wiring.targets // 8).all()
    assert all(len(set(row)) == 3 for row in wiring.sources.reshape(-1, 3))
    assert not np.array_equal(*wiring.sources)
    with pytest.raises(bgbrian.InputError, match="at most 7"):
        rewired(circuit, "gpe_gpe", 8, 8, [])


def test_the_default_says_where_it_departs_and_the_inferred_set_comes_closer():
    archive, inferred = (
        bgbrian.run("rubin_terman", set={"parameters": name}) for name in ("archive", "inferred")
    )
    assert "Closer: 'bgbrian rubin_terman states --set parameters=inferred'" in archive.notes
    assert "Departs from the paper" in bgbrian.plot(archive)["states"].get_supxlabel()
    assert "INFERRED" in inferred.notes
    assert (inferred.error_index < archive.error_index).sel(state=["normal", "dbs"]).all()


@pytest.mark.parametrize(
    "change", [{"g_gpi_tc": 0.09}, {"i_cortex": 8}, {"stn.g_L": 2}, "protocol", "circuit"]
)
def test_a_changed_model_is_not_called_the_authors(change, write):
    files = {"protocol": "settings.i_cortex.default = 8", "circuit": 'extends = "rubin_terman"'}
    request = (
        {"assignments": change} if isinstance(change, dict) else {change: write("a.toml", files[change])}
    )
    runs = [resolve(Request("rubin_terman", **one))[0] for one in ({}, request)]
    for run in runs:
        parameter_note(run)
    assert ["authors' archived files" in run.notes[-1] for run in runs] == [True, False]
