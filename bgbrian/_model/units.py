"""Numbers with units as people type them: `135Hz`, `0.4 mS/cm2`. Nothing is evaluated."""

import math
import re
from dataclasses import dataclass
from typing import Any

import brian2
from brian2.core.namespace import DEFAULT_UNITS

from bgbrian._messages import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6}
_SYMBOLS = {
    "V": "volt", "A": "amp", "S": "siemens", "F": "farad", "s": "second",
    "Hz": "hertz", "m": "meter", "M": "molar", "K": "kelvin", "ohm": "ohm",
}  # fmt: skip
_UNITS = {
    prefix + symbol: factor * getattr(brian2, name)
    for prefix, factor in _PREFIXES.items()
    for symbol, name in _SYMBOLS.items()
} | dict(DEFAULT_UNITS)
_SPELLINGS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00b2": "2", "\u00b3": "3", " ": None})
_CUSTOMARY_UNITS = {
    "1": "1",
    "volt": "mV",
    "second": "ms",
    "hertz": "Hz",
    "amp": "pA",
    "siemens": "nS",
    "farad": "pF",
    "ohm": "Mohm",
    "mmolar": "mM",
    "meter**2": "um**2",
    "amp/meter**2": "uA/cm**2",
    "siemens/meter**2": "msiemens/cm**2",
    "farad/meter**2": "uF/cm**2",
    "volt/second": "mV/ms",
    "mmolar/second": "mM/ms",
    "amp/second": "pA/ms",
    "siemens/second": "nS/ms",
}
_TRUTHS = {"true": 1, "false": 0}
_FACTOR = re.compile(r"([*/]?)(?:([A-Za-z]+)|\(([^()]*)\))(?:(?:\*\*|\^)?(-?\d))?")


@dataclass(frozen=True)
class Unit:
    """The unit in which a bare number is understood. The empty label is for pure numbers."""

    label: str
    in_si: float
    dimensions: Any


def parse_unit(text: str) -> Unit:
    rest = text.translate(_SPELLINGS).removeprefix("1")
    quantity = brian2.Quantity(1.0)
    while rest:
        match = _FACTOR.match(rest)
        if not match or (match[2] and match[2] not in _UNITS):
            raise InputError(f"'{text}' is not a unit that is known here.")
        operator, name, bracketed, power = match.groups()
        if name:
            factor = _UNITS[name]
        else:
            inner = parse_unit(bracketed)
            factor = brian2.Quantity(inner.in_si, dim=inner.dimensions)
        quantity = quantity * factor ** (int(power or 1) * (-1 if operator == "/" else 1))
        rest = rest[match.end() :]
    label = text.translate(_SPELLINGS).replace("**", "").removeprefix("*")
    for symbol, name in _SYMBOLS.items():
        label = label.replace(name, symbol)
    label = "1" + label if label.startswith("/") else label
    return Unit("" if label == "1" else label, float(quantity), brian2.get_dimensions(quantity))


def unit_to_show(dimensions: Any) -> Unit:
    """The unit that the field uses for these dimensions, or else SI's."""
    for text in ("", "mV", "ms", "uA/cm2", "mS/cm2", "uF/cm2", "mM", "cm/s", "Hz"):
        if parse_unit(text).dimensions == dimensions:
            return parse_unit(text)
    powers = {"m": "m", "kg": "kilogram", "s": "s", "A": "A", "K": "K", "mol": "mole"}
    used = {
        name: dimensions.get_dimension(key) for key, name in powers.items() if dimensions.get_dimension(key)
    }
    return Unit("*".join(f"{name}^{power:g}" for name, power in used.items()), 1.0, dimensions)


def readable_unit(dimensions: Any) -> Unit:
    """As `unit_to_show`, and with those of a whole cell, which `sweep` gives in SI units."""
    whole_cell = [unit for unit in map(parse_unit, ("pA", "nS", "pF")) if unit.dimensions == dimensions]
    return whole_cell[0] if whole_cell else unit_to_show(dimensions)


def unit_text(dimensions: Any) -> str:
    """As it stands after the colon of a line, where Brian2 takes only base units."""
    for text in _CUSTOMARY_UNITS:
        if parse_unit(text).dimensions == dimensions:
            return text
    powers = {"m": "meter", "kg": "kilogram", "s": "second", "A": "amp", "K": "kelvin", "mol": "mole"}
    used = {name: dimensions.get_dimension(key) for key, name in powers.items()}
    return "*".join(name if power == 1 else f"{name}**{power:g}" for name, power in used.items() if power)


def in_brian2_text(in_si: float, dimensions: Any) -> str:
    """A number with the unit that the field would write it in."""
    unit = unit_text(dimensions)
    written = _CUSTOMARY_UNITS.get(unit, unit)
    factor = parse_unit(written).in_si if unit in _CUSTOMARY_UNITS else 1.0
    return f"{in_si / factor:.15g}" + ("" if unit == "1" else f"*{written}")


def brian2_spelling(symbol: str) -> str | None:
    """`msiemens` for `mS`: Brian2 knows only some of the short forms."""
    spellings = {prefix + short: prefix + name for prefix in _PREFIXES for short, name in _SYMBOLS.items()}
    return spellings.get(symbol) if len(symbol) > 1 else None


def to_number(name: str, value: Any, unit: Unit) -> float:
    """`value` in `unit`. It is a bare number, text with or without a unit, or a Brian2 quantity."""
    if isinstance(value, str) and not unit.label:
        value = _TRUTHS.get(value.strip().lower(), value)
    if isinstance(value, str):
        match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", value.replace("\u2212", "-"))
        if not match:
            raise InputError(f"{name}: '{value}' is not a number.")
        if re.match(r",\d", match[2]):
            raise InputError(f"{name}: write decimals with a point, as in '{value.replace(',', '.', 1)}'.")
        try:
            given = parse_unit(match[2]) if match[2] else unit
        except InputError as error:
            raise InputError(f"{name}: {error} {_expected(unit)}") from None
        number = float(match[1])
    elif isinstance(value, brian2.Quantity):
        number, given = float(value), Unit(str(value), 1.0, value.dim)
    else:
        try:
            number, given = float(value), unit
        except (TypeError, ValueError):
            raise InputError(f"{name}: {value!r} is not a number.") from None
    if given is not unit and given.dimensions != unit.dimensions:
        raise InputError(f"{name}: '{value}' has the wrong unit. {_expected(unit)}")
    if not math.isfinite(number):
        raise InputError(f"{name}: '{value}' is not a finite number.")
    if given is unit:
        return number
    return float(f"{number * given.in_si / unit.in_si:.14g}")  # so that 0.3 s is exactly 300 ms


def _expected(unit: Unit) -> str:
    return f"It is measured in {unit.label}." if unit.label else "It is a pure number."
