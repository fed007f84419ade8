"""The fast integrator, derived from a model's equations.

The gates (every state but the voltages) live half a step apart from the voltages. A step first moves the
gates across the present voltages, then the voltages across the new gates. That is second order with one
evaluation of the rates, and stable however fast a state is.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy

from bgbrian._engine import firing
from bgbrian._engine.plan import GroupPlan, input_name, previous_input_name
from bgbrian._engine.probes import gather
from bgbrian._model.functions import positive, round_down
from bgbrian._model.stepping.moves import DT, for_share, move_block, move_voltages
from bgbrian._model.stepping.statements import Statements, Table
from bgbrian._model.structure import Rates, Scheme, blocks, compartments, kinetic_schemes
from bgbrian._model.symbolic import names_in

_T = sympy.Symbol("t")
# The share of a gate's move that comes before the step's edge. The first move starts from t = 0.
_BEFORE_EDGE = positive(_T) / 2
# In single precision these lose the digits that matter as their argument grows.
_PERIODIC = (sympy.sin, sympy.cos, sympy.tan, round_down)


@dataclass(frozen=True)
class Loop:
    """Brian2 statements for every cell."""

    code: str
    single_precision: bool


@dataclass(frozen=True)
class Step:
    """What runs in a step, in order. The graded synapses are summed between `gates` and `voltages`."""

    tables: tuple[Table, ...]
    gates: tuple[Loop, ...]
    voltages: Loop
    reset: str
    scratch: tuple[str, ...]  # variables that the statements need beside the model's
    doubles: frozenset[str]  # states that are kept in double precision even if the voltage is not


@lru_cache(maxsize=256)
def derive(group: GroupPlan, compiled: bool) -> Step:
    rates = firing.paused_rates(group)
    voltages = [name for name in compartments(group.lines, rates) if name not in group.outputs]
    gates = {name: rate for name, rate in rates.items() if name not in voltages}
    tabulated = [] if group.needs_double else voltages if compiled else ["v"]
    tables = [Table(group.uniform, voltage) for voltage in tabulated]
    single = compiled and len(voltages) == 1 and _suits_single_precision(group)

    schemes = kinetic_schemes(group.lines, gates)
    ordered = blocks(gates, schemes)
    # Solving for several states at once loses too many digits for single precision.
    runs = itertools.groupby(ordered, key=lambda block: single and len(block) == 1)
    runs_of_blocks = [(in_single, list(run)) for in_single, run in runs] or [(single, [])]
    centred = _centred(group, gates)
    loops, carries = [], []
    for number, (in_single, run) in enumerate(runs_of_blocks, start=1):
        code = Statements(group.uniform | {"t"}, tables)
        for block in run:
            _move_gates(code, group, {name: gates[name] for name in block}, schemes, centred, in_single)
        if number == len(runs_of_blocks):
            _record(code, group, centred, ordered)
        loops.append(Loop(code.code, in_single))
        carries += code.carries
    loops, passed_on = _pass_between(loops)

    code = Statements(group.uniform | {"t"}, tables)
    shares = firing.voltage_shares(code, group, voltages)
    at_middle = {
        name: for_share(rates[name].xreplace({_T: _T + DT / 2}), shares[name], group.white)
        for name in voltages
    }
    changes = firing.fire(code, group, move_voltages(code, at_middle, group.white), shares["v"])
    for name, change in changes.items():
        code.add_to(name, change, compensated=single)

    gate_code = "\n".join(loop.code for loop in loops)
    previous = [
        name for name in group.all_inputs if re.search(rf"\b{previous_input_name(name)}\b", gate_code)
    ]
    code.lines += [f"{previous_input_name(name)} = 1.0*{input_name(name)}" for name in previous]
    return Step(
        tables=tuple(table for table in tables if table.names),
        gates=tuple(loops),
        voltages=Loop(code.code, single),
        reset=firing.reset_code(group),
        scratch=(*carries, *code.carries, *passed_on, *map(previous_input_name, previous)),
        doubles=frozenset(name for block in ordered if len(block) > 1 for name in block),
    )


def _suits_single_precision(group: GroupPlan) -> bool:
    """It doubles the cells per instruction, but cannot tell one step from the next in t."""
    formulas = [*group.rates.values(), *group.recorded]
    periodic = names_in(*(call for formula in formulas for call in formula.atoms(*_PERIODIC)))
    is_plain = group.has_plain_threshold and not group.needs_double
    return is_plain and "t" not in names_in(*formulas) and periodic <= group.uniform | {"v"}


def _centred(group: GroupPlan, gates: Rates) -> dict[sympy.Symbol, sympy.Expr]:
    """A gate's move is centred on the edge between two steps, and so are the values that it reads."""
    centred = {sympy.Symbol(name): sympy.Symbol(f"_centred_{name}") for name in gates}
    for name in group.all_inputs:
        now, previous = sympy.symbols([input_name(name), previous_input_name(name)])
        centred[now] = now + (previous - now) * _BEFORE_EDGE
    return centred


def _move_gates(
    code: Statements,
    group: GroupPlan,
    rates: Rates,
    schemes: Sequence[Scheme],
    centred: dict[sympy.Symbol, sympy.Expr],
    single: bool,
) -> None:
    others = {old: new for old, new in centred.items() if old.name not in rates}
    changes = move_block(
        code, {name: rate.xreplace(others) for name, rate in rates.items()}, schemes, group.white
    )
    for name, change in changes.items():
        state = sympy.Symbol(name)
        code.assign({centred[state]: state + code.let("share", _BEFORE_EDGE) * change})
        if _is_noisy(group, list(rates)):
            code.assign({f"_sampled_{name}": 1.0 * state})
        code.add_to(name, code.let("share", _BEFORE_EDGE + 0.5) * change, compensated=single)


def _is_noisy(group: GroupPlan, block: Sequence[str]) -> bool:
    return not names_in(*(group.rates[name] for name in block)).isdisjoint(draw.name for draw in group.draws)


def _record(
    code: Statements,
    group: GroupPlan,
    centred: dict[sympy.Symbol, sympy.Expr],
    ordered: Sequence[Sequence[str]],
) -> None:
    """A noisy gate is recorded as it was half a step ago, since the mean of two values has less variance."""
    noisy = [name for block in ordered if _is_noisy(group, block) for name in block]
    now = centred | {sympy.Symbol(name): sympy.Symbol(f"_sampled_{name}") for name in noisy}
    values = [f"_recorded{index}" for index in range(len(group.recorded))]
    for value, formula in zip(values, group.recorded, strict=True):
        code.assign({value: code.look_up(formula.xreplace(now))})
    code.lines += gather(group, values)


def _pass_between(loops: list[Loop]) -> tuple[list[Loop], list[str]]:
    """What one loop computes for a later one must be a variable of the group."""
    temporary, passed_on = r"\b_(?:centred|sampled)_\w+", set()
    for loop in loops:
        assigned = re.findall(rf"^({temporary}) =", loop.code, re.MULTILINE)
        passed_on |= set(re.findall(temporary, loop.code)).difference(assigned)

    def renamed(name: re.Match[str]) -> str:
        return f"bg{name[0]}" if name[0] in passed_on else name[0]

    loops = [Loop(re.sub(temporary, renamed, loop.code), loop.single_precision) for loop in loops]
    return loops, [f"bg{name}" for name in sorted(passed_on)]
