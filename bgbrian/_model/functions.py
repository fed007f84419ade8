"""Brian2's functions for sympy, whose own would rewrite a formula into one that rounds differently."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import sympy


class Flat(sympy.Function):
    """A function that only jumps, so that its slope counts as zero."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


class positive(Flat):
    """1 where the argument is above zero, else 0."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(bool(x > 0)) if x.is_Number and x is not sympy.nan else None


class round_down(Flat):
    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.floor(x) if x.is_Number else None


class quotient(sympy.Function):
    """A true division. 49 * (1/49) is just under 1, which matters once it is rounded down."""

    @classmethod
    def eval(cls, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return a / b if b.is_Number and (a.is_Number or b.is_zero) else None


class exp(sympy.Function):
    """Keeps its exponent whole. sympy's turns exp(100 - x) into 2.7e43*exp(-x), which overflows."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.exp(sympy.Float(x)) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self


class exprel(sympy.Function):
    """`exprel(x, n)` is the n-th derivative of (exp(x) - 1)/x."""

    @classmethod
    def eval(cls, x: sympy.Expr, n: sympy.Expr) -> sympy.Expr | None:
        return sympy.Float(float(_exprel(float(x), int(n)))) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return exprel(self.args[0], self.args[1] + 1)


class clip(sympy.Function):
    """Picks one of its arguments, so that an infinite one does no harm."""

    @classmethod
    def eval(cls, x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr | None:
        numbers = all(part.is_Number and part is not sympy.nan for part in (x, low, high))
        return min(max(x, low), high) if numbers else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x, low, high = self.args
        below = sympy.S.Zero if low.is_infinite else positive(low - x)
        above = sympy.S.Zero if high.is_infinite else positive(x - high)
        inner = x.diff(symbol)
        if inner.has(symbol):  # it may be infinite just where it is clipped, and 0*inf is NaN
            inner = clip(inner, -_HUGE, _HUGE)
        return (1 - below - above) * inner + below * low.diff(symbol) + above * high.diff(symbol)


class magnitude(sympy.Function):
    """abs. As x*sign(x), the slope of its powers would be 0/0 at zero."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return abs(x) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return _sign(self.args[0])


class _logistic(sympy.Function):
    """1/(1 + exp(x)). Its derivatives in terms of itself cannot overflow, where those in exp(x) do."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -self * _logistic(-self.args[0])  # as self - 1 would cancel to rounding noise


_HUGE = sympy.Float(1e30)


def derivative(expression: sympy.Expr, symbol: sympy.Symbol, order: int = 1) -> sympy.Expr:
    """As `diff`, but finite where a steep sigmoid saturates."""
    expression = expression.replace(lambda part: part.is_Pow and part.has(symbol), _with_logistic)
    for _ in range(order):
        expression = expression.diff(symbol)
    return expression.replace(_logistic, lambda x: 1 / (1 + exp(x)))


def _with_logistic(power: Any) -> sympy.Expr:
    offset, rest = power.base.as_coeff_Add()
    factor, rising = rest.as_coeff_Mul()
    if power.exp.is_negative and offset > 0 and factor > 0 and isinstance(rising, exp):
        return offset**power.exp * _logistic(rising.args[0] + math.log(factor / offset)) ** -power.exp
    return power


def _exprel(x: Any, n: int) -> Any:
    return scipy.special.exprel(x) if n == 0 else scipy.special.hyp1f1(n + 1, n + 2, x) / (n + 1)


def _sign(x: sympy.Expr) -> sympy.Expr:
    return positive(x) - positive(-x)


# What the classes above compute.
IN_NUMPY: dict[str, Callable[..., Any]] = {
    "positive": lambda x: 1.0 * (x > 0),
    "round_down": np.floor,
    "quotient": np.divide,
    "magnitude": np.abs,
    "exprel": _exprel,
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
}

FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in ("log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "exp": exp,
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "log10": lambda x: sympy.log(x) / math.log(10),
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: x * exprel(x, 0),
    "exprel": lambda x: exprel(x, 0),
    "sign": _sign,
    "abs": magnitude,
    "clip": clip,
    "floor": round_down,
    "ceil": lambda x: -round_down(-x),
    "int": lambda x: _sign(x) * round_down(x * _sign(x)),
    "timestep": lambda t, dt: round_down(quotient(t, dt) + 1e-3),
    # Analysis sees the mean of a noise source.
    "rand": lambda: sympy.Float(0.5),
    "randn": lambda: sympy.S.Zero,
}
