"""The full TC cell with its T-current's gate r frozen: nullclines and bifurcations (Figs. 17-19)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian import Model
from bgbrian.analysis import follow_equilibria, follow_orbits, freeze
from bgbrian.protocols import Pulses
from bgbrian.protocols.rubin_terman._methods import BLUE, VERMILION
from bgbrian.protocols.rubin_terman._nullclines import draw_plane, gate_nullcline, in_si, v_nullclines
from bgbrian.protocols.rubin_terman._traces import named
from bgbrian.study import Circuit, Experiment, Grid, Probe, Run, panels, setting, time_coord

_LOWEST_MV = -150
_BELOW_REST_MV = -90


def _curve(name: str, unit: str, pieces: Sequence[xr.Dataset], voltages: Sequence[str]) -> xr.Dataset:
    """Pieces of a branch along one axis, with a gap after each."""
    columns = {"parameter": unit, "stable": "1"} | dict.fromkeys(voltages, "mV")
    values = {key: np.concatenate([[], *(np.append(own[key], np.nan) for own in pieces)]) for key in columns}
    axis = f"{name}_point"
    variables = {f"{name}_{key}": (axis, values[key], {"units": units}) for key, units in columns.items()}
    return xr.Dataset(variables, {axis: np.arange(len(values["stable"]))})


def _diagrams(run: Run, model: Model) -> xr.Dataset:
    ratio = run.unit_ratio("i_cortex", "I_app")
    low, high = ratio * run["i_lowest"], ratio * run["i_highest"]
    branch = follow_equilibria(model, "I_app", high, low, near_mv=-_LOWEST_MV)
    folds, hopfs = (np.flatnonzero(branch.bifurcation == kind) for kind in ("fold", "hopf"))
    orbits = [
        follow_orbits(
            model, "I_app", low, high, hopf=branch.isel(point=first), max_period_ms=run["longest_period"]
        )
        for first in hopfs[:1]
    ]
    branch, *orbits = (own.assign(parameter=own.parameter / ratio) for own in [branch, *orbits])
    curves = [
        _curve("rest", "pA/um2", [branch], ["v"]),
        _curve("orbit", "pA/um2", orbits, ["v_min", "v_max"]),
    ]
    for name, current in [("off", 0), ("on", ratio * run["i_cortex"])]:
        ends = [(0, run["r_highest"], _LOWEST_MV), (run["r_highest"], 0, -_LOWEST_MV)]
        pieces = [follow_equilibria(model.set(I_app=current), "r", a, b, near_mv=v) for a, b, v in ends]
        curves.append(_curve(name, "1", pieces, ["v"]))
    points = {"fold": folds[-1:], "hopf": hopfs[:1]}
    found = {
        name: ((), np.append(branch.parameter.values[own], np.nan)[0], {"units": "pA/um2"})
        for name, own in points.items()
    }
    return xr.merge([xr.Dataset(found), *curves])


def _nullclines(run: Run, model: Model, grid: Grid, g: str, r: str, current: np.ndarray) -> xr.DataArray:
    return v_nullclines(
        model, "h", grid, {"g_gpi": in_si(run, grid, g, "g_gpi"), "r": grid[r], "I_app": current}
    )


def _with_relay_cell(circuit: Circuit, model: Model) -> Circuit:
    relay_cells = replace(circuit.populations["tc"], model=model)
    return replace(circuit, populations={**circuit.populations, "tc": relay_cells})


def _leaves_rest(run: Run, model: Model, rhythm: Grid) -> xr.DataArray:
    """Fig. 19. A voltage that rises from far below stops at the rest, if there is one."""
    constants = {
        "g_gpi": rhythm["g_rhythm"] * run.unit_ratio("g_rhythm", "g_gpi"),
        "r": rhythm["r_rhythm"],
        "I_app": rhythm["pulse"] * run.as_constant("I_app", "i_cortex"),
    }
    circuit = _with_relay_cell(run.circuit, model)
    outcome = run.simulate(rhythm, circuit=circuit, constants=constants, initial={"v": 1e-3 * _BELOW_REST_MV})
    fires = [int(outcome.spikes["tc"].of(copy).size > 0) for copy in outcome.copies]
    return rhythm.label(fires, "", "the cell has no rest, and fires")


def bifurcations(run: Run) -> xr.Dataset:
    model, cases = freeze(run.circuit.populations["tc"].model, "r"), run.grid("case")
    inhibition = cases["g_frozen"] * run.unit_ratio("g_frozen", "g_gpi")
    parts = [
        _diagrams(run, model.set(g_gpi=g, r=r)) for g, r in zip(inhibition, cases["r_frozen"], strict=True)
    ]
    results = xr.concat(parts, xr.DataArray(cases.coords["case"], name="case"), join="outer")

    held, rhythm = run.grid("case", "i_held"), run.grid("g_rhythm", "r_rhythm", pulse=[0, 1])
    pulsed = rhythm["pulse"] * in_si(run, rhythm, "i_cortex", "I_app")
    paths, amplitude = run.grid("case", input=["pulse", "sustained"]), run.as_constant("I_app", "i_cortex")
    widths = {"pulse": run["pulse_width"], "sustained": run["duration"]}
    outcome = run.simulate(
        paths,
        circuit=_with_relay_cell(run.circuit, model),
        constants={"g_gpi": np.repeat(inhibition, 2), "r": paths["r_frozen"]},
        inputs={"I_app": paths.each(lambda name: Pulses([0], widths[name], amplitude=amplitude), "input")},
        probes={"v": Probe("v"), "h": Probe("h")},
    )
    time = time_coord(outcome.time_ms)
    return results.assign(
        g_frozen=cases.label(cases["g_frozen"], "nS/um2", "inhibition"),
        r_frozen=cases.label(cases["r_frozen"], "", "availability of the T-current"),
        h_nullcline=gate_nullcline(model, "h"),
        v_nullcline=_nullclines(
            run, model, held, "g_frozen", "r_frozen", in_si(run, held, "i_held", "I_app")
        ),
        rhythm_nullcline=_nullclines(run, model, rhythm, "g_rhythm", "r_rhythm", pulsed),
        fires=_leaves_rest(run, model, rhythm),
        v_tc=paths.label(1e3 * outcome.traces["v"][:, 0], "mV", "membrane potential", time_ms=time),
        h=paths.label(outcome.traces["h"][:, 0], "", "availability of the sodium current", time_ms=time),
    )


def _draw_branch(axes: Axes, results: xr.Dataset, name: str, voltage: str, colour: str, label: str) -> None:
    parameter, v = results[f"{name}_parameter"], results[f"{name}_{voltage}"]
    axes.plot(parameter, v, "--", color=colour, linewidth=0.8)
    axes.plot(parameter, v.where(results[f"{name}_stable"] == 1), color=colour, linewidth=1.8, label=label)


def _draw_cases(results: xr.Dataset) -> Figure:
    count, current = results.sizes["case"], setting(results, "i_cortex")
    figure, table = panels(count, 3, size=(14, 1 + 3.4 * count), squeeze=False)
    for (by_input, by_gate, plane), case in zip(table, results.case.values, strict=True):
        own = results.sel(case=case)
        _draw_branch(by_input, own, "rest", "v", "k", "equilibria")
        _draw_branch(by_input, own, "orbit", "v_max", BLUE, "periodic orbits")
        _draw_branch(by_input, own, "orbit", "v_min", BLUE, "")
        title = f"{named(case)}: inhibition {float(own.g_frozen):g} nS/µm², r = {float(own.r_frozen):g}"
        by_input.set(title=title, xlabel="cortical input (pA/µm²)", ylabel="v (mV)")
        _draw_branch(by_gate, own, "off", "v", "k", "no input")
        _draw_branch(by_gate, own, "on", "v", VERMILION, f"input of {current:g} pA/µm²")
        by_gate.axvline(float(own.r_frozen), color="0.6", linestyle=":")
        by_gate.set(title="solid: stable, dashed: unstable", xlabel="r", ylabel="v (mV)")
        curves = {f"I = {i:g}": own.v_nullcline.sel(i_held=i) for i in own.i_held.values}
        draw_plane(plane, own.h_nullcline, curves, "h", "v-nullclines, by input in pA/µm²")
        pulse = own.sel(input="pulse")
        late = own.sel(input="sustained").isel(time_ms=slice(own.time_ms.size // 2, None))
        plane.plot(pulse.v_tc, pulse.h, "k", linewidth=0.6, label=f"a pulse of {current:g}")
        plane.plot(late.v_tc, late.h, "k", linewidth=2, label=f"held at {current:g}")
        by_input.legend(fontsize="small"), by_gate.legend(fontsize="small")
        plane.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_rhythm(results: xr.Dataset) -> Figure:
    rows, columns = results.sizes["r_rhythm"], results.sizes["g_rhythm"]
    figure, table = panels(rows, columns, size=(2 + 4 * columns, 1 + 3 * rows), squeeze=False)
    for (row, column), axes in np.ndenumerate(table):
        own = results.rhythm_nullcline.isel(r_rhythm=row, g_rhythm=column)
        curves = {"v-nullcline, input off": own.sel(pulse=0), "v-nullcline, input on": own.sel(pulse=1)}
        title = f"inhibition {float(own.g_rhythm):g} nS/µm², r = {float(own.r_rhythm):g}"
        draw_plane(axes, results.h_nullcline, curves, "h", title)
    table[0, -1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results[["g_frozen", "r_frozen", "fold", "hopf"]].to_dataframe().reset_index()
    return [
        "The cortical input, in pA/um2, at the fold that ends rest and at the Hopf point that ends firing:",
        table,
    ]


def _draw(results: xr.Dataset) -> dict[str, Figure]:
    return {"bifurcations": _draw_cases(results), "bifurcations_parkinsonian": _draw_rhythm(results)}


BIFURCATIONS = Experiment(bifurcations, _draw, _report)
