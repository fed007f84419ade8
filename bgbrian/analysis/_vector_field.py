"""A model as dx/dt = f(x, p, phase): time in ms, and states and parameter scaled to about one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from bgbrian._messages import InputError, unknown
from bgbrian._model.clamp import jacobian
from bgbrian._model.functions import IN_NUMPY, positive
from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.spiking import spiking_of
from bgbrian._model.structure import occupancies
from bgbrian._model.symbolic import CONTEXT_DEFAULTS, expand, names_in, numeric
from bgbrian._model.units import Unit, to_number

PHASE = sympy.Symbol("bg_phase")  # runs from 0 to 1 over a periodic orbit
VOLTAGE_SCALE = 0.1
_SWITCH_WIDTH = 1e-4  # volt
_V = sympy.Symbol("v")


@dataclass(frozen=True)
class Interval:
    """The stretch of a parameter to follow, in its own unit. It is scaled to run from 0 to 1."""

    name: str
    unit: Unit
    start: float
    stop: float

    @classmethod
    def parse(cls, name: str, unit: Unit, start: Any, stop: Any) -> "Interval":
        interval = cls(name, unit, to_number(name, start, unit), to_number(name, stop, unit))
        if interval.start == interval.stop:
            raise InputError(f"{name} needs two different values to run between.")
        return interval

    def value(self, p: Any) -> Any:
        return self.start + p * (self.stop - self.start)

    def in_si(self, p: Any) -> Any:
        return self.value(p) * self.unit.in_si

    def describe(self, p: float) -> str:
        return f"{self.name} = {self.value(p):.6g} {self.unit.label}".strip()


def require_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"This takes a Model, not {model!r}. Get one from bgbrian.load_model.")


def refuse_resets(model: Model, what: str) -> None:
    if spiking_of(model._lines).acts:
        raise InputError(
            f"{what} needs states that move smoothly, but {model.name} has a reset or a refractory period. "
            "follow_equilibria and bgbrian.sweep take such a cell."
        )


def freeze(model: Model, state: str, value: Any = 0) -> Model:
    """The model with a state turned into a constant, as in a fast-slow analysis."""
    require_model(model)
    if state == "v":
        raise InputError("v cannot be frozen, as the model would no longer be a cell.")
    if state not in model._states:
        raise unknown("state", state, model._states)
    line = model._by_name[state]
    held = Line(state, False, "0" if line.unit == "1" else f"0*{line.unit}", line.unit, line.where)
    return Model(model.name, tuple(held if own is line else own for own in model._lines)).set(
        **{state: value}
    )


def with_parameter(model: Model, parameter: str, start: Any, stop: Any) -> tuple[Model, Interval]:
    """A state that serves as the parameter is frozen."""
    require_model(model)
    model = freeze(model, parameter) if parameter in model._states else model
    constant = model._constant(parameter)
    return model, Interval.parse(parameter, constant.unit, constant.parse(start), constant.parse(stop))


@cache
def live_rates(lines: tuple[Line, ...], zeros: frozenset[str]) -> dict[str, sympy.Expr]:
    """The derivatives of v and of the states that act on it, with v first."""
    formulas, states = expand(lines, zeros), [line.name for line in lines if line.is_state]
    wanted = {"v"}
    while more := names_in(*(formulas[name] for name in wanted)).intersection(states) - wanted:
        wanted |= more
    rates = {name: formulas[name] for name in ["v", *states] if name in wanted}
    for scheme in occupancies(lines, rates):
        # The states sum to 1. Left in, the last would make every Jacobian singular.
        if scheme.is_closed:
            *others, last = scheme.states
            rest = {sympy.Symbol(last): 1 - sum(map(sympy.Symbol, others))}
            rates = {name: rate.xreplace(rest) for name, rate in rates.items() if name != last}
    return rates


def rates_of(model: Model, varied: set[str]) -> dict[str, sympy.Expr]:
    zeros = frozenset(name for name, value in model._values.items() if value == 0) - varied
    return live_rates(model._lines, zeros)


@cache
def smoothed(rate: sympy.Expr) -> sympy.Expr:
    """Blend the two sides of each jump at a fixed voltage, which Newton's method could not cross."""
    for switch in sorted(rate.atoms(positive), key=str):
        x = switch.args[0]
        if (slope := x.diff(_V)).is_Number and not slope.is_zero:
            on, off = (rate.xreplace({switch: side, positive(-x): 1 - side}) for side in sympy.S([1, 0]))
            share = (1 + sympy.tanh(x / abs(slope) / _SWITCH_WIDTH)) / 2
            return share * smoothed(on) + (1 - share) * smoothed(off)
    return rate


@dataclass(frozen=True)
class VectorField:
    rates: Mapping[str, sympy.Expr]
    values: Mapping[str, float]
    interval: Interval
    scales: np.ndarray

    @classmethod
    def around(
        cls, model: Model, rates: Mapping[str, sympy.Expr], interval: Interval, state: Mapping[str, Any]
    ) -> "VectorField":
        """Scaled for solutions near `state`."""

        def scale(name: str) -> float:
            dimensions, size = model._by_name[name].dimensions, float(np.max(np.abs(state[name])))
            if dimensions == model._by_name["v"].dimensions:
                return VOLTAGE_SCALE
            return max(size, 1) if dimensions.is_dimensionless else 10 * size or 1

        return cls(rates, CONTEXT_DEFAULTS | model._values, interval, np.array(list(map(scale, rates))))

    def scaled(self, state: Mapping[str, Any]) -> np.ndarray:
        return np.array([float(state[name]) for name in self.rates]) / self.scales

    def __call__(self, x: np.ndarray, p: float, phase: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """f, and its derivatives by each state, by p and by the phase. States are along x's last axis."""
        evaluate, filled = self._compiled
        size, interval = len(self.scales), self.interval
        states = dict(zip(self.rates, np.moveaxis(x * self.scales, -1, 0), strict=True))
        both = 1e-3 * evaluate({**self.values, **states, interval.name: interval.in_si(p), PHASE.name: phase})
        slopes = np.zeros((*x.shape[:-1], size * (size + 2)))
        slopes[..., filled] = both[..., size:]
        by = np.append(self.scales, [interval.in_si(1) - interval.in_si(0), 1])
        slopes = slopes.reshape(*x.shape, size + 2) * (by / self.scales[:, None])
        return both[..., :size] / self.scales, slopes

    def at(self, p: float) -> Callable[[np.ndarray, float], np.ndarray]:
        """f alone for one state and phase, without NumPy's overhead."""
        values = {**self.values, self.interval.name: self.interval.in_si(p)}
        function, names = _for_floats(tuple(self.rates.items()))
        constants, scales, per_ms = [values[name] for name in names], self.scales, 1e-3 / self.scales
        return lambda x, phase: per_ms * function(phase, *(x * scales).tolist(), *constants)

    @cached_property
    def _compiled(self) -> tuple[Callable[[Mapping[str, Any]], np.ndarray], list[int]]:
        rates = tuple(self.rates.values())
        slopes = jacobian(rates, (*self.rates, self.interval.name, PHASE.name))
        filled = [index for index, slope in enumerate(slopes) if slope != 0]
        return numeric([*rates, *(slopes[index] for index in filled)]), filled


@cache
def _for_floats(rates: tuple[tuple[str, sympy.Expr], ...]) -> tuple[Callable[..., list[float]], list[str]]:
    states, formulas = zip(*rates, strict=True)
    constants = sorted(names_in(*formulas) - {*states, PHASE.name})
    ours = IN_NUMPY | {"positive": lambda x: float(x > 0), "round_down": math.floor}
    names = [PHASE.name, *states, *constants]
    arguments = {sympy.Symbol(name): sympy.Symbol(f"_{index}") for index, name in enumerate(names)}
    renamed = [formula.xreplace(arguments) for formula in formulas]
    function = sympy.lambdify(list(arguments.values()), renamed, [ours, "math"], cse=True, docstring_limit=0)
    return function, constants
