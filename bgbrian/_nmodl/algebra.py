"""The two jobs that need SymPy: the ratio of two formulas, and the rate behind a hand-written time step."""

from collections.abc import Callable
from typing import Any

import sympy

from bgbrian._nmodl.expressions import (
    ARITHMETIC,
    COMPARISONS,
    DT,
    ZERO,
    Apply,
    Expression,
    Named,
    Number,
    Symbol,
    apply,
    factors_of,
    plus,
    product,
    symbols_in,
)


class _Bridge:
    """Formulas to SymPy and back. A part that `is_opaque` crosses as one symbol, and so keeps its form."""

    def __init__(self, is_opaque: Callable[[Expression], bool]) -> None:
        self._is_opaque = is_opaque
        self._symbols: dict[Expression, sympy.Symbol] = {}

    def to_sympy(self, expression: Expression) -> Any:
        match expression:
            case Number(value):
                return sympy.Rational(repr(value))
            case _ if self._is_opaque(expression):
                pass
            case Named(_, inner, _):
                return self.to_sympy(inner)
            case Apply("exp", (argument,)):
                return sympy.exp(self.to_sympy(argument))
            case Apply("if", (Apply(op, sides), chosen, otherwise)) if op in COMPARISONS:
                condition = sympy.Rel(*map(self.to_sympy, sides), op)
                return sympy.Piecewise((self.to_sympy(chosen), condition), (self.to_sympy(otherwise), True))
            case Apply(op, args) if op in ARITHMETIC:
                return ARITHMETIC[op](*map(self.to_sympy, args))
        return self._symbols.setdefault(expression, sympy.Symbol(f"x{len(self._symbols):04}"))

    def from_sympy(self, formula: Any) -> Expression:
        """Raises ValueError for more than arithmetic."""
        if formula.is_Rational:
            return Number(float(formula))
        if formula.is_Symbol:
            return next(part for part, symbol in self._symbols.items() if symbol == formula)
        if formula.is_Add:
            total: Expression = ZERO
            for term in sorted(formula.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign()):
                sign = -1 if term.could_extract_minus_sign() else 1
                total = plus(total, self.from_sympy(sign * term), sign)
            return total
        if formula.is_Mul:
            factors = [
                pair
                for factor in formula.as_ordered_factors()
                for pair in factors_of(self.from_sympy(factor))
            ]
            return product(sorted(factors, key=lambda pair: -pair[1]))
        if formula.is_Pow and formula.exp.is_negative:
            return product([(self.from_sympy(1 / formula), -1)])
        if formula.is_Pow:
            return apply("**", self.from_sympy(formula.base), self.from_sympy(formula.exp))
        raise ValueError(f"{formula} is more than arithmetic")


def constant_ratio(top: Expression, bottom: Expression, varying: frozenset[str]) -> Expression | None:
    """top/bottom, if it depends on none of the names in `varying`."""
    shared = {factor for factor, power in factors_of(top) if power > 0} & {
        pair[0] for pair in factors_of(bottom)
    }

    def is_named_constant(part: Expression) -> bool:
        return isinstance(part, Named) and not symbols_in(part) & varying

    def is_shared_or_named_constant(part: Expression) -> bool:
        return part in shared or is_named_constant(part)

    # The less is opened, the more of the source's names the ratio keeps.
    for is_opaque in (is_shared_or_named_constant, is_named_constant, lambda part: False):
        bridge = _Bridge(is_opaque)
        try:
            ratio = bridge.from_sympy(sympy.factor(bridge.to_sympy(top) / bridge.to_sympy(bottom)))
        except (ValueError, TypeError, sympy.PolynomialError):
            continue
        if not symbols_in(ratio) & varying:
            return ratio
    return None


def slope(expression: Expression, variable: Symbol) -> Expression | None:
    """The derivative, if it is the same for every value of `variable`."""
    bridge = _Bridge(lambda part: variable.name not in symbols_in(part))
    try:
        derivative = bridge.from_sympy(bridge.to_sympy(expression).diff(bridge.to_sympy(variable)))
    except (ValueError, TypeError):
        return None
    return None if variable.name in symbols_in(derivative) else derivative


def rate_of_step(state: Symbol, stepped: Expression) -> Expression | None:
    """The limit of (stepped - state)/dt for small dt, if there is one."""
    bridge = _Bridge(lambda part: DT.name not in symbols_in(part))
    try:
        formula, dt = bridge.to_sympy(stepped), bridge.to_sympy(DT)
        at_zero = bridge.from_sympy(formula.subs(dt, 0))
        rate = bridge.from_sympy(formula.diff(dt).subs(dt, 0))
    except (ValueError, TypeError):
        return None
    in_full = _Bridge(lambda part: False)
    stands_still = sympy.cancel(in_full.to_sympy(at_zero) - in_full.to_sympy(state)) == 0
    return rate if stands_still and DT.name not in symbols_in(at_zero) | symbols_in(rate) else None
