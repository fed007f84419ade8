"""Whether the paper's three conclusions hold over random wirings, which its section 4.5 leaves open."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols.pirini._methods import CURRENT_LABEL, outcomes, simulate
from bgbrian.protocols.pirini._rhythms import by_rhythm
from bgbrian.protocols.rubin_terman._traces import named
from bgbrian.study import COLOURS, Experiment, Run, panels, setting

_CONCLUSIONS = {
    "stn_dbs": "STN-DBS restores striatal control",
    "gpe_dbs": "GPe-DBS leaves the relay always open",
    "gpi_dbs": "GPi-DBS leaves the relay always closed",
}


def conclusions(score: xr.DataArray, closed: float, opened: float) -> xr.DataArray:
    """1 where a state's conclusion holds, and NaN where the state has none or ES% is undefined.

    Control is restored if the relay is closed at the weakest striatal inhibition, and open at the others.
    """
    axis, shut, free = "i_striatum_gpi", score <= closed, score >= opened
    holds = {
        "stn_dbs": shut.isel({axis: -1}, drop=True) & free.isel({axis: slice(-1)}).all(axis),
        "gpe_dbs": free.all(axis),
        "gpi_dbs": shut.all(axis),
    }
    found = xr.full_like(holds["gpe_dbs"], np.nan, float)
    for state, own in holds.items():
        found = found.where(score.state != state, own)
    return found.where(score.notnull().all(axis)).assign_attrs(units="1", long_name="the conclusion holds")


def wirings(run: Run) -> xr.Dataset:
    if len(run["i_striatum_gpi"]) < 2:
        raise InputError("To judge striatal control, i_striatum_gpi needs at least two values.")
    grid = run.grid("state", "i_striatum_gpi", trial=range(run["trials"]))
    parts = [outcomes(simulate(run, grid, wiring=wiring)) for wiring in run["wiring"]]
    results = xr.concat(parts, xr.DataArray(run.coord("wiring"), name="wiring"))
    return results.assign(holds=conclusions(results.effectiveness, run["closed"], run["opened"]))


def _draw(results: xr.Dataset) -> Figure:
    count = results.sizes["state"]
    figure, (row,) = panels(1, count, size=(max(7, 1.5 + 2.7 * count), 3.8), sharey=True, squeeze=False)
    for axes, state in zip(row, results.state.values, strict=True):
        for wiring, colour in zip(results.wiring.values, COLOURS, strict=False):
            trials = results.sel(state=state, wiring=wiring).transpose(..., "trial")
            axes.plot(trials.i_striatum_gpi, trials.effectiveness, color=colour, linewidth=0.5, alpha=0.3)
            for rank, rows in by_rhythm(trials, "effectiveness").groupby("rank"):
                marks, label = ("o-", wiring) if rank == 0 else ("D--", None)
                axes.plot(rows.i_striatum_gpi, rows["mean"], marks, color=colour, label=label)
        for level in ("closed", "opened"):
            axes.axhline(setting(results, level), color="0.6", linestyle=":")
        axes.set(title=named(state), xlabel=CURRENT_LABEL, ylabel="ES (%), each trial and each rhythm's mean")
        axes.set_ylim(-5, 5 + max(100, float(results.effectiveness.fillna(0).max())))
        axes.label_outer()
    row[-1].legend(title="wiring", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    counts = results.holds.sum("trial", min_count=1).transpose("state", "wiring").to_pandas()
    counts = (
        counts[counts.index.isin(list(_CONCLUSIONS))].rename(index=_CONCLUSIONS).rename_axis("conclusion")
    )
    synchrony = results.synchrony.isel(i_striatum_gpi=-1, drop=True).to_series()
    spread = synchrony.groupby(["state", "wiring"], sort=False).agg(["mean", "min", "max"])
    rhythms = by_rhythm(results.isel(i_striatum_gpi=-1), "gpe_rate")
    heading = (
        f"Trials of {results.sizes['trial']} in which each conclusion holds. The relay is closed at an ES "
        f"of at most {setting(results, 'closed'):g}%, and open from {setting(results, 'opened'):g}%."
    )
    return [
        heading,
        *([counts.reset_index()] if len(counts) else []),
        "The GPe's rate in Hz in each rhythm, and the trials that have it:",
        rhythms[["state", "wiring", "rhythm", "trials"]].round(),
        f"Synchrony index of the GPi at a striatal current of {float(results.i_striatum_gpi[-1]):g} pA/um2:",
        spread.round(2).reset_index(),
    ]


WIRINGS = Experiment(wirings, _draw, _report)
