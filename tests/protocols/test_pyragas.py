import functools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bgbrian
from bgbrian.analysis._waveforms import waveform_of
from bgbrian.protocols.pyragas import _EXPERIMENTS
from bgbrian.protocols.pyragas._methods import Forcing

FEW = {"form": "integral", "nodes": 4}
SMALL = {
    "block": FEW | {"duration": 100, "amplitude": "200,400"},
    "trace": {"duration": 20, "amplitude": 300},
    "onset": {"amplitude": "374:384:2"},
    "convergence": FEW | {"duration": 20, "frequency": "2500,5000,10000"},
    "gating": FEW | {"clamp": "-20:60:10"},
    "eigenvalues": FEW,
    "hysteresis": {"levels": 20, "hold": 200},
    "waveforms": FEW | {"waveform": "sine,square", "levels": 20, "top_A": 20, "hold": 50},
    "diagrams": {"frequency": "60,150", "levels": 6, "hold": 1000},
    "frequencies": {"frequency": "95,100,150,175", "duration": 8000, "shown": 50},
    "irregular": {"duration": 3000, "sample": 0.1},
    "band": {"frequency": "90,100,170,178,190"},
    "threshold": {"frequency": 150, "levels": 3, "nodes": 2},
    "field": {"elements": 30},
}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Each experiment's results and folder, run once."""

    @functools.cache
    def run(name):
        if name == "field":
            pytest.importorskip("skfem")
        folder = tmp_path_factory.mktemp(name)
        return bgbrian.run("pyragas", name, set=SMALL[name], out=folder), folder

    return run


@pytest.mark.parametrize("name", _EXPERIMENTS)
def test_each_experiment_saves_labelled_results_and_a_figure(small, name):
    results, folder = small(name)
    assert bgbrian.load_results(folder).identical(results)
    assert all("units" in own.attrs for own in results.data_vars.values() if own.dtype.kind == "f")
    assert all(dim in results.coords for dim in results.dims)
    assert (folder / f"{name}.png").stat().st_size > 10_000


def test_the_trace_is_that_of_the_papers_equations_integrated_separately(small):
    def rates(t, state):
        v, m, h, n = state
        ionic = 0.3 * (v - 10.6) + 36 * n**4 * (v + 12) + 120 * m**3 * h * (v - 115)
        return [
            20 + 300 * np.cos(2 * np.pi * 5 * t) - ionic,
            (2.5 - 0.1 * v) / np.expm1(2.5 - 0.1 * v) * (1 - m) - 4 * np.exp(-v / 18) * m,
            0.07 * np.exp(-v / 20) * (1 - h) - h / (np.exp(3 - 0.1 * v) + 1),
            (0.1 - 0.01 * v) / np.expm1(1 - 0.1 * v) * (1 - n) - 0.125 * np.exp(-v / 80) * n,
        ]

    folder = small("trace")[1]
    trace, spikes = pd.read_csv(folder / "trace.csv"), pd.read_csv(folder / "spikes.csv")
    exact = solve_ivp(rates, (0, 20), [0, 0, 0, 0], "DOP853", trace.time_ms, rtol=1e-7, atol=1e-9).y[0]
    assert np.abs(trace.v_hh - exact).max() < 1
    assert spikes.population.tolist() == ["hh", "hh"]


def test_both_cells_can_be_traced_in_one_run(tmp_path):
    results = bgbrian.run("pyragas", "trace", set={"cell": "hh,stn", "duration": 20}, out=tmp_path)
    assert results.A.values == pytest.approx([400 / (10 * np.pi), 8000 / (0.3 * np.pi * 100)])
    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert figures == {"trace_cell=hh", "trace_cell=stn", "comparison", "comparison_activity"}


def test_the_block_leaves_only_the_stimulus_in_the_spectrum(small):
    results = small("block")[0]
    assert (
        (results.spikes_direct > 0).values.tolist() == (results.spikes_averaged > 0).values.tolist() == [1, 0]
    )
    assert results.spectrum_direct.idxmax("frequency_hz").values == pytest.approx([86, 5000], abs=20)
    assert results.spectrum_direct.sel(amplitude=400).max() == pytest.approx(400 / (10 * np.pi), rel=0.05)


def test_the_hodgkin_huxley_thresholds_are_the_papers(small):
    assert small("onset")[0].onset == pytest.approx(379, rel=0.01)
    results = small("hysteresis")[0]
    assert results.hopf == pytest.approx(11.16, abs=0.02)
    assert results.double_cycle == pytest.approx(15.17, rel=0.01)
    assert results.jump.values.tolist() == [16, 12]


def test_the_gap_to_the_averaged_cell_shrinks_as_fast_as_the_frequency_rises(small):
    gap = small("convergence")[0].gap.values
    assert (gap[1:] < 0.6 * gap[:-1]).all()


def test_a_square_wave_acts_as_the_sine_with_the_same_mean_square_ripple(small):
    square = small("waveforms")[0].sel(waveform="square")
    assert square.factor == pytest.approx(np.pi / np.sqrt(6))
    assert square.departure.max() < 1


def test_the_stn_peaks_are_those_of_a_separate_fine_integration(small):
    assert small("frequencies")[0].peak.values == pytest.approx([0.7, -0.5, -8.5, 17.3], abs=0.6)


def test_the_upper_edge_of_the_band_depends_on_the_approach(small):
    results = small("band")[0]
    assert results.band_from.values.tolist() == [100, 100, 100]
    assert results.band_to.values.tolist() == [178, 178, 170]
    assert (results.output.sel(frequency=170) < results.output.sel(frequency=190)).all()


def test_no_amplitude_blocks_the_stn_cell_at_60_hz(small):
    block = small("diagrams")[0].block
    assert block.sel(frequency=60).isnull().all()
    assert block.sel(frequency=150).values.tolist() == [8000, 8000]


def test_the_step_follows_the_frequency_and_a_coarse_one_is_refused(command):
    fast = bgbrian.run("pyragas", "trace", set={"frequency": "200kHz", "amplitude": 4000, "duration": 0.2})
    assert np.ptp(fast.v_hh.values[-16:]) == pytest.approx(2 * 4000 / (400 * np.pi), rel=0.03)
    refused = command("pyragas", "trace", "--set", "dt=0.05")
    assert refused.status == 2 and "too coarse" in refused.err and "0.0125 ms" in refused.err


@pytest.mark.parametrize("waveform", ["sine", "square", "biphasic"])
def test_a_staircase_has_each_amplitude_and_leaves_no_charge(waveform):
    forcing = Forcing(waveform_of(waveform, 0.1), 250, np.array([1.0, 3.0]), 6)
    cycles = forcing.mean(np.linspace(0, 16, 4001)).reshape(4, -1)
    assert cycles.max(axis=1) == pytest.approx([1, 1, 3, 3], rel=1e-4)
    assert cycles.mean(axis=1) == pytest.approx(0, abs=1e-9)
