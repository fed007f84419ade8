"""What `bgbrian model check` shows of a cell: its rests, gates, I-V and f-I curves, and its rebound."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._api import sweep
from bgbrian._figures import COLOURS, house_style
from bgbrian._model import steady
from bgbrian._model.checks import CURRENT_DENSITY
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model, build_model
from bgbrian._model.symbolic import names_in, numeric
from bgbrian._model.units import Unit, unit_to_show
from bgbrian.protocols import Pulses

_SETTLE_MS, _STEP_MS, _AFTER_MS, _DT_MS = 200.0, 500.0, 200.0, 0.01
_PULLED_DOWN_MV = np.array([22, 12])
_LINE_STYLES = ("-", "--", ":", "-.")
_INJECTED = "I_injected_by_check"


def describe_rest(model: Model) -> str:
    lines, values = model._lines, model._values
    _, voltages, stable = steady.equilibria(lines, values)
    text = []
    for voltage, is_stable in zip(voltages, stable, strict=True):
        spectrum = steady.eigenvalues(lines, values | steady.clamped_state(lines, values | {"v": voltage}))
        leading = max(spectrum[np.abs(spectrum) > 1e-6], key=np.real, default=0) / 1e3
        eigenvalue = f"{leading.real:.3g}" + (f" +/- {abs(leading.imag):.3g}i" if leading.imag else "")
        verdict = "stable" if is_stable else "unstable"
        text.append(f"Equilibrium at {1e3 * voltage:.2f} mV: {verdict}, leading eigenvalue {eigenvalue} /ms.")
    if not stable.any():
        text.append("There is no stable rest between -150 and 100 mV. The cell may fire by itself.")
    text.append("A run starts from:")
    for name, value in steady.starting_state(lines, values).items():
        unit = unit_to_show(model._by_name[name].dimensions)
        text.append(f"  {name:<10} {float(value) / unit.in_si:.5g} {unit.label}".rstrip())
    return "\n".join(text)


def draw_properties(model: Model, title: str) -> Figure:
    start_mv = 1e3 * float(steady.starting_state(model._lines, model._values)["v"])
    millivolts = start_mv + np.linspace(-60, 100, 641)
    values = model._values | steady.clamped_state(model._lines, model._values | {"v": millivolts / 1e3})
    capacitance = model._values.get("C", 0.01)  # without one, currents are those across 1 uF/cm2
    unit = _current_unit(model)
    current = -capacitance * _along(model._formulas["v"], values) / unit.in_si
    holding = np.interp(start_mv - _PULLED_DOWN_MV, millivolts, current)
    span = np.abs(holding).max() or 1.0
    with house_style():
        figure = Figure(figsize=(13, 8), layout="constrained")
        figure.suptitle(title, fontweight="bold", parse_math=False)
        rows = figure.add_gridspec(2)
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        levels, times = top.subplots(1, 2)
        _draw_gates(levels, times, model, values)
        curve, rates, rebound = bottom.subplots(1, 3, width_ratios=[2, 2, 3])
        near = np.abs(millivolts - start_mv) <= 30
        curve.plot(millivolts[near], current[near])
        curve.axhline(0, color="k", linewidth=0.6)
        curve.set(title="Steady-state I-V", xlabel="V (mV)", ylabel=f"outward current ({unit.label})")
        below, above = np.minimum(holding, -0.01 * span), np.linspace(0, 2 * span, 22)
        _draw_responses(rates, rebound, _with_electrode(model, capacitance, unit), below, above, unit)
    return figure


def _along(expression: sympy.Expr, values: dict) -> np.ndarray:
    return numeric([expression])(values)[..., 0] + np.zeros_like(values["v"])


def _current_unit(model: Model) -> Unit:
    own = [one.unit for one in model._constants.values() if one.unit.dimensions == CURRENT_DENSITY]
    return own[0] if own else unit_to_show(CURRENT_DENSITY)


def _draw_gates(levels: Axes, times: Axes, model: Model, values: dict) -> None:
    direct = reachable(model._lines, model._by_name["v"].uses, through_states=False)
    instant = [
        line.name
        for line in model._lines
        if line.name in direct and line.dimensions.is_dimensionless and not line.is_state
        if names_in(model._formulas[line.name]) - model._constants.keys() == {"v"}
        if np.all(np.abs(_along(model._formulas[line.name], values) - 0.5) <= 0.5)
    ]
    millivolts = 1e3 * values["v"]
    for index, name in enumerate([*(name for name in model._states if name != "v"), *instant]):
        colour, dashes = COLOURS[index % len(COLOURS)], _LINE_STYLES[index // len(COLOURS) % 4]
        style: dict[str, Any] = {"color": colour, "linestyle": dashes}
        if name in instant:
            levels.plot(millivolts, _along(model._formulas[name], values), label=f"{name}, instant", **style)
            continue
        level, label = values[name], name
        if not model._by_name[name].dimensions.is_dimensionless or np.nanmax(np.abs(level)) > 1.001:
            level, label = level / (np.nanmax(np.abs(level)) or 1), f"{name} / its maximum"
        levels.plot(millivolts, level, label=label, **style)
        slope = _along(model._formulas[name].diff(sympy.Symbol(name)), values)
        times.semilogy(millivolts, -1e3 / np.where(slope < 0, slope, np.nan), **style)
    levels.set(title="Steady states", xlabel="V (mV)", ylabel="steady state")
    times.set(title="Time constants", xlabel="V (mV)", ylabel="τ (ms)")
    if levels.lines:
        times.legend(
            handles=levels.lines, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(levels.lines) // 13
        )


def _draw_responses(
    rates: Axes, rebound: Axes, model: Model, below: np.ndarray, above: np.ndarray, unit: Unit
) -> None:
    steps = {
        index: Pulses([_SETTLE_MS], _STEP_MS, amplitude=size) for index, size in enumerate([*below, *above])
    }
    duration_ms = _SETTLE_MS + _STEP_MS + _AFTER_MS
    results = sweep(
        model, duration_ms=duration_ms, inputs={_INJECTED: steps}, record="v", sample_ms=0.05, dt_ms=_DT_MS
    )
    spikes = results.spike_time[len(below) :] - _SETTLE_MS
    rates.plot(above, ((spikes >= 0) & (spikes < _STEP_MS)).sum("spike") * 1e3 / _STEP_MS, "o-")
    rates.set(
        title=f"f-I, over {_STEP_MS:g} ms", xlabel=f"added current ({unit.label})", ylabel="firing rate (Hz)"
    )
    for index, size in enumerate(below):
        label = f"{size:.3g} {unit.label}"
        rebound.plot(results.time_ms, results.v[index], _LINE_STYLES[index], linewidth=0.8, label=label)
    rebound.axvspan(_SETTLE_MS, _SETTLE_MS + _STEP_MS, color="0.93", zorder=0)
    rebound.set(title="Rebound after a hyperpolarising step", xlabel="time (ms)", ylabel="V (mV)")
    rebound.legend(loc="upper center")


def _with_electrode(model: Model, capacitance: float, unit: Unit) -> Model:
    """The cell with a constant that injects a current in `unit`, whatever its own lines are called."""
    membrane = model._by_name["v"]
    expression = f"{membrane.expression} + {_INJECTED}*{unit.in_si / capacitance!r}*volt/second"
    lines = [replace(line, expression=expression) if line is membrane else line for line in model._lines]
    return build_model(model.name, [*lines, Line(_INJECTED, False, "0", "1", "the check")])
