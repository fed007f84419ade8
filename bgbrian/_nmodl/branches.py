"""if/else. An equation computes both sides of a choice and multiplies one by 0, so both must stay finite."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import (
    COMPARISONS,
    INFINITY,
    MIRRORED,
    UNITY,
    ZERO,
    Apply,
    Expression,
    Named,
    Number,
    apply,
    evaluate,
    negated,
    parts,
    rewriter,
    symbols_in,
    unnamed,
    walk,
)

_LARGEST_EXPONENT = 70  # single precision ends soon after
_TRIAL_MV = np.arange(-200, 200.1, 0.25)
_MOST_CASES = 8

# When a value is needed: in any of these cases, in each of which all the conditions hold.
_Cases = list[tuple[Expression, ...]]


def with_finite_branches(dynamics: Dynamics, values: Mapping[str, float]) -> Dynamics:
    """Where its branch is not taken, a root, a logarithm or a divisor gets a harmless argument.

    `values` are those of the constants, and typical ones of the inputs that vary.
    """
    dynamics = dynamics.rewritten(rewriter(_as_bound))
    needed = _when_needed(dynamics.formulas)
    generator = np.random.default_rng(0)
    trials: dict[str, Any] = dict(values)
    for name in sorted(dynamics.varying):
        trials[name] = values.get(name, 1e-3) * 10 ** generator.uniform(-3, 3, len(_TRIAL_MV))
        trials[name][0] = 0
    trials["v"] = _TRIAL_MV

    @cache
    def protect(part: Expression) -> Expression:
        if isinstance(part, Named):
            return Named(part.name, protect(part.value), part.role)
        if not isinstance(part, Apply):
            return part
        args = [protect(argument) for argument in part.args]
        if all(needed.get(part, [()])):
            tests = [test for case in needed[part] for test in case]
            switches = [symbols_in(test) for test in tests if symbols_in(test).isdisjoint(dynamics.varying)]
            sign_of = _signs(dynamics.varying.union(*switches), values)
            if risk := _risk(part, tests, sign_of, trials):
                position, harmless = risk
                # A condition that reads this very value cannot guard it.
                cases = [
                    [protect(test) for test in case if part not in walk([test])] for case in needed[part]
                ]
                if all(cases):
                    is_needed = _joined("or", [_joined("and", case) for case in cases])
                    args[position] = apply("if", is_needed, args[position], harmless)
        return apply(part.op, *args)

    return dynamics.rewritten(protect)


def _risk(
    call: Apply, tests: list[Expression], sign_of: Callable[[Expression], int], trials: Mapping[str, Any]
) -> tuple[int, Expression] | None:
    """The position of an argument for which the result may not be finite, and a value for which it is."""
    match call.op, call.args:
        case "log" | "log10" | "sqrt", (argument,) if sign_of(argument) <= 0:
            return 0, UNITY
        case "/", (_, divisor) if not sign_of(divisor):
            # Only an exact 0 does harm. That takes round numbers, or a point that the file steps around.
            is_avoided = any(
                divisor in test.args or (test.op == "!=" and symbols_in(test) & symbols_in(divisor))
                for test in walk(tests)
                if isinstance(test, Apply) and test.op in COMPARISONS
            )
            if is_avoided or np.any(evaluate(divisor, trials) == 0):
                return 1, UNITY
        case "**", (base, exponent) if sign_of(base) <= 0 and not _is_natural(exponent):
            return 0, UNITY
        case "arcsin" | "arccos", _:
            return 0, ZERO
        case "exp" | "expm1" | "sinh" | "cosh", (argument,):
            size = evaluate(argument, trials)
            if np.any((abs(size) if call.op in ("sinh", "cosh") else size) > _LARGEST_EXPONENT):
                return 0, ZERO
    return None


def _joined(op: str, conditions: list[Expression]) -> Expression:
    return reduce(lambda left, right: apply(op, left, right), conditions)


def _signs(open_names: frozenset[str], values: Mapping[str, float]) -> Callable[[Expression], int]:
    """A function that gives 1 or -1 for a formula with that sign whatever the `open_names` are, or else 0."""

    @cache
    def sign(part: Expression) -> int:
        if symbols_in(part).isdisjoint(open_names):
            return int(np.sign(np.nan_to_num(evaluate(part, values))))
        match unnamed(part):
            case Apply("exp" | "cosh" | "exprel", _):
                return 1
            case Apply("neg", (inner,)):
                return -sign(inner)
            case Apply("*" | "/", (left, right)):
                return sign(left) * sign(right)
            case Apply("**" | "sqrt", (base, *_)):
                return max(sign(base), 0)
            case Apply("+", (left, right)) | Apply("if", (_, left, right)) if sign(left) == sign(right):
                return sign(left)
            case Apply("+", sides) if any(map(_is_square, sides)) and max(map(sign, sides)) > 0:
                return 1
        return 0

    return sign


def _is_square(formula: Expression) -> bool:
    """Or like one, never negative."""
    match unnamed(formula):
        case Apply("**", (_, Number(exponent))):
            return exponent % 2 == 0
        case Apply(op, args):
            return op == "abs" or (op == "*" and args[0] is args[1])
    return False


def _is_natural(exponent: Expression) -> bool:
    return isinstance(exponent, Number) and exponent.value >= 0 and exponent.value.is_integer()


def _when_needed(formulas: list[Expression]) -> dict[Expression, _Cases]:
    """For each part, the cases in which C would compute it."""
    needed: dict[Expression, _Cases] = {formula: [()] for formula in formulas}
    leaves_first = TopologicalSorter({part: parts(part) for part in walk(formulas)}).static_order()
    for whole in reversed(list(leaves_first)):
        for part, conditions in zip(parts(whole), _conditions_of_parts(whole), strict=True):
            for case in needed[whole]:
                needed[part] = _with_case(needed.get(part, []), tuple(dict.fromkeys(case + conditions)))
    return needed


def _conditions_of_parts(whole: Expression) -> list[tuple[Expression, ...]]:
    match whole:
        case Apply("if", (condition, _, _)):
            return [(), _conjuncts(condition), _conjuncts(negated(condition))]
        case Apply("and" | "or" as op, (first, _)):
            return [(), _conjuncts(first if op == "and" else negated(first))]
    return [()] * len(parts(whole))


def _conjuncts(condition: Expression) -> tuple[Expression, ...]:
    if isinstance(condition, Apply) and condition.op == "and":
        return tuple(test for side in condition.args for test in _conjuncts(side))
    return (condition,)


def _with_case(cases: _Cases, new: tuple[Expression, ...]) -> _Cases:
    """Too many cases shrink to what they have in common, which holds more often and so is safe."""
    for case in cases:
        differing = list(set(case) ^ set(new))
        if set(case) <= set(new):
            return cases
        if len(differing) == 2 and differing[0] is negated(differing[1]):  # both sides of one if
            return _with_case(cases, tuple(test for test in new if test in case))
    cases = [*(case for case in cases if not set(new) <= set(case)), new]
    if len(cases) > _MOST_CASES:
        return [tuple(test for test in new if all(test in case for case in cases))]
    return cases


def _as_bound(expression: Expression) -> Expression:
    """A choice between a value and the bound that it is compared with is a `clip`."""
    match expression:
        case Apply("if", (Apply(op, (tested, bound)), chosen, otherwise)) if op[0] in "<>":
            if isinstance(tested, Number):
                op, tested, bound = MIRRORED[op], bound, tested
            floor, ceiling = (bound, INFINITY), (apply("neg", INFINITY), bound)
            outcomes = unnamed(chosen), unnamed(otherwise)
            if outcomes == (unnamed(bound), unnamed(tested)):
                return apply("clip", tested, *(floor if "<" in op else ceiling))
            if outcomes == (unnamed(tested), unnamed(bound)):
                return apply("clip", tested, *(ceiling if "<" in op else floor))
    return expression
