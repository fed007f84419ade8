"""Branches of equilibria."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
import xarray as xr

from bgbrian._messages import InputError, notice
from bgbrian._model.model import Model
from bgbrian._model.steady import clamped_state, equilibria
from bgbrian._model.symbolic import names_in
from bgbrian.analysis._arclength import NoConvergence, Point, correct, follow, labelled
from bgbrian.analysis._vector_field import Interval, VectorField, rates_of, with_parameter


@dataclass
class _Equilibria:
    field: VectorField
    interval: Interval
    largest_step: float = 0.01

    def newton(self, point: Point, border: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rates, slopes = self.field(point.u[:-1], point.u[-1])
        sides = np.zeros((len(border), 2))
        sides[:-1, 0], sides[-1, 1] = -rates, 1
        update, tangent = np.linalg.solve(np.vstack([slopes[:, :-1], border]), sides).T
        return update, tangent, slopes[:, :-2]

    def exponents(self, point: Point, flow: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(flow)

    def name(self, exponent: complex, turns: bool) -> str:
        return "hopf" if exponent.imag else "fold" if turns else "branch point"

    def adapt(self, point: Point) -> Point:
        return point

    def ending(self, before: Point, after: Point) -> str:
        return "v passes 1 V" if abs(after.u[0] * self.field.scales[0]) > 1 else ""


def require_autonomous(model: Model, rates: dict[str, sympy.Expr]) -> None:
    if "t" in names_in(*rates.values()):
        where = next(line.where for line in model._lines if "t" in line.uses)
        raise InputError(
            f"{where} depends on the time t. If that is periodic, use follow_forced_orbits with period_ms."
        )


def follow_equilibria(
    model: Model,
    parameter: str,
    start: Any,
    stop: Any,
    *,
    near_mv: float | None = None,
    max_steps: int = 2000,
) -> xr.Dataset:
    """Follow an equilibrium from `parameter = start`, through folds, until it leaves the interval.

    The parameter is a constant, or a state, which is then frozen. Of several equilibria at `start`, the
    lowest is taken, or the one nearest to `near_mv`. Along `point`, the result has `parameter`, `v`,
    `stable`, `bifurcation` ("hopf", "fold", "branch point" or ""), `eigenvalues` and `state`.
    """
    model, interval = with_parameter(model, parameter, start, stop)
    rates = rates_of(model, {parameter})
    require_autonomous(model, rates)
    values = model._values | {parameter: interval.in_si(0)}
    voltages = equilibria(model._lines, values)[1]
    if not len(voltages):
        raise InputError(f"At {interval.describe(0)} there is no equilibrium between -150 and 100 mV.")
    if len(voltages) > 1 and near_mv is None:
        listed = ", ".join(f"{1e3 * v:.4g}" for v in voltages)
        notice(f"At {interval.describe(0)} there are equilibria at {listed} mV. Following the lowest.")
    v = voltages[0 if near_mv is None else np.argmin(abs(1e3 * voltages - near_mv))]
    state = clamped_state(model._lines, values | {"v": v})
    field = VectorField.around(model, rates, interval, state)
    problem, u = _Equilibria(field, interval), np.append(field.scaled(state), 0)
    try:
        first = correct(problem, Point(u, np.eye(len(u))[-1], np.ones(len(u))), hold_parameter=True)
    except NoConvergence:
        raise InputError(
            f"The equilibrium at {interval.describe(0)} is degenerate. Start from another value."
        ) from None

    path = follow(problem, first, max_steps)
    states = np.array([point.u[:-1] for point in path.points]) * field.scales
    return labelled(
        path,
        interval,
        v=("point", 1e3 * states[:, 0], {"units": "mV"}),
        eigenvalues=(("point", "rank"), [point.exponents for point in path.points], {"units": "1/ms"}),
        state=(("point", "variable"), states, {"units": "SI"}),
    ).assign_coords(rank=np.arange(len(rates)), variable=list(rates))
