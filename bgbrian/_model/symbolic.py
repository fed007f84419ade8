"""Brian2 expressions as sympy expressions in SI units, and back again."""

import ast
import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.str import StrPrinter

from bgbrian._model.functions import FUNCTIONS, IN_NUMPY, exp, exprel, positive, quotient, round_down
from bgbrian._model.lines import BUILT_IN_VALUES, Line

# What Brian2's own names stand for in the analysis of a single cell.
CONTEXT_DEFAULTS = {"t": 0.0, "dt": 1e-5, "i": 0.0, "N": 1.0}

_ROUNDING = ("floor", "ceil", "int", "timestep")
_OPERATORS: dict[type, Callable[..., sympy.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: lambda a, b: a ** (int(b) if b.is_Number and float(b).is_integer() else b),
    ast.FloorDiv: lambda a, b: round_down(quotient(a, b)),
    ast.Mod: lambda a, b: a - b * round_down(quotient(a, b)),
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: lambda a: 1 - a,
    ast.And: operator.mul,
    ast.Or: lambda a, b: a + b - a * b,
    ast.Gt: lambda a, b: positive(a - b),
    ast.Lt: lambda a, b: positive(b - a),
    ast.GtE: lambda a, b: 1 - positive(b - a),
    ast.LtE: lambda a, b: 1 - positive(a - b),
    ast.Eq: lambda a, b: 1 - positive(a - b) - positive(b - a),
    ast.NotEq: lambda a, b: positive(a - b) + positive(b - a),
}


def _symbol(name: str, rounded: bool) -> sympy.Expr:
    return sympy.Symbol(name)


def to_sympy(
    node: ast.expr, resolve: Callable[[str, bool], sympy.Expr] = _symbol, rounded: bool = False
) -> sympy.Expr:
    """Convert an expression, calling `resolve` for each name that is no unit.

    In a part that will be `rounded` to a whole number, divisions stay divisions.
    """

    def convert(part: ast.expr, rounds: bool = False) -> sympy.Expr:
        return to_sympy(part, resolve, rounded or rounds)

    match node:
        case ast.Constant(value=int(value)):
            return sympy.Integer(int(value))
        case ast.Constant(value=float(value)):
            return sympy.Float(value)
        case ast.Name(id=name):
            return sympy.Float(BUILT_IN_VALUES[name]) if name in BUILT_IN_VALUES else resolve(name, rounded)
        case ast.Call(func=ast.Name(id="int"), args=[ast.Compare() | ast.BoolOp() as condition]):
            return convert(condition)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return FUNCTIONS[name](*(convert(argument, name in _ROUNDING) for argument in arguments))
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](convert(operand))
        case ast.BinOp(left=a, op=ast.Div(), right=b) if rounded:
            return quotient(convert(a), convert(b))
        case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
            rounds = isinstance(op, ast.FloorDiv | ast.Mod)
            return _OPERATORS[type(op)](convert(a, rounds), convert(b, rounds))
        case ast.BoolOp(op=op, values=values):
            return reduce(_OPERATORS[type(op)], map(convert, values))
    raise SyntaxError(f"'{ast.unparse(node)}' is not part of Brian2's equation syntax")


def expand(lines: Iterable[Line], zeros: Iterable[str] = ()) -> dict[str, sympy.Expr]:
    """Each right side in terms of states and constants alone. Noise, and the names in `zeros`, drop out."""
    by_name = {line.name: line for line in lines}
    zeros = set(zeros)

    def resolve(name: str, rounded: bool) -> sympy.Expr:
        line = by_name.get(name)
        if name in zeros or (line is None and name.partition("_")[0] == "xi"):
            return sympy.S.Zero
        if line is None or line.is_state or line.is_constant:
            return sympy.Symbol(name)
        return right_side(name, rounded)

    @cache
    def right_side(name: str, rounded: bool) -> sympy.Expr:
        return to_sympy(by_name[name].tree, resolve, rounded)

    return {
        name: resolve(name, False) if line.is_constant else right_side(name, False)
        for name, line in by_name.items()
    }


def is_linear(expression: sympy.Expr, names: Collection[str]) -> bool:
    """Whether this is a + b*x + c*y + ... in the names. A slope cannot tell, as that of a jump is zero."""
    parts = [part for part in expression.args if not names_in(part).isdisjoint(names)]
    if expression.is_Add or (expression.is_Mul and len(parts) == 1):
        return all(is_linear(part, names) for part in parts)
    return not parts


def names_in(*expressions: sympy.Expr) -> set[str]:
    return set().union(*map(_names_in, expressions))


@lru_cache(maxsize=50_000)
def _names_in(expression: sympy.Expr) -> frozenset[str]:
    """Cached part by part, as expanded formulas repeat their parts many times."""
    return frozenset([expression.name] if expression.is_Symbol else names_in(*expression.args))


def numeric(expressions: Sequence[sympy.Expr]) -> Callable[[Mapping[str, Any]], np.ndarray]:
    """A NumPy function from SI values by name to the expressions' values, stacked along the last axis."""
    return _numeric(tuple(expressions))


class _ExactNumPyPrinter(NumPyPrinter):
    def _print_Float(self, number: sympy.Expr) -> str:
        return repr(float(number))  # sympy would drop the last two digits


@lru_cache(maxsize=1024)
def _numeric(expressions: tuple[sympy.Expr, ...]) -> Callable[[Mapping[str, Any]], np.ndarray]:
    names = sorted(names_in(*expressions))
    clashes = {sympy.Symbol(n): sympy.Symbol(f"_{n}") for n in names if n in IN_NUMPY or hasattr(np, n)}
    arguments = [clashes.get(symbol, symbol) for symbol in map(sympy.Symbol, names)]
    renamed = [expression.xreplace(clashes) for expression in expressions]
    printer = _ExactNumPyPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    function = sympy.lambdify(arguments, renamed, [IN_NUMPY, "numpy"], printer, cse=True, docstring_limit=0)

    def evaluate(values: Mapping[str, Any]) -> np.ndarray:
        given = [np.asarray(values[n] if n in values else CONTEXT_DEFAULTS[n], float) for n in names]
        with np.errstate(all="ignore"):
            return np.stack(np.broadcast_arrays(*function(*given)), axis=-1).astype(float)

    return evaluate


class _Brian2Printer(StrPrinter):
    def _print_Float(self, number: sympy.Expr) -> str:
        return repr(float(number))

    _print_Rational = _print_Half = _print_Integer = _print_Zero = _print_One = _print_Float
    _print_NegativeOne = _print_Exp1 = _print_Pi = _print_Infinity = _print_NegativeInfinity = _print_Float

    def _print_Mul(self, product: sympy.Expr) -> str:
        factors = product.as_ordered_factors()
        sign, factors = ("-", factors[1:]) if factors[0] == -1 else ("", factors)
        return sign + "*".join(self._operand(factor) for factor in factors)

    def _print_Pow(self, power: sympy.Expr) -> str:
        # Products vectorise where pow() does not, and a compiler hoists 1/x out of a loop.
        base, exponent = power.args
        if exponent.is_Integer and exponent < 0:
            return f"(1.0/{self._operand(base**-exponent)})"
        if exponent.is_Integer and exponent <= 8:
            return f"({'*'.join([self._operand(base)] * int(exponent))})"
        return f"({self._operand(base)}**{self._operand(exponent)})"

    def _operand(self, expression: sympy.Expr) -> str:
        text = self._print(expression)
        return f"({text})" if expression.is_Add or expression.is_Mul or text.startswith("-") else text

    def _print_positive(self, call: sympy.Expr) -> str:
        return f"(1.0*int({self._print(call.args[0])} > 0))"

    def _print_quotient(self, call: sympy.Expr) -> str:
        return "(({})/({}))".format(*map(self._print, call.args))

    def _print_exprel(self, call: sympy.Expr) -> str:
        x, n = call.args[0], int(call.args[1])
        if n == 0:
            return f"exprel({self._print(x)})"
        # Integration by parts gives each derivative from the last, but cancels near zero.
        near_zero = positive(0.01 - x**2)
        away = x + near_zero
        by_parts = exprel(away, 0)
        for order in range(1, n + 1):
            by_parts = (exp(away) - order * by_parts) / away
        series = sum(x**k / (math.factorial(k) * (n + k + 1)) for k in range(8))
        return f"({self._print(near_zero * series + (1 - near_zero) * by_parts)})"

    def _print_Function(self, call: sympy.Expr) -> str:
        name = call.func.__name__
        name = {
            "round_down": "floor",
            "magnitude": "abs",
            "asin": "arcsin",
            "acos": "arccos",
            "atan": "arctan",
        }.get(name, name)
        return f"{name}({self.stringify(call.args, ', ')})"


def to_brian2(expression: sympy.Expr) -> str:
    """Brian2 code for an expression. It is in SI units, which the text does not show."""
    return _Brian2Printer().doprint(expression)
