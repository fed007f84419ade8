"""Formulas as Brian2 text with units.

NEURON computes with bare numbers, and many files' units are wrong or missing. So a quantity keeps its unit
only as far as the arithmetic bears it out, as in `g * (v - ek)`. Elsewhere it is divided by its unit, as
in `v/mV + 55`. Either way the numbers are NEURON's.
"""

from collections.abc import Mapping
from typing import NamedTuple

from bgbrian._nmodl.expressions import (
    COMPARISONS,
    INFINITY,
    ZERO,
    Apply,
    Expression,
    Number,
    apply,
    factors_of,
    is_condition,
    negated,
    product,
)
from bgbrian._nmodl.units import ONE, Unit

_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)
_ANY_UNIT = (ZERO, INFINITY, apply("neg", INFINITY))


class _Text(NamedTuple):
    code: str
    binding: int

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


class Printer:
    """`names` and `units` hold every symbol, and every named value that has a line."""

    def __init__(self, names: Mapping[Expression, str], units: Mapping[Expression, Unit]) -> None:
        self._names, self._units = names, units

    def code(self, expression: Expression, unit: Unit) -> str:
        return self._in_unit(expression, unit, gap=" ").code

    def unit_of(self, expression: Expression) -> Unit:
        """The unit that the arithmetic gives."""
        match expression:
            case Apply("*", (left, right)):
                return self.unit_of(left) * self.unit_of(right)
            case Apply("/", (left, right)):
                return self.unit_of(left) / self.unit_of(right)
            case Apply("**", (base, Number(exponent))) if exponent.is_integer():
                return self.unit_of(base) ** int(exponent)
            case Apply("+" | "-" | "neg" | "abs" | "clip", alike) | Apply("if", (_, *alike)):
                return self._shared_unit(*alike)
        return self._units.get(expression, ONE)

    def _shared_unit(self, *expressions: Expression) -> Unit:
        units = [self.unit_of(expression) for expression in expressions if expression not in _ANY_UNIT]
        return units[0] if units and all(map(units[0].equals, units)) else ONE

    def _in_unit(self, expression: Expression, unit: Unit, gap: str = "") -> _Text:
        """`gap` surrounds the outermost * and /."""
        if isinstance(expression, Number):
            code = format_number(expression.value) + unit.factor
            return _Text(code, _PRODUCT if unit.factor else _SIGNED if expression.value < 0 else _ATOM)
        natural = self.unit_of(expression)
        if natural.equals(unit):
            return self._spell(expression, natural, gap, keep_units=True)
        if not unit.equals(ONE):
            bare = self._in_unit(expression, ONE, gap).within(_PRODUCT)
            return _Text(f"{bare}{gap}{unit.factor[0]}{gap}{unit.factor[1:]}", _PRODUCT)
        if isinstance(expression, Apply) and expression.op not in ("+", "-"):
            return self._spell(expression, ONE, gap, keep_units=False)
        quantity = self._spell(expression, natural, "", keep_units=True).within(_PRODUCT)
        if len(natural.powers) == 1:
            return _Text(quantity + (natural**-1).factor, _PRODUCT)
        return _Text(f"{quantity}/({('1' + natural.factor).removeprefix('1*')})", _PRODUCT)

    def _spell(self, expression: Expression, unit: Unit, gap: str, *, keep_units: bool) -> _Text:
        def factor(part: Expression, gap: str = "") -> _Text:
            is_bracketed = isinstance(part, Apply) and part.op in ("+", "-", "if")
            return self._in_unit(part, self.unit_of(part) if keep_units else ONE, "" if is_bracketed else gap)

        if not isinstance(expression, Apply):
            return _Text(self._names[expression], _ATOM)
        match expression.op, expression.args:
            case "+" | "-" as op, (left, right):
                first, second = self._in_unit(left, unit, gap), self._in_unit(right, unit, gap)
                is_signed = second.code.startswith("-")
                return _Text(f"{first.code} {op} {second.within(_ATOM if is_signed else _PRODUCT)}", _SUM)
            case "*" | "/" as op, (left, right):
                first, second = factor(left, gap), factor(right, gap if op == "*" else "")
                binding = _POWER if op == "/" or second.code.startswith("-") else _PRODUCT
                return _Text(f"{first.within(_PRODUCT)}{gap}{op}{gap}{second.within(binding)}", _PRODUCT)
            case "neg", (operand,):
                inner = factor(operand, gap)
                code = inner.within(_ATOM if inner.code.startswith("-") else _PRODUCT)
                return _Text(f"-{code}", _PRODUCT if inner.binding == _PRODUCT else _SIGNED)
            case "**", (base, exponent):
                is_whole = isinstance(exponent, Number) and exponent.value.is_integer()
                raised = factor(base) if is_whole else self._in_unit(base, ONE)
                return _Text(f"{raised.within(_ATOM)}**{self._in_unit(exponent, ONE).within(_ATOM)}", _POWER)
            case "if", (condition, chosen, otherwise):
                return self._choice([(condition, chosen), (negated(condition), otherwise)], unit, gap)
            case _ if is_condition(expression):
                return _Text(f"int({self._condition(expression)})", _ATOM)
        arguments = ", ".join(self._in_unit(argument, unit).code for argument in expression.args)
        return _Text(f"{expression.op}({arguments})", _ATOM)

    def _choice(self, branches: list[tuple[Expression, Expression]], unit: Unit, gap: str) -> _Text:
        terms = []
        for condition, value in branches:
            if value is not ZERO:
                text = self._in_unit(value, unit)
                code = text.within(_ATOM if text.code.startswith("-") else _PRODUCT)
                terms.append(
                    f"int({self._condition(condition)})" + ("" if code == "1" else f"{gap}*{gap}{code}")
                )
        return _Text(" + ".join(terms), _SUM if len(terms) > 1 else _PRODUCT)

    def _condition(self, condition: Expression) -> str:
        assert isinstance(condition, Apply)
        if condition.op in COMPARISONS:
            unit = self._shared_unit(*condition.args)
            return f" {condition.op} ".join(self._in_unit(side, unit).code for side in condition.args)
        return f" {condition.op} ".join(f"({self._condition(side)})" for side in condition.args)


def format_number(value: float) -> str:
    return repr(float(f"{value:.15g}")).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def tidied(expression: Expression) -> Expression:
    """With m*m*m as m**3, a * (1/b) as a/b, and v + -5 as v - 5."""
    match expression:
        case Apply("+" | "-" as op, (left, Number(value))) if value < 0:
            return apply("-" if op == "+" else "+", left, Number(-value))
        case Apply("*", (left, Apply("/", (Number(1.0), divisor)))):
            return apply("/", left, divisor)
        case Apply("*", (_, right)) if not isinstance(right, Number):
            *leading, (last, power) = factors_of(expression)
            match leading[-1]:
                case previous, 1 if previous is last and power > 0:
                    return product([*leading[:-1], (apply("**", last, Number(2.0)), 1)])
                case Apply("**", (base, Number(exponent))), 1 if base is last and power > 0:
                    return product([*leading[:-1], (apply("**", last, Number(exponent + 1)), 1)])
    return expression
