"""How well the TC cells relay: over trials of noisy input (Fig. 10), and over DBS settings (Fig. 11)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols import error_index, spikes_per_pulse, synchrony_index
from bgbrian.protocols.rubin_terman._methods import BLUE, Trials, gpi_input, simulate
from bgbrian.protocols.rubin_terman._notes import parameter_note, relay_note
from bgbrian.study import Experiment, Probe, Run, panels

# The paper has no measures for its Figs. 5 and 9, so these are ours.
_SYNCHRONY = {"bin_ms": 30, "significance": 0.05}
_INHIBITION_BIN_MS = 10


def errors(trials: Trials) -> xr.DataArray:
    return trials.relay(error_index, "", "error index")


def _missed(spikes: np.ndarray, onsets: np.ndarray, *, window_ms: float) -> float:
    timely, _ = spikes_per_pulse(spikes, onsets, window_ms=window_ms)
    return float(np.mean(timely == 0)) if len(onsets) else np.nan


def _correct(spikes: np.ndarray, onsets: np.ndarray, *, window_ms: float) -> float:
    timely, total = spikes_per_pulse(spikes, onsets, window_ms=window_ms)
    return float(np.count_nonzero((timely == 1) & (total == 1)))


def _stn_synchrony(trials: Trials) -> xr.DataArray:
    span = {"start_ms": trials.start_ms, "end_ms": trials.run["duration"]}
    index = trials.staged.score("stn", lambda trains, row: synchrony_index(trains, **span, **_SYNCHRONY))
    return trials.grid.label(index, "", "synchrony index of the STN")


def _inhibition(trials: Trials) -> dict[str, xr.DataArray]:
    """The GPi's conductance on the first TC cell."""
    staged, g = trials.staged, trials.run.circuit.constant("g_gpi_tc")
    heard = g.value * staged.trace("gpi_input", "tc", 0)[:, staged.outcome.time_ms >= trials.start_ms]
    return {
        "inhibition": trials.grid.label(heard.mean(axis=1), g.unit.label, "mean inhibition of a TC cell"),
        "inhibition_sd": trials.grid.label(heard.std(axis=1), g.unit.label, "its standard deviation in time"),
    }


def error_trials(run: Run) -> xr.Dataset:
    parameter_note(run)
    grid = run.grid("cortex", "state", trial=range(run["trials"]))
    sweep: dict[str, Any] = {}
    if run.circuit.has("g_gpi_tc") and run["duration"] >= run["settle"] + 2 * _INHIBITION_BIN_MS:
        sweep = {"probes": {"gpi_input": Probe(gpi_input(run), "mean")}, "sample_ms": _INHIBITION_BIN_MS}
    trials = simulate(run, grid, ["state"], **sweep)
    scores = {"error_index": errors(trials), "misses": trials.relay(_missed, "", "share of pulses missed")}
    scores |= trials.rates() | {"stn_synchrony": _stn_synchrony(trials)}
    relay_note(run, scores["error_index"].median("trial"))
    return xr.Dataset(scores | (_inhibition(trials) if sweep else {}))


def _draw_errors(results: xr.Dataset) -> Figure:
    count = results.sizes["cortex"]
    figure, (row,) = panels(1, count, size=(max(6, 4 * count), 4), sharey=True, squeeze=False)
    for axes, pattern in zip(row, results.cortex.values, strict=True):
        index = results.error_index.sel(cortex=pattern).transpose("trial", "state").values
        axes.boxplot(index, showfliers=False, widths=0.5, medianprops={"color": "k"})
        places = np.add.outer(np.linspace(-0.15, 0.15, len(index)), np.arange(index.shape[1]) + 1)
        axes.plot(places.ravel(), index.ravel(), ".", color=BLUE, alpha=0.6)
        axes.set_xticks(
            np.arange(index.shape[1]) + 1, [s.replace("dbs", "DBS") for s in results.state.values]
        )
        axes.set(title=f"{pattern} input, {len(index)} trials", ylabel="error index")
        axes.label_outer()
    row[0].set_ylim(bottom=0)
    return figure


def _report_errors(results: xr.Dataset) -> list[str | pd.DataFrame]:
    groups = results.to_dataframe().groupby(["cortex", "state"], sort=False)
    spread = groups.error_index.quantile([0.5, 0.25, 0.75, 0, 1]).unstack()[[0.5, 0.25, 0.75, 0, 1]]
    spread.columns = ["median", "25%", "75%", "least", "most"]
    means = groups.mean().filter(regex="misses|_rate")
    heading = f"Error index over {results.sizes['trial']} trials, the mean share of misses, and rates in Hz:"
    return [heading, means[[]].join(spread).join(means).round(3).reset_index()]


def dbs_settings(run: Run) -> xr.Dataset:
    if run["f_dbs"]:
        raise InputError("This experiment sweeps dbs_period, so give that in place of f_dbs.")
    parameter_note(run)
    axes = ["dbs_period", "dbs_width", "i_dbs"]
    trials = simulate(run, run.grid(*axes, trial=range(run["trials"])), axes)
    scores = {
        "correct": trials.relay(_correct, "", "pulses answered by a single spike"),
        "pulses": trials.relay(lambda spikes, onsets, window_ms: len(onsets), "", "cortical pulses scored"),
        "error_index": errors(trials),
    }
    return xr.Dataset(scores | trials.rates())


def _draw_dbs(results: xr.Dataset) -> Figure:
    count = results.sizes["dbs_period"]
    figure, (row,) = panels(1, count, size=(max(6, 1 + 3 * count), 3.8), sharey=True, squeeze=False)
    for axes, period in zip(row, results.dbs_period.values, strict=True):
        for width in results.dbs_width.values:
            own = results.correct.sel(dbs_period=period, dbs_width=width)
            axes.plot(own.i_dbs, own.mean("trial"), "o-", label=f"{width:g} ms")
            axes.fill_between(own.i_dbs, own.min("trial"), own.max("trial"), alpha=0.15)
        axes.set(title=f"period {period:g} ms ({1e3 / period:.0f} Hz)", xlabel="DBS amplitude (pA/µm²)")
    pulses = float(results.pulses.mean())
    row[0].set(
        ylabel=f"correct of {pulses:.3g} (mean and range)", ylim=(0, 1.05 * float(results.pulses.max()) + 0.1)
    )
    row[-1].legend(title="pulse width", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report_dbs(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results.correct.mean("trial").to_series().unstack("i_dbs").round(1).rename(columns="{:g}".format)
    heading = (
        f"Correct responses of {float(results.pulses.mean()):.3g}, the mean of {results.sizes['trial']} "
        "trials, by DBS period and width (ms) and amplitude (pA/um2):"
    )
    return [heading, table.reset_index()]


ERROR_INDEX = Experiment(error_trials, _draw_errors, _report_errors)
DBS_SETTINGS = Experiment(dbs_settings, _draw_dbs, _report_dbs)
