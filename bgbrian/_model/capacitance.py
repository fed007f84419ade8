"""What dv/dt divides its currents by."""

import ast
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from brian2 import farad, meter, second, volt

from bgbrian._messages import InputError
from bgbrian._model.lines import Line, reachable
from bgbrian._model.missing import implied_dimensions
from bgbrian._model.products import factors_of

_AREA = meter.dim**2
_CAPACITANCES = (farad.dim, farad.dim / _AREA)


def capacitance_for(current: Line, cell: Sequence[Line], added: Sequence[Line]) -> str:
    """What dv/dt must divide this current by, as Brian2 code."""
    wanted = current.dimensions * second.dim / volt.dim
    if code := capacitance(cell, wanted):
        return code
    is_density = wanted != farad.dim
    code = capacitance(cell, wanted * _AREA ** (1 if is_density else -1))
    if not code:
        raise InputError(
            f"{next(line.where for line in cell if line.name == 'v')}: to take an added current, dv/dt must "
            "divide by a capacitance line such as 'C = 1*uF/cm**2 : farad/meter**2' or 'C = 100*pF : farad'."
        )
    areas = [line.name for line in [*cell, *added] if line.dimensions == _AREA]
    if "area" not in areas and len(areas) != 1:
        raise InputError(
            f"{current.where}: {current.name} is in {current.unit}, but the cell's {code} is "
            f"{'not ' * is_density}per area. Give the membrane's area, in a line 'area = ...*um**2 : "
            "meter**2'."
        )
    return f"({code}{'/' if is_density else '*'}{'area' if 'area' in areas else areas[0]})"


def capacitance(cell: Sequence[Line], dimensions: Any) -> str | None:
    """The membrane's capacitance as Brian2 code, if the cell has it in these dimensions.

    It is the divisor that the terms of dv/dt share, such as `(2*C)`. Where they share none, as in
    `(E - v)/tau`, it is the one capacitance that dv/dt depends on.
    """
    by_name = {line.name: line for line in cell}
    for spelt_out in (False, True):  # a total such as C_m*area may hold the capacitance per area
        divisors = [_divisors(term, by_name, spelt_out) for term in _terms(by_name["v"].tree, by_name)]
        divisors = [each for each in divisors if any(unit in _CAPACITANCES for _, unit in each)]
        shared = list(reduce(operator.and_, divisors).elements()) if divisors else []
        for factors in (shared, [factor for factor in shared if factor[1] != _AREA]):
            if factors and reduce(operator.mul, (unit for _, unit in factors)) == dimensions:
                code = "*".join(text for text, _ in factors)
                return code if len(factors) == 1 else f"({code})"
    if any(unit in _CAPACITANCES for _, unit in shared):
        return None
    in_dv_dt = reachable(cell, by_name["v"].uses, through_states=False)
    names = [line.name for line in cell if line.name in in_dv_dt and line.dimensions == dimensions]
    if "C" in names:
        return "C"
    names = names if len(names) == 1 else [name for name in names if name in by_name["v"].uses]
    return names[0] if len(names) == 1 else None


def _terms(node: ast.expr, by_name: dict[str, Line]) -> Iterator[ast.expr]:
    match node:
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            yield from (*_terms(left, by_name), *_terms(right, by_name))
        case ast.UnaryOp(operand=operand):
            yield from _terms(operand, by_name)
        case ast.Name(id=name) if name in by_name and not by_name[name].is_state:
            yield from _terms(by_name[name].tree, by_name)
        case _:
            yield node


def _divisors(term: ast.expr, by_name: dict[str, Line], spelt_out: bool) -> Counter[tuple[str, Any]]:
    """The text and dimensions of each capacitance, area and pure constant that a term is divided by."""
    divisors: Counter[tuple[str, Any]] = Counter()
    waiting = list(factors_of(term, stays_whole=lambda node: _literal_dimensions(node) in _CAPACITANCES))
    while waiting:
        factor, power = waiting.pop(0)
        text = ast.unparse(factor)
        literal = _literal_dimensions(factor) if isinstance(factor, ast.BinOp) else None
        dimensions = literal if literal in _CAPACITANCES else _dimensions(factor, by_name)
        if power > 0 or dimensions is None:
            continue
        line = by_name.get(text)
        if spelt_out and line and line.uses and not line.is_state and dimensions == farad.dim:
            waiting += [(part, -inner) for part, inner in factors_of(line.tree)]
        elif dimensions in (*_CAPACITANCES, _AREA) or _is_pure_constant(factor, dimensions, by_name):
            divisors[text if isinstance(factor, ast.Name | ast.Constant) else f"({text})", dimensions] += 1
    return divisors


def _literal_dimensions(node: ast.expr) -> Any:
    """Of a number with units, such as `100*pF`. None if it reads anything else."""
    line = Line("bg_literal", False, ast.unparse(node), "1", "")
    if line.uses or line.calls:
        return None
    return implied_dimensions([replace(line, expression=f"({line.expression})/bg_unit")], ["bg_unit"]).get(
        "bg_unit"
    )


def _dimensions(node: ast.expr, by_name: dict[str, Line]) -> Any:
    """Of a line, a number, or a sum or product of those. None for anything else, such as a unit."""
    match node:
        case ast.Constant():
            return meter.dim**0
        case ast.Name(id=name) if name in by_name:
            return by_name[name].dimensions
        case ast.BinOp(left=left, op=op, right=right):
            first, second = _dimensions(left, by_name), _dimensions(right, by_name)
            if isinstance(op, ast.Add | ast.Sub):
                return second if first is None else first
            if first is not None and second is not None and isinstance(op, ast.Mult | ast.Div):
                return first * second if isinstance(op, ast.Mult) else first / second
    return None


def _is_pure_constant(node: ast.expr, dimensions: Any, by_name: dict[str, Line]) -> bool:
    read = reachable(by_name.values(), Line("", False, ast.unparse(node), "1", "").uses, through_states=False)
    return dimensions.is_dimensionless and all(
        name in by_name and not by_name[name].is_state for name in read
    )
