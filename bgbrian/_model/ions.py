"""A cell's ions, told by the names of its lines: their currents, their pools, and the loops between them.

An ion goes by NEURON's name for it, such as `ca`.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import sympy
from brian2 import mmolar, volt

from bgbrian._messages import notice_once
from bgbrian._model.checks import CURRENTS
from bgbrian._model.functions import derivative
from bgbrian._model.lines import Line, reachable
from bgbrian._model.spiking import INITIAL
from bgbrian._model.symbolic import expand, numeric, to_sympy
from bgbrian._remembered import remembered

Role = Literal["inside", "outside", "reversal"]
SIDES: tuple[Role, ...] = ("inside", "outside")
FILLS = "_fills_"

_USUAL_IONS = ("ca", "k", "na")
# For each role, NEURON's name and the names that papers use.
_SPELLINGS = {
    "inside": ("{}i", "(?i:{}(_in|_?i)?)"),
    "outside": ("{}o", "(?i:{}_?o(ut)?)"),
    "reversal": ("e{}", "(E_?|e_)(?i:{})"),
}


@dataclass(frozen=True)
class Intake:
    """Where a pool takes its current: `readers` name `current`, whose `sign` is 1 if outward is positive."""

    current: Line
    sign: int
    readers: tuple[str, ...]


def current_prefix(ion: str) -> str:
    """How the names of an ion's currents start. `Ca` is another ion than `ca`, so it may not have I_Ca."""
    return f"I_i{ion}" if _is_namesake(ion) else f"I_{ion.capitalize()}"


def named_for(lines: Sequence[Line], ion: str, role: Role, *, with_suffix: bool = False) -> list[Line]:
    """The lines that hold this value of the ion. `with_suffix` takes in an import's, such as `cai_shell`."""
    in_neuron, in_papers = (spelling.format(ion) for spelling in _SPELLINGS[role])
    names = {line.name for line in lines}

    def is_named(name: str) -> bool:
        if re.fullmatch(in_neuron + "(_.+)?" * with_suffix, name):
            return not name.endswith(INITIAL)
        is_of_namesake = name[-1] in "io" and f"i{name[:-1]}" in names  # Cai, beside iCa
        return not (_is_namesake(ion) or is_of_namesake) and bool(re.fullmatch(in_papers, name))

    dimensions = volt.dim if role == "reversal" else mmolar.dim
    return [line for line in lines if is_named(line.name) and line.dimensions == dimensions]


def pools_of(lines: Sequence[Line], ion: str, side: Role) -> list[Line]:
    """The concentrations that change, other than copies. Many papers give their `Ca` no unit."""
    named = named_for(lines, ion, side, with_suffix=True)
    if (ion, side) == ("ca", "inside"):
        named = [line for line in lines if line in named or line.name == "Ca"]
    names = {line.name for line in named}
    return [
        line
        for line in named
        if line.is_state or (states_behind(lines, line) and names.isdisjoint(line.uses))
    ]


def states_behind(lines: Sequence[Line], line: Line) -> list[Line]:
    """The line itself if it is a state, and else the states that its formula reads."""
    read = reachable(lines, [line.name], through_states=False)
    return [other for other in lines if other.is_state and other.name in read]


@remembered
def currents_of(lines: Sequence[Line], ion: str) -> list[str]:
    """The membrane's currents that are named after the ion, fill a pool of it, or reverse with it."""
    membrane = _membrane_currents(lines)
    names = {name for name in membrane if re.fullmatch(f"{current_prefix(ion)}(_.+)?", name)}
    names |= {"I_T"} if ion == "ca" else set()
    for state in pool_states(lines, ion):
        names |= _way_in(lines, state)
    for reversal in named_for(lines, ion, "reversal")[:1]:
        names |= _reversing_at(lines, reversal, membrane)
    carriers = [line for line in lines if line.name in names and line.name in membrane]
    parts = reachable(lines, [name for line in carriers for name in line.uses], through_states=False)
    return [line.name for line in carriers if line.is_state or line.name not in parts]


def pool_states(lines: Sequence[Line], ion: str) -> list[Line]:
    pools = [pool for side in SIDES for pool in pools_of(lines, ion, side)]
    return [state for pool in pools for state in states_behind(lines, pool) if state.name != "v"]


def outward_sign(lines: Sequence[Line], current: str) -> int:
    """1 if dv/dt subtracts the current, and -1 if it adds it."""
    slope = derivative(_expanded_down_to(lines, [current])["v"], sympy.Symbol(current))
    return 1 if numeric([slope])(_typical_values(lines) | {current: 0.0}).item() <= 0 else -1


def intake_of(lines: Sequence[Line], pool: Line) -> Intake | None:
    """None unless membrane currents drive the state `pool`, and all of them alike."""
    way_in, membrane = _way_in(lines, pool), _membrane_currents(lines)
    currents = [line for line in lines if line.name in way_in and line.name in membrane]
    if not currents:
        return None
    rate = _expanded_down_to(lines, [line.name for line in currents])[pool.name]
    signs = [outward_sign(lines, line.name) for line in currents]
    weights = {sign * derivative(rate, sympy.Symbol(c.name)) for sign, c in zip(signs, currents, strict=True)}
    formulas = [line for line in lines if line.name in way_in - membrane and not line.is_state]
    readers = [line.name for line in [pool, *formulas] if currents[0].name in line.uses]
    if len(weights) > 1 or not _in_dv_dt(lines).isdisjoint(set(readers) - {pool.name}):
        return None
    return Intake(currents[0], signs[0], tuple(readers))


def with_pools_filled(cell: Sequence[Line], added: Sequence[Line]) -> list[Line]:
    """The cell's lines, in which each added line `NAME_fills_POOL` flows into the state `POOL`."""
    lines = list(cell)
    for filler in [line for line in added if FILLS in line.name and line.dimensions in CURRENTS]:
        name = filler.name.rpartition(FILLS)[2]
        pool = next((line for line in cell if line.name == name and line.is_state), None)
        intake = intake_of(cell, pool) if pool and name != "v" else None
        if not intake or intake.current.dimensions != filler.dimensions:
            notice_once(
                f"{filler.where}: {filler.name} has no effect. The cell has no state {name} that currents "
                f"in {filler.unit} fill, all of them alike."
            )
            continue
        current = intake.current.name
        joined = {current: f"({current} {'+' if intake.sign > 0 else '-'} {filler.name})"}
        lines = [line.renamed(joined) if line.name in intake.readers else line for line in lines]
    return lines


def open_loops(lines: Sequence[Line]) -> Iterator[str]:
    """Where one file's pool and another file's currents ignore each other. Within a file that is a choice."""
    names = [re.fullmatch(r"([^_]+)[io](_.+)?", line.name) for line in lines if line.dimensions == mmolar.dim]
    for ion in dict.fromkeys([*_USUAL_IONS, *(name[1] for name in names if name)]):
        yield from _unfilled_pools(lines, ion)
        yield from _unread_pools(lines, ion)


def file_of(line: Line) -> str:
    return line.where.rpartition(", line ")[0]


def _unfilled_pools(lines: Sequence[Line], ion: str) -> Iterator[str]:
    for pool in pool_states(lines, ion):
        inflow = reachable(lines, pool.uses, through_states=False)
        carriers = currents_of(lines, ion)
        for line in lines if inflow.intersection(carriers) else ():
            if line.name in carriers and line.name not in inflow and file_of(line) != file_of(pool):
                yield (
                    f"{line.where}: {line.name} does not fill {pool.name} ({pool.where}). If it should, add "
                    f"'{line.name[2:]}{FILLS}{pool.name} = {line.name} : {line.unit}' to a file added after "
                    "that line."
                )


def _unread_pools(lines: Sequence[Line], ion: str) -> Iterator[str]:
    read = {name for line in lines for name in line.uses}
    for side in SIDES:
        for pool in pools_of(lines, ion, side)[-1:]:
            stand_ins = [*pools_of(lines, ion, side), *named_for(lines, ion, side, with_suffix=True)]
            if pool.dimensions == mmolar.dim:
                # Many papers hold E_Ca fixed beside a pool. NEURON never does.
                reversals = named_for(lines, ion, "reversal", with_suffix=True)
                is_imported = pool.name.startswith((f"{ion}i", f"{ion}o"))
                stand_ins += [line for line in reversals if is_imported or line.name.startswith(f"e{ion}")]
            deaf = [
                f"{line.name} ({line.where})"
                for line in dict.fromkeys(stand_ins)
                if line.name in read
                and file_of(line) != file_of(pool)
                and pool.name not in reachable(lines, [line.name], through_states=False)
            ]
            if deaf:
                yield (
                    f"The loop through {pool.name} ({pool.where}) is open: it does not move "
                    f"{' or '.join(deaf)}."
                )


def _is_namesake(ion: str) -> bool:
    return ion not in _USUAL_IONS and ion.lower() in _USUAL_IONS


def _in_dv_dt(lines: Sequence[Line]) -> set[str]:
    return reachable(lines, next(line.uses for line in lines if line.name == "v"), through_states=False)


def _membrane_currents(lines: Sequence[Line]) -> set[str]:
    currents = {line.name for line in lines if line.dimensions in CURRENTS and not line.is_constant}
    return currents & _in_dv_dt(lines)


def _way_in(lines: Sequence[Line], pool: Line) -> set[str]:
    """What the pool's rate reads, as far as the membrane's currents, and without what was added to them."""
    membrane = _membrane_currents(lines)
    passed = [line for line in lines if line.name not in membrane and FILLS not in line.name]
    return reachable(passed, pool.uses, through_states=False)


def _expanded_down_to(lines: Sequence[Line], names: Collection[str]) -> dict[str, sympy.Expr]:
    return expand(replace(line, expression="0") if line.name in names else line for line in lines)


def _typical_values(lines: Sequence[Line]) -> dict[str, float]:
    """In SI units, with every gate ajar and no current switched off."""
    values = {line.name: -0.06 if line.dimensions == volt.dim else 0.1 for line in lines if line.is_state}
    for line in [line for line in lines if line.is_constant]:
        values[line.name] = float(to_sympy(line.tree)) or (0.0 if line.dimensions == volt.dim else 0.01)
    return values


def _reversing_at(lines: Sequence[Line], reversal: Line, currents: Collection[str]) -> set[str]:
    steady = [line for line in lines if not line.draws_numbers]
    formulas, values = expand(steady), _typical_values(lines)
    values |= {line.name: 0.5 for line in lines if line.draws_numbers}
    names = [line.name for line in steady if line.name in currents and not line.is_state]
    if not names:
        return set()
    voltages = numeric([formulas[reversal.name]])(values).item() + np.array([0, 1e-3])
    flowing = numeric([formulas[name] for name in names])(values | {"v": voltages})
    at, beside = np.abs(np.broadcast_to(flowing, (2, len(names))))
    return {name for name, reverses in zip(names, at < 1e-6 * beside, strict=True) if reverses}
