"""A cell's equations as written, solved in double precision by SciPy's LSODA, in SI units."""

import graphlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from bgbrian._messages import SimulationError
from bgbrian._model.as_written import FUNCTIONS_BEYOND_NUMPY
from bgbrian._model.lines import BUILT_IN_VALUES, Line
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD, spiking_of
from bgbrian._model.symbolic import CONTEXT_DEFAULTS

_LONGEST_STEP, _MOST_EVALUATIONS = 5e-4, 400_000
_RUNAWAY = 1e7  # volt/second. AdEx's upstroke outruns the clock's digits, with under a nanosecond to go.


class StiffSolution:
    """Call `advance` for each stretch in which the constants stay as they are."""

    def __init__(self, lines: Sequence[Line], start: Mapping[str, Any], sample_times: np.ndarray) -> None:
        self.spikes: list[float] = []
        self.v = np.full(len(sample_times), np.nan)
        self._states, self._spiking = [line.name for line in lines if line.is_state], spiking_of(lines)
        self._evaluate, self._times = _compiled(lines), sample_times
        self._y = np.array([float(start[name]) for name in self._states])
        # A state that starts at zero has no scale of its own, so the tolerance is tight for any unit.
        self._tolerance = np.where(self._y == 0, 1e-18, 1e-10 * np.abs(self._y))
        self._now, self._free_from, self._evaluations = 0.0, 0.0, itertools.count()

    def advance(self, end: float, constants: Mapping[str, float]) -> None:
        v, spiking = self._states.index("v"), self._spiking
        arguments = {name: np.float64(value) for name, value in constants.items()}

        def rates(t: float, y: np.ndarray) -> np.ndarray:
            if next(self._evaluations) > _MOST_EVALUATIONS:
                raise SimulationError("SciPy's solver takes too many steps")
            return moving * self._evaluate(t, *y, **arguments)[0]

        def excess(t: float, y: np.ndarray) -> float:
            slopes, values = self._evaluate(t, *y, **arguments)
            return max(y[v] - values["v_spike"], slopes[v] / _RUNAWAY - 1 if "v" in spiking.reset else -1)

        excess.direction, excess.terminal = 1, spiking.acts  # type: ignore[attr-defined]
        while self._now < end:
            is_free = self._now >= self._free_from
            moving = np.array([is_free or name not in spiking.paused for name in self._states], float)
            fires_when_above = "v" in spiking.reset or spiking.is_refractory
            is_above = is_free and fires_when_above and excess(self._now, self._y) > 0
            until = end if is_free else min(end, self._free_from)
            if is_above or self._solve(rates, until, [excess] if is_free else []):
                self._fire(arguments)

    def _solve(self, rates: Callable, end: float, events: list[Callable]) -> bool:
        """Whether it stopped at a spike."""
        options = {"rtol": 1e-8, "atol": self._tolerance, "max_step": _LONGEST_STEP, "dense_output": True}
        with np.errstate(all="ignore"):
            solution = solve_ivp(rates, (self._now, end), self._y, "LSODA", events=events, **options)
        if not (solution.success and np.isfinite(solution.y).all()):
            raise SimulationError(f"SciPy's solver fails at {1e3 * solution.t[-1]:.4g} ms")
        inside = (self._times >= self._now) & (self._times <= solution.t[-1])
        if inside.any():
            self.v[inside] = solution.sol(self._times[inside])[self._states.index("v")]
        self._now, self._y = solution.t[-1], solution.y[:, -1].copy()
        if events and not self._spiking.acts:
            self.spikes += list(solution.t_events[0])
        return bool(solution.status == 1)

    def _fire(self, arguments: Mapping[str, Any]) -> None:
        if self.spikes and self.spikes[-1] == self._now:
            raise SimulationError("the cell is still above v_spike after its reset")
        self.spikes.append(self._now)
        if "v" in self._spiking.reset:
            self._y[self._states.index("v")] = self._evaluate(self._now, *self._y, **arguments)[1]["v_spike"]
        _, values = self._evaluate(self._now, *self._y, **arguments)
        self._y = np.array([values.get(name + AFTER_SPIKE, values[name]) for name in self._states], float)
        self._free_from = self._now + values.get(REFRACTORY_PERIOD, 0)
        if "v" not in self._spiking.reset:  # off the threshold, or it would be crossed again
            self._y[self._states.index("v")] += 1e-12


def _compiled(lines: Sequence[Line]) -> Callable[..., tuple[list[float], dict[str, Any]]]:
    """A function of t, the states and the constants, which gives the rates and every line's value."""
    formulas = {line.name: line for line in lines if not (line.is_state or line.is_constant)}
    order = graphlib.TopologicalSorter({name: line.uses for name, line in formulas.items()}).static_order()
    states = [line for line in lines if line.is_state]
    arguments = ["t", *(line.name for line in states), *(line.name for line in lines if line.is_constant)]
    body = [f"{name} = {formulas[name].expression}" for name in order if name in formulas]
    body.append(f"return [{', '.join(line.expression for line in states)}], bg_locals()")
    calls = {
        name: FUNCTIONS_BEYOND_NUMPY.get(name) or getattr(np, name) for line in lines for name in line.calls
    }
    namespace: dict[str, Any] = BUILT_IN_VALUES | CONTEXT_DEFAULTS | calls | {"int": int, "bg_locals": locals}
    exec("\n    ".join([f"def bg_evaluate({', '.join(arguments)}):", *body]), namespace)
    return namespace["bg_evaluate"]
