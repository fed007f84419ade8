"""A study's report and figures, from synthetic results."""

import json

import numpy as np
import pytest
import xarray as xr

import bgbrian
from bgbrian._experiment import overview
from bgbrian._experiment.overview import wording
from bgbrian._experiment.results import spike_table

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("unit", "typeset"),
    [
        ("(uA/cm2)^2", "µA²/cm⁴"),
        ("(mV)^2/Hz", "mV²/Hz"),
        ("(1/ms)^2", "1/ms²"),
        ("Hz^2", "Hz²"),
        ("nS/um2", "nS/µm²"),
        ("m^2*s^-1", "m²*s⁻¹"),
        ("units", "units"),
    ],
)
def test_units(unit, typeset):
    assert wording.typeset(unit) == typeset


@pytest.mark.parametrize(
    ("mean", "spread", "words"),
    [
        (2548.3, 271, "2550 ± 270"),
        (254830, 27100, "255000 ± 27000"),
        (0.01234, 0.0012, "0.0123 ± 0.0012"),
        (3.2e-12, 1.1e-12, "3.2e-12 ± 1.1e-12"),
        (130, 0, "130 ± 0"),
        (np.nan, np.nan, "-"),
    ],
)
def test_numbers(mean, spread, words):
    assert wording.mean_and_spread(np.float64(mean), np.float64(spread)) == words


def test_a_site_among_many_cells_is_drawn_and_the_choice_is_stated():
    v = np.full((40, 100), -60.0)
    v[23, ::10] = 30
    results = xr.Dataset({"v": (("v_cell", "time_ms"), v)}, {"v_cell": range(40), "time_ms": range(100)})
    (axes,) = overview.draw(results)[""].axes
    assert max(line.get_ydata().max() for line in axes.lines) == 30
    assert axes.get_legend().get_title().get_text().startswith("5 of 40 cells")
    assert "23" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_traces_that_are_only_named_alike_share_no_panel():
    results = xr.Dataset({name: ("time_ms", [0, 1]) for name in ("site_1", "site_2")}, {"time_ms": [0, 1]})
    assert [axes.get_ylabel() for axes in overview.draw(results)[""].axes] == ["site_1", "site_2"]


@pytest.mark.parametrize("level", [50, 0, -60])
def test_noise_does_not_fill_a_maps_colours(level):
    noise = level + RANDOM.normal(size=(3, 4, 5))
    results = xr.Dataset(
        {"x": (("a", "b", "trial"), noise)}, {"a": range(3), "b": range(4), "trial": range(5)}
    )
    axes = overview.draw(results)[""].axes[0]
    assert np.ptp(axes.images[0].norm(noise.mean(axis=-1))) < 0.4
    assert sum("±" in text.get_text() for text in axes.texts) == 12


def test_a_tall_peak_does_not_flatten_the_other_spectra():
    power = np.array([[0, 1e5, 1, 1], [0, 1, 3, 1]])
    coords = {"a": [0, 1], "s_frequency_hz": [0, 2, 20, 40]}
    _, axes = overview.draw(xr.Dataset({"s": (list(coords), power)}, coords))[""].axes
    heights = (axes.transScale + axes.transLimits).transform([(2, 1), (20, 3)])[:, 1]
    assert np.diff(heights) > 0.05


def test_dense_and_large_populations_are_shaded_by_their_rate_and_the_settling_is_marked():
    trains = {
        "few": [[100.0], [200.0]],
        "dense": RANDOM.uniform(0, 1000, (20, 800)),
        "large": [np.arange(0, 1000, 10.0) if cell >= 960 else [] for cell in range(1000)],
    }
    attrs = {"settings": json.dumps({"settle": {"value": 250}}), "duration_ms": 1000}
    (axes,) = overview.draw(spike_table(trains).assign_attrs(attrs))[""].axes
    dense, large = axes.images
    assert axes.lines[0].get_xdata().tolist() == [100, 200]
    assert dense.get_array().mean() == pytest.approx(800)
    assert 0.2 < dense.norm(800) < 0.5
    assert large.get_array().mean(axis=1).tolist() == pytest.approx([0] * 24 + [100])
    assert axes.patches[0].get_bbox().intervalx.tolist() == [0, 250]


def test_the_starter_study_does_not_score_its_own_pulses(command, tmp_path):
    assert command("new", "mine").status == 0
    beta = bgbrian.run(tmp_path / "mine/study.toml", set={"trials": 1}).beta
    assert beta.max() < 2 * beta.sel({"dbs.frequency": 0})
