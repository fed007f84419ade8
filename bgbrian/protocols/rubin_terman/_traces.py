"""The network in time: `trace`, and the three states side by side (Figs. 5-9)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols.rubin_terman._methods import NUCLEI, VERMILION, Trials, gpi_input, simulate
from bgbrian.protocols.rubin_terman._notes import parameter_note, relay_note
from bgbrian.protocols.rubin_terman._relay import errors
from bgbrian.study import (
    COLOURS,
    Experiment,
    Probe,
    Run,
    event_times,
    panels,
    setting,
    spike_table,
    time_coord,
)

NAMES = {
    "stn": "STN", "gpe": "GPe", "gpi": "GPi", "tc": "TC",
    "dbs": "DBS", "stn_dbs": "STN-DBS", "gpe_dbs": "GPe-DBS", "gpi_dbs": "GPi-DBS",
}  # fmt: skip
TIME_LABEL = "time (ms)"


def named(name: object) -> str:
    return NAMES.get(str(name), str(name))


def recording(run: Run) -> dict:
    """What `simulate` needs for `traces`."""
    smallest = run["scale"] * min(
        run.circuit.populations[run.circuit.locate(f"{n}.v")[0]].size for n in NUCLEI
    )
    if not len(run["recorded"]) or run["recorded"].max() >= smallest:
        raise InputError(f"recorded needs at least one cell, and the cells run from 0 to {smallest - 1}.")
    return probing(run, NUCLEI)


def probing(run: Run, populations: Sequence[str]) -> dict:
    """What `simulate` needs for `thalamic_traces`, and for the `voltages` of these populations."""
    probes = {name: Probe(f"{name}.v") for name in (*populations, "tc")}
    return {"probes": probes | {"gpi_input": Probe(gpi_input(run))}, "sample_ms": run["sample"]}


def _samples(trials: Trials, values: np.ndarray, units: str, long_name: str) -> xr.DataArray:
    return trials.grid.label(values, units, long_name, time_ms=time_coord(trials.staged.outcome.time_ms))


def voltages(trials: Trials, population: str, cells: Sequence[int]) -> dict[str, xr.DataArray]:
    return {
        f"v_{population}_{cell}": _samples(
            trials,
            1e3 * trials.staged.trace(population, population, cell),
            "mV",
            f"{named(population)} {cell}",
        )
        for cell in cells
    }


def thalamic_traces(trials: Trials) -> dict[str, xr.DataArray]:
    """The first two TC cells: their voltage, and the sum of the GPi's synaptic variables that each hears."""
    cells = range(min(2, trials.staged.circuit.populations["tc"].size))
    return voltages(trials, "tc", cells) | {
        f"gpi_input_{cell}": _samples(trials, trials.staged.trace("gpi_input", "tc", cell), "", f"TC {cell}")
        for cell in cells
    }


def traces(trials: Trials) -> xr.Dataset:
    """The recorded cells and the cortical pulses of a grid with a single trial."""
    nuclei = {k: v for name in NUCLEI for k, v in voltages(trials, name, trials.run["recorded"]).items()}
    results = xr.Dataset(nuclei | thalamic_traces(trials))
    return results.assign(pulses=event_times("pulse", trials.onsets[0], "cortical pulse onsets"))


def spikes(trials: Trials, row: int) -> xr.Dataset:
    return spike_table({name: trials.staged.trains(row, name) for name in trials.staged.circuit.populations})


def events(trials: Trials) -> xr.Dataset:
    """The spikes and DBS pulses of a grid with a single row."""
    onsets = trials.dbs_onsets[0]
    delivered = event_times("dbs_pulse", onsets[onsets < trials.run["duration"]], "DBS pulse onsets")
    return spikes(trials, 0).assign(dbs_pulses=delivered)


def draw_lines(axes: Axes, results: xr.Dataset, prefix: str, label: str, *, legend: bool = True) -> None:
    for name, colour in zip(_starting(results, prefix), ["k", *COLOURS[:-1] * 100], strict=False):
        axes.plot(results.time_ms, results[name], color=colour, linewidth=0.6, label=results[name].long_name)
    axes.set(ylabel=label, xlabel=TIME_LABEL, xlim=(0, max(float(results.time_ms[-1]), 1e-3)))
    if legend:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def draw_relay(axes: Axes, results: xr.Dataset, cell: int, *, legend: bool = True) -> None:
    draw_lines(axes, results[[f"v_tc_{cell}"]], "v_tc", f"TC {cell} (mV)", legend=False)
    place = axes.get_xaxis_transform()
    ticks = axes.vlines(results.pulses, 0, 0.08, VERMILION, linewidth=0.9, transform=place, label="cortex")
    axes.set_ylim(-105, 10)
    if legend:
        axes.legend(handles=[ticks], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _starting(results: xr.Dataset, prefix: str) -> list[str]:
    return [str(name) for name in results if str(name).startswith(prefix)]


def _draw_raster(axes: Axes, results: xr.Dataset) -> None:
    size = 1 + int(results["index"].values.max(initial=0))
    for place, (name, colour) in enumerate(zip(NUCLEI, COLOURS, strict=False)):
        own = (results.population == name).values
        heights = place + (results["index"].values[own] + 1) / (size + 1)
        axes.plot(
            results.spike_time.values[own], heights, "|", color=colour, markersize=2, markeredgewidth=0.6
        )
    if len(results.get("dbs_pulses", ())):
        axes.plot(results.dbs_pulses, np.zeros(results.dbs_pulses.size), "k|", clip_on=False, label="DBS")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    axes.set_yticks(np.arange(len(NUCLEI)) + 0.5, map(named, NUCLEI))
    axes.set(ylim=(len(NUCLEI), 0), ylabel="cells")


def draw_networks(columns: dict[str, xr.Dataset]) -> Figure:
    """One column for each titled network: a raster, voltages, the GPi input and the TC cells."""
    relays = len(_starting(next(iter(columns.values())), "v_tc"))
    figure, table = panels(
        5 + relays,
        len(columns),
        size=(max(10, 1 + 4.6 * len(columns)), 10),
        sharex=True,
        sharey="row",
        squeeze=False,
        height_ratios=[2.5] + [1] * (4 + relays),
    )
    for place, (title, own) in enumerate(columns.items()):
        (raster, *nuclei, inhibition), last = table[:5, place], place == len(columns) - 1
        _draw_raster(raster, own)
        raster.set_title(title)
        for axes, name in zip(nuclei, NUCLEI, strict=True):
            draw_lines(axes, own, f"v_{name}_", f"{named(name)} (mV)", legend=last)
        draw_lines(inhibition, own, "gpi_input", "GPi input (Σ s)", legend=last)
        for cell, axes in enumerate(table[5:, place]):
            draw_relay(axes, own, cell, legend=last)
    for axes in table.flat:
        axes.label_outer()
    return figure


def draw_trace(results: xr.Dataset) -> Figure:
    return draw_networks({named(setting(results, "state")): results})


def score_table(results: xr.Dataset) -> list[pd.DataFrame]:
    """Every variable that is neither a trace nor a list of events."""
    apart = {"time_ms", "spike", "pulse_number", "dbs_pulse_number"}
    scores = results[[name for name, own in results.items() if not apart & set(own.dims)]]
    table = scores.to_dataframe().reset_index() if scores.dims else scores.to_pandas().to_frame().T
    units = {name: own.units for name, own in scores.items() if own.units != "1"}
    return [table.rename(columns={name: f"{name} ({unit})" for name, unit in units.items()})]


def _scored_traces(trials: Trials) -> xr.Dataset:
    parameter_note(trials.run)
    results = traces(trials).assign(trials.rates() | {"error_index": errors(trials)}).isel(trial=0, drop=True)
    relay_note(trials.run, results.error_index)
    return results


def trace(run: Run) -> xr.Dataset:
    trials = simulate(run, run.grid(trial=[0]), **recording(run))
    return events(trials).merge(_scored_traces(trials))


def states(run: Run) -> xr.Dataset:
    trials = simulate(run, run.grid("state", trial=[0]), ["state"], **recording(run))
    tables = [spikes(trials, row) for row in range(len(trials.grid))]
    joined = xr.concat(tables, "spike")
    conditions = np.repeat(trials.grid["state"].astype(str), [own.spike.size for own in tables])
    joined = joined.assign_coords(spike=np.arange(len(conditions))).assign(condition=("spike", conditions))
    return joined.merge(_scored_traces(trials))


def _draw_states(results: xr.Dataset) -> Figure:
    columns = {}
    for state in results.state.values:
        own = results.sel(state=state).isel(spike=(results.condition == state).values)
        columns[f"{named(state)}: error index {float(own.error_index):.2f}"] = own
    return draw_networks(columns)


TRACE = Experiment(trace, draw_trace, score_table)
STATES = Experiment(states, _draw_states, score_table)
