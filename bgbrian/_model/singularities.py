"""Finding rates that are 0/0 at some voltage, such as a*(v - b)/(1 - exp(-(v - b)/c))."""

import ast
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy

from bgbrian._model.lines import Line
from bgbrian._model.symbolic import expand, names_in, to_sympy

_V = sympy.Symbol("v")


def singular_rates(label: str, lines: Sequence[Line]) -> Iterator[str]:
    formulas = expand(lines)
    by_name = {line.name: line for line in lines}

    def resolve(name: str, rounded: bool) -> sympy.Expr:
        return formulas[name] if name in by_name and not by_name[name].is_state else sympy.Symbol(name)

    def at_defaults(node: ast.expr) -> sympy.Expr:
        expression = to_sympy(node, resolve)
        constants = [by_name[n] for n in names_in(expression) if n in by_name and by_name[n].is_constant]
        return expression.xreplace({sympy.Symbol(line.name): to_sympy(line.tree) for line in constants})

    for line in lines:
        guarded = "int" in line.calls and any(isinstance(n, ast.Eq | ast.NotEq) for n in ast.walk(line.tree))
        for divisor in _divisors(line.tree, by_name):
            if not guarded and (problem := _problem(divisor, at_defaults)):
                yield f"{line.where}: {line.name} {problem}"


def _divisors(tree: ast.expr, by_name: dict[str, Line]) -> Iterator[ast.expr]:
    """Each factor that the expression divides by."""

    def factors(node: ast.expr) -> Iterator[ast.expr]:
        match node:
            case ast.BinOp(op=ast.Mult()):
                yield from factors(node.left)
                yield from factors(node.right)
            case ast.Name(id=name) if name in by_name and not by_name[name].is_state:
                yield from factors(by_name[name].tree)
            case _:
                yield node

    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            yield from factors(node.right)


def _problem(divisor: ast.expr, at_defaults: Callable[[ast.expr], sympy.Expr]) -> str | None:
    expected: ast.expr
    one, minus_one = ast.Constant(1), ast.UnaryOp(ast.USub(), ast.Constant(1))
    match divisor:
        case ast.Call(func=ast.Name(id="expm1"), args=[argument]):
            sign, offset, expected = "", one, one
        case ast.BinOp(ast.Call(func=ast.Name(id="exp"), args=[argument]), ast.Sub(), offset):
            sign, expected = "", one
        case ast.BinOp(offset, ast.Sub(), ast.Call(func=ast.Name(id="exp"), args=[argument])):
            sign, expected = "-", one
        case ast.BinOp(offset, ast.Add(), ast.Call(func=ast.Name(id="exp"), args=[argument])):
            sign, expected = "", minus_one
        case _:
            return None
    if not (at_defaults(offset) - at_defaults(expected)).is_zero:
        return None
    exponent = at_defaults(argument)
    slope = exponent.diff(_V)
    if not slope.is_Number or slope.is_zero or names_in(exponent) != {"v"}:
        return None
    voltage_mv = np.round(-1e3 * float(exponent.subs(_V, 0) / slope), 6) + 0.0
    x = ast.unparse(argument)
    return (
        f"is 0/0 at v = {voltage_mv:g} mV. With x = {x}, the divisor {ast.unparse(divisor)} "
        f"is {sign}x*exprel(x): cancel x against the numerator, and divide by {sign}exprel({x})."
    )
