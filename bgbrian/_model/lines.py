"""The lines of an equation file, each with the place it came from."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from brian2.core.namespace import DEFAULT_CONSTANTS, DEFAULT_UNITS
from brian2.equations.equations import DIFFERENTIAL_EQUATION, parse_string_equations
from brian2.utils.stringtools import word_substitute

from bgbrian._messages import InputError, notice
from bgbrian._model.mistyped import syntax_advice
from bgbrian._remembered import remembered

BUILT_IN_VALUES = {name: float(unit) for name, unit in DEFAULT_UNITS.items()} | {
    name: float(constant.value) for name, constant in DEFAULT_CONSTANTS.items()
}
WHITE_NOISE = re.compile(r"xi(_\w+)?")
RANDOM_FUNCTIONS = frozenset({"rand", "randn"})
_MANY_EQUATIONS, _MOST_EQUATIONS = 500, 2000
_LINE_START = re.compile(r"\s*\w+\s*(/\s*dt\s*)?=(?!=)")


@dataclass(frozen=True)
class Line:
    """One definition. A constant is a line that mentions only numbers and units, or has no right side."""

    name: str
    is_state: bool
    expression: str
    unit: str
    where: str = field(compare=False)
    flags: tuple[str, ...] = ()

    @cached_property
    def tree(self) -> ast.expr:
        return ast.parse(self.expression, mode="eval").body

    @cached_property
    def calls(self) -> frozenset[str]:
        calls = (node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return frozenset(ast.unparse(function) for function in calls)

    @cached_property
    def uses(self) -> frozenset[str]:
        """The names on the right side, apart from units and functions."""
        names = {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}
        return frozenset(names - self.calls - BUILT_IN_VALUES.keys())

    @property
    def is_noisy(self) -> bool:
        return self.draws_numbers or any(map(WHITE_NOISE.fullmatch, self.uses))

    @property
    def draws_numbers(self) -> bool:
        return bool(self.calls & RANDOM_FUNCTIONS)

    @property
    def is_constant(self) -> bool:
        return not (self.is_state or self.uses or self.is_noisy)

    @property
    def dimensions(self) -> Any:
        return _parse_statement(f"x : {self.unit}").dim

    @property
    def text(self) -> str:
        left = f"d{self.name}/dt" if self.is_state else self.name
        allowed = ("unless refractory",) if self.is_state else ("constant over dt", "shared")
        flags = ", ".join(flag for flag in self.flags if flag in allowed)
        return f"{left} = {self.expression} : {self.unit}" + (f" ({flags})" if flags else "")

    def without_flag(self, unwanted: str) -> "Line":
        return replace(self, flags=tuple(flag for flag in self.flags if flag != unwanted))

    def renamed(self, names: Mapping[str, str]) -> "Line":
        expression = word_substitute(self.expression, names)
        return replace(self, name=names.get(self.name, self.name), expression=expression)


@remembered
def parse_lines(label: str, text: str) -> tuple[Line, ...]:
    lines, problems, statements = [], [], list(_statements(text))
    if len(statements) > _MOST_EQUATIONS:
        raise InputError(
            f"{label} holds {len(statements):,} equations, and the limit is {_MOST_EQUATIONS:,}. "
            "Write one cell, and let a circuit make its copies."
        )
    if len(statements) > _MANY_EQUATIONS:
        notice(f"{label} holds {len(statements):,} equations. Its first run may take minutes to prepare.")
    for number, statement in statements:
        where = f"{label}, line {number}"
        try:
            lines.append(replace(_line(statement), where=where))
        except Exception as error:  # Brian2 reports bad syntax with many types of exception
            problems.append(f"{where}: {syntax_advice(statement, error)}\n    {statement}")
    if problems:
        raise InputError("\n".join(problems))
    if not lines:
        raise InputError(f"{label} holds no equations.")
    return tuple(lines)


def reachable(lines: Iterable[Line], start: Iterable[str], *, through_states: bool = True) -> set[str]:
    """`start` and every name that it depends on."""
    by_name = {line.name: line for line in lines}
    found = set(start)
    waiting = list(found)
    while waiting:
        line = by_name.get(waiting.pop())
        if line and (through_states or not line.is_state):
            waiting.extend(line.uses - found)
            found |= line.uses
    return found


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Join continued lines: a statement runs up to the line that holds its unit."""
    first, parts = 0, list[str]()
    for number, full_line in enumerate(text.split("\n"), start=1):
        code = full_line.partition("#")[0].strip()
        if parts and _LINE_START.match(code):
            yield first, " ".join(parts)
            parts = []
        if code:
            first = first if parts else number
            parts.append(code)
        if ":" in code:
            yield first, " ".join(parts)
            parts = []
    if parts:
        yield first, " ".join(parts)


@cache
def _parse_statement(statement: str) -> Any:
    (equation,) = parse_string_equations(statement).values()
    return equation


@cache
@remembered
def _line(statement: str) -> Line:
    statement.encode("ascii")  # Python would take µA for a name
    equation = _parse_statement(statement)
    unit = statement.rpartition(":")[2].strip()
    if equation.flags:
        unit = unit[: unit.rindex("(")].strip()
    if equation.expr is not None:
        expression = equation.expr.code
    else:
        expression = {"1": "0", "integer": "0", "boolean": "False"}.get(unit, f"0*{unit}")
    ast.parse(expression, mode="eval")
    is_state = equation.type == DIFFERENTIAL_EQUATION
    return Line(equation.varname, is_state, expression, unit, "", tuple(equation.flags))
