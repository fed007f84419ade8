"""A model's constants: the lines that can be set and swept by name."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bgbrian._messages import InputError, notice_once
from bgbrian._model.lines import Line
from bgbrian._model.symbolic import to_sympy
from bgbrian._model.units import (
    NUMBER,
    PLAUSIBLE_CELSIUS,
    ZERO_CELSIUS,
    Unit,
    counts_celsius,
    parse_unit,
    to_number,
)

_MILLISECOND, _KELVIN = parse_unit("ms"), parse_unit("K")
_NEVER_NEGATIVE = {parse_unit(unit).dimensions for unit in ("mS/cm2", "mM", "cm/s", "ms", "Hz")}
_ALWAYS_POSITIVE = {parse_unit(unit).dimensions for unit in ("uF/cm2", "K")}


@dataclass(frozen=True)
class Constant:
    """`value` is in `unit`: the one written on the line, except that times are in ms."""

    line: Line
    value: float
    unit: Unit
    unit_code: str

    @property
    def in_si(self) -> float:
        return self.value * self.unit.in_si

    def parse(self, value: Any) -> float:
        """A new value in this constant's unit, refused if it is physically impossible."""
        name = self.line.name
        number = to_number(name, value, self.unit)
        if self.line.unit == "integer" and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {number:g}.")
        if self.line.unit == "boolean" and number not in (0, 1):
            raise InputError(f"{name} must be true or false (1 or 0), not {number:g}.")
        if self.unit.dimensions in _ALWAYS_POSITIVE and number <= 0:
            raise InputError(f"{name} must be above 0, not {number:g} {self.unit.label}.")
        if self.unit.dimensions in _NEVER_NEGATIVE and number < 0 <= self.value:
            raise InputError(f"{name} cannot be negative, and {number:g} {self.unit.label} is.")
        self._doubt_temperature(number)
        return number

    def _doubt_temperature(self, number: float) -> None:
        name, (coldest, hottest) = self.line.name, PLAUSIBLE_CELSIUS
        if counts_celsius(name) and not self.unit.label:
            celsius, advice = number, "It counts degrees Celsius."
        # A constant in kelvin may also be a difference, such as the 10 degrees of a Q10.
        elif self.unit.dimensions == _KELVIN.dimensions and (
            name == "temperature" or coldest <= self.in_si - ZERO_CELSIUS <= hottest
        ):
            celsius = number * self.unit.in_si - ZERO_CELSIUS
            advice = f"A bare number is in {self.unit.label}. Write degrees Celsius as {name}=26degC."
        else:
            return
        if not coldest <= celsius <= hottest:
            notice_once(f"{name} is set to {celsius:g} degrees Celsius, at which no cell lives. {advice}")

    def check(self, values: np.ndarray) -> None:
        """As `parse` would, each of many numbers."""
        is_counted = self.line.unit in ("integer", "boolean")
        for value in np.unique(values) if is_counted else (values.min(), values.max()):
            self.parse(value)

    def line_with(self, value: Any) -> Line:
        number = {"integer": int, "boolean": bool}.get(self.line.unit, float)(self.parse(value))
        return replace(self.line, expression=f"{number!r}{self.unit_code}")


def constant_of(line: Line) -> Constant:
    return Constant(line, *_value_and_unit(line))


@cache
def _value_and_unit(line: Line) -> tuple[float, Unit, str]:
    in_si = float(to_sympy(line.tree))
    written = re.fullmatch(rf"{NUMBER}\s*([*/].*)", line.expression)
    if line.dimensions == _MILLISECOND.dimensions:
        code = "*ms"
    elif line.dimensions.is_dimensionless:
        code = ""
    else:
        code = written[1] if written else f"*{line.unit}"
    try:
        unit = parse_unit(code)
    except InputError:  # more than a unit follows the number
        code, unit = f"*{line.unit}", Unit(line.unit, 1.0, line.dimensions)
    value = in_si / unit.in_si
    return float(f"{value:.14g}") if math.isfinite(value) else value, unit, code
