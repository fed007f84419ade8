"""The Brian2 statements of `on_pre` and `on_post`, written for cells that the fast integrator moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from bgbrian._engine import firing
from bgbrian._engine.gates import (
    T,
    Values,
    kicked_gates,
    late_gates,
    pending_sums,
    voltages_of,
)
from bgbrian._engine.plan import GroupPlan, SynapsePlan, kick_name, late_name
from bgbrian._engine.synapses.each_step import (
    solutions_at,
    with_draws,
)
from bgbrian._engine.synapses.variables import (
    ARRIVAL,
    LAST_UPDATE,
    OWN,
)
from bgbrian._model.functions import clip, derivative
from bgbrian._model.spiking import AFTER_SPIKE
from bgbrian._model.stepping.moves import DT, divisor_of
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.symbolic import is_linear, names_in, to_sympy
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.synapse import POST, PRE

_PLACE = sympy.Symbol("_place")  # the same, in steps from the start of the present one


def event_code(plan: SynapsePlan, key: str, source: GroupPlan, target: GroupPlan) -> str:
    """What `on_pre` or `on_post` does at one synapse. It runs at the end of the step in which it is due."""
    statements: Sequence[Statement] = getattr(plan, key)
    code, arrival = Statements({"dt", "t"}), sympy.Symbol(ARRIVAL)
    code.assign({_PLACE: (arrival - T) / DT})
    ends = [_End(plan, ""), _End(source, PRE), _End(target, POST)]
    before: Values = {}  # each name's value as the spike arrives
    for end in ends:
        before |= {end.symbol(name): end.value_on_arrival(name) for name in end.group.rates}
    solved = code.let_each("solved", solutions_at(plan, arrival))
    before |= solved

    now, changes = before | {T: arrival}, dict[sympy.Symbol, sympy.Expr]()
    for statement in statements:
        name = sympy.Symbol(statement.target)
        end, old = _end_of(statement.target, ends), now.get(name, name)
        line = statement.right_side if statement.is_increment else statement.assignment
        formula = to_sympy(
            line.tree, lambda read, _: plan.value(read) if read in plan.formulas else sympy.Symbol(read)
        )
        value = code.let("value", 1.0 * formula.xreplace(now))
        change = {"+": value, "-": -value}.get(statement.operator, value - old)
        is_free = end.is_free(statement.target)
        now[name] = value if is_free == 1 and not statement.is_increment else old + is_free * change
        changes[name] = changes.get(name, 0) + is_free * change

    assignments: Values = dict(solved) | ({sympy.Symbol(LAST_UPDATE): arrival} if solved else {})
    for name, change in changes.items():
        if name.name in plan.formulas:  # and so no temporary
            assignments |= _end_of(name.name, ends).writes(name.name, code.let("change", change), now[name])
    code.assign(code.let_each("new", {name: 1.0 * value for name, value in assignments.items()}))
    return with_draws(plan, code.code, f"{OWN}{key}_count")


@dataclass(frozen=True)
class _End:
    """The source, the target or the synapse itself, as a spike finds it. Its names end in `suffix`."""

    group: GroupPlan
    suffix: str

    def symbol(self, name: str) -> sympy.Symbol:
        return sympy.Symbol(name + self.suffix)

    def value_on_arrival(self, name: str) -> sympy.Expr:
        """A state as the spike finds it: after an earlier reset in the step, and with other spikes' kicks."""
        group, value = self.group, sympy.Symbol(name)
        if not group.is_fast:
            return self.symbol(name)
        if name not in voltages_of(group):
            rate, state = group.rates[name], value
            follows_itself = is_linear(rate, [name]) and names_in(rate) <= {name, *group.given}
            if follows_itself and name not in group.spiking.paused:  # from the middle of the step
                value += (_PLACE - 0.5) * DT * rate / divisor_of(DT * derivative(rate, state))
        if name in group.spiking.reset:
            arrival = firing.arrival_at(group, _PLACE)
            value += arrival.after_spike * (group.value(name + AFTER_SPIKE) - value)
        if kick_name(name) in [*pending_sums(group), *firing.jumps_after_reset(group)]:
            value += sympy.Symbol(kick_name(name))
        return self._seen_by_synapse(value)

    def is_free(self, target: str) -> sympy.Expr:
        """0 while a state that is flagged (unless refractory) ignores spikes, and otherwise 1."""
        if self.group.is_fast and target.removesuffix(self.suffix) in self.group.spiking.paused:
            return self._seen_by_synapse(firing.arrival_at(self.group, _PLACE).is_free)
        return sympy.S.One

    def writes(self, target: str, change: sympy.Expr, new: sympy.Expr) -> Values:
        """The new values of the variables through which a change reaches its state."""
        group, name = self.group, target.removesuffix(self.suffix)
        is_gate = group.is_fast and name in kicked_gates(group)
        if not (is_gate or (group.is_fast and name in group.spiking.reset and name in group.rates)):
            return {self.symbol(name): self.symbol(name) + change if name in group.rates else new}
        kicked = sympy.S.One  # the part that waits for the next move, or for the reset
        if name in group.spiking.reset:
            arrival = firing.arrival_at(group, _PLACE)
            kicked = self._seen_by_synapse(arrival.after_spike + (1 - arrival.fired) * int(is_gate))
        added = {name: 1 - kicked, kick_name(name): kicked}
        if name in late_gates(group):
            added[late_name(name)] = kicked * clip(1 - _PLACE, 0, 1)
        return {
            self.symbol(key): self.symbol(key) + part * change for key, part in added.items() if part != 0
        }

    def _seen_by_synapse(self, formula: sympy.Expr) -> sympy.Expr:
        names = names_in(formula) - {"t", "dt", _PLACE.name}
        return formula.xreplace({sympy.Symbol(name): self.symbol(name) for name in names})


def _end_of(name: str, ends: Sequence[_End]) -> _End:
    return [end for end in ends if name.endswith(end.suffix)][-1]
