"""Moving the gates of cells or of synapses from the middle of one step to the middle of the next.

A gate's value there stands for its mean over the step. What spikes add to a gate waits in two sums, which
the next move takes in: the amounts, and the amounts times how late in their step they were passed on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import sympy

from bgbrian._engine.plan import GroupPlan, input_name, kick_name, late_name, previous_input_name
from bgbrian._model.functions import derivative, positive
from bgbrian._model.stepping.moves import DT, divisor_of, move_block
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.structure import Rates, Scheme, blocks, compartments, kinetic_schemes
from bgbrian._model.symbolic import is_linear, names_in

T = sympy.Symbol("t")
# The share of a gate's move that comes before the step's edge. The first move starts from t = 0.
_BEFORE_EDGE = positive(T) / 2
Values = dict[sympy.Symbol, sympy.Expr]


@lru_cache(maxsize=256)
def voltages_of(group: GroupPlan) -> tuple[str, ...]:
    """The states that live on the edges of the steps. Synapses have none."""
    if "v" not in group.rates:
        return ()
    return tuple(name for name in compartments(group.lines, group.rates) if name not in group.outputs)


def kicked_gates(group: GroupPlan) -> list[str]:
    return [name for name in group.written if name in group.rates and name not in voltages_of(group)]


@lru_cache(maxsize=256)
def late_gates(group: GroupPlan) -> tuple[str, ...]:
    """The kicked gates whose effect in the step of the spike is made up for in the next.

    That is right to second order where all that reads the gate is linear in it. Elsewhere a spike acts from
    the end of its step, as in Brian2.
    """
    rates = {name: group.formulas[name] for name in group.states}
    readers = [*rates.values(), *map(group.value, group.outputs)]
    gates = {name: rate for name, rate in group.rates.items() if name not in voltages_of(group)}
    candidates = [name for name in kicked_gates(group) if all(is_linear(rate, [name]) for rate in readers)]
    alone = blocks(gates, kinetic_schemes(group.lines, gates)) if candidates else []
    return tuple(name for name in candidates if [name] in alone)


def over_the_step(group: GroupPlan) -> Values:
    """What stands for each name, after the gates' move, in a rate that is taken over the whole step."""
    late = {
        sympy.Symbol(name): sympy.Symbol(name) + sympy.Symbol(late_name(name)) for name in late_gates(group)
    }
    return late | {T: T + DT / 2}


def published_name(group: GroupPlan, line: str) -> str:
    """The variable that holds a line's mean over the step, for other groups to read."""
    is_variable = line in group.constants or (line in group.states and line not in late_gates(group))
    return line if is_variable or not group.is_fast else f"bg_output_{line}"


def pending_sums(group: GroupPlan) -> list[str]:
    return [*map(kick_name, kicked_gates(group)), *map(late_name, late_gates(group))]


def clear_late_sums(code: Statements, group: GroupPlan) -> None:
    code.lines += [f"{late_name(name)} = 0.0" for name in late_gates(group)]


@dataclass
class GateMoves:
    """Writes the moves block by block. Each reads the earlier ones' values at the step's edge."""

    group: GroupPlan
    rates: Rates
    schemes: Sequence[Scheme] = field(init=False)
    centred: Values = field(init=False)  # what a move reads: the means over its own interval
    sampled: Values = field(default_factory=dict)  # what a probe sees, where that is not the centred value

    def __post_init__(self) -> None:
        self.schemes = kinetic_schemes(self.group.lines, self.rates)
        self.centred = {sympy.Symbol(name): sympy.Symbol(f"_centred_{name}") for name in self.rates}
        for name in self.group.all_inputs:
            now, previous = sympy.symbols([input_name(name), previous_input_name(name)])
            self.centred[now] = now + (previous - now) * _BEFORE_EDGE

    @property
    def blocks(self) -> list[list[str]]:
        return blocks(self.rates, self.schemes)

    @property
    def at_edge(self) -> Values:
        return self.centred | self.sampled

    def move(self, code: Statements, block: Sequence[str], *, single: bool = False) -> None:
        others = {old: new for old, new in self.centred.items() if old.name not in block}
        rates = {name: self.rates[name].xreplace(others) for name in block}
        kicks, unseen = _take_kicks(code, self.group, rates)
        changes = move_block(code, rates, self.schemes, self.group.white, kicks)
        draws = [draw.name for draw in self.group.draws]
        is_noisy = not names_in(*(self.group.rates[name] for name in block)).isdisjoint(draws)
        for name, change in changes.items():
            state = sympy.Symbol(name)
            middle = state + code.let("share", _BEFORE_EDGE) * change
            late = sympy.Symbol(late_name(name)) if name in late_gates(self.group) else 0
            code.assign({self.centred[state]: middle + late})
            if is_noisy or name in kicks:
                # A noisy gate is seen as it was half a step ago, since a mean of two has less variance.
                self.sampled[state] = sympy.Symbol(f"_sampled_{name}")
                seen = 1.0 * state + 2 * unseen.get(name, 0) if is_noisy else middle + unseen[name]
                code.assign({self.sampled[state]: seen})
            code.add_to(name, code.let("share", _BEFORE_EDGE + 0.5) * change, compensated=single)


def _take_kicks(
    code: Statements, group: GroupPlan, rates: Mapping[str, sympy.Expr]
) -> tuple[dict[str, sympy.Expr], dict[str, sympy.Expr]]:
    """Each gate's kick, and the half of it that a value centred on the kick's own time lacks."""
    kicks, unseen = {}, {}
    for name in [name for name in kicked_gates(group) if name in rates]:
        z = code.let("z", DT * code.look_up(derivative(rates[name], sympy.Symbol(name))))
        damping, kick = code.let("damping", 1 / divisor_of(z)), sympy.Symbol(kick_name(name))
        if name in late_gates(group):  # the charge that is made up for comes out of the kick
            late = sympy.Symbol(late_name(name))
            code.assign({late: code.let("late", damping * late)})
            kick += z * late
        kicks[name] = code.let("kick", 1.0 * kick)
        unseen[name] = damping * kicks[name] / 2
        code.lines.append(f"{kick_name(name)} = 0.0")
    return kicks, unseen
