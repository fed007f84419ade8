"""A cell as an ordinary NeuronGroup, for use in a user's own script."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import brian2
import numpy as np
import sympy

from bgbrian._messages import InputError
from bgbrian._model.clamp import derivatives
from bgbrian._model.functions import clip
from bgbrian._model.lines import WHITE_NOISE, Line, reachable
from bgbrian._model.noise import drawn_at_start, multiplicative_noise, name_draws
from bgbrian._model.spiking import (
    AFTER_SPIKE,
    INITIAL,
    REFRACTORY_PERIOD,
    UNLESS_REFRACTORY,
    Spiking,
    spiking_of,
)
from bgbrian._model.steady import starting_state
from bgbrian._model.stepping import FAST_METHOD
from bgbrian._model.stepping.moves import move_block, move_voltages
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.structure import blocks, compartments, kinetic_schemes
from bgbrian._model.symbolic import expand

_ABOVE = "v > v_spike"
_PAST_THRESHOLD = 1e-3  # volt


def neuron_group(
    lines: tuple[Line, ...], values: Mapping[str, Any], size: int, options: Mapping[str, Any]
) -> tuple[brian2.NeuronGroup, dict[str, Any]]:
    """The group, and the values that its constants and states start with."""
    spiking = spiking_of(lines)
    if not spiking.is_refractory and options.get("refractory", False) is False:
        lines = tuple(line.without_flag(UNLESS_REFRACTORY) for line in lines)
    options = {"method": _default_method(lines), "namespace": {}} | spike_options(spiking) | dict(options)
    if options["method"] == FAST_METHOD:
        options["method"] = _stable_method(lines)
    group = brian2.NeuronGroup(size, "\n".join(_declarations(lines, spiking)), **options)

    named, draws = name_draws(lines)
    random = np.random.default_rng(np.random.randint(2**31) if draws else 0)  # so that brian2.seed holds
    context = {draw.name: draw.mean for draw in draws} | {"i": np.arange(size), "N": size}
    context |= {draw.name: draw.sample(random, size) for draw in drawn_at_start(named, draws)}
    start = starting_state(named, {**values, **context})
    for name, value in {**values, **start}.items():
        is_uniform = np.all(value == np.ravel(value)[0])
        group.set_states({name: float(np.ravel(value)[0]) if is_uniform else value}, units=False)
    return group, {**values, **start}


def spike_options(spiking: Spiking) -> dict[str, str]:
    """The threshold, reset and refractoriness of a NeuronGroup that declares `bg_refractory : second`."""
    reset = ["v = v_spike"] if "v" in spiking.reset else []
    reset += [f"bg_refractory = {REFRACTORY_PERIOD}"] if spiking.is_refractory else []
    reset += [f"bg_new_{name} = 1.0*{name}{AFTER_SPIKE}" for name in spiking.reset]
    reset += [f"{name} = bg_new_{name}" for name in spiking.reset]
    options = {"threshold": _ABOVE} | ({"reset": "\n".join(reset)} if reset else {})
    if spiking.is_refractory:
        return options | {"refractory": "bg_refractory"}
    return options if "v" in spiking.reset else options | {"refractory": _ABOVE}


def _declarations(lines: tuple[Line, ...], spiking: Spiking) -> list[str]:
    """Each constant is a variable. Brian2 lets a shared line read only what is shared too."""
    shared = reachable(lines, [line.name for line in lines if "shared" in line.flags and line.is_noisy])
    declarations = ["bg_refractory : second"] if spiking.is_refractory else []
    for line in lines:
        flags = ["shared"] if line.name in shared else []
        if line.is_constant:
            declarations.append(f"{line.name} : {line.unit}" + " (shared)" * len(flags))
        elif not (line.name.endswith(INITIAL) and line.draws_numbers):
            flags += ["constant over dt"] if line.draws_numbers else []
            declarations.append(replace(line, flags=(*line.without_flag("shared").flags, *flags)).text)
    return declarations


def _default_method(lines: tuple[Line, ...]) -> str:
    """Brian2's own, unless the cell has something that an explicit method may well diverge on."""
    rates = derivatives(lines)
    gates = {name: rate for name, rate in rates.items() if name != "v"}
    is_coupled = len(blocks(gates, kinetic_schemes(lines, gates))) < len(gates)
    is_delicate = is_coupled or len(compartments(lines, rates)) > 1 or "v" in spiking_of(lines).reset
    if is_delicate and not multiplicative_noise(lines):
        return FAST_METHOD
    return "heun" if any(WHITE_NOISE.fullmatch(name) for line in lines for name in line.uses) else "rk4"


def _stable_method(lines: tuple[Line, ...]) -> Callable[..., str]:
    """The engine's moves, with the gates' cut in two, so that all states are at one time between steps."""
    if line := multiplicative_noise(lines):
        raise InputError(f"{line.where}: the method {FAST_METHOD} takes no noise that a state scales.")
    # Brian2 computes these ahead of the step.
    held = [line for line in lines if not line.is_state and "constant over dt" in line.flags]
    lines, draws = name_draws([replace(line, expression="0") if line in held else line for line in lines])
    formulas, white = expand(lines), [draw.name for draw in draws if draw.kind == "xi"]
    rates = {line.name: formulas[line.name] for line in lines if line.is_state}
    free = sympy.Symbol("_free")
    paused = [line.name for line in lines if line.is_state and UNLESS_REFRACTORY in line.flags]
    rates |= {name: free * rates[name] for name in paused}
    voltages = compartments(lines, rates)
    gates = {name: rate for name, rate in rates.items() if name not in voltages}
    schemes = kinetic_schemes(lines, gates)

    code, (t, dt) = Statements(()), sympy.symbols("t dt")
    code.lines += ["_free = 1.0*int(not_refractory)"] if paused else []
    needed = reachable(lines, rates)
    drawn = [draw for draw in draws if draw.name in needed]
    code.lines += [f"{draw.name} = {'rand' if draw.kind == 'rand' else 'randn'}()" for draw in drawn]

    def move_gates(order: int, time: sympy.Expr) -> None:
        for block in blocks(gates, schemes)[::order]:
            halved = {name: gates[name].xreplace({t: time}) / 2 for name in block}
            for name, change in move_block(code, halved, schemes, ()).items():
                code.add_to(name, change)

    move_gates(1, t + dt / 4)
    centred = {name: rates[name].xreplace({t: t + dt / 2}) for name in voltages}
    changes, kept = move_voltages(code, centred, white).changes, sympy.S.One
    if "v" in spiking_of(lines).reset:  # the gates must not see a runaway upstroke
        threshold = sympy.Symbol("v_spike") if "v_spike" in rates else formulas["v_spike"]
        room = clip(threshold - sympy.Symbol("v"), 0, sympy.oo) + _PAST_THRESHOLD
        kept = code.let("kept", room / clip(changes["v"], room, sympy.oo))
    for name, change in changes.items():
        code.add_to(name, kept * change)
    move_gates(-1, t + 3 * dt / 4)
    return lambda equations, variables=None, method_options=None: code.code
