"""The Brian2 statements that move a synapse between spikes, and that read it for a probe."""

import sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from bgbrian._engine.gates import (
    GateMoves,
    T,
    Values,
    clear_late_sums,
    over_the_step,
    pending_sums,
)
from bgbrian._engine.groups import draw_statements
from bgbrian._engine.plan import SynapsePlan
from bgbrian._engine.synapses.variables import (
    LAG,
    LAST_UPDATE,
    NUMBER,
    OWN,
    SALT,
    linearised_names,
    seen_name,
)
from bgbrian._model.functions import clip, derivative, exp, exprel
from bgbrian._model.stepping.moves import DT, for_share
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.symbolic import names_in
from bgbrian._model.synapses.synapse import POST, PRE


def variables_of(plan: SynapsePlan) -> list[str]:
    """Those of each synapse that change as it runs."""
    names = [*plan.states, *pending_sums(plan), *(seen_name(name) for name in _probed_gates(plan))]
    names += [LAST_UPDATE] * bool(solutions_at(plan, T))
    names += [f"{OWN}{key}_count" for key in ("on_pre", "on_post") if plan.event_draws]
    return [*names, *(name for number in range(len(plan.outputs)) for name in linearised_names(number))]


def step_code(plan: SynapsePlan, delay_line: str = "") -> str:
    """Moves the states that are not event-driven. `delay_line` names the function for each delayed name."""
    code, solved = Statements({"dt", "t"}), solutions_at(plan, T)
    for name in delayed_names(plan):
        code.lines.append(f"_late_{name} = {delay_line}_{name}({name}, {LAG}/dt, {name}, {NUMBER})")
        solved[sympy.Symbol(name)] = sympy.Symbol(f"_late_{name}")
    rates = {name: rate.xreplace(solved) for name, rate in plan.rates.items()}
    if plan.delays_source:  # they keep their start until the delay has passed
        begun = clip((T + DT / 2 - sympy.Symbol(LAG)) / clip(T + DT / 2, 0, DT), 0, 1)
        rates = {name: for_share(rate, begun, plan.white) for name, rate in rates.items()}
    moves = GateMoves(plan, rates)
    for block in moves.blocks:
        moves.move(code, block)
    code.assign({seen_name(name): 1.0 * moves.at_edge[sympy.Symbol(name)] for name in _probed_gates(plan)})
    for number, output in enumerate(plan.outputs):
        level = plan.value(output).xreplace(solved).xreplace(over_the_step(plan))
        slopes = [derivative(level, sympy.Symbol(f"v{end}")) for end in (POST, PRE)]
        code.assign(
            {name: 1.0 * part for name, part in zip(linearised_names(number), [level, *slopes], strict=True)}
        )
    clear_late_sums(code, plan)
    return with_draws(plan, code.code)


def delayed_names(plan: SynapsePlan) -> list[str]:
    read = names_in(*plan.rates.values()) if plan.delays_source else ()
    return sorted(name for name in read if name.endswith(PRE))


def probe_code(plan: SynapsePlan, number: int) -> str:
    """Reads a line at the start of the step, and changes nothing."""
    seen = {sympy.Symbol(name): sympy.Symbol(seen_name(name)) for name in _probed_gates(plan)}
    code = Statements({"dt", "t"})
    value = plan.recorded[number].xreplace(seen | solutions_at(plan, T))
    code.assign({"_synaptic_var": sympy.Symbol(f"{OWN}share{number}") * value})
    return with_draws(plan, code.code)


def catch_up_code(plan: SynapsePlan) -> str:
    """Brings the event-driven states to the present, which must be done before their constants change."""
    code, solved = Statements({"dt", "t"}), solutions_at(plan, T)
    code.assign(code.let_each("solved", solved) | {LAST_UPDATE: 1.0 * T})
    return code.code if solved else ""


def solutions_at(plan: SynapsePlan, time: sympy.Expr) -> Values:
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


def with_draws(plan: SynapsePlan, code: str, count: str = "") -> str:
    """A draw at a spike is hashed from the `count` of such spikes so far, and so is the same at any step."""
    drawing = [*draw_statements(plan.draws), *draw_statements(plan.event_draws, count, len(plan.draws))]
    needed = [line for line in drawing if line.partition(" ")[0] in get_identifiers(code)]
    keys = {
        "bg_noise_key": f"abs(bg_noise_key_post - {SALT})",
        "bg_shared_key": f"abs(bg_shared_key_post - {plan.salt}.0)",
    }
    counting = [f"{count} += 1"] if count and plan.event_draws else []
    return "\n".join([*(word_substitute(line, keys) for line in needed), *filter(None, [code]), *counting])
