"""A pacemaker, a silent cell and a cell in block get no quantity that they do not have."""

import numpy as np
import pytest

import bgbrian
from bgbrian._experiment.present import report
from bgbrian.analysis import resting_potential

PACEMAKER, SILENT, IN_BLOCK = {"g_Na_leak": 0.06}, {"g_K_leak": 5}, {"g_Na_leak": 1.5}


def run(paper, experiment, settings, tmp_path):
    """With its report. Saving draws the figures, which must not fail either."""
    results = bgbrian.run(paper, experiment, set=settings, out=tmp_path)
    assert "nan" not in report(results).lower().split()
    return results, report(results)


def test_the_resting_potential_of_the_hodgkin_huxley_cell():
    cell = bgbrian.load_model("hh")  # it rests at 0 mV, and fires from about 10 to 150 uA/cm2
    rests = [resting_potential(cell.set(I_app=current)) for current in (0, 20, 200)]
    assert rests[0] == pytest.approx(0, abs=1e-5) and np.isnan(rests[1]) and rests[2] > 0.02


@pytest.mark.parametrize(("cell", "why"), [(PACEMAKER, "no stable rest"), (IN_BLOCK, "depolarisation block")])
def test_a_cell_that_does_not_rest_has_no_rest_and_no_rebound(cell, why, tmp_path):
    results, text = run("meijer", "steps", cell, tmp_path)
    assert results.rest.isnull() and results.rebound_spikes.isnull()
    assert why in text and "Rest:" not in text and "rebound spikes" not in text


def test_a_silent_cell_rests_where_its_trace_does(tmp_path):
    results, _ = run("meijer", "steps", SILENT, tmp_path)
    assert results.rest == pytest.approx(float(results.v_tc.sel(time_ms=40)), abs=0.01)
    assert results.rebound_spikes == 0


@pytest.mark.parametrize("cell", [PACEMAKER, SILENT, IN_BLOCK])
def test_without_rebounds_there_is_no_window(cell, tmp_path):
    grid = {"duration": 2000, "f_dbs": 200, "recruitment": 0.5, "g_exc": 0.17, "trains": 1}
    results, text = run("meijer", "window", grid | cell, tmp_path)
    assert results.suppression.isnull().all() and not results.is_open.any()
    assert "S is undefined" in text


def test_spikes_at_every_depth_are_no_threshold(tmp_path):
    grid = {"hold": 500, "f_p": 8, "alpha_p": "0.5,1", "continuation": "off"}
    results, text = run("meijer", "thresholds", grid | PACEMAKER, tmp_path)
    assert results.alpha_c1.isnull() and "spikes at 0.5 already" in text


@pytest.mark.parametrize("current", [-150, 3000], ids=["silent", "in block"])
def test_an_stn_that_does_not_fire_has_no_snr(current, tmp_path):
    settings = {"duration": 1500, "transient": 600, "dt": 0.02, "stn.I_app": current}
    results, text = run("dovzhenok", "states", settings, tmp_path)
    assert results.snr2.isnull().all() and results.peak.isnull().all() and not results.tremor.any()
    assert "In 4 of 4 conditions the STN fires no spike" in text


@pytest.mark.parametrize("paper", ["rubin_terman", "pirini"])
@pytest.mark.parametrize(("e_leak", "is_pacemaker"), [(-20, True), (-71, False)])
def test_a_pacemaking_relay_cell_is_pointed_out(paper, e_leak, is_pacemaker):
    results = bgbrian.run(paper, "trace", set={"duration": 100, "settle": 0, "tc.E_L": e_leak})
    assert ("TC cell has no stable rest" in report(results)) == is_pacemaker


def test_the_silence_of_a_cell_that_never_fired_is_no_block(tmp_path):
    settings = {"I_app": -100, "frequency": 150, "levels": 2, "hold": 100, "nodes": 2}
    results, text = run("pyragas", "threshold", settings, tmp_path)
    assert results.block.isnull().all() and "no sign of a block" in text
