"""Thresholds that move, resets and refractory periods, at their exact times within a step.

Times here are in steps from the start of the present one. A cell whose v is reset stops at the spike, and
makes up the rest of that step in the next. So its spike times do not drift by a part of a step each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import oo

from bgbrian._engine.gates import late_gates, voltages_of
from bgbrian._engine.plan import GroupPlan, kick_name, late_name
from bgbrian._model.functions import clip, exprel, positive
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD
from bgbrian._model.stepping.moves import DT, Changes, VoltageMove, for_share
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.structure import compartments
from bgbrian._model.symbolic import is_linear, names_in

VARIABLES = (
    "bg_when",  # of the spike in this step, and 1 or more without one
    "bg_wait",  # the end of the refractory period
    "bg_owed",  # the part of the last step that the voltages have still to go
    "bg_excess",  # of v over v_spike at the end of the last step
)
NO_WAIT = -1.0
_WHEN, _WAIT, _OWED, _EXCESS = sympy.symbols(VARIABLES)
_V, _T = sympy.symbols("v t")
_TINY = 1e-30
_SAME_TIME = 1e-5  # steps


def paused_rates(group: GroupPlan) -> dict[str, sympy.Expr]:
    """The live states' rates, with those gates stopped that are flagged (unless refractory)."""
    rates, voltages = dict(group.rates), compartments(group.lines, group.rates)
    for name in group.spiking.paused:
        if name in rates and name not in voltages:
            rates[name] = for_share(rates[name], clip(0.5 - _WAIT, 0, 1), group.white)
    return rates


def voltage_shares(code: Statements, group: GroupPlan, voltages: Sequence[str]) -> dict[str, sympy.Expr]:
    """For how many steps each voltage moves in this one."""
    moving = 1 + _OWED if "v" in group.spiking.reset else sympy.S.One
    paused = group.spiking.paused
    return code.let_each(
        "share", {name: clip(1 - _WAIT, 0, moving) if name in paused else moving for name in voltages}
    )


def may_run_away(group: GroupPlan) -> bool:
    """Whether v may shoot up without bound before its reset, as AdEx's does."""
    return "v" in group.spiking.reset and not is_linear(group.rates["v"], ["v"])


def fire(code: Statements, group: GroupPlan, move: VoltageMove, share: sympy.Expr) -> Changes:
    """Find this step's spike, and give the voltages' changes up to it."""
    if group.has_plain_threshold:
        code.lines.append("bg_v_before = v")
        return move.changes
    threshold, change = group.value("v_spike").xreplace({_T: _T + DT}), move.changes["v"]
    if not group.fires_above_threshold:
        before, after = _EXCESS, code.let("excess", (_V - threshold).xreplace({_V: _V + change}))
        crossed = positive(after) * (1 - positive(before))
        if "v" in group.written:  # a jump between the steps may have crossed already
            before = code.let("jumped", _V - group.value("v_spike"))
            crossed = positive(clip(after, before, oo)) * (1 - positive(_EXCESS))
        code.assign({_WHEN: clip(-before / clip(after - before, _TINY, oo), 0, 1 - 1e-12) + 1 - crossed})
        code.assign({_EXCESS: 1.0 * after})
        return move.changes

    gap = code.let("gap", threshold - _V)
    along_line = code.let("along", clip(gap, 0, oo) / clip(change, _TINY, oo) + 1 - positive(change))
    reached = along_line
    if may_run_away(group):  # then the linearised move falls far short. This is exact for an exponential
        straight = code.let("straight", clip(gap, 0, oo) / clip(move.euler, _TINY, oo))
        is_runaway = positive(move.z) * positive(move.euler)
        reached = clip(reached, -oo, straight * exprel(-clip(move.z, 0, oo) * straight, 0) + 1 - is_runaway)
    reached *= 1 - positive(-gap)
    code.assign({_WHEN: clip(1 - share + share * reached, _WAIT, oo)})
    code.assign({_WAIT: clip(_WAIT - 1, NO_WAIT, oo)})
    if "v" not in group.spiking.reset:
        return move.changes
    fired = code.let("fired", positive(1 - _WHEN))
    code.assign({_OWED: clip(1 - _WHEN, 0, 1)})
    # A runaway upstroke is over before the other compartments can follow it.
    gone = 1 - fired * (1 - clip(along_line, 0, 1) * (1 - positive(move.gating - 1)))
    changes = {name: gone * other for name, other in move.changes.items()}
    return code.let_each("change", changes | {"v": (1 - fired) * change + fired * gap})


def jumps_after_reset(group: GroupPlan) -> list[str]:
    """Variables for what reaches a voltage between its spike and the end of that step, when it is reset."""
    return [
        kick_name(name) for name in voltages_of(group) if name in {*group.written} & {*group.spiking.reset}
    ]


def reset_code(group: GroupPlan, carried: Sequence[str]) -> str:
    """Every `_after_spike` line reads the states as they were at the spike.

    `carried` are the variables that hold the states' rounding errors.
    """
    code, at_spike = Statements(()), {_T: _T + DT * _WHEN}
    reset = [name for name in group.spiking.reset if name in group.rates]
    after = {sympy.Symbol(name): group.value(name + AFTER_SPIKE).xreplace(at_spike) for name in reset}
    for name in reset:
        if kick_name(name) in jumps_after_reset(group):
            after[sympy.Symbol(name)] += sympy.Symbol(kick_name(name))
    if "v" in reset and "v" not in group.spiking.paused:
        # v's next move is longer by the part that it owes, which this step's kicks must not count twice in.
        for name in [name for name in late_gates(group) if name in names_in(group.rates["v"])]:
            late, kick = sympy.symbols([late_name(name), kick_name(name)])
            after[late] = (late - _OWED * kick) / (1 + _OWED)
    if group.spiking.is_refractory:
        period = group.value(REFRACTORY_PERIOD).xreplace(at_spike)
        after[_WAIT] = clip(_WHEN + period / DT - 1, NO_WAIT, oo)
    code.assign(code.let_each("after", {name: 1.0 * value for name, value in after.items()}))
    stale = [
        *jumps_after_reset(group),
        *(f"bg_carry_{name}" for name in reset if f"bg_carry_{name}" in carried),
    ]
    return "\n".join([*filter(None, [code.code]), *(f"{name} = 0.0" for name in stale)])


@dataclass(frozen=True)
class Arrival:
    """When a spike reaches a cell, against what the cell itself does in that step. Each is 0 or 1."""

    fired: sympy.Expr  # the cell fires in this step
    after_spike: sympy.Expr  # and has done so already
    is_free: sympy.Expr  # it is not refractory


def arrival_at(group: GroupPlan, place: sympy.Expr) -> Arrival:
    """`place` is the time of the arrival. The resets of the step are still to come, as in Brian2."""
    is_free = positive(clip(place, 0, 1) - 1 - _WAIT + _SAME_TIME)
    if group.spiking.is_refractory:
        in_new_period = positive(_WHEN + group.value(REFRACTORY_PERIOD) / DT - place)
        is_free *= 1 - positive(place - _WHEN + _SAME_TIME) * positive(1 - _WHEN) * in_new_period
    return Arrival(positive(1 - _WHEN), positive(place - _WHEN - _SAME_TIME), is_free)
