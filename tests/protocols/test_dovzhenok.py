import pandas as pd
import pytest

import bgbrian
from bgbrian.protocols.dovzhenok import _EXPERIMENTS

SHORT = {"duration": 900, "transient": 0, "dt": 0.02}
LEVELS = {"s1": "1,1.5", "s2": "1,1.5"}
SMALL = {
    "dopamine": {"s1": "1,1.5"},
    "map": LEVELS,
    "tc_feedback": LEVELS,
    "conductances": {"s1": 1, "factor": "0,1"},
    "calcium": {"epsilon_s": 1, "epsilon_g": "0.1,1"},
    "delays": {"tau_s": "0,30", "tau_g": "0,50"},
    "dbs": {"i_dbs": "0,200", "f_dbs": 130},
    "synapses": {"levels": "1,1.5"},
}
# STN, GPe and feedback cell in Hz, from a separate RK4 integration at 0.01 ms.
RATES = {
    "normal": [40, 31, 65],
    "parkinsonian": [38, 23, 68],
    "stn_output_cut": [47, 0, 141],
    "feedback_inputs_cut": [27, 54, 81],
}


@pytest.mark.parametrize("name", _EXPERIMENTS)
def test_each_experiment_saves_results_and_a_figure(name, tmp_path):
    results = bgbrian.run("dovzhenok", name, set=SHORT | SMALL.get(name, {}), out=tmp_path)
    assert bgbrian.load_results(tmp_path).identical(results)
    assert (results.snr1 >= 0).all()
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize("settings", [{}, {"dt": 0.005}], ids=["default step", "half the step"])
def test_only_the_parkinsonian_loop_trembles(settings):
    results = bgbrian.run("dovzhenok", set=settings)
    parkinsonian = results.sel(state="parkinsonian")
    assert parkinsonian.snr1 > 3.7
    assert 7 < parkinsonian.peak < 8
    assert (results.snr1.drop_sel(state="parkinsonian") < 1).all()
    for state, expected in RATES.items():
        assert results.rate.sel(state=state).values == pytest.approx(expected, rel=0.03)


def test_thinning_the_voltage_does_not_alias_into_the_snr():
    settings = {"s1": "1,1.2,1.5", "duration": 4700, "dt": 0.01}
    thinned, full = (
        bgbrian.run("dovzhenok", "dopamine", set=settings | more) for more in ({}, {"sample": 0.01})
    )
    # Smoothing also delays the signal by a sample, which shifts the windows a little.
    for name in ("snr1", "snr2", "snr3", "snr4"):
        assert thinned[name].values == pytest.approx(full[name].values, rel=0.02, abs=0.005)


def test_a_short_trace_has_all_three_cells_and_obeys_the_lesion(command, tmp_path):
    printed = command(
        "dovzhenok", "trace", "--set", "duration=500", "--set", "lesion=stn_output", "--out", "o"
    )
    spikes = pd.read_csv(tmp_path / "o/spikes.csv").query("time_ms > 200")
    assert set(spikes.population) == {"stn", "feedback"}
    assert list(pd.read_csv(tmp_path / "o/trace.csv")) == ["time_ms", "v_stn", "v_gpe", "v_feedback"]
    assert "too short for a spectrum" in printed.out


@pytest.mark.parametrize(
    ("setting", "message"), [("tau_s=-1", "at least 0"), ("duration=3000", "transient + window")]
)
def test_impossible_settings(command, setting, message):
    printed = command("dovzhenok", "--set", setting)
    assert (printed.status, message in printed.err) == (2, True)


def test_only_the_shipped_reading_trembles_at_the_conductance_of_fig_8():
    rival = {"theta_H_stn_feedback": -39, "sigma_H_stn_feedback": 8, "E_stn_feedback": -90}
    settings = {"feedback": "tc", "s1": 1, "s2": 1, "duration": 6300}
    assert [
        bgbrian.run("dovzhenok", "dopamine", set=settings | more).tremor.item() for more in ({}, rival)
    ] == [1, 0]


def test_settled_calcium_gives_the_vertical_edge_of_fig_6a():
    settings = {"start_ca_stn": 0.28, "epsilon_s": "0.1,1", "epsilon_g": "0.1,1"}
    assert bgbrian.run("dovzhenok", "calcium", set=settings).tremor.values.tolist() == [[0, 1], [0, 1]]
