"""NMODL's units: as Brian2 units for declarations, and as numbers for factors such as (faraday) (coulomb)."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import brian2
from brian2.core.namespace import DEFAULT_UNITS
from scipy import constants

_PREFIXES = {
    "": "",
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "mega": "M",
}
_SPELLINGS = {
    "volt": ("V", "volt", "v"),
    "amp": ("A", "amp", "ampere"),
    "siemens": ("S", "siemens", "mho"),
    "farad": ("F", "farad"),
    "ohm": ("ohm",),
    "second": ("s", "sec", "second"),
    "meter": ("m", "meter", "metre"),
    "molar": ("M", "molar"),
}


def _brian2_names() -> Iterator[tuple[str, tuple[str, str]]]:
    """Each way to write a unit, with Brian2's name for it and for its base."""
    yield "micron", ("um", "meter")
    for (base, spellings), (prefix, letter) in itertools.product(_SPELLINGS.items(), _PREFIXES.items()):
        name = letter + spellings[0] if letter + spellings[0] in DEFAULT_UNITS else letter + base
        if name in DEFAULT_UNITS:
            for start, spelling in itertools.product((prefix, letter), spellings):
                yield start + spelling, (name, base)


_BRIAN2_NAMES = dict(_brian2_names())
_BASES = {name: "mmolar" if base == "molar" else base for name, base in _BRIAN2_NAMES.values()}

# To NEURON a mole is a number.
_GAS_CONSTANT = constants.R * brian2.joule / brian2.kelvin
_QUANTITIES: dict[str, Any] = {
    **{written: DEFAULT_UNITS[name] for written, (name, base) in _BRIAN2_NAMES.items() if base != "molar"},
    **dict.fromkeys(["coul", "coulomb", "C"], brian2.coulomb),
    **dict.fromkeys(["degC", "degK", "K", "kelvin"], brian2.kelvin),
    **dict.fromkeys(["R", "gasconstant"], _GAS_CONSTANT),
    **dict.fromkeys(["k", "boltzmann"], _GAS_CONSTANT / constants.N_A),
    **dict.fromkeys(["mole", "avogadro"], constants.N_A),
    "e": constants.e * brian2.coulomb,
    "faraday": constants.e * constants.N_A * brian2.coulomb,
    "joule": brian2.joule,
    "liter": brian2.liter,
    "pi": math.pi,
}
_FACTOR = re.compile(
    r"(?P<number>[\d.]+(?:[eE]?[-+]\d+|[eE]\d+)?)|(?P<name>[^\W\d]+)\^?(?P<power>\d?)|[^\s*-]"
)


@dataclass(frozen=True)
class Unit:
    """A product of powers of Brian2's units."""

    powers: tuple[tuple[str, int], ...] = ()

    def __mul__(self, other: "Unit") -> "Unit":
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Unit(tuple((name, power) for name, power in powers.items() if power))

    def __pow__(self, exponent: int) -> "Unit":
        return Unit(tuple((name, power * exponent) for name, power in self.powers if exponent))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    @property
    def quantity(self) -> Any:
        return math.prod(DEFAULT_UNITS[name] ** power for name, power in self.powers)

    def equals(self, other: "Unit") -> bool:
        ratio = (self / other).quantity
        return bool(brian2.is_dimensionless(ratio)) and math.isclose(float(ratio), 1)

    @property
    def factor(self) -> str:
        """What follows a number: `*mA/cm**2`, `/ms`, or nothing."""
        return "".join(
            ("*" if power > 0 else "/") + name + (f"**{abs(power)}" if abs(power) > 1 else "")
            for name, power in sorted(self.powers, key=lambda pair: pair[1] < 0)
        )

    @property
    def declaration(self) -> str:
        """What follows the colon of a line."""
        base = math.prod((Unit(((_BASES[name], power),)) for name, power in self.powers), start=ONE)
        return "hertz" if base.factor == "/second" else f"1{base.factor}".removeprefix("1*")


ONE = Unit()


def declared_unit(text: str) -> Unit:
    """ONE for a unit outside electrophysiology's own, such as degC. The value then stays a pure number."""
    unit = ONE
    for factor, power in _factors(re.sub(r"\s*/\s*lit(er|re)", "molar", text.replace("\u00b5", "u"))):
        if factor == 1:
            continue
        spelling = _BRIAN2_NAMES.get(str(factor)) or _BRIAN2_NAMES.get(str(factor).removesuffix("s"))
        if not spelling:
            return ONE
        unit *= Unit(((spelling[0], power),))
    return unit


def conversion_factor(quantity: str, unit: str, aliases: Mapping[str, str]) -> float:
    """Raises ValueError, with the reason, if `quantity` cannot be given in `unit`."""
    ratio = _quantity(quantity, aliases) / _quantity(unit, aliases)
    if not brian2.is_dimensionless(ratio):
        raise ValueError(f"({quantity}) cannot be given in ({unit})")
    return float(ratio)


def _factors(text: str) -> Iterator[tuple[str | float, int]]:
    """Everything after the first slash divides."""
    sign = 1
    for factor in _FACTOR.finditer(text):
        if factor[0] == "/":
            sign = -1
        elif factor["number"] and factor[0].count(".") < 2 and factor[0] != ".":
            yield float(re.sub(r"(?<=[\d.])([-+])", r"e\1", factor[0])), sign
        else:
            yield factor["name"] or factor[0], sign * int(factor["power"] or 1)


def _quantity(text: str, aliases: Mapping[str, str]) -> Any:
    return math.prod(
        (factor if isinstance(factor, float) else _named_quantity(factor, aliases)) ** power
        for factor, power in _factors(text)
    )


def _named_quantity(name: str, aliases: Mapping[str, str]) -> Any:
    if name in aliases:
        return _quantity(aliases[name], {alias: text for alias, text in aliases.items() if alias != name})
    for spelling in (name, name.removesuffix("s")):
        if spelling in _QUANTITIES:
            return _QUANTITIES[spelling]
    for prefix in _PREFIXES:
        if prefix and name.startswith(prefix):
            rest = name.removeprefix(prefix)
            return getattr(constants, prefix) * (_named_quantity(rest, aliases) if rest else 1)
    raise ValueError(f"the unit '{name}' is not known here")


MV, MS, MM, CURRENT_DENSITY = map(declared_unit, ["mV", "ms", "mM", "mA/cm2"])
