"""Formulas in the source's own numbers, which keep its names and its order of terms."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Literal

import numpy as np
import scipy.special


class _Interned(type):
    """Equal formulas are one object, so that comparing and hashing them costs nothing."""

    @cache  # noqa: B019
    def __call__(cls, *fields: Any) -> Any:
        return super().__call__(*fields)


@dataclass(frozen=True, eq=False)
class Number(metaclass=_Interned):
    value: float


@dataclass(frozen=True, eq=False)
class Symbol(metaclass=_Interned):
    """Something that the formulas do not define: a parameter, a state, or a value of the cell."""

    name: str


@dataclass(frozen=True, eq=False)
class Apply(metaclass=_Interned):
    op: str
    args: tuple["Expression", ...]


Role = Literal["declared", "local", "result"]


@dataclass(frozen=True, eq=False)
class Named(metaclass=_Interned):
    """One value that a variable took. The role "result" is for the value of a FUNCTION."""

    name: str
    value: "Expression"
    role: Role


Expression = Number | Symbol | Apply | Named
Factor = tuple[Expression, int]

ZERO, UNITY, INFINITY = Number(0.0), Number(1.0), Number(np.inf)
V, DT = Symbol("v"), Symbol("dt")
OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("exp", "expm1", "log", "log10", "sqrt", "abs", "floor", "ceil", "clip")
    },
    **{
        name: getattr(np, name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")
    },
    "exprel": scipy.special.exprel,
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_LOGIC: dict[str, Callable[..., Any]] = {"and": np.logical_and, "or": np.logical_or, "if": np.where}
_NUMERIC = FUNCTIONS | ARITHMETIC | COMPARISONS | _LOGIC


def apply(op: str, *args: Expression) -> Expression:
    match op, args:
        case "neg", (Number(value),):
            return Number(-value + 0.0)
        case "neg", (Apply("neg", (inner,)),):
            return inner
        case "if", (_, chosen, otherwise) if chosen is otherwise:
            return chosen
    return Apply(op, args)


def is_condition(expression: Expression) -> bool:
    return isinstance(expression, Apply) and expression.op in (*COMPARISONS, "and", "or")


def as_condition(expression: Expression) -> Expression:
    return expression if is_condition(expression) else apply("!=", expression, ZERO)


def negated(condition: Expression) -> Expression:
    match condition:
        case Apply("and" | "or" as op, args):
            return apply("or" if op == "and" else "and", *map(negated, args))
        case Apply(op, args) if op in OPPOSITES:
            return apply(OPPOSITES[op], *args)
    return apply("==", condition, ZERO)


def parts(expression: Expression) -> tuple[Expression, ...]:
    if isinstance(expression, Named):
        return (expression.value,)
    return expression.args if isinstance(expression, Apply) else ()


def walk(expressions: Iterable[Expression]) -> list[Expression]:
    """Each part once, before the parts of its own."""
    seen: dict[Expression, None] = {}
    waiting = list(expressions)[::-1]
    while waiting:
        expression = waiting.pop()
        if expression not in seen:
            seen[expression] = None
            waiting += parts(expression)[::-1]
    return list(seen)


def rewriter(change: Callable[[Expression], Expression]) -> Callable[[Expression], Expression]:
    """A function that passes every part of a formula through `change`, from the leaves up."""

    @cache
    def rewrite(expression: Expression) -> Expression:
        match expression:
            case Named(name, value, role):
                return change(Named(name, rewrite(value), role))
            case Apply(op, args):
                return change(apply(op, *map(rewrite, args)))
        return change(expression)

    return rewrite


@cache
def symbols_in(expression: Expression) -> frozenset[str]:
    if isinstance(expression, Symbol):
        return frozenset([expression.name])
    return frozenset().union(*map(symbols_in, parts(expression)))


def unnamed(expression: Expression) -> Expression:
    while isinstance(expression, Named):
        expression = expression.value
    return expression


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    @cache
    def value_of(part: Expression) -> Any:
        match part:
            case Number(value):
                return np.float64(value)
            case Symbol(name):
                return np.float64(values[name])
            case Named(_, inner, _):
                return value_of(inner)
        return 1.0 * _NUMERIC[part.op](*map(value_of, part.args))

    with np.errstate(all="ignore"):
        return value_of(expression)


def terms_of(expression: Expression) -> list[Expression]:
    """The summands, whatever their signs."""
    if isinstance(expression, Apply) and expression.op in ("+", "-", "neg"):
        return [term for part in expression.args for term in terms_of(part)]
    return [expression]


def factors_of(expression: Expression, power: int = 1) -> list[Factor]:
    """Each factor with its power, 1 or -1."""
    match expression:
        case Apply("*" | "/" as op, (left, right)):
            return factors_of(left, power) + factors_of(right, power if op == "*" else -power)
        case Apply("neg", (inner,)):
            return [(Number(-1.0), 1), *factors_of(inner, power)]
    return [(expression, power)]


def product(factors: Iterable[Factor]) -> Expression:
    """The product, with its sign in front."""
    negative = False
    kept: list[Factor] = []
    for factor, power in factors:
        if isinstance(factor, Number) and factor.value < 0:
            negative, factor = not negative, Number(-factor.value)
        if factor is not UNITY:
            kept.append((factor, power))
    first = next((pair for pair in kept if pair[1] > 0), None)
    if first:
        kept.remove(first)
    start = first[0] if first else UNITY
    start = apply("neg", start) if negative else start
    return reduce(lambda left, pair: apply("*" if pair[1] > 0 else "/", left, pair[0]), kept, start)


def plus(total: Expression, term: Expression, sign: int = 1) -> Expression:
    if term is ZERO:
        return total
    if total is ZERO:
        return term if sign > 0 else apply("neg", term)
    return apply("+" if sign > 0 else "-", total, term)
