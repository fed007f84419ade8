"""Brian2 expressions as sympy expressions in SI units, and back again."""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import scipy.special
import sympy
from sympy.printing.str import StrPrinter

from bgbrian._model.lines import BUILT_IN_VALUES, Line

# What Brian2's own names stand for in the analysis of a single cell.
CONTEXT_DEFAULTS = {"t": 0.0, "dt": 1e-5, "i": 0.0, "N": 1.0}


class _Flat(sympy.Function):
    """A function that only jumps, so that its slope counts as zero."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class positive(_Flat):
    """1 where the argument is above zero, else 0."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(bool(x > 0)) if x.is_Number else None


class round_down(_Flat):
    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.floor(x) if x.is_Number else None


class exprel(sympy.Function):
    """`exprel(x, n)` is the n-th derivative of (exp(x) - 1)/x."""

    @classmethod
    def eval(cls, x: sympy.Expr, n: sympy.Expr) -> sympy.Expr | None:
        return sympy.Float(float(_exprel(float(x), int(n)))) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return exprel(self.args[0], self.args[1] + 1)


def _exprel(x: Any, n: int) -> Any:
    return scipy.special.exprel(x) if n == 0 else scipy.special.hyp1f1(n + 1, n + 2, x) / (n + 1)


def _sign(x: sympy.Expr) -> sympy.Expr:
    return positive(x) - positive(-x)


def _clip(x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    bounds = [(positive(low - x), low), (positive(x - high), high)]
    bounds = [(beyond, bound) for beyond, bound in bounds if not bound.is_infinite]
    return x * (1 - sum(beyond for beyond, _ in bounds)) + sum(beyond * bound for beyond, bound in bounds)


FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in "exp log sqrt sin cos tan sinh cosh tanh".split()},  # noqa: SIM905
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "log10": lambda x: sympy.log(x) / math.log(10),
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: x * exprel(x, 0),
    "exprel": lambda x: exprel(x, 0),
    "sign": _sign,
    "abs": lambda x: x * _sign(x),
    "clip": _clip,
    "floor": round_down,
    "ceil": lambda x: -round_down(-x),
    "int": lambda x: _sign(x) * round_down(x * _sign(x)),
    "timestep": lambda t, dt: round_down(t / dt + 1e-3),
    # Analysis sees the mean of a noise source.
    "rand": lambda: sympy.Float(0.5),
    "randn": lambda: sympy.S.Zero,
}
_OPERATORS: dict[type, Callable[..., sympy.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: lambda a, b: a ** (int(b) if b.is_Number and float(b).is_integer() else b),
    ast.FloorDiv: lambda a, b: round_down(a / b),
    ast.Mod: lambda a, b: a - b * round_down(a / b),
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


def to_sympy(node: ast.expr, resolve: Callable[[str], sympy.Expr] = sympy.Symbol) -> sympy.Expr:
    """Convert an expression, calling `resolve` for each name that is no unit."""

    def convert(node: ast.expr) -> sympy.Expr:
        match node:
            case ast.Constant(value=int(value)):
                return sympy.Integer(int(value))
            case ast.Constant(value=float(value)):
                return sympy.Float(value)
            case ast.Name(id=name):
                return sympy.Float(BUILT_IN_VALUES[name]) if name in BUILT_IN_VALUES else resolve(name)
            case ast.Call(func=ast.Name(id="int"), args=[ast.Compare() | ast.BoolOp() as condition]):
                return convert(condition)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return FUNCTIONS[name](*map(convert, arguments))
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](convert(operand))
            case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
                return _OPERATORS[type(op)](convert(a), convert(b))
            case ast.BoolOp(op=op, values=values):
                return reduce(_OPERATORS[type(op)], map(convert, values))
        raise SyntaxError(f"'{ast.unparse(node)}' is not part of Brian2's equation syntax")

    return convert(node)


def expand(lines: Iterable[Line], zeros: Iterable[str] = ()) -> dict[str, sympy.Expr]:
    """Each right side in terms of states and constants alone. Noise, and the names in `zeros`, drop out."""
    by_name = {line.name: line for line in lines}
    zeros = set(zeros)

    def resolve(name: str) -> sympy.Expr:
        line = by_name.get(name)
        if name in zeros or (line is None and name.partition("_")[0] == "xi"):
            return sympy.S.Zero
        return sympy.Symbol(name) if line is None or line.is_state or line.is_constant else right_side(name)

    @cache
    def right_side(name: str) -> sympy.Expr:
        return to_sympy(by_name[name].tree, resolve)

    return {name: resolve(name) if line.is_constant else right_side(name) for name, line in by_name.items()}


def names_in(*expressions: sympy.Expr) -> set[str]:
    return set().union(*map(_names_in, expressions))


@lru_cache(maxsize=50_000)
def _names_in(expression: sympy.Expr) -> frozenset[str]:
    """Cached part by part, as expanded formulas repeat their parts many times."""
    return frozenset([expression.name] if expression.is_Symbol else names_in(*expression.args))


def numeric(expressions: Sequence[sympy.Expr]) -> Callable[[Mapping[str, Any]], np.ndarray]:
    """A NumPy function from SI values by name to the expressions' values, stacked along the last axis."""
    return _numeric(tuple(expressions))


@cache
def _numeric(expressions: tuple[sympy.Expr, ...]) -> Callable[[Mapping[str, Any]], np.ndarray]:
    names = sorted(names_in(*expressions))
    ours = {"positive": lambda x: 1.0 * (x > 0), "round_down": np.floor, "exprel": _exprel}
    clashes = {sympy.Symbol(n): sympy.Symbol(f"_{n}") for n in names if n in ours or hasattr(np, n)}
    arguments = [clashes.get(symbol, symbol) for symbol in map(sympy.Symbol, names)]
    renamed = [expression.xreplace(clashes) for expression in expressions]
    function = sympy.lambdify(arguments, renamed, [ours, "numpy"], cse=True, docstring_limit=0)

    def evaluate(values: Mapping[str, Any]) -> np.ndarray:
        given = [np.asarray(values[n] if n in values else CONTEXT_DEFAULTS[n], float) for n in names]
        with np.errstate(all="ignore"):
            return np.stack(np.broadcast_arrays(*function(*given)), axis=-1).astype(float)

    return evaluate


class _Brian2Printer(StrPrinter):
    def _print_Float(self, number: sympy.Expr) -> str:
        return repr(float(number))

    _print_Rational = _print_Half = _print_Integer = _print_Zero = _print_One = _print_Float
    _print_NegativeOne = _print_Exp1 = _print_Pi = _print_Float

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

    def _print_exprel(self, call: sympy.Expr) -> str:
        x, n = call.args[0], int(call.args[1])
        if n == 0:
            return f"exprel({self._print(x)})"
        # Integration by parts gives each derivative from the last, but cancels near zero.
        near_zero = positive(0.01 - x**2)
        away = x + near_zero
        by_parts = exprel(away, 0)
        for order in range(1, n + 1):
            by_parts = (sympy.exp(away) - order * by_parts) / away
        series = sum(x**k / (math.factorial(k) * (n + k + 1)) for k in range(8))
        return f"({self._print(near_zero * series + (1 - near_zero) * by_parts)})"

    def _print_Function(self, call: sympy.Expr) -> str:
        name = call.func.__name__
        name = {"round_down": "floor", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}.get(name, name)
        return f"{name}({self.stringify(call.args, ', ')})"


def to_brian2(expression: sympy.Expr) -> str:
    """Brian2 code for an expression. It is in SI units, which the text does not show."""
    return _Brian2Printer().doprint(expression)
