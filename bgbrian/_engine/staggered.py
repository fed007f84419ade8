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
from sympy import oo

from bgbrian._engine import firing
from bgbrian._engine.gates import (
    GateMoves,
    clear_late_sums,
    over_the_step,
    pending_sums,
    published_name,
    voltages_of,
)
from bgbrian._engine.plan import GroupPlan, gain_name, input_name, previous_input_name
from bgbrian._engine.probes import gather
from bgbrian._model.functions import clip, round_down
from bgbrian._model.stepping.moves import VoltageMove, for_share, move_voltages
from bgbrian._model.stepping.statements import Statements, Table
from bgbrian._model.structure import Rates
from bgbrian._model.symbolic import names_in

UNCOUPLED_CHANGE = "bg_uncoupled_change"  # of v in this step, if the coupled totals were zero
# In single precision these lose the digits that matter as their argument grows.
_PERIODIC = (sympy.sin, sympy.cos, sympy.tan, round_down)
_PAST_THRESHOLD = 5e-3  # volt. The neighbours of a cell that is reset feel no more of its upstroke


@dataclass(frozen=True)
class Loop:
    """Brian2 statements for every cell."""

    code: str
    single_precision: bool


@dataclass(frozen=True)
class Step:
    """What runs in a step, in order.

    Graded synapses are summed after `gates`. Gap junctions are solved after `forecast`, which moves nothing.
    """

    tables: tuple[Table, ...]
    gates: tuple[Loop, ...]
    forecast: Loop
    voltages: Loop
    reset: str
    scratch: tuple[str, ...]  # variables that the statements need beside the model's
    doubles: frozenset[str]  # variables that are kept in double precision even if the voltage is not


@lru_cache(maxsize=256)
def derive(group: GroupPlan, compiled: bool) -> Step:
    rates, voltages = firing.paused_rates(group), voltages_of(group)
    tabulated = [] if group.needs_double else voltages if compiled else ["v"]
    tables = [Table(group.uniform, voltage) for voltage in tabulated]
    single = compiled and len(voltages) == 1 and _suits_single_precision(group)

    moves = GateMoves(group, {name: rate for name, rate in rates.items() if name not in voltages})
    # Solving for several states at once loses too many digits for single precision.
    runs = itertools.groupby(moves.blocks, key=lambda block: single and len(block) == 1)
    runs_of_blocks = [(in_single, list(run)) for in_single, run in runs] or [(single, [])]
    published = {published_name(group, line): line for line in group.outputs}
    published = {name: line for name, line in published.items() if name != line}
    loops, carries = [], []
    for number, (in_single, run) in enumerate(runs_of_blocks, start=1):
        code = Statements(group.uniform | {"t"}, tables)
        for block in run:
            moves.move(code, block, single=in_single)
        if number == len(runs_of_blocks):
            _record(code, group, moves)
            for name, line in published.items():
                code.assign({name: code.look_up(group.value(line).xreplace(over_the_step(group)))})
        loops.append(Loop(code.code, in_single))
        carries += code.carries
    loops, passed_on = _pass_between(loops)

    code = Statements(group.uniform | {"t"}, tables)
    if not group.source:
        move, share = _move_voltages(code, group, rates)
        for name, change in firing.fire(code, group, move, share).items():
            code.add_to(name, change, compensated=single)
    clear_late_sums(code, group)

    gate_code = "\n".join(loop.code for loop in loops)
    previous = [
        name for name in group.all_inputs if re.search(rf"\b{previous_input_name(name)}\b", gate_code)
    ]
    code.lines += [f"{previous_input_name(name)} = 1.0*{input_name(name)}" for name in previous]
    forecast = Loop(_forecast(group, rates, tables) if group.is_coupled else "", single)
    scratch = [*carries, *code.carries, *passed_on, *map(previous_input_name, previous), *published]
    in_blocks = [name for block in moves.blocks if len(block) > 1 for name in block]
    counters = set(group.written).intersection(group.constants)
    return Step(
        tables=tuple(table for table in tables if table.names),
        gates=tuple(loops),
        forecast=forecast,
        voltages=Loop(code.code, single),
        reset=firing.reset_code(group, carried=[*carries, *code.carries]),
        scratch=(
            *scratch,
            *pending_sums(group),
            *firing.jumps_after_reset(group),
            *coupling_variables(group),
        ),
        doubles=frozenset([*in_blocks, *counters, *coupling_variables(group), *group.coupled_totals]),
    )


def coupling_variables(group: GroupPlan) -> list[str]:
    """What the forecast tells the solver of the junctions."""
    return [UNCOUPLED_CHANGE, *map(gain_name, group.coupled_totals)] if group.is_coupled else []


def _suits_single_precision(group: GroupPlan) -> bool:
    """It doubles the cells per instruction, but cannot tell one step from the next in t."""
    formulas = [*group.rates.values(), *group.recorded, *map(group.value, group.outputs)]
    periodic = names_in(*(call for formula in formulas for call in formula.atoms(*_PERIODIC)))
    is_simple_reset = (
        group.fires_above_threshold and "v_spike" in group.given and not firing.may_run_away(group)
    )
    is_plain = (group.has_plain_threshold or is_simple_reset) and not group.needs_double
    return is_plain and "t" not in names_in(*formulas) and periodic <= group.uniform | {"v"}


def _move_voltages(
    code: Statements, group: GroupPlan, rates: Rates, inputs: Sequence[str] = ()
) -> tuple[VoltageMove, sympy.Expr]:
    """The move, and for how many steps v makes it."""
    shares = firing.voltage_shares(code, group, voltages_of(group))
    at_middle = {
        name: for_share(rates[name].xreplace(over_the_step(group)), share, group.white)
        for name, share in shares.items()
    }
    return move_voltages(code, at_middle, group.white, inputs), shares["v"]


def _forecast(group: GroupPlan, rates: Rates, tables: Sequence[Table]) -> str:
    code = Statements(group.uniform | {"t"}, tables)
    move, _ = _move_voltages(code, group, rates, group.coupled_totals)
    change = move.changes["v"] - sum(gain * sympy.Symbol(total) for total, gain in move.gains.items())
    if "v" in group.spiking.reset:
        change = clip(change, -oo, clip(group.value("v_spike") - sympy.Symbol("v"), 0, oo) + _PAST_THRESHOLD)
    code.assign({UNCOUPLED_CHANGE: change, **{gain_name(total): gain for total, gain in move.gains.items()}})
    return code.code


def _record(code: Statements, group: GroupPlan, moves: GateMoves) -> None:
    values = [f"_recorded{index}" for index in range(len(group.recorded))]
    for value, formula in zip(values, group.recorded, strict=True):
        code.assign({value: code.look_up(formula.xreplace(moves.at_edge))})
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
