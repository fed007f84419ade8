"""A cell's rests in words, and its gates, I-V and f-I curves and rebound in a figure."""

from typing import Any

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian._figures import COLOURS, house_style
from bgbrian._inspection.responses import SETTLE_MS, STEP_MS, Responses, along
from bgbrian._model import steady
from bgbrian._model.clamp import clamped_state
from bgbrian._model.functions import derivative
from bgbrian._model.lines import reachable
from bgbrian._model.model import Model
from bgbrian._model.symbolic import names_in
from bgbrian._model.units import readable_unit

_LINE_STYLES = ("-", "--", ":", "-.")


def describe_rest(model: Model) -> str:
    lines, values = model._lines, steady.with_initial_values(model._lines, model._values)
    _, voltages, stable = steady.equilibria(lines, values)
    text = []
    for voltage, is_stable in zip(voltages, stable, strict=True):
        spectrum = steady.eigenvalues(lines, values | clamped_state(lines, values | {"v": voltage}))
        leading = max(spectrum[np.abs(spectrum) > 1e-6], key=np.real, default=0) / 1e3
        eigenvalue = f"{leading.real:.3g}" + (f" +/- {abs(leading.imag):.3g}i" if leading.imag else "")
        verdict = "stable" if is_stable else "unstable"
        text.append(f"Equilibrium at {1e3 * voltage:.2f} mV: {verdict}, leading eigenvalue {eigenvalue} /ms.")
    if not stable.any():
        text.append("There is no stable rest between -150 and 100 mV. The cell may fire by itself.")
    text.append("A run starts from:")
    for name, value in steady.starting_state(lines, values).items():
        unit = readable_unit(model._by_name[name].dimensions)
        text.append(f"  {name:<10} {float(value) / unit.in_si:.5g} {unit.label}".rstrip())
    return "\n".join(text)


def draw_properties(model: Model, responses: Responses, title: str) -> Figure:
    millivolts, current = 1e3 * responses.clamped["v"], responses.steady_current
    with house_style():
        figure = Figure(figsize=(13, 8), layout="constrained")
        figure.suptitle(title, fontweight="bold", parse_math=False)
        rows = figure.add_gridspec(2)
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        levels, times = top.subplots(1, 2)
        _draw_gates(levels, times, model, responses.clamped)
        curve, rates, rebound = bottom.subplots(1, 3, width_ratios=[2, 2, 3])
        near = np.abs(millivolts - responses.start_mv) <= 30
        curve.plot(millivolts[near], current[near])
        curve.axhline(0, color="k", linewidth=0.6)
        curve.set(
            title="Steady-state I-V", xlabel="V (mV)", ylabel=f"outward current ({responses.unit.label})"
        )
        _draw_responses(rates, rebound, responses)
    return figure


def _draw_gates(levels: Axes, times: Axes, model: Model, values: dict) -> None:
    direct = reachable(model._lines, model._by_name["v"].uses, through_states=False)
    instant = [
        line.name
        for line in model._lines
        if line.name in direct and line.dimensions.is_dimensionless and not line.is_state
        if names_in(model._formulas[line.name]) - model._constants.keys() == {"v"}
        if np.all(np.abs(along(model._formulas[line.name], values) - 0.5) <= 0.5)
    ]
    millivolts = 1e3 * values["v"]
    for index, name in enumerate([*(name for name in model._states if name != "v"), *instant]):
        colour, dashes = COLOURS[index % len(COLOURS)], _LINE_STYLES[index // len(COLOURS) % 4]
        style: dict[str, Any] = {"color": colour, "linestyle": dashes}
        if name in instant:
            levels.plot(millivolts, along(model._formulas[name], values), label=f"{name}, instant", **style)
            continue
        level, label = values[name], name
        if not model._by_name[name].dimensions.is_dimensionless or np.nanmax(np.abs(level)) > 1.001:
            level, label = level / (np.nanmax(np.abs(level)) or 1), f"{name} / its maximum"
        levels.plot(millivolts, level, label=label, **style)
        slope = along(derivative(model._formulas[name], sympy.Symbol(name)), values)
        times.semilogy(millivolts, -1e3 / np.where(slope < 0, slope, np.nan), **style)
    levels.set(title="Steady states", xlabel="V (mV)", ylabel="steady state")
    times.set(title="Time constants", xlabel="V (mV)", ylabel="τ (ms)")
    if levels.lines:
        times.legend(
            handles=levels.lines, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(levels.lines) // 13
        )


def _draw_responses(rates: Axes, rebound: Axes, responses: Responses) -> None:
    results, unit = responses.results, responses.unit.label
    rates.plot(responses.above, responses.rates_hz, "o-")
    rates.set(title=f"f-I, over {STEP_MS:g} ms", xlabel=f"added current ({unit})", ylabel="firing rate (Hz)")
    for index, size in enumerate(responses.below):
        label = f"{size:.3g} {unit}"
        rebound.plot(results.time_ms, results.v[index], _LINE_STYLES[index], linewidth=0.8, label=label)
    rebound.axvspan(SETTLE_MS, SETTLE_MS + STEP_MS, color="0.93", zorder=0)
    rebound.set(title="Rebound after a hyperpolarising step", xlabel="time (ms)", ylabel="V (mV)")
    rebound.legend(loc="upper center")
