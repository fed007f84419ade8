"""Checking the units of a synapse's lines and statements, and what its statements change."""

import ast
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from bgbrian._messages import InputError, unknown
from bgbrian._model.checks import check_equations, unit_problems
from bgbrian._model.functions import FUNCTIONS
from bgbrian._model.lines import WHITE_NOISE, Line
from bgbrian._model.missing import implied_dimensions
from bgbrian._model.model import Model
from bgbrian._model.spiking import AFTER_SPIKE
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.file import PATHWAYS
from bgbrian._model.synapses.names import BUILT_IN
from bgbrian._model.synapses.synapse import (
    POST,
    PRE,
    WEIGHT,
    Synapse,
    is_of_cell,
    is_of_source,
    name_in_cell,
)
from bgbrian._model.units import unit_text


def declarations(synapse: Synapse, source: Model, target: Model) -> list[Line]:
    """A line with the right unit for each name that the synapse reads and does not define."""
    lines = []
    for name in sorted(synapse.uses.difference(synapse.by_name, ("t", "dt", "i"))):
        cell = source if is_of_source(name) else target
        if name in BUILT_IN or is_of_cell(name):
            unit = "1" if name in BUILT_IN else cell._by_name[name_in_cell(name)].unit
            value = "i > 0" if unit == "boolean" else f"i*({'1' if unit == 'integer' else unit})"
            lines.append(Line(name, False, value, unit, ""))
    return lines


def unit_of(expression: str, lines: Sequence[Line]) -> str:
    """As it would stand after the colon of a line. It is "1" if the expression's units do not match."""
    tree = ast.parse(expression, mode="eval").body
    if isinstance(tree, ast.Compare | ast.BoolOp) or isinstance(getattr(tree, "op", None), ast.Not):
        return "boolean"
    declared = [replace(line, is_state=False, expression=line.name) for line in lines]
    ratio = Line("bg_ratio", False, f"({expression})/bg_value", "1", "")
    dimensions = implied_dimensions([*declared, ratio], ["bg_value"]).get("bg_value")
    return "1" if dimensions is None or dimensions.is_dimensionless else unit_text(dimensions)


def check_synapse(label: str, synapse: Synapse, source: Model, target: Model) -> None:
    lines = [*synapse.lines, *declarations(synapse, source, target)]
    unreserved = {name: f"{name}_of_synapse" for name in ("j", "N_pre", "N_post")}
    check_equations(label, [line.renamed(unreserved) for line in lines])
    for line in synapse.lines:
        if line.name.endswith(AFTER_SPIKE) and synapse.statements:
            raise InputError(f"{line.where}: a synapse has no reset. Set its states in on_pre or on_post.")
    for key in PATHWAYS:
        problems = _problems(key, getattr(synapse, key), lines, synapse.states, source, target)
        if first_problem := next(problems, None):
            raise InputError(first_problem)


def _problems(
    key: str,
    statements: Sequence[Statement],
    lines: Sequence[Line],
    states: Collection[str],
    source: Model,
    target: Model,
) -> Iterator[str]:
    by_name, new_values = {line.name: line for line in lines}, list[Line]()
    fixed = {*by_name, *BUILT_IN}.difference(states, [WEIGHT])
    for statement in statements:
        name, where = statement.target, f"{key}, '{statement.as_written}'"
        for function in sorted(statement.assignment.calls - FUNCTIONS.keys()):
            yield f"{where}: {unknown('function', function, FUNCTIONS)}"
        if any(map(WHITE_NOISE.fullmatch, statement.assignment.uses)):
            yield f"{where}: xi belongs in a differential equation. At a spike, use randn()."
        if name.endswith((PRE, POST)) and name not in BUILT_IN:
            line = (source if name.endswith(PRE) else target)._by_name[name_in_cell(name)]
            if not (line.is_state or line.is_constant):
                yield f"{where}: {line.name} is a formula ({line.where}), so a spike cannot change it."
        elif name in fixed:
            yield f"{where}: {name} is a formula or an index, so a spike cannot change it."
        if name not in by_name:
            unit = unit_of(statement.expression, list(by_name.values()))
            by_name[name] = Line(name, False, "False" if unit == "boolean" else f"0*({unit})", unit, where)
        value = replace(statement.assignment, unit=by_name[name].unit, where=where)
        new_values.append(replace(value, name=f"bg_value{len(new_values)}"))
    for problem in unit_problems([*by_name.values(), *new_values]) if statements else ():
        yield re.sub(r"bg_value(\d+)", lambda number: statements[int(number[1])].target, problem)
