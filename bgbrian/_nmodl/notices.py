"""What the user of an import must know: values that are still to be given, and departures from NEURON."""

import re
from collections.abc import Iterator, Mapping

from brian2 import have_same_dimensions

from bgbrian._nmodl.dynamics import LIMIT_MS
from bgbrian._nmodl.expressions import Expression, Named, Symbol, V, factors_of, symbols_in, terms_of, unnamed
from bgbrian._nmodl.joining import Joined, Part
from bgbrian._nmodl.section import Section
from bgbrian._nmodl.units import ONE, Unit, declared_unit

_CONDUCTANCE_UNITS = (declared_unit("S/cm2"), declared_unit("cm/s"))


def notices_for(section: Section, joined: Joined, names: Mapping[Expression, str]) -> Iterator[str]:
    switched_off = zero_factors(joined)
    for name, value in joined.inputs.items():
        if name in switched_off and name not in section.settings:
            yield f"{names[Symbol(name)]} is 0, so its current is off until you set it."
        elif value.notice:
            yield value.notice.replace("{}", names[Symbol(name)])
    yield from section.idle_settings(joined.inputs)
    if section.host and section.host.rest_mv:
        yield (
            f"The v of {section.host.label} counts from rest, which is taken to be "
            f"{section.host.rest_mv:g} mV. The import reads {names[V]}."
        )
    for part in joined.parts:
        prefix = f"{part.mechanism.source.path.name}: " * (len(joined.parts) > 1)
        yield from (prefix + departure for departure in _departures(section, part, names))


def zero_factors(joined: Joined) -> list[str]:
    """The constants at 0 that switch a current off, or a part of one."""

    def scaling(expression: Expression) -> Iterator[str]:
        for factor, power in factors_of(unnamed(expression)):
            if isinstance(unnamed(factor), Symbol) and power > 0:
                yield from symbols_in(factor)
            elif isinstance(factor, Named) and power > 0:
                yield from scaling(factor)

    summands = [term for current in joined.dynamics.currents.values() for term in terms_of(unnamed(current))]
    factors = {name for term in summands for name in scaling(term)}
    return [
        name
        for name, value in joined.inputs.items()
        if value.value == 0 and "@" in name and (name in factors or _is_conductance(name, value.unit))
    ]


def _is_conductance(name: str, unit: Unit) -> bool:
    if unit == ONE:
        return bool(re.fullmatch("g.*(bar|max).*@.*", name, re.IGNORECASE))
    return any(have_same_dimensions(unit.quantity, other.quantity) for other in _CONDUCTANCE_UNITS)


def _departures(section: Section, part: Part, names: Mapping[Expression, str]) -> Iterator[str]:
    """Where the result does not act as the source does in NEURON."""
    dynamics, totals = part.dynamics, {ion.current for ion in section.ions.values()}
    for voltage in dict.fromkeys(f"{voltage:.4g}" for voltage in part.rounded_at_mv):
        yield (
            f"A rate is 0/0 near {voltage} mV only for the present values of its constants. "
            "It is written with exprel, so its numerator now follows its divisor."
        )
    for state in dict.fromkeys(name for name in dynamics.limited if name in dynamics.rates):
        yield f"{names[Symbol(state)]} meets its bound with a time constant of {LIMIT_MS} ms, not at once."
    if dynamics.system_solved_at and dynamics.rates.keys() <= dynamics.starts.keys():
        yield "The system that INITIAL solves was solved once, for the present v_init and constants."
    elif dynamics.system_solved_at:
        yield "The states start steady, in place of the system of equations that INITIAL solves."
    for block in part.mechanism.solved_without_method:
        yield (
            f"SOLVE {block} names no METHOD, and NEURON 9's fixed step then leaves its states still. "
            "Here they move, and --verify gives NEURON the METHOD derivimplicit."
        )
    for state, rate in dynamics.rates.items():
        if state not in dynamics.starts and symbols_in(rate) & totals:
            yield f"{names[Symbol(state)]} starts steady with its current flowing. In NEURON none flows yet."
    for current in dynamics.currents.values():
        for total in sorted(symbols_in(current) & totals):
            yield (
                f"{names[current]} reads the whole of {total}. In NEURON it gets only the share of the "
                "mechanisms that were built before it."
            )
