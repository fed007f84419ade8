"""Where the loop trembles: Figs. 3 to 8."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from bgbrian.protocols.dovzhenok._methods import caveats, tremor_over
from bgbrian.study import Experiment, Run, panels, scalar, setting

_CRITERIA = ("snr1", "snr2", "snr3", "snr4")
_CONDUCTANCES = ("stn.g_AHP", "stn.g_Ca", "stn.g_T")
_LABELS = {
    "s1": "dopamine s1", "s2": "dopamine s2", "factor": "conductance / its parkinsonian value",
    "epsilon_s": "speed of STN calcium", "epsilon_g": "speed of GPe calcium",
    "tau_s": "delay to the STN (ms)", "tau_g": "delay to the GPe (ms)",
    "f_dbs": "DBS frequency (Hz)", "i_dbs": "DBS amplitude (pA/µm²)",
}  # fmt: skip
_MOST_TICKS = 10


def dopamine(run: Run) -> xr.Dataset:
    return tremor_over(run, run.grid("s1"))


def dopamine_map(run: Run) -> xr.Dataset:
    results = tremor_over(run, run.grid("s1", "s2"))
    agreement = np.min([_correlation(results.snr1.values, results[name].values) for name in _CRITERIA[1:]])
    along = _correlation(results.snr1.values, (results.s1 + results.s2).values)
    ranks = scipy.stats.rankdata(results.snr1, nan_policy="omit")
    for name in ("s1", "s2"):
        levels = scipy.stats.rankdata(results[name].broadcast_like(results.snr1))
        results[f"trend_{name}"] = scalar(
            _correlation(ranks, levels), "", f"rank correlation of SNR1 with {name}"
        )
    return results.assign(
        agreement=scalar(agreement, "", "lowest correlation of SNR1 with another criterion"),
        trend=scalar(along, "", "correlation of SNR1 with s1 + s2"),
    )


def conductances(run: Run) -> xr.Dataset:
    grid = run.grid("s1", "factor", conductance=_CONDUCTANCES)
    return tremor_over(
        run, grid, {name: np.where(grid["conductance"] == name, grid["factor"], 1) for name in _CONDUCTANCES}
    )


def calcium(run: Run) -> xr.Dataset:
    grid = run.grid("epsilon_s", "epsilon_g")
    return tremor_over(run, grid, {"stn.epsilon": grid["epsilon_s"], "gpe.epsilon": grid["epsilon_g"]})


def delays(run: Run) -> xr.Dataset:
    results = tremor_over(run, run.grid("tau_s", "tau_g"))
    snr = results.snr1.values
    stripes = _correlation(snr[:-1, :-1], snr[1:, 1:]) - _correlation(snr[1:, :-1], snr[:-1, 1:])
    trembles = results.tremor.values == 1
    next_trembles = trembles[1:, 1:][trembles[:-1, :-1]]
    continued = next_trembles.mean() if next_trembles.size else np.nan
    return results.assign(
        stripes=scalar(stripes, "", "correlation of neighbours along the diagonal, less that across it"),
        continued=scalar(continued, "", "share of the tremor that is still there a step along the diagonal"),
    )


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Over the points at which both are defined."""
    defined = np.isfinite(first + second)
    first, second = first[defined], second[defined]
    varies = first.size > 1 and np.ptp(first) > 0 and np.ptp(second) > 0
    return float(np.corrcoef(first, second)[0, 1]) if varies else np.nan


def draw_plane(
    axes: Axes, score: xr.DataArray, trembles: xr.DataArray, title: str, highest: float
) -> QuadMesh:
    """One cell for each pair of values, however they are spaced, with a dot where there is tremor."""
    mesh = axes.pcolormesh(score.values, vmin=0, vmax=highest)
    rows, columns = np.nonzero(trembles.values)
    axes.plot(
        columns + 0.5,
        rows + 0.5,
        "o",
        markersize=2.5,
        color="white",
        markeredgecolor="k",
        markeredgewidth=0.4,
    )
    for axis, name in zip((axes.yaxis, axes.xaxis), score.dims, strict=True):
        ticks = np.arange(0, score.sizes[name], -(-score.sizes[name] // _MOST_TICKS))
        axis.set_ticks(ticks + 0.5, [f"{value:g}" for value in score[name].values[ticks]])
        axis.set_label_text(_LABELS[str(name)])
    axes.set(title=title)
    return mesh


def draw_planes(planes: Mapping[str, xr.Dataset]) -> Figure:
    figure, table = panels(1, len(planes), size=(1.4 + 4.1 * len(planes), 4.6), squeeze=False)
    highest = max(1, *(float(own.snr1.fillna(0).max()) for own in planes.values()))
    for axes, (title, own) in zip(table[0], planes.items(), strict=True):
        mesh = draw_plane(axes, own.snr1, own.tremor, title, highest)
    figure.colorbar(mesh, ax=table, label="SNR1 (dots: tremor)")
    return figure


def _draw_dopamine(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(6.5, 4))
    axes.plot(results.s1, results.snr1, "o-")
    axes.axhline(setting(results, "tremor_level"), color="k", linestyle=":", label="tremor above this")
    axes.set(xlabel=_LABELS["s1"], ylabel="SNR1", title=f"s2 = {setting(results, 's2'):g}")
    axes.legend()
    return figure


def _draw_criteria(results: xr.Dataset) -> Figure:
    figure, table = panels(2, 2, size=(10, 8))
    for axes, name in zip(table.flat, _CRITERIA, strict=True):
        mesh = draw_plane(
            axes, results[name], results.tremor, name.upper(), max(1, float(results[name].fillna(0).max()))
        )
        figure.colorbar(mesh, label=f"{name.upper()} (dots: tremor by SNR1)")
    return figure


def _draw_conductances(results: xr.Dataset) -> Figure:
    return draw_planes(
        {name.replace("stn.", "STN "): results.sel(conductance=name) for name in _CONDUCTANCES}
    )


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    count = f"Tremor in {int(results.tremor.sum())} of {results.tremor.size} conditions."
    bursts = results.peak.where(results.tremor == 1)
    if bursts.notnull().any():
        count += f" Its frequency runs from {float(bursts.min()):.1f} to {float(bursts.max()):.1f} Hz."
    if results.snr1.notnull().any():
        count += f"\nSNR1 runs from {float(results.snr1.min()):.2f} to {float(results.snr1.max()):.2f}."
    return [count, *caveats(results)]


def _draw_delays(results: xr.Dataset) -> Figure:
    """The map, and beside it the mean along each line of slope 1, on which a ridge is a peak."""
    figure, (plane, profile) = panels(1, 2, size=(10.5, 5.2), width_ratios=[3, 2])
    highest = max(1, float(results.snr1.fillna(0).max()))
    mesh = draw_plane(plane, results.snr1, results.tremor, "", highest)
    mesh.set_norm(PowerNorm(0.5, 0, highest))  # most of the ridge is below the level of tremor
    figure.colorbar(mesh, label="SNR1, on a square-root scale (dots: tremor)")
    points = results.snr1.to_dataframe().reset_index()
    along = points.snr1.groupby((points.tau_g - points.tau_s).round(9)).mean()
    profile.plot(along.index, along, ".-")
    profile.set(xlabel="delay to the GPe less that to the STN (ms)", ylabel="mean SNR1", ylim=(0, None))
    return figure


def _draw_one(results: xr.Dataset) -> Figure:
    return draw_planes({"": results})


DOPAMINE = Experiment(dopamine, _draw_dopamine, _report)
MAP = Experiment(dopamine_map, _draw_criteria, _report)
CONDUCTANCES = Experiment(conductances, _draw_conductances, _report)
CALCIUM = Experiment(calcium, _draw_one, _report)
DELAYS = Experiment(delays, _draw_delays, _report)
TC_FEEDBACK = Experiment(dopamine_map, _draw_one, _report)
