import pytest

import bgbrian
from bgbrian._engine import runner
from bgbrian.protocols.pirini import _EXPERIMENTS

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
    assert score.sel(state=["stn_dbs", "gpe_dbs", "gpi_dbs"]).values.tolist() == [
        [100, 0],
        [100, 100],
        [0, 0],
    ]
    # From a separate RK4 integration, with one start of a chaotic network.
    assert rate.sel(i_striatum_gpi=0).values == pytest.approx([74, 78, 60, 0, 128], rel=0.12)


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
