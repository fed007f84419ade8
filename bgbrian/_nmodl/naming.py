"""Which values get a line, and under what name and unit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from bgbrian._model.cautions import ABSOLUTE_V
from bgbrian._model.ions import FILLS, current_prefix
from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import (
    COMPARISONS,
    Apply,
    Expression,
    Named,
    Symbol,
    V,
    apply,
    factors_of,
    is_condition,
    parts,
    rewriter,
    terms_of,
    unnamed,
    walk,
)
from bgbrian._nmodl.host import Input, reserved_among
from bgbrian._nmodl.mechanism import unit_text
from bgbrian._nmodl.printer import Printer, tidied
from bgbrian._nmodl.section import Section, hoc_name
from bgbrian._nmodl.units import CURRENT_DENSITY, MM, MS, MV, ONE, Unit, declared_unit

_FAMILIAR = [*map(declared_unit, ["/ms", "mM/ms", "S/cm2"]), MV, MS, MM, CURRENT_DENSITY]
_SHORT_FORMULA = 14
_IN_A_CELL = {"cm": "C", "v_init": "v_initial", "area": "area"}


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
    outputs = {*dynamics.currents.values(), *dynamics.written.values()}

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

    return dynamics.rewritten(fold).rewritten(rewriter(tidied)).rewritten(rewriter(_with_plain_comparison))


def _with_plain_comparison(expression: Expression) -> Expression:
    """Brian2 cannot read a comparison that has another inside it, so such a side gets a line."""

    def holds_condition(part: Expression) -> bool:
        return isinstance(part, Apply) and (is_condition(part) or any(map(holds_condition, part.args)))

    if isinstance(expression, Apply) and expression.op in COMPARISONS:
        sides = [
            Named("compared", side, "local") if holds_condition(side) else side for side in expression.args
        ]
        return apply(expression.op, *sides)
    return expression


def _named_in(expression: Expression) -> list[Named]:
    if isinstance(expression, Named):
        return [expression]
    return [value for part in parts(expression) for value in _named_in(part)]


def _size(expression: Expression) -> int:
    return 1 + sum(map(_size, expression.args)) if isinstance(expression, Apply) else 1


def choose_names(
    section: Section, dynamics: Dynamics, inputs: Mapping[str, Input], taken: set[str]
) -> dict[Expression, str]:
    """NEURON's names, which for a lone added file go without its SUFFIX unless they are taken.

    A name that is used twice gets a number.
    """
    is_lone = len(section.mechanisms) == 1 and section.host is not None
    names: dict[Expression, str] = {V: "v"}
    used = {"v"}

    def claim(value: Expression, wanted: str) -> None:
        name, count = wanted, 1
        while name in used or name in taken:
            count += 1
            name = f"{wanted}_{count}"
        names[value] = name
        used.add(name)

    def spelling(name: str) -> str:
        name = name.partition("@")[0] if is_lone else hoc_name(name)
        return re.sub(r"\[(\d+)\]", r"_\1", name).lstrip("_")

    if section.host and section.host.rest_mv:
        claim(V, ABSOLUTE_V)
    if not section.host:
        names |= {Symbol(name): in_cell for name, in_cell in _IN_A_CELL.items()}
        used |= {"I_app", *_IN_A_CELL.values()}
    for name, current in dynamics.currents.items():
        claim(current, _current_name(section, name))
    supplied = {value: Symbol(name) for name, value in dynamics.written.items() if value is not Symbol(name)}
    everything = walk([*map(Symbol, [*dynamics.rates, *dynamics.written, *inputs]), *dynamics.formulas])
    waiting = [p for p in everything if isinstance(p, Symbol | Named) and p not in (*names, *supplied)]
    waiting.sort(key=lambda part: isinstance(part, Named) + (getattr(part, "role", "declared") != "declared"))
    reserved = reserved_among(sorted({spelling(part.name) for part in waiting}))
    for part in waiting:
        name = spelling(part.name)
        if name in reserved or name in taken:
            name = f"{name}_{part.name.partition('@')[2] or section.mechanisms[0].suffix}"
            if reserved_among([name]):
                name = f"my_{name.replace(FILLS, '_')}_"
        claim(part, name)
    return names | {value: names[symbol] for value, symbol in supplied.items()}


def _current_name(section: Section, name: str) -> str:
    in_source, _, suffix = name.partition("@")
    mechanism = section.mechanism(suffix)
    for ion in mechanism.ions:
        if in_source == ion.current:
            return f"{current_prefix(ion.name)}_{suffix}"
    return f"I_{suffix}" if len(mechanism.nonspecific_currents) == 1 else f"I_{in_source}_{suffix}"


def choose_units(section: Section, dynamics: Dynamics, inputs: Mapping[str, Input]) -> dict[Expression, Unit]:
    """Any choice gives the same numbers, so this one only has to read well."""
    declared: dict[str, Unit] = {}
    results: dict[str, Unit] = {}
    for mechanism in section.mechanisms:
        in_source = {name: declared_unit(entry.unit) for name, entry in mechanism.declarations.items()}
        in_source |= dict.fromkeys(mechanism.currents, CURRENT_DENSITY)
        for ion in mechanism.ions:
            fixed = {ion.inside: MM, ion.outside: MM, ion.reversal: MV}
            declared |= fixed
            in_source |= {name: unit for name, unit in fixed.items() if name in (*ion.reads, *ion.writes)}
        declared |= {f"{name}@{mechanism.suffix}": unit for name, unit in in_source.items()}
        for name, node in mechanism.routines.items():
            results[f"{name}@{mechanism.suffix}"] = declared_unit(unit_text(getattr(node, "unit", None)))
    units: dict[Expression, Unit] = {V: MV}
    units |= {Symbol(name): declared[name] for name in [*dynamics.rates, *dynamics.written]}
    units |= {Symbol(name): value.unit for name, value in inputs.items()}
    implied = _implied_by_rates(rate for name, rate in dynamics.rates.items() if declared[name] == ONE)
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
