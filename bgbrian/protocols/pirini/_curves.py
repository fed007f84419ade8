"""GPi rate and ES% against the direct pathway's current (Figs. 5-9) and the DBS frequency (Fig. 10)."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgbrian.protocols.pirini._methods import COLOUR_OF, CURRENT_LABEL, outcomes, simulate, with_rhythms
from bgbrian.protocols.pirini._rhythms import by_rhythm, coexistence, rhythm_of
from bgbrian.protocols.rubin_terman._traces import named
from bgbrian.study import Experiment, Run, panels

_LABELS = {
    "gpi_rate": "GPi rate (Hz)", "synchrony": "GPi synchrony index", "effectiveness": "ES (%)",
    "i_striatum_gpi": CURRENT_LABEL, "f_dbs": "DBS frequency (Hz)",
}  # fmt: skip


def _draw_states(axes: Axes, results: xr.Dataset, name: str, along: str) -> None:
    """A line through each state's commonest rhythm, and an open marker for any other."""
    for state, rows in by_rhythm(results, name).groupby("state", sort=False):
        style: dict[str, Any] = {"color": COLOUR_OF.get(str(state)), "elinewidth": 0.7, "capsize": 2}
        common, rarer = rows[rows["rank"] == 0], rows[rows["rank"] > 0]
        axes.errorbar(common[along], common["mean"], common.sd, fmt="o-", ms=3, label=named(state), **style)
        axes.errorbar(rarer[along], rarer["mean"], rarer.sd, fmt="D", ms=5, mfc="w", zorder=1.9, **style)
    axes.set(xlabel=_LABELS[along], ylabel=_LABELS[name])
    if name == "effectiveness":
        axes.update_datalim([(0, 0), (0, 100)], updatex=False)
        axes.autoscale_view()


def _finish(figure: Figure, results: xr.Dataset) -> Figure:
    handles = figure.axes[0].get_legend_handles_labels()[0]
    if coexistence(results):
        handles.append(Line2D([], [], color="0.3", marker="D", mfc="w", ms=5, ls="", label="a rarer rhythm"))
    title = f"mean ± SD,\n{results.sizes['trial']} trials"
    figure.legend(handles=handles, loc="outside right center", title=title)
    return figure


def _table(results: xr.Dataset, name: str, along: str) -> pd.DataFrame:
    rows = by_rhythm(results, name)
    conditions = [str(dim) for dim in results[name].dims if dim != "trial"]
    means = rows["mean"].map("{:.0f}".format).where(rows["mean"].notna(), "-")
    is_split = means.groupby([rows[axis] for axis in conditions]).transform("nunique") > 1
    rows["words"] = means.where(~is_split, means + "(" + rows.trials.astype(str) + ")")
    cells = rows[is_split | (rows["rank"] == 0)].groupby(conditions, sort=False).words.agg("/".join)
    return cells.unstack(along, sort=False).rename(columns="{:g}".format).reset_index()


def direct_pathway(run: Run) -> xr.Dataset:
    grid = run.grid("g_gpe_gpi", "g_gpi_tc", "state", "i_striatum_gpi", trial=range(run["trials"]))
    return with_rhythms(outcomes(simulate(run, grid)))


def _draw_direct_pathway(results: xr.Dataset) -> Figure:
    rows, columns = results.sizes["g_gpe_gpi"], 2 + results.sizes["g_gpi_tc"]
    figure, table = panels(
        rows, columns, size=(1.4 + 2.9 * columns, 1.2 + 2.5 * rows), squeeze=False, sharey="col"
    )
    for (rate, synchrony, *relays), g_gpe_gpi in zip(table, results.g_gpe_gpi.values, strict=True):
        row = results.sel(g_gpe_gpi=g_gpe_gpi)
        for axes, name in ((rate, "gpi_rate"), (synchrony, "synchrony")):
            _draw_states(axes, row.isel(g_gpi_tc=0), name, "i_striatum_gpi")
            axes.set_title(f"g GPe→GPi = {g_gpe_gpi:g} nS/µm²")
        for axes, g_gpi_tc in zip(relays, results.g_gpi_tc.values, strict=True):
            _draw_states(axes, row.sel(g_gpi_tc=g_gpi_tc), "effectiveness", "i_striatum_gpi")
            axes.set_title(f"g GPi→TC = {g_gpi_tc:g} nS/µm²")
    return _finish(figure, results)


def _report_direct_pathway(results: xr.Dataset) -> list[str | pd.DataFrame]:
    upstream = results.isel(g_gpi_tc=0, drop=True)
    trials = upstream[["synchrony"]].assign(gpe_hz=rhythm_of(upstream.gpe_rate).round()).to_dataframe()
    synchrony = trials.groupby(["g_gpe_gpi", "state", "gpe_hz"], sort=False).synchrony.agg(["mean", "std"])
    return [
        f"GPi rate in Hz, the mean of {results.sizes['trial']} trials, by striatal current in pA/um2:",
        _table(upstream, "gpi_rate", "i_striatum_gpi"),
        "ES%:",
        _table(results, "effectiveness", "i_striatum_gpi"),
        "Synchrony index, over the trials and currents at which the GPi fires:",
        synchrony.round(2).reset_index(),
        *coexistence(results),
    ]


def frequency(run: Run) -> xr.Dataset:
    grid = run.grid("i_striatum_gpi", "state", "f_dbs", trial=range(run["trials"]))
    return with_rhythms(outcomes(simulate(run, grid)))


def _draw_frequency(results: xr.Dataset) -> Figure:
    rows = results.sizes["i_striatum_gpi"]
    figure, table = panels(rows, 3, size=(11, 1.2 + 2.3 * rows), squeeze=False, sharey="col")
    for row, current in zip(table[::-1], results.i_striatum_gpi.values, strict=True):
        for axes, name in zip(row, ("gpi_rate", "synchrony", "effectiveness"), strict=True):
            _draw_states(axes, results.sel(i_striatum_gpi=current), name, "f_dbs")
            axes.set_title(f"striatal current {current:g} pA/µm²")
    return _finish(figure, results)


def _report_frequency(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        f"GPi rate in Hz, the mean of {results.sizes['trial']} trials, by DBS frequency in Hz:",
        _table(results, "gpi_rate", "f_dbs"),
        "ES%:",
        _table(results, "effectiveness", "f_dbs"),
        "GPe rate in Hz:",
        _table(results.isel(i_striatum_gpi=0), "gpe_rate", "f_dbs"),
        *coexistence(results),
    ]


DIRECT_PATHWAY = Experiment(direct_pathway, _draw_direct_pathway, _report_direct_pathway)
FREQUENCY = Experiment(frequency, _draw_frequency, _report_frequency)
