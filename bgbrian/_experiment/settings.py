"""A setting of an experiment, and the values, lists and ranges that a user may give it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bgbrian._engine.memory import require_room
from bgbrian._experiment.grid import require_few_conditions
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.constants import Constant
from bgbrian._model.units import Unit, parse_unit, to_number

Value = float | int | str | tuple
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])(-?\d+),(\d+)(?![\d.])( ?[^\d\s,:][^,:]*)?")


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
    takes_list: bool = False  # a list is then one value, and no sweep
    choices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    constant: Constant | None = None
    unit_of: str = ""  # the constant whose unit it has, once the circuit is known

    def in_constant_unit(self, value: Any) -> Any:
        """A user's model file may write a constant in another unit than the paper does."""
        assert self.constant is not None
        ratio = self.unit.in_si / self.constant.unit.in_si
        return value if math.isclose(ratio, 1) else value * ratio

    def parse(self, given: Any) -> list[Value]:
        """One value, a list (`20,50,135`) or an inclusive range (`0:1:0.05`). Numbers come back in order."""
        values = self._flatten(given)
        values = list(dict.fromkeys(values)) if self.choices else sorted(set(values))
        if self.takes_list:
            return [tuple(values)]
        if not values:
            raise InputError(f"{self.name} has no value.")
        return values

    def _flatten(self, given: Any) -> list[Value]:
        if isinstance(given, str) and "," in given:
            self._point_out_decimal_comma(given)
            given = given.split(",")
        if isinstance(given, list | tuple):
            return [value for item in given for value in self._flatten(item)]
        return self._range(given) if is_range(given) and not self.choices else [self._one(given)]

    def _point_out_decimal_comma(self, text: str) -> None:
        """`1,5ms` is 1 and 5 ms, but may be meant as 1.5 ms. `20,50` and `1,2,5` are hardly decimals."""
        for number in [] if self.choices or self.whole else _COMMA_IN_NUMBER.finditer(text):
            whole, fraction, unit = number.groups("")
            is_lone_pair = all(part.count(",") <= 1 for part in text.split(":")) and fraction[-1] != "0"
            if unit or is_lone_pair or re.match(r"0\d", fraction):
                notice_once(
                    f"{self.name}: '{number[0]}' is read as two values, {whole} and {fraction}{unit}. "
                    f"For one, write {whole}.{fraction}{unit}. A space after the comma silences this."
                )
                return

    def _one(self, given: Any) -> Value:
        if self.choices:
            if str(given).strip() not in self.choices:
                raise unknown(self.name, str(given).strip(), self.choices)
            return str(given).strip()
        number = to_number(self.name, given, self.unit)
        if self.constant:
            self.constant.parse(number * self.unit.in_si / self.constant.unit.in_si)
        for words, limit, holds in [
            ("at least", self.min, number >= self.min),
            ("at most", self.max, number <= self.max),
            ("above", self.above, number > self.above),
        ]:
            if not holds:
                bound = f"{limit:g} {self.unit.label}".strip()
                raise InputError(f"{self.name} must be {words} {bound}, not {number:g}.")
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
        require_few_conditions(count := int(steps + 1e-9) + 1)
        decimals = 9 - math.floor(math.log10(abs(step)))
        values = [round(start + index * step, decimals) + 0.0 for index in range(count)]
        for value in [*values[:2], min(values, key=abs), values[-1]]:  # if these are valid, all are
            self._one(value)
        return [round(value) if self.whole else value for value in values]


def is_range(given: Any) -> bool:
    return isinstance(given, str) and ":" in given


def is_several(given: Any) -> bool:
    return isinstance(given, list) or is_range(given)
