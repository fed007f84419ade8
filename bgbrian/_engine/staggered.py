"""The fast integrator, derived from a model's equations.

The gates (every state but v) live half a step apart from v. A step first moves each gate across the
present v, then moves v across the new gates. Each move solves the variable's own equation, linearised
in that variable, with all else held at the middle of the move. That is second order with one
evaluation of the rates, and stable however fast a gate is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy

from bgbrian._engine.plan import GroupPlan, input_name
from bgbrian._engine.statements import Statements, Table, is_costly
from bgbrian._model.lines import Line
from bgbrian._model.steady import gate_blocks
from bgbrian._model.symbolic import names_in, numeric, positive

_V, _T, _DT = sympy.symbols("v t dt")


@dataclass(frozen=True)
class Scheme:
    """Brian2 statements, in the order in which they run, and the extra variables that they need."""

    table: str
    gates: str
    voltage: str
    columns: tuple[str, ...]
    carries: tuple[str, ...]
    previous_inputs: tuple[str, ...]  # inputs whose mean over the last step is needed too
    single_precision: bool


def live_rates(group: GroupPlan) -> dict[str, sympy.Expr]:
    """The derivatives of the states that reach v, a probe or another group."""
    wanted = {"v", *group.outputs, *names_in(*recorded(group))}
    states = group.states
    while more := names_in(*(group.formulas[name] for name in wanted if name in states)) - wanted:
        wanted |= more
    return {name: group.formulas[name] for name in states if name in wanted}


def obstacle(group: GroupPlan) -> tuple[Line, str] | None:
    """A line that the scheme cannot take, and why."""
    for line in group.lines:
        if line.is_noisy:
            return line, "has a noise term"
    for block in gate_blocks(live_rates(group)):
        if len(block) > 1:
            line = next(line for line in group.lines if line.name == block[0])
            return line, f"makes {', '.join(block)} depend on each other"
    return None


def half_step_back(group: GroupPlan, values: Mapping[str, np.ndarray], dt: float) -> dict[str, np.ndarray]:
    """The gates at -dt/2, from which the first move passes through the starting state."""
    rates = {name: rate for name, rate in live_rates(group).items() if name != "v"}
    return {name: values[name] - 0.5 * dt * numeric([rate])(values)[..., 0] for name, rate in rates.items()}


@cache
def derive(group: GroupPlan, compiled: bool) -> Scheme:
    rates, uniform = live_rates(group), group.uniform
    # Single precision doubles the cells per instruction, but cannot tell one step from the next in t.
    single = compiled and "t" not in names_in(*rates.values(), *recorded(group))
    table, gates, voltage = Table(uniform), Statements(uniform | {"t"}), Statements(uniform | {"t"})

    # A gate's move is centred on the edge between two steps, and so are the values that it reads.
    centred = {sympy.Symbol(name): sympy.Symbol(f"_centred_{name}") for name in rates if name != "v"}
    for name in group.inputs:
        now, previous = sympy.symbols([input_name(name), f"bg_previous_{name}"])
        centred[now] = (now + previous) / 2
    for (name,) in gate_blocks(rates):
        gate, change = sympy.symbols([name, f"_change_{name}"])
        rate = rates[name].xreplace({old: new for old, new in centred.items() if old != gate})
        _gate_change(gates, table, gate, rate, change)
        gates.assign({centred[gate]: gate + change / 2})
        gates.add_to(name, change.name, compensated=single)
    for index, (probe, value) in enumerate(zip(group.probes, recorded(group), strict=True)):
        gates.assign({f"_recorded{index}": table.look_up(value.xreplace(centred))})
        gates.lines.append(record(index, probe.mode, f"_recorded{index}"))

    _voltage_change(voltage, table, rates["v"].xreplace({_T: _T + _DT / 2}))
    voltage.lines.append("bg_v_before = v")
    voltage.add_to("v", "_change", compensated=single)

    return Scheme(
        table=table.code,
        gates=gates.code,
        voltage=voltage.code,
        columns=table.names,
        carries=(*gates.carries, *voltage.carries),
        previous_inputs=tuple(name for name in group.inputs if f"bg_previous_{name}" in gates.code),
        single_precision=single,
    )


def record(index: int, mode: str, value: str) -> str:
    probe = f"bg_probe{index}"
    return {
        "sample": f"{probe} = {value}",
        "mean": f"{probe} += {value}",
        "max": f"{probe} = clip({value}, {probe}, inf)",
        # The rising side of the next sample's triangle is gathered along with this one's falling side.
        "smooth": (
            f"_rise{index} = ((t_in_timesteps - 1) % bg_sample_every + 1)/bg_sample_every\n"
            f"{probe} += (1.0 - _rise{index})*{value}\n{probe}_next += _rise{index}*{value}"
        ),
    }[mode]


def restart(index: int, mode: str) -> str:
    """What follows a sample."""
    probe = f"bg_probe{index}"
    special = {"max": f"{probe} = -inf", "smooth": f"{probe} = 1.0*{probe}_next\n{probe}_next = 0"}
    return special.get(mode, f"{probe} = 0")


def recorded(group: GroupPlan) -> list[sympy.Expr]:
    names = [probe.variable for probe in group.probes]
    return [sympy.Symbol(name) if name in group.states else group.formulas[name] for name in names]


def _gate_change(
    code: Statements, table: Table, gate: sympy.Symbol, rate: sympy.Expr, change: sympy.Symbol
) -> None:
    """The trapezoid rule, which lags a moving v by just the gate's time constant (the exact solution at
    fixed v lags more). A gate faster than half a step would ring under it, and goes to its steady state."""
    slope, (z, own_rate) = rate.diff(gate), sympy.symbols([f"_z_{gate}", f"_rate_{gate}"])
    weight = _DT / (1 - z / 2 - positive(-2 - z) * (1 + z / 2))
    if table.can_hold(slope):
        weight = weight.xreplace({z: _DT * slope})
        gain, loss = (table.look_up(weight * part, whole=True) for part in (rate.xreplace({gate: 0}), slope))
        code.assign({change: gain + loss * gate})
    else:
        code.assign({own_rate: table.look_up(rate), z: _DT * table.look_up(slope)})
        code.assign({change: weight * own_rate})


def _voltage_change(code: Statements, table: Table, rate: sympy.Expr) -> None:
    """The trapezoid rule on the linearised equation, in which conductances that follow v at once enter
    through their slope. Three bounds on its divisor act only where the step is too long for the rule."""
    held = sympy.Symbol("_held")
    split = rate.replace(is_costly, lambda part: part.xreplace({_V: held}))
    ohmic, gating = (table.look_up(split.diff(by).xreplace({held: _V})) for by in (_V, held))
    code.assign({"_euler": _DT * table.look_up(rate), "_ohmic": _DT * ohmic, "_gating": _DT * gating})
    code.lines += [
        "_z = _ohmic + _gating",
        "_finite = clip(1.0 - 0.5*_z, 0.5, inf)",  # no pole on a spike's upstroke
        "_damped = clip(_finite, -_z, inf)",  # no ringing
        "_change = _euler/clip(_damped, -_ohmic, inf)",  # never past a reversal potential
    ]
