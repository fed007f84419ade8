"""GPi rate and ES% against the direct pathway's current (Figs. 5-9) and the DBS frequency (Fig. 10)."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian.protocols.pirini._methods import COLOUR_OF, CURRENT_LABEL, outcomes, simulate
from bgbrian.protocols.rubin_terman._traces import named
from bgbrian.study import Experiment, Run, panels

_RATE_LABEL, _SCORE_LABEL = "GPi rate (Hz)", "ES (%)"


def _draw_states(axes: Axes, score: xr.DataArray, along: str, xlabel: str, ylabel: str) -> None:
    """The mean and standard deviation over trials, and over any other axis that is left."""
    for state in score.state.values:
        own = score.sel(state=state).stack(sample=[dim for dim in score.dims if dim not in ("state", along)])
        table = own.transpose("sample", along).to_pandas()
        style: dict[str, Any] = {
            "color": COLOUR_OF.get(state),
            "marker": "o",
            "markersize": 3,
            "elinewidth": 0.7,
            "capsize": 2,
        }
        axes.errorbar(own[along], table.mean(), table.std(ddof=0), label=named(state), **style)
    axes.set(xlabel=xlabel, ylabel=ylabel)


def _finish(figure: Figure, results: xr.Dataset) -> Figure:
    title = f"mean ± SD,\n{results.sizes['trial']} trials"
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", title=title)
    return figure


def _table(score: xr.DataArray, along: str) -> pd.DataFrame:
    means = score.to_series().groupby([dim for dim in score.dims if dim != "trial"], sort=False).mean()
    table = means.unstack(along, sort=False).round(0 if score.units != "1" else 2)
    return table.rename(columns="{:g}".format).reset_index()


def direct_pathway(run: Run) -> xr.Dataset:
    grid = run.grid("g_gpe_gpi", "g_gpi_tc", "state", "i_striatum_gpi", trial=range(run["trials"]))
    return outcomes(simulate(run, grid))


def _draw_direct_pathway(results: xr.Dataset) -> Figure:
    rows, columns = results.sizes["g_gpe_gpi"], 2 + results.sizes["g_gpi_tc"]
    figure, table = panels(
        rows, columns, size=(1.4 + 2.9 * columns, 1.2 + 2.5 * rows), squeeze=False, sharey="col"
    )
    for (rate, synchrony, *relays), g_gpe_gpi in zip(table, results.g_gpe_gpi.values, strict=True):
        own = results.sel(g_gpe_gpi=g_gpe_gpi)
        _draw_states(rate, own.gpi_rate, "i_striatum_gpi", CURRENT_LABEL, _RATE_LABEL)
        _draw_states(synchrony, own.synchrony, "i_striatum_gpi", CURRENT_LABEL, "GPi synchrony index")
        for axes in (rate, synchrony):
            axes.set_title(f"g GPe→GPi = {g_gpe_gpi:g} nS/µm²")
        for axes, g_gpi_tc in zip(relays, results.g_gpi_tc.values, strict=True):
            score = own.effectiveness.sel(g_gpi_tc=g_gpi_tc)
            _draw_states(axes, score, "i_striatum_gpi", CURRENT_LABEL, _SCORE_LABEL)
            axes.set(title=f"g GPi→TC = {g_gpi_tc:g} nS/µm²", ylim=(-5, 105))
    return _finish(figure, results)


def _report_direct_pathway(results: xr.Dataset) -> list[str | pd.DataFrame]:
    upstream = results.isel(g_gpi_tc=0, drop=True)
    synchrony = (
        upstream.synchrony.to_series().groupby(["g_gpe_gpi", "state"], sort=False).agg(["mean", "std"])
    )
    return [
        f"GPi rate in Hz, the mean of {results.sizes['trial']} trials, by striatal current in pA/um2:",
        _table(upstream.gpi_rate, "i_striatum_gpi"),
        "ES%:",
        _table(results.effectiveness, "i_striatum_gpi"),
        "Synchrony index, over the trials and currents at which the GPi fires:",
        synchrony.round(2).reset_index(),
    ]


def frequency(run: Run) -> xr.Dataset:
    return outcomes(simulate(run, run.grid("i_striatum_gpi", "state", "f_dbs", trial=range(run["trials"]))))


def _draw_frequency(results: xr.Dataset) -> Figure:
    rows = results.sizes["i_striatum_gpi"]
    figure, table = panels(rows, 3, size=(11, 1.2 + 2.3 * rows), squeeze=False, sharey="col")
    scores = {"gpi_rate": _RATE_LABEL, "synchrony": "GPi synchrony index", "effectiveness": _SCORE_LABEL}
    for row, current in zip(table[::-1], results.i_striatum_gpi.values, strict=True):
        for axes, (name, label) in zip(row, scores.items(), strict=True):
            _draw_states(
                axes, results[name].sel(i_striatum_gpi=current), "f_dbs", "DBS frequency (Hz)", label
            )
            axes.set_title(f"striatal current {current:g} pA/µm²")
    return _finish(figure, results)


def _report_frequency(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        f"GPi rate in Hz, the mean of {results.sizes['trial']} trials, by DBS frequency in Hz:",
        _table(results.gpi_rate, "f_dbs"),
        "ES%:",
        _table(results.effectiveness, "f_dbs"),
    ]


DIRECT_PATHWAY = Experiment(direct_pathway, _draw_direct_pathway, _report_direct_pathway)
FREQUENCY = Experiment(frequency, _draw_frequency, _report_frequency)
