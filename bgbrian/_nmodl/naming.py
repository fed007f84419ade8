"""Which values get a line, and under what name and unit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import (
    Apply,
    Expression,
    Named,
    Symbol,
    V,
    apply,
    factors_of,
    parts,
    rewriter,
    terms_of,
    unnamed,
    walk,
)
from bgbrian._nmodl.host import Input, reserved_among
from bgbrian._nmodl.mechanism import Mechanism, unit_text
from bgbrian._nmodl.printer import Printer, tidied
from bgbrian._nmodl.units import CURRENT_DENSITY, MM, MS, MV, ONE, Unit, declared_unit

_FAMILIAR = [*map(declared_unit, ["/ms", "mM/ms", "S/cm2"]), MV, MS, MM, CURRENT_DENSITY]
_SHORT_FORMULA = 14


def fold_intermediates(dynamics: Dynamics) -> Dynamics:
    """Write a value in place where it is only a step on the way to a variable, or a helper's result."""
    everything = walk(dynamics.formulas)
    uses = Counter([*dynamics.formulas, *(part for whole in everything for part in parts(whole))])
    values = [part for part in everything if isinstance(part, Named)]
    versions = Counter((value.name, value.role) for value in values)
    superseded = {
        inner
        for value in values
        for inner in _named_in(value.value)
        if (inner.name, inner.role) == (value.name, value.role)
    }
    outputs = {*dynamics.currents.values(), *dynamics.concentrations.values()}

    def is_folded(value: Named) -> bool:
        is_repeated = versions[value.name, value.role] > 1
        if value in outputs:
            return isinstance(value.value, Symbol) and value.value.name == value.name
        if value.name in dynamics.rates and value.role == "declared":
            return True  # a start
        if not isinstance(value.value, Apply) and (value.role != "declared" or is_repeated):
            return (
                not isinstance(value.value, Named) or value.value.role != "result" or value.role == "result"
            )
        if value.role == "result":
            is_guard = any(isinstance(f, Apply) and f.op == "exprel" for f, _ in factors_of(unnamed(value)))
            return uses[value] == 1 and (
                is_repeated or (is_guard and _size(unnamed(value)) <= _SHORT_FORMULA)
            )
        return value in superseded and uses[value] == 1

    folded: dict[Expression, Expression] = {}

    def fold(expression: Expression) -> Expression:
        if expression not in folded:
            match expression:
                case Named(_, value, _) if is_folded(expression):
                    folded[expression] = fold(value)
                case Named(name, value, role):
                    inner = fold(value)
                    is_alias = isinstance(inner, Named) and inner.role == "result" and uses[value] == 1
                    folded[expression] = Named(name, parts(inner)[0] if is_alias else inner, role)
                case Apply(op, args):
                    folded[expression] = apply(op, *map(fold, args))
                case _:
                    folded[expression] = expression
        return folded[expression]

    return dynamics.rewritten(fold).rewritten(rewriter(tidied))


def _named_in(expression: Expression) -> list[Named]:
    if isinstance(expression, Named):
        return [expression]
    return [value for part in parts(expression) for value in _named_in(part)]


def _size(expression: Expression) -> int:
    return 1 + sum(map(_size, expression.args)) if isinstance(expression, Apply) else 1


def choose_names(mechanism: Mechanism, dynamics: Dynamics, taken: set[str]) -> dict[Expression, str]:
    """The source's names. One that is taken gets the SUFFIX, as in hoc, and one used twice a number."""
    names: dict[Expression, str] = {V: "v"}
    used = {"v"}

    def claim(value: Expression, wanted: str) -> None:
        name, count = wanted, 1
        while name in used or name in taken:
            count += 1
            name = f"{wanted}_{count}"
        names[value] = name
        used.add(name)

    for source_name, current in dynamics.currents.items():
        claim(current, _current_name(mechanism, source_name))
    everything = walk([*map(Symbol, dynamics.rates), *dynamics.formulas])
    waiting = [part for part in everything if isinstance(part, Symbol | Named) and part not in names]
    waiting.sort(key=lambda part: isinstance(part, Named) + (getattr(part, "role", "declared") != "declared"))
    spellings = {part: re.sub(r"\[(\d+)\]", r"_\1", part.name).lstrip("_") for part in waiting}
    reserved = reserved_among(sorted(set(spellings.values())))
    for part, name in spellings.items():
        if name in reserved or name in taken:
            name = f"{name}_{mechanism.suffix}"
            if reserved_among([name]):
                name = f"my_{name}_"
        claim(part, name)
    return names


def _current_name(mechanism: Mechanism, name: str) -> str:
    for ion in mechanism.ions:
        if name == ion.current:
            return f"I_{ion.name.capitalize()}_{mechanism.suffix}"
    return (
        f"I_{mechanism.suffix}"
        if len(mechanism.nonspecific_currents) == 1
        else f"I_{name}_{mechanism.suffix}"
    )


def choose_units(
    mechanism: Mechanism, dynamics: Dynamics, inputs: Mapping[str, Input]
) -> dict[Expression, Unit]:
    """Any choice gives the same numbers, so this one only has to read well."""
    declared = {name: declared_unit(declaration.unit) for name, declaration in mechanism.declarations.items()}
    declared |= dict.fromkeys(mechanism.currents, CURRENT_DENSITY)
    for ion in mechanism.ions:
        fixed = {ion.inside: MM, ion.outside: MM, ion.reversal: MV}
        declared |= {name: unit for name, unit in fixed.items() if name in (*ion.reads, *ion.writes)}
    units: dict[Expression, Unit] = {V: MV}
    units |= {Symbol(name): declared[name] for name in dynamics.rates}
    units |= {Symbol(name): value.unit for name, value in inputs.items()}
    implied = _implied_by_rates(rate for name, rate in dynamics.rates.items() if declared[name] == ONE)
    routines = mechanism.routines.items()
    results = {name: declared_unit(unit_text(getattr(node, "unit", None))) for name, node in routines}
    arithmetic = Printer({}, units)

    def settle(value: Named) -> None:
        if value in units:
            return
        for inner in _named_in(value.value):
            settle(inner)
        unit = {"declared": declared, "result": results, "local": {}}[value.role].get(value.name, ONE)
        natural = next(filter(arithmetic.unit_of(value.value).equals, _FAMILIAR), ONE)
        # In a product such as v/25, the number may stand for a voltage.
        is_doubtful = natural in (MV, MM) and len(factors_of(value.value)) > 1
        units[value] = unit if unit != ONE else implied.get(value, ONE if is_doubtful else natural)

    for formula in dynamics.formulas:
        for value in _named_in(formula):
            settle(value)
    return units


def _implied_by_rates(rates: Iterable[Expression]) -> dict[Expression, Unit]:
    """In a gate's equation, what divides a term is a time, and a term's one other factor is a rate."""
    implied: dict[Expression, Unit] = {}
    for term in [term for rate in rates for term in terms_of(rate)]:
        values = [(factor, power) for factor, power in factors_of(term) if isinstance(factor, Named)]
        divisors = [factor for factor, power in values if power < 0]
        if len(divisors) == 1:
            implied[divisors[0]] = MS
        elif len(values) == 1 and all(power > 0 for _, power in factors_of(term)):
            implied[values[0][0]] = ONE / MS
    return implied
