"""Rates that are 0/0 at one voltage, and the guards that files put around that voltage."""

from collections.abc import Mapping

from bgbrian._nmodl.algebra import constant_ratio, slope
from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import (
    UNITY,
    Apply,
    Expression,
    Factor,
    Named,
    Number,
    V,
    apply,
    evaluate,
    factors_of,
    negated,
    product,
    rewriter,
    symbols_in,
    unnamed,
    walk,
)

# A guard or a nudge no larger than this only steps around a point.
_NARROW = 1e-2
# How far the zeros of a numerator and its divisor may lie apart, since published constants are rounded.
_SAME_VOLTAGE_MV = 0.05
_MINUS_ONE = Number(-1.0)


class Smoother:
    """Turns x/(exp(x) - 1) into 1/exprel(x), and drops the guards that it makes needless."""

    def __init__(self, dynamics: Dynamics, values: Mapping[str, float]) -> None:
        self._varying = dynamics.varying
        self._values = values
        self.rounded_at_mv: list[float] = []
        self.dynamics = dynamics.rewritten(rewriter(_without_nudge)).rewritten(rewriter(self._smooth))

    def _smooth(self, expression: Expression) -> Expression:
        match expression:
            case Apply("*" | "/", _):
                factors = factors_of(expression)
                return self._cancel(factors) or self._cancel(_opened(factors)) or expression
            case Apply("if", (condition, chosen, otherwise)):
                for near, general in ((condition, otherwise), (negated(condition), chosen)):
                    distance = _distance_tested(near, self._values)
                    if distance and self._is_bridged(distance, general):
                        return general
        return expression

    def _cancel(self, factors: list[Factor]) -> Expression | None:
        for below, (divisor, power) in enumerate(factors):
            sign, exponent = _as_expm1(divisor) if power < 0 else (0, None)
            if exponent is None or not symbols_in(exponent) & self._varying:
                continue
            for above, (factor, power) in enumerate(factors):
                if (
                    power > 0
                    and symbols_in(factor) & self._varying
                    and (ratio := self._ratio(factor, exponent))
                ):
                    changed = [[pair] for pair in factors]
                    changed[above] = [(Number(float(sign)), 1), *factors_of(ratio)]
                    changed[below] = [(apply("exprel", exponent), -1)]
                    return product(_reduced([pair for pairs in changed for pair in pairs]))
        return None

    def _ratio(self, factor: Expression, exponent: Expression) -> Expression | None:
        if ratio := constant_ratio(factor, exponent, self._varying):
            return ratio
        first, second = self._zero_mv(factor), self._zero_mv(exponent)
        if first is None or second is None or not abs(first - second) <= _SAME_VOLTAGE_MV:
            return None
        self.rounded_at_mv.append(second)
        rise, run = slope(factor, V), slope(exponent, V)
        return constant_ratio(rise, run, self._varying) if rise and run else None

    def _zero_mv(self, expression: Expression) -> float | None:
        """Where a formula that is linear in v is 0."""
        rise = slope(expression, V) if symbols_in(expression) & self._varying == {"v"} else None
        if rise is None or evaluate(rise, self._values) == 0:
            return None
        return float(-evaluate(expression, {**self._values, "v": 0.0}) / evaluate(rise, self._values))

    def _is_bridged(self, distance: Expression, formula: Expression) -> bool:
        """Whether `formula` holds an exprel whose argument is 0 where `distance` is."""
        distance = _as_expm1(distance)[1] or distance
        for part in walk([formula]):
            if isinstance(part, Apply) and part.op == "exprel":
                first, second = self._zero_mv(distance), self._zero_mv(part.args[0])
                if first is not None and second is not None and abs(first - second) <= _SAME_VOLTAGE_MV:
                    return True
                if symbols_in(distance) & self._varying and constant_ratio(
                    distance, part.args[0], self._varying
                ):
                    return True
        return False


def _as_expm1(expression: Expression) -> tuple[int, Expression | None]:
    """The sign and x, if the formula is exp(x) - 1 or its negative."""
    match unnamed(expression):
        case Apply("expm1", (exponent,)):
            return 1, exponent
        case Apply("+" | "-" as op, (left, right)):
            one = UNITY if op == "-" else _MINUS_ONE
            for power, offset, sign in ((left, right, 1), (right, left, -1 if op == "-" else 1)):
                if unnamed(offset) is one and (argument := _exponent(power)):
                    return sign, argument
    return 0, None


def _exponent(expression: Expression) -> Expression | None:
    match unnamed(expression):
        case Apply("exp", (argument,)):
            return argument
        # An exp that is cut off far from 0, against overflow. There the rate is 0 or linear either way.
        case Apply("if", (Apply("<" | ">" | "<=" | ">=", (tested, Number(bound))), chosen, otherwise)):
            if abs(bound) >= 20 and tested in (_exponent(chosen), _exponent(otherwise)):
                return tested
    return None


def _reduced(factors: list[Factor]) -> list[Factor]:
    """Without the factors that stand both above and below."""
    kept: list[Factor] = []
    for factor, power in factors:
        if (factor, -power) in kept:
            kept.remove((factor, -power))
        else:
            kept.append((factor, power))
    return kept


def _opened(factors: list[Factor]) -> list[Factor]:
    """With the factors of named products in place of their names."""
    opened = []
    for factor, power in factors:
        inner = factors_of(unnamed(factor), power)
        opened += _opened(inner) if isinstance(factor, Named) and len(inner) > 1 else [(factor, power)]
    return opened


def _distance_tested(condition: Expression, values: Mapping[str, float]) -> Expression | None:
    """x, if the condition holds only at or very near x = 0."""
    match condition:
        case Apply("==", (left, right)):
            return apply("-", left, right)
        case Apply("<" | "<=", (size, width)) | Apply(">" | ">=", (width, size)):
            match unnamed(size):
                case Apply("abs", (distance,)) if symbols_in(width) <= values.keys():
                    return distance if evaluate(width, values) <= _NARROW else None
    return None


def _without_nudge(expression: Expression) -> Expression:
    """`if (v == -40) { v = v + 0.0001 }` is just v."""
    match expression:
        case Apply("if", (condition, nudged, plain)) if _distance_tested(condition, {}):
            match unnamed(nudged):
                case Apply("+" | "-", (start, Number(nudge))) if start is plain and abs(nudge) <= _NARROW:
                    return plain
    return expression
