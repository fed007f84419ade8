"""Sinusoidal GPi input: the two thresholds of Fig. 5, and the bistable pair of Fig. 6."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.analysis import follow_forced_orbits
from bgbrian.protocols import Sine, Steps
from bgbrian.protocols.meijer._methods import BLUE, VERMILION, trains
from bgbrian.protocols.meijer._traces import TIME_LABEL, VOLTAGE, VOLTAGE_LABEL, shown, voltage
from bgbrian.study import Experiment, Run, panels, scalar

_RAMP_STEPS = 1000
_PAST_THRESHOLD = 0.01


def thresholds(run: Run) -> xr.Dataset:
    """Step the depth up, and in a second cell down, with the state carried from each depth to the next."""
    depths, hold = run["alpha_p"], run["hold"]
    starts = hold * np.arange(len(depths))
    grid = run.grid("f_p", direction=["rising", "falling"])
    staircases = {"rising": Steps(starts, depths), "falling": Steps(starts, depths[::-1])}
    inputs = {"s_sine": grid.each(Sine, "f_p"), "alpha_p": grid.each(staircases.get, "direction")}
    outcome = run.simulate(grid, duration_ms=hold * len(depths), inputs=inputs, constants={"alpha_p": 0})

    counts = []
    for spikes, direction in zip(trains(outcome), grid["direction"], strict=True):
        settled = np.searchsorted(spikes, starts + hold) - np.searchsorted(spikes, starts + hold / 2)
        counts.append(settled if direction == "rising" else settled[::-1])
    rate = grid.label(2e3 * np.array(counts) / hold, "Hz", "firing rate", alpha_p=run.coord("alpha_p"))
    lowest = rate.alpha_p.where(rate > 0).min("alpha_p").transpose(..., "f_p")
    lowest = lowest.where(lowest > depths.min())  # spikes at every depth show no threshold
    simulated = xr.Dataset(
        {
            "alpha_c1": lowest.sel(direction="rising", drop=True).assign_attrs(
                long_name="lowest spiking depth, rising"
            ),
            "alpha_c2": lowest.sel(direction="falling", drop=True).assign_attrs(
                long_name="lowest spiking depth, falling"
            ),
            "rate": rate,
        }
    )
    least = simulated.f_p.where(simulated.alpha_c1 == simulated.alpha_c1.min())
    simulated["most_sensitive"] = scalar(float(least.mean()), "Hz", "frequency at which alpha_c1 is lowest")
    return simulated.merge(_floquet_thresholds(run)) if run["continuation"] == "on" else simulated


def _floquet_thresholds(run: Run) -> xr.Dataset:
    """Follow the silent response up from no modulation, and the spiking one down from just past its end."""
    grid, model = run.grid("f_p"), run.circuit.populations[run.circuit.locate("alpha_p")[0]].model

    def stability_lost(frequency: float, start: float, *, spiking: bool) -> tuple[float, str]:
        inputs = {"s_sine": Sine(frequency)}
        try:
            branch = follow_forced_orbits(
                model, "alpha_p", start, 0 if spiking else 1, inputs=inputs, until_unstable=True
            )
        except InputError as error:
            run.notes.append(f"No continuation at {frequency:g} Hz. {str(error).partition(' Try ')[0]}")
            return np.nan, ""
        if branch.stalled:
            run.notes.append(f"At {frequency:g} Hz: {branch.ending}")
        kind = branch.bifurcation.values[-1]
        is_wanted = (
            branch.stable[0] and (branch.v_max[0] > 1e3 * float(model.constants["v_spike"])) == spiking
        )
        return (float(branch.parameter[-1]), kind) if kind and is_wanted else (np.nan, "")

    rising = [stability_lost(frequency, 0, spiking=False) for frequency in grid["f_p"]]
    falling = [
        stability_lost(frequency, np.fmin(depth + _PAST_THRESHOLD, 1), spiking=True)
        for frequency, (depth, _) in zip(grid["f_p"], rising, strict=True)
    ]
    results = xr.Dataset()
    for name, response, found in [("c1", "silent", rising), ("c2", "spiking", falling)]:
        depths, kinds = zip(*found, strict=True)
        results[f"floquet_{name}"] = grid.label(
            depths, "", f"depth at which the {response} response loses stability"
        )
        results[f"bifurcation_{name}"] = grid.label(kinds, "", "the way in which it does")
    results["bistable_width"] = (results.floquet_c1 - results.floquet_c2).assign_attrs(
        units="1", long_name="range of depths with both responses"
    )
    return results


def _draw_thresholds(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(6.5, 4.5))
    axes.fill_between(results.f_p, results.alpha_c2, results.alpha_c1, color="0.85", label="bistable")
    axes.plot(results.f_p, results.alpha_c1, "^", color=BLUE, label="α_c1: rebounds start as the depth rises")
    axes.plot(results.f_p, results.alpha_c2, "v", color=VERMILION, label="α_c2: rebounds stop as it falls")
    if "floquet_c1" in results:
        axes.plot(results.f_p, results.floquet_c1, ":", color=BLUE, label="α_c1 by continuation")
        axes.plot(results.f_p, results.floquet_c2, "-", color=VERMILION, label="α_c2 by continuation")
    axes.set(xlabel="frequency of the GPi input (Hz)", ylabel="depth of modulation α_P")
    axes.legend()
    return figure


def _report_thresholds(results: xr.Dataset) -> list[str | pd.DataFrame]:
    lowest, highest = results.alpha_p.values[[0, -1]]
    heading = f"The lowest depth with spikes, searched from {lowest:g} to {highest:g}"
    if "floquet_c1" in results:
        heading += ", and where a Floquet multiplier leaves the unit circle"
    by_frequency = [name for name, variable in results.items() if variable.dims == ("f_p",)]
    blocks: list[str | pd.DataFrame] = [f"{heading}:", results[by_frequency].to_dataframe().reset_index()]
    if (results.rate.isel(alpha_p=0) > 0).any():
        blocks.append(f"Where the cell spikes at {lowest:g} already, its threshold is lower, or it has none.")
    return blocks


def bistability(run: Run) -> xr.Dataset:
    """Ramp to the same depth from none and from full modulation, over the first half of the run."""
    grid = run.grid(approach=["from below", "from above"])
    times = np.linspace(0, run["duration"] / 2, _RAMP_STEPS)
    ramps = [Steps(times, np.linspace(start - run["alpha_p"], 0, _RAMP_STEPS)) for start in (0, 1)]
    outcome = run.simulate(
        grid, inputs={"s_sine": Sine(run["f_p"]), "alpha_p": ramps}, probes=VOLTAGE, sample_ms=run["sample"]
    )
    v = shown(run, voltage(grid, outcome))
    counts = [np.count_nonzero(spikes >= float(v.time_ms[0])) for spikes in trains(outcome)]
    return xr.Dataset(
        {
            "v_tc": v,
            "spike_count": grid.label(counts, "", "spikes in the drawn stretch"),
            "bistable": scalar(
                int(min(counts) == 0 < max(counts)), "", "one cell is silent and the other spikes"
            ),
        }
    )


def _draw_bistability(results: xr.Dataset) -> Figure:
    figure, rows = panels(2, size=(8, 5), sharex=True, sharey=True)
    for axes, approach in zip(rows, results.approach.values, strict=True):
        axes.plot(results.time_ms, results.v_tc.sel(approach=approach), "k", linewidth=0.8)
        axes.set(title=f"depth reached {approach}", ylabel=VOLTAGE_LABEL)
    rows[-1].set(xlabel=TIME_LABEL)
    return figure


THRESHOLDS = Experiment(thresholds, _draw_thresholds, _report_thresholds)
BISTABILITY = Experiment(
    bistability, _draw_bistability, lambda results: [results.spike_count.to_dataframe().reset_index()]
)
