"""The network in time: `trace`, and the three DBS targets (Figs. 2-4)."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols.pirini._methods import outcomes, simulate
from bgbrian.protocols.rubin_terman._methods import NUCLEI
from bgbrian.protocols.rubin_terman._traces import (
    draw_lines,
    draw_relay,
    draw_trace,
    events,
    named,
    recording,
    score_table,
    traces,
)
from bgbrian.study import Experiment, Run, panels, setting

_CLOSE_UP_MS = 300


def trace(run: Run) -> xr.Dataset:
    trials = simulate(run, run.grid(trial=[0]), **recording(run))
    return events(trials).merge(traces(trials).merge(outcomes(trials)).isel(trial=0, drop=True))


def targets(run: Run) -> xr.Dataset:
    trials = simulate(run, run.grid("state", "f_dbs", trial=[0]), **recording(run))
    return traces(trials).merge(outcomes(trials)).isel(trial=0, drop=True)


def _draw_nuclei(results: xr.Dataset, state: str) -> Figure:
    count, end = results.sizes["f_dbs"], float(results.time_ms[-1])
    figure, table = panels(3, count, size=(max(7, 3.8 * count), 5.5), sharex=True, sharey=True, squeeze=False)
    for column, f_dbs in zip(table.T, results.f_dbs.values, strict=True):
        own = results.sel(state=state, f_dbs=f_dbs)
        for axes, name in zip(column, NUCLEI, strict=True):
            draw_lines(axes, own, f"v_{name}_", f"{named(name)} (mV)", legend=axes in table[:, -1])
            axes.set_title(
                f"{named(state)} at {f_dbs:g} Hz: {named(name)} fires at {float(own[f'{name}_rate']):.0f} Hz"
            )
            axes.label_outer()
    table[0, 0].set_xlim(left=max(0, end - _CLOSE_UP_MS))
    return figure


def _draw_thalamus(results: xr.Dataset) -> Figure:
    count = results.sizes["state"]
    middle = results.isel(f_dbs=results.sizes["f_dbs"] // 2)
    figure, table = panels(count, 2, size=(12, 1.2 + 1.5 * count), sharex=True, sharey="col", squeeze=False)
    for (relay, inhibition), state in zip(table, results.state.values, strict=True):
        own = middle.sel(state=state)
        title = named(state) + (f" at {float(own.f_dbs):g} Hz" if _has_dbs(state) else "")
        draw_relay(relay, own, 0, legend=state == results.state[0])
        draw_lines(inhibition, own[["gpi_input_0"]], "gpi_input", "GPi input (Σ s)", legend=False)
        relay.set_title(f"{title}: ES = {float(np.round(own.effectiveness)):g}%")
        inhibition.set_title(title)
    for axes in table[:-1].flat:
        axes.set_xlabel("")
    if setting(results, "settle") < results.time_ms[-1]:
        table[0, 0].set_xlim(left=setting(results, "settle"))
    return figure


def _has_dbs(state: str) -> bool:
    return state.endswith("_dbs")


def _draw_targets(results: xr.Dataset) -> dict[str, Figure]:
    nuclei = {state: _draw_nuclei(results, state) for state in filter(_has_dbs, results.state.values)}
    return {"targets": _draw_thalamus(results)} | nuclei


TRACE = Experiment(trace, draw_trace, score_table)
TARGETS = Experiment(targets, _draw_targets, score_table)
