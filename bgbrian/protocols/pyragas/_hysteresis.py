"""The two ends of the bistable range, averaged and direct: Fig. 4, and the same for other waveforms."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.analysis import Waveform, follow_orbits
from bgbrian.protocols.pyragas._averaged import draw_branch, rest_variables
from bgbrian.protocols.pyragas._methods import (
    BLUE,
    RIPPLE,
    RIPPLE_LABEL,
    VERMILION,
    Stimulated,
    in_words,
    noted,
    resting_branch,
    stabilising_hopf,
)
from bgbrian.protocols.pyragas._staircase import both_ways, climb, lowest_level
from bgbrian.study import Experiment, Run, panels, scalar, setting

_THRESHOLDS = {
    "hopf": "Hopf point, averaged",
    "double_cycle": "double cycle, averaged",
    "jump": "block, direct",
}


def _theory(cell: Stimulated, top_mv: float) -> xr.Dataset:
    run, averaged = cell.run, cell.averaged(cell.run["form"])
    rest = resting_branch(run, averaged, top_mv)
    results, fold, subcritical = rest_variables(rest), np.nan, np.nan
    orbit = dict.fromkeys(["parameter", "v_min", "v_max", "stable"], np.array([np.nan]))
    if (hopf := stabilising_hopf(rest)) is not None:
        orbits = noted(run, follow_orbits(averaged, RIPPLE, 0, top_mv, hopf=hopf))
        orbit = {name: orbits[name].values.astype(float) for name in orbit}
        fold = float(orbits.parameter.where(orbits.bifurcation == "fold").max())
        subcritical = float(not orbits.stable[0])
    units = dict.fromkeys(orbit, "mV") | {"stable": "1"}
    results = results.assign({f"orbit_{k}": ("orbit", v, {"units": units[k]}) for k, v in orbit.items()})
    return results.rename(orbit_parameter="orbit_A").assign(
        orbit=np.arange(len(orbit["stable"])),
        double_cycle=scalar(fold, "mV", "highest A at which the orbits fold"),
        subcritical=scalar(subcritical, "", "the orbits born at the Hopf point are unstable"),
    )


def _direct(cell: Stimulated, ripples: np.ndarray, directions: list[str]) -> xr.Dataset:
    ripple, frequency = xr.DataArray(ripples, dims="level", attrs={"units": "mV"}), cell.run["frequency"]
    amplitudes = both_ways(ripple * cell.current_per_mv(frequency)).sel(direction=directions)
    scores = climb(cell, amplitudes.expand_dims(frequency=[frequency])).squeeze("frequency", drop=True)
    # A rest with a ripple on it has the same peak in every cycle, and the ripple may itself be high.
    resting = scores.spread < cell.run["firing_spread"]
    jump = lowest_level(resting, ripple, "mV", "lowest A without firing")
    return scores[["peak"]].assign(level_A=ripple, jump=jump)


def hysteresis(run: Run) -> xr.Dataset:
    cell = Stimulated.of(run)
    direct = _direct(cell, np.linspace(0, run["top_A"], run["levels"] + 1), ["rising", "falling"])
    return _theory(cell, run["top_A"]).merge(direct)


def _draw_hysteresis(results: xr.Dataset) -> Figure:
    figure, (top, *rows) = panels(3, size=(7.5, 8), sharex=True)
    draw_branch(top, results.rest_A, results.rest_v, results.rest_stable, VERMILION, "rest")
    draw_branch(top, results.orbit_A, results.orbit_v_max, results.orbit_stable, BLUE, "orbit")
    draw_branch(top, results.orbit_A, results.orbit_v_min, results.orbit_stable, BLUE, "")
    top.set(title="averaged equations", ylabel="extremes of the averaged v (mV)")
    for axes, direction in zip(rows, results.direction.values, strict=True):
        axes.plot(results.level_A, results.peak.sel(direction=direction), ".", color=BLUE)
        axes.set(title=f"direct, {direction} amplitude", ylabel="peak of v (mV)")
    for axes in (top, *rows):
        for name, dashes in [("hopf", ":"), ("double_cycle", "-.")]:
            axes.axvline(
                float(results[name]), color="k", linestyle=dashes, linewidth=0.8, label=_THRESHOLDS[name]
            )
    rows[-1].set(xlabel=RIPPLE_LABEL)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report_hysteresis(results: xr.Dataset) -> list[str]:
    kind = {0: " (supercritical)", 1: " (subcritical)"}.get(results.subcritical.item(), "")
    rising, falling = (in_words(own, "mV") for own in results.jump)
    return [
        f"Averaged, {setting(results, 'form')} form. Hopf point: {in_words(results.hopf, 'mV')}{kind}. "
        f"Double cycle: {in_words(results.double_cycle, 'mV')}.\n"
        f"Direct, lowest A without firing. Rising: {rising}. Falling: {falling}."
    ]


def waveforms(run: Run) -> xr.Dataset:
    """Each waveform's A is rescaled to that of the sine whose ripple has the same mean square."""
    grid, rows = run.grid("waveform"), []
    for name in grid["waveform"]:
        cell = Stimulated.of(run, name)
        factor = np.sqrt(cell.shape.mean_square / Waveform.of("sine").mean_square)
        jump = _direct(cell, np.linspace(0, run["top_A"], run["levels"] + 1) / factor, ["rising"]).jump.item()
        theory = _theory(cell, run["top_A"] / factor)
        rows.append([factor, float(theory.hopf), float(theory.double_cycle), jump])
    factor, raw = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    rescaled, kinds = raw * factor[:, None], list(_THRESHOLDS)
    departure = 100 * abs(rescaled / rescaled[0] - 1)
    return xr.Dataset(
        {
            "raw": grid.label(raw, "mV", "A at the threshold", threshold=kinds),
            "rescaled": grid.label(rescaled, "mV", "A of the equivalent sine", threshold=kinds),
            "factor": grid.label(factor, "", "RMS ripple against a sine's"),
            "departure": grid.label(departure, "%", "from the first waveform, rescaled", threshold=kinds),
        }
    )


def _draw_waveforms(results: xr.Dataset) -> Figure:
    figure, pair = panels(1, 2, size=(9, 4))
    for axes, name, label in zip(pair, ["raw", "rescaled"], ["A", "A of the equivalent sine"], strict=True):
        for (kind, words), marker in zip(_THRESHOLDS.items(), "os^", strict=True):
            axes.plot(results.waveform, results[name].sel(threshold=kind), marker, markersize=7, label=words)
        axes.set(xlabel="waveform", ylabel=f"{label} (mV)")
        axes.margins(0.2)
        axes.set_ylim(bottom=0)
    pair[1].legend(loc="lower center")
    return figure


def _report_waveforms(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results.rescaled.to_pandas().assign(factor=results.factor.values)
    return [
        "Thresholds as the A, in mV, of the sine with the same RMS ripple (jump: direct, rising):",
        table.rename_axis(columns=None).reset_index(),
    ]


HYSTERESIS = Experiment(hysteresis, _draw_hysteresis, _report_hysteresis)
WAVEFORMS = Experiment(waveforms, _draw_waveforms, _report_waveforms)
