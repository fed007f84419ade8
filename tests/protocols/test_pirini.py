import numpy as np
import pandas as pd
import pytest

import bgbrian
from bgbrian._engine import runner
from bgbrian._experiment.present import report
from bgbrian.protocols.pirini import _EXPERIMENTS
from bgbrian.protocols.rubin_terman import _methods

SHORT = {"duration": 200, "settle": 0}
CURVES = SHORT | {"trials": 1, "i_striatum_gpi": "-11,0", "g_gpe_gpi": 0.5, "g_gpi_tc": 0.16}
SMALL = {
    "direct_pathway": CURVES,
    "conductances": CURVES,
    "wirings": CURVES,
    "frequency": CURVES | {"f_dbs": 120},
    "targets": SHORT | {"f_dbs": 120},
    "selection": SHORT | {"trials": 1, "hold": 100},
}


@pytest.mark.parametrize("name", _EXPERIMENTS)
def test_each_experiment_saves_results_and_a_figure(name, tmp_path):
    results = bgbrian.run("pirini", name, set=SMALL.get(name, SHORT), out=tmp_path)
    assert bgbrian.load_results(tmp_path).identical(results)
    assert max(path.stat().st_size for path in tmp_path.glob("*.png")) > 10_000


def test_the_three_targets_restore_release_and_block_the_relay():
    results = bgbrian.run("pirini", set=CURVES | {"duration": 1300, "settle": 300}).squeeze()
    score, rate = results.effectiveness, results.gpi_rate
    near = np.array([[100, 0], [100, 100], [0, 0]])  # Fig. 7C
    assert score.sel(state=["stn_dbs", "gpe_dbs", "gpi_dbs"]).values == pytest.approx(near, abs=10)
    assert rate.sel(state=["stn_dbs", "gpe_dbs", "gpi_dbs"], i_striatum_gpi=-11).values.tolist() == [
        0,
        0,
        120,
    ]


def test_the_pallidal_cell_differs_from_the_familys_only_in_the_power_of_r():
    family, pirini = (bgbrian.load_model(name).text.split() for name in ("gp", "gp_pirini"))
    assert [pair for pair in zip(family, pirini, strict=True) if pair[0] != pair[1]] == [("r", "r**2")]


def test_the_gpi_has_the_papers_rates_that_the_first_power_of_r_misses():
    settings = {
        "state": "parkinsonian",
        "g_gpe_gpi": "0,1",
        "g_gpi_tc": 0.16,
        "i_striatum_gpi": 3,
        "trials": 2,
    }
    rates = bgbrian.run("pirini", set=settings).gpi_rate.mean("trial").squeeze()
    assert rates.values == pytest.approx([135, 100], rel=0.05)  # Figs. 5A and 9A


def test_the_authors_start_gives_the_papers_rhythms(shared, monkeypatch):
    synapses = {
        "stn": {"s": ["s_stn_gpe"], "s_to_gpi": ["s_stn_gpi"]},
        "gpe": {"s": ["s_gpe_stn", "s_gpe_gpe"], "s_to_gpi": ["s_gpe_gpi"]},
        "gpi": {"s": ["s_gpi_tc"]},
    }
    start = {
        f"{population}.{name}": np.array([values * (1e-3 if column == "v" else 1)])
        for population, table in pd.read_csv(shared / "reference/pirini_initial_state.csv").groupby(
            "population"
        )
        for column, values in table.iloc[:, 2:].dropna(axis=1).items()
        for name in synapses[population].get(column, [column.replace("ca", "Ca")])
    }
    monkeypatch.setattr(_methods, "seeded_start", lambda *_: start)
    settings = {
        "state": "stn_dbs",
        "f_dbs": "30,120,150",
        "i_striatum_gpi": -5,
        "trials": 1,
        "duration": 1000,
    }
    results = bgbrian.run("pirini", "frequency", set=settings).squeeze()
    assert results.gpe_rate.values == pytest.approx([30, 120, 75], rel=0.02)  # Fig. 2A
    assert results.gpi_rate.values == pytest.approx([60, 0, 75], rel=0.1)  # Fig. 10


def test_coexisting_rhythms_are_reported_and_drawn_apart():
    settings = {"state": "stn_dbs", "f_dbs": 30, "i_striatum_gpi": -5, "trials": 6}
    results = bgbrian.run("pirini", "frequency", set=settings)
    gpe, gpi = results.gpe_rate.values.ravel(), results.gpi_rate.values.ravel()
    locked = abs(gpe - 30) < 1
    assert 0 < locked.sum() < 6 and gpe[~locked] == pytest.approx(45, abs=1)
    assert f"30({locked.sum()})" in report(results) and f"45({6 - locked.sum()})" in report(results)
    drawn = [bars.lines[0].get_ydata() for bars in bgbrian.plot(results)["frequency"].axes[0].containers]
    assert np.sort(np.concatenate(drawn)) == pytest.approx([gpi[~locked].mean(), gpi[locked].mean()])


def test_the_archives_scoring_counts_every_spike_within_7_ms_of_a_pulse():
    settings = {"state": "gpe_dbs", "scoring": "archive", "i_cortex": 40, "duration": 400}
    results = bgbrian.run("pirini", "trace", set=settings)
    spikes, pulses = results.spike_time.values[results.population.values == "tc"], results.pulses.values
    pulses = pulses[pulses <= 393]
    delays = spikes[:, None] - pulses
    assert (
        100
        < results.effectiveness
        == pytest.approx(100 * ((delays >= 0) & (delays < 7)).sum() / 2 / len(pulses))
    )


def test_the_archives_conductances_are_simulated_and_label_their_axis():
    settings = {"duration": 600, "settle": 0, "state": "normal", "trials": 1, "i_striatum_gpi": 0}
    chosen, written = (
        bgbrian.run("pirini", set=settings | more).effectiveness
        for more in ({"conductances": "archive"}, {"conductances": "archive", "g_gpi_tc": "0.06,0.12,0.18"})
    )
    assert chosen.identical(written)
    assert not np.array_equal(chosen, bgbrian.run("pirini", set=settings).effectiveness)


def test_shared_upstream_cells_are_simulated_once_and_change_nothing(monkeypatch):
    sizes, prepare = [], runner.prepare

    def spy(sweep, foresee):
        sizes.append({name: population.size for name, population in sweep.circuit.populations.items()})
        return prepare(sweep)

    monkeypatch.setattr(runner, "prepare", spy)
    together = bgbrian.run("pirini", set=CURVES).sel(state="gpi_dbs", i_striatum_gpi=-11).squeeze()
    # GPi-DBS hears the parkinsonian STN and GPe, and both striatal currents hear the same ones.
    assert sizes == [{"stn": 4 * 16, "gpe": 4 * 16, "gpi": 10 * 16, "tc": 10 * 2}]
    alone = bgbrian.run("pirini", "trace", set=SHORT | {"state": "gpi_dbs", "i_striatum_gpi": -11})
    for name in ("stn_rate", "gpe_rate", "gpi_rate", "effectiveness"):
        assert float(together[name]) == pytest.approx(float(alone[name]), rel=0.02)
