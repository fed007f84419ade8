"""A setting of an experiment, and the values, lists and ranges that a user may give it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bgbrian._engine.memory import require_room
from bgbrian._messages import InputError, unknown
from bgbrian._model.constants import Constant
from bgbrian._model.units import Unit, parse_unit, to_number

Value = float | int | str


@dataclass(frozen=True)
class Setting:
    """A number within limits, or a choice. A choice may stand for values of other settings and constants."""

    name: str
    default: Any = None
    unit: Unit = field(default_factory=lambda: parse_unit(""))
    help: str = ""
    min: float = -math.inf
    max: float = math.inf
    above: float = -math.inf
    whole: bool = False
    choices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    constant: Constant | None = None

    def parse(self, given: Any) -> list[Value]:
        """One value, a list (`20,50,135`) or an inclusive range (`0:1:0.05`), with numbers in rising order."""
        if isinstance(given, str) and "," in given:
            given = given.split(",")
        if np.ndim(given) == 0:
            values = self._range(given) if is_range(given) and not self.choices else [self._one(given)]
        else:
            values = [value for item in given for value in self.parse(item)]
        if not values:
            raise InputError(f"{self.name} has no value.")
        return list(dict.fromkeys(values)) if self.choices else sorted(set(values))

    def _one(self, given: Any) -> Value:
        if self.choices:
            if str(given).strip() not in self.choices:
                raise unknown(self.name, str(given).strip(), self.choices)
            return str(given).strip()
        number = to_number(self.name, given, self.unit)
        if self.constant:
            self.constant.parse(number * self.unit.in_si / self.constant.unit.in_si)
        rules: list[tuple[str, float, Callable[[float, float], bool]]] = [
            ("at least", self.min, float.__ge__), ("at most", self.max, float.__le__), ("above", self.above, float.__gt__),
        ]  # fmt: skip
        for words, limit, holds in rules:
            if not holds(number, float(limit)):
                raise InputError(
                    f"{self.name} must be {words} {f'{limit:g} {self.unit.label}'.strip()}, not {number:g}."
                )
        if self.whole and not number.is_integer():
            raise InputError(f"{self.name} must be a whole number, not {number:g}.")
        return int(number) if self.whole else number

    def _range(self, text: str) -> list[Value]:
        if text.count(":") != 2:
            raise InputError(f"{self.name}: write a range as start:stop:step, not '{text}'.")
        start, stop, step = (to_number(self.name, part, self.unit) for part in text.split(":"))
        if step == 0 or (stop - start) / step < 0:
            raise InputError(f"{self.name}: steps of {step:g} never get from {start:g} to {stop:g}.")
        steps = (stop - start) / step
        require_room(1e4 * steps, f"{self.name}={text} has {steps + 1:,.0f} values, which")
        decimals = 9 - math.floor(math.log10(abs(step)))
        return [
            self._one(round(start + index * step, decimals) + 0.0) for index in range(int(steps + 1e-9) + 1)
        ]


def is_range(given: Any) -> bool:
    return isinstance(given, str) and ":" in given


def is_several(given: Any) -> bool:
    return isinstance(given, list) or is_range(given)
