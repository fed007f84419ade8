"""Values that differ from cell to cell, or from synapse to synapse: a list, or a seeded Brian2 expression."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bgbrian._messages import InputError, unknown
from bgbrian._model.as_written import evaluate
from bgbrian._model.checks import unit_problems
from bgbrian._model.functions import FUNCTIONS
from bgbrian._model.lines import Line
from bgbrian._model.noise import name_draws
from bgbrian._model.units import Unit, to_number, unit_text


@dataclass(frozen=True)
class Spread:
    """Either `listed` values or an `expression`. Times `factor`, they are in SI units."""

    name: str
    factor: float
    listed: tuple[float, ...] = ()
    expression: str = ""
    where: str = field(default="", compare=False)

    @property
    def _line(self) -> Line:
        return Line(self.name, False, self.expression or "0", "1", self.where)

    @property
    def is_random(self) -> bool:
        return self._line.draws_numbers

    @property
    def reads(self) -> frozenset[str]:
        return self._line.uses

    def values(
        self, known: Mapping[str, Any], count: int, seeds: Sequence[Sequence[int]], period: int = 0
    ) -> np.ndarray:
        """With the axes (rows, count). Each seed makes a row, whose draws repeat after `period`."""
        if not self.expression:
            return self.factor * np.resize(self.listed, (1, count))
        (line, *_), draws = name_draws([self._line])
        generators = {tuple(seed): np.random.default_rng(seed) for seed in seeds} if draws else {}
        known = dict(known)
        for draw in draws:
            rows = {
                seed: np.resize(draw.sample(generator, period or count), count)
                for seed, generator in generators.items()
            }
            known[draw.name] = np.array([rows[tuple(seed)] for seed in seeds])
        with np.errstate(all="ignore"):
            values = self.factor * evaluate(line.tree, known.__getitem__) + np.zeros((1, count))
        if not np.isfinite(values).all():
            raise InputError(f"{self.where}: {self.name} = {self.expression} is not always a finite number.")
        return values


def is_spread(value: Any, unit: Unit) -> bool:
    """Whether this is more than one number. Text that starts as a number with a unit of any kind is not."""
    if not isinstance(value, str):
        return isinstance(value, list)
    try:
        to_number("", value, unit)
    except InputError as error:
        try:
            ast.parse(value.strip(), mode="eval")
        except SyntaxError:
            return "(" in value
        return "wrong unit" not in str(error)
    return False


def read_spread(where: str, name: str, value: Any, unit: Unit, readable: Mapping[str, str]) -> Spread:
    """`readable` gives the unit of each name that an expression may read. A pure number is in `unit`."""
    if isinstance(value, list):
        return Spread(name, unit.in_si, tuple(to_number(name, item, unit) for item in value), where=where)
    expression = " ".join(str(value).split())
    try:
        line = Line("bg_value", False, ast.unparse(ast.parse(expression, mode="eval")), "1", name)
    except SyntaxError:
        raise InputError(f"{name}: {value!r} is neither a number nor a Brian2 expression.") from None
    for kind, names, known in (("function", line.calls, FUNCTIONS), ("name", line.uses, readable)):
        for missing in sorted(names - known.keys()):
            raise InputError(f"{name}: {unknown(kind, missing, known)}")
    declared = [Line(key, False, "0", readable[key], name) for key in sorted(line.uses)]
    declared = [
        known if known.dimensions.is_dimensionless else replace(known, expression=known.unit)
        for known in declared
    ]
    if not list(unit_problems([*declared, line])):
        return Spread(name, unit.in_si, expression=line.expression, where=where)
    with_unit = Line("bg_value", False, line.expression, unit_text(unit.dimensions), name)
    for problem in unit_problems([*declared, with_unit]):
        raise InputError(problem.replace("bg_value", "it"))
    return Spread(name, 1.0, expression=line.expression, where=where)
