"""The Brian2 statements of a projection's own synapses: at a spike, in each step, and for a probe."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from bgbrian._engine import firing
from bgbrian._engine.gates import (
    GateMoves,
    T,
    Values,
    clear_late_sums,
    kicked_gates,
    late_gates,
    over_the_step,
    pending_sums,
    voltages_of,
)
from bgbrian._engine.groups import draw_statements
from bgbrian._engine.plan import GroupPlan, SynapsePlan, kick_name, late_name
from bgbrian._model.functions import clip, derivative, exp, exprel
from bgbrian._model.spiking import AFTER_SPIKE
from bgbrian._model.stepping.moves import DT, divisor_of
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.symbolic import is_linear, names_in, to_sympy
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.synapse import POST, PRE

OWN = "bg_syn_"  # begins the name of each variable of a synapse, as Brian2 lets none be a cell's too
WEIGHT, SALT, LAG, NUMBER, LAST_UPDATE = (OWN + name for name in ("weight", "salt", "lag", "number", "last"))
ARRIVAL = OWN + "arrival"  # the time at which the spike reaches the synapse
_PLACE = sympy.Symbol("_place")  # the same, in steps from the start of the present one


def linearised_names(number: int) -> list[str]:
    """Of an output's value at the start of the step, and of its slopes by `v_post` and by `v_pre`."""
    return [f"{OWN}{part}{number}" for part in ("level", "post_slope", "pre_slope")]


def variables_of(plan: SynapsePlan) -> list[str]:
    """Those of each synapse that change as it runs."""
    names = [*plan.states, *pending_sums(plan), *(_seen_name(name) for name in _probed_gates(plan))]
    names += [LAST_UPDATE] * bool(_solutions(plan, T))
    names += [f"{OWN}{key}_count" for key in ("on_pre", "on_post") if plan.event_draws]
    return [*names, *(name for number in range(len(plan.outputs)) for name in linearised_names(number))]


def step_code(plan: SynapsePlan, delay_line: str = "") -> str:
    """Moves the states that are not event-driven. `delay_line` names the function for each delayed name."""
    code, solved = Statements({"dt", "t"}), _solutions(plan, T)
    for name in delayed_names(plan):
        code.lines.append(f"_late_{name} = {delay_line}_{name}({name}, {LAG}/dt, {name}, {NUMBER})")
        solved[sympy.Symbol(name)] = sympy.Symbol(f"_late_{name}")
    moves = GateMoves(plan, {name: rate.xreplace(solved) for name, rate in plan.rates.items()})
    for block in moves.blocks:
        moves.move(code, block)
    code.assign({_seen_name(name): 1.0 * moves.at_edge[sympy.Symbol(name)] for name in _probed_gates(plan)})
    for number, output in enumerate(plan.outputs):
        level = plan.value(output).xreplace(solved).xreplace(over_the_step(plan))
        slopes = [derivative(level, sympy.Symbol(f"v{end}")) for end in (POST, PRE)]
        code.assign(
            {name: 1.0 * part for name, part in zip(linearised_names(number), [level, *slopes], strict=True)}
        )
    clear_late_sums(code, plan)
    return _with_draws(plan, code.code)


def delayed_names(plan: SynapsePlan) -> list[str]:
    read = names_in(*plan.rates.values()) if plan.delays_source else ()
    return sorted(name for name in read if name.endswith(PRE))


def probe_code(plan: SynapsePlan, number: int) -> str:
    """Reads a line at the start of the step, and changes nothing."""
    seen = {sympy.Symbol(name): sympy.Symbol(_seen_name(name)) for name in _probed_gates(plan)}
    code = Statements({"dt", "t"})
    value = plan.recorded[number].xreplace(seen | _solutions(plan, T))
    code.assign({"_synaptic_var": sympy.Symbol(f"{OWN}share{number}") * value})
    return _with_draws(plan, code.code)


def catch_up_code(plan: SynapsePlan) -> str:
    """Brings the event-driven states to the present, as they must be before one of their constants changes."""
    code, solved = Statements({"dt", "t"}), _solutions(plan, T)
    code.assign(code.let_each("solved", solved) | {LAST_UPDATE: 1.0 * T})
    return code.code if solved else ""


def event_code(plan: SynapsePlan, key: str, source: GroupPlan, target: GroupPlan) -> str:
    """What `on_pre` or `on_post` does at one synapse. It runs at the end of the step in which it is due."""
    statements: Sequence[Statement] = getattr(plan, key)
    code, arrival = Statements({"dt", "t"}), sympy.Symbol(ARRIVAL)
    code.assign({_PLACE: (arrival - T) / DT})
    ends = [_End(plan, ""), _End(source, PRE), _End(target, POST)]
    before: Values = {}  # each name's value as the spike arrives
    for end in ends:
        before |= {end.symbol(name): end.value_on_arrival(name) for name in end.group.rates}
    solved = code.let_each("solved", _solutions(plan, arrival))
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
    return _with_draws(plan, code.code, f"{OWN}{key}_count")


@dataclass(frozen=True)
class _End:
    """The source, the target or the synapse itself, as a spike finds it. Its names end in `suffix`."""

    group: GroupPlan
    suffix: str

    def symbol(self, name: str) -> sympy.Symbol:
        return sympy.Symbol(name + self.suffix)

    def value_on_arrival(self, name: str) -> sympy.Expr:
        group, value = self.group, sympy.Symbol(name)
        if not group.is_fast:
            return self.symbol(name)
        if name not in voltages_of(group):
            rate, state = group.rates[name], value
            if (
                is_linear(rate, [name])
                and names_in(rate) <= {name, *group.given}
                and name not in group.spiking.paused
            ):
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


def _solutions(plan: SynapsePlan, time: sympy.Expr) -> Values:
    """Each event-driven state at this time, apart from those that stand still."""
    elapsed, solutions = time - sympy.Symbol(LAST_UPDATE), {}
    for name in [name for name in plan.event_driven if plan.formulas[name] != 0]:
        state, rate = sympy.Symbol(name), plan.formulas[name]
        slope, inflow = derivative(rate, state), rate.xreplace({state: sympy.S.Zero})
        if slope != 0 and not any(power.exp.is_negative for power in (inflow / slope).atoms(sympy.Pow)):
            steady = -inflow / slope
            solutions[state] = steady + (state - steady) * exp(slope * elapsed)
        else:  # the slope may be zero
            solutions[state] = state + rate * elapsed * exprel(slope * elapsed, 0)
    return solutions


def _probed_gates(plan: SynapsePlan) -> list[str]:
    return [name for name in plan.rates if name in names_in(*plan.recorded)]


def _seen_name(name: str) -> str:
    return f"{name}_seen"


def _with_draws(plan: SynapsePlan, code: str, count: str = "") -> str:
    """A draw at a spike is hashed from the `count` of such spikes so far, so it does not depend on the step."""
    drawing = [*draw_statements(plan.draws), *draw_statements(plan.event_draws, count, len(plan.draws))]
    needed = [line for line in drawing if line.partition(" ")[0] in get_identifiers(code)]
    keys = {
        "bg_noise_key": f"abs(bg_noise_key_post - {SALT})",
        "bg_shared_key": f"abs(bg_shared_key_post - {plan.salt}.0)",
    }
    counting = [f"{count} += 1"] if count and plan.event_draws else []
    return "\n".join([*(word_substitute(line, keys) for line in needed), *filter(None, [code]), *counting])
