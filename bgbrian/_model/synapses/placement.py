"""Where a projection's states are kept.

The text gives every synapse its own. Two cheaper forms are used where they are exact:
- States with linear equations, which the current reads linearly, are summed in the target cell.
- States that depend on the source alone are kept once in the source cell, and their outputs are summed.
The constants are always a cell's: the source's if only such states read them, and else the target's.
"""

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy

from bgbrian._messages import InputError
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.symbolic import expand, is_linear
from bgbrian._model.synapses.checks import declarations, unit_of
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.outputs import NotSeparable, Output, Separation, output_name
from bgbrian._model.synapses.synapse import (
    POST,
    PRE,
    WEIGHT,
    Synapse,
    is_of_cell,
    is_of_source,
    is_of_target,
    name_in_cell,
)
from bgbrian._model.synapses.text import SynapseText

TOTAL = "_total"


@dataclass(frozen=True)
class Placement:
    """The lines that join each cell, and what is left for the synapses.

    `sums` pairs a line of the source with the target's constant that takes its weighted sum. `release` is
    what a source's spike does to the states that the source keeps. `renamed` lists constants with a new name.
    """

    source_lines: Sequence[Line]
    target_lines: Sequence[Line]
    synapse: Synapse
    sums: tuple[tuple[str, str], ...] = ()
    release: Synapse = field(default_factory=Synapse)
    renamed: Mapping[str, str] = field(default_factory=dict)


def place(
    text: SynapseText, projection: str, source: Model, target: Model, *, recurrent: bool, has_own_delays: bool
) -> Placement:
    synapse = text.synapse
    try:
        placement = _in_cells(text, projection, declarations(synapse, source, target), recurrent)
    except NotSeparable:
        kinetics = synapse.needed_for(synapse.states)
        is_graded = not synapse.statements and not any(map(is_of_target, kinetics))
        in_current = reachable(synapse.lines, text.effects, through_states=False)
        return _in_synapses(text, projection, kinetics - in_current if is_graded else ())
    if has_own_delays and placement.release.on_pre:
        return _in_synapses(text, projection, [line.name for line in placement.source_lines])
    return placement


def is_additive(synapse: Synapse, states: Iterable[str]) -> bool:
    """Whether the sum of these states over a target's synapses follows the very equations that each does."""
    read = reachable(synapse.lines, states)
    linear = [name for name in synapse.states if name in read]
    lines = [line for line in synapse.lines if line.name in read]
    if any(name == WEIGHT or is_of_source(name) for name in read) or any(line.is_noisy for line in lines):
        return False
    if any(name + INITIAL in synapse.by_name for name in linear):
        return False
    formulas = expand(lines)
    return all(is_proportional(formulas[name], linear) for name in linear)


def is_proportional(formula: sympy.Expr, states: Collection[str]) -> bool:
    """Whether this is a*x + b*y + ... in the states, with no other term."""
    at_zero = formula.xreplace({sympy.Symbol(name): sympy.S.Zero for name in states})
    return is_linear(formula, states) and bool(at_zero.is_zero)


def _in_synapses(text: SynapseText, projection: str, of_source: Collection[str]) -> Placement:
    """Each synapse computes its own current."""
    synapse, sums, in_target = text.synapse, [], []
    if reset := next((line for line in synapse.lines if line.name.endswith(AFTER_SPIKE)), None):
        raise InputError(f"{reset.where}: this synapse has no reset. Set its states in on_pre or on_post.")
    for line in map(synapse.by_name.__getitem__, text.effects):
        weighted = line.name if WEIGHT in synapse.uses else f"{WEIGHT}*{line.name}"
        sums.append(Line(line.name + TOTAL, False, weighted, line.unit, line.where))
        in_target += [_total(line), Line(line.name, False, line.name + TOTAL, line.unit, line.where)]
    constants = [line for line in synapse.lines if line.is_constant and line.name in of_source]
    return _with_constants(Placement(constants, in_target, replace(synapse, sums=tuple(sums))), projection)


def _in_cells(text: SynapseText, projection: str, declared: Sequence[Line], recurrent: bool) -> Placement:
    synapse = text.synapse
    separation = _separated(text)
    in_target: dict[str, bool] = {}  # each state that is summed there, and whether by weight
    names, sums, of_source, new_in_source, totals = {}, [], set[str](), [], []
    for number, output in enumerate(separation.outputs):
        line = synapse.by_name.get(output.code)
        if line and line.is_state and synapse.statements and is_additive(synapse, [line.name]):
            for name in reachable(synapse.lines, [line.name]).intersection(synapse.states):
                if in_target.setdefault(name, output.is_weighted) != output.is_weighted:
                    raise NotSeparable
            names[output_name(number)] = line.name
            continue
        of_source |= _presynaptic_names(synapse, output)
        if not (line and line.is_state):
            unit = unit_of(output.code, [*synapse.lines, *declared])
            line = Line(f"output{number}_{projection}", False, output.code, unit, synapse.lines[0].where)
            new_in_source.append(line)
        names[output_name(number)] = line.name + TOTAL
        sums.append((line.name, line.name + TOTAL))
        totals.append(_total(line))
    if synapse.is_plastic and any(output.is_weighted for output in separation.outputs):
        raise NotSeparable
    if any(name in synapse.states and name not in in_target for name in text.effects):
        raise NotSeparable  # the target would have no line by the current's name

    by_name = synapse.by_name | {name: line.renamed(names) for name, line in separation.lines.items()}
    of_target = reachable(by_name.values(), text.effects)
    target_lines = [*totals, *(line for name, line in by_name.items() if name in of_target)]
    source_lines = [*(line for line in synapse.lines if line.name in of_source), *new_in_source]
    in_both = [line for line in source_lines if line.name in of_target]
    if in_both and (synapse.statements or (recurrent and not all(line.is_constant for line in in_both))):
        raise NotSeparable

    release = Synapse(synapse.lines, synapse.on_pre).restricted(of_source)
    release = replace(release, lines=()).renamed({line.name: line.name + POST for line in source_lines})
    summing = replace(
        synapse,
        on_pre=tuple(_summing(synapse.on_pre, in_target)),
        on_post=tuple(_summing(synapse.on_post, in_target)),
    )
    placement = Placement(source_lines, target_lines, summing, tuple(sums), release)
    return _with_constants(placement, projection)


def _separated(text: SynapseText) -> Separation:
    synapse = text.synapse

    def differs(name: str) -> bool:
        line = synapse.by_name.get(name)
        if line is None:
            return name == WEIGHT or is_of_source(name)
        return line.is_state or (line.is_noisy and bool(synapse.statements))

    separation = Separation(synapse.lines, differs)
    for name in text.effects:
        separation.linear(ast.Name(name), is_weighted=WEIGHT not in synapse.uses)
    return separation


def _presynaptic_names(synapse: Synapse, output: Output) -> set[str]:
    """All that an output depends on, if that is the same for every synapse of a source."""
    uses = Line("", False, output.code, "1", "").uses
    needed = synapse.needed_for(uses)
    needed |= synapse.needed_for({name + AFTER_SPIKE for name in needed} & synapse.by_name.keys())
    part = synapse.restricted(needed)
    at_spikes = [statement.assignment for statement in part.statements]
    is_random = any(line.is_noisy for line in [*part.lines, *at_spikes]) and bool(synapse.statements)
    # Only each synapse's own current can follow v_pre within the step.
    follows_v = "v_pre" in reachable(synapse.lines, uses, through_states=False)
    meets_cells = any(is_of_cell(name) for line in at_spikes for name in [line.name, *line.uses])
    if not output.is_weighted or is_random or follows_v or meets_cells or part.on_post:
        raise NotSeparable
    if any(name == WEIGHT or is_of_target(name) for name in needed):
        raise NotSeparable
    return needed


def _summing(statements: Sequence[Statement], in_target: Mapping[str, bool]) -> Iterator[Statement]:
    """The statements, with each change of a summed state passed on to the target's sum."""
    for number, statement in enumerate(statements):
        name, change = statement.target, f"bg_change{number}"
        if name not in in_target:
            yield statement
            continue
        if statement.is_increment:
            yield Statement(change, "", f"{statement.operator.strip('+')}({statement.expression})")
        else:
            yield Statement(change, "", f"({statement.assignment.expression}) - {name}")
        yield Statement(name, "+", change)
        yield Statement(name + POST, "+", f"{WEIGHT}*{change}" if in_target[name] else change)


def _with_constants(placement: Placement, projection: str) -> Placement:
    """Give the target the constants that no cell has yet, and let the synapses read them all from cells."""
    synapse, source, target = placement.synapse, list(placement.source_lines), list(placement.target_lines)
    placed = {line.name for line in (*source, *target)}
    target += [line for line in synapse.lines if line.is_constant and line.name not in placed]

    # A cell would take `x_p_initial` for the start of a state of its own.
    renamed = {}
    for lines in (source, target):
        states = [line.name for line in lines if line.is_state]
        for line in lines:
            state = line.name.removesuffix(INITIAL)
            if line.is_constant and state in synapse.states and state not in states:
                renamed[line.name] = f"{state.removesuffix(f'_{projection}')}{INITIAL}_{projection}"

    read_as: dict[str, str] = {}
    for lines, suffix in ((source, PRE), (target, POST)):
        constants = [line.name for line in lines if line.is_constant and line.name in synapse.by_name]
        read_as |= {name: renamed.get(name, name) + suffix for name in constants}
    starts = [line for line in synapse.lines if line.is_constant and line.name.endswith(INITIAL)]
    rest = replace(synapse, lines=tuple(line for line in synapse.lines if not line.is_constant))
    rest = rest.renamed(read_as)
    rest = replace(rest, lines=(*rest.lines, *(replace(s, expression=read_as[s.name]) for s in starts)))

    def in_cell(lines: Sequence[Line]) -> list[Line]:
        names = {name: name_in_cell(name) for line in lines for name in line.uses if is_of_cell(name)}
        return [line.renamed(names | renamed) for line in lines]

    return replace(
        placement, source_lines=in_cell(source), target_lines=in_cell(target), synapse=rest, renamed=renamed
    )


def _total(line: Line) -> Line:
    return Line(line.name + TOTAL, False, f"0*{line.unit}", line.unit, line.where)
