"""Pseudo-arclength continuation, and the points on a branch where its stability changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import scipy
import xarray as xr

from bgbrian._messages import InputError, notice
from bgbrian.analysis._vector_field import Interval

_NEWTON_STEPS, _TOLERANCE = 8, 1e-7
_SMALLEST_STEP = 1e-7
_UPRIGHT = 1e-3  # a slope of the parameter below which its sign may be numerical noise
_NEAR_FOLD = 0.05  # on a mesh, a multiplier can pass 1 a little before the branch turns
_LEAST_COSINE = 0.9  # between successive tangents, lest a step jump to another branch


@dataclass(frozen=True)
class Point:
    """A solution `u`, whose last entry is the parameter. `weights` define the inner product."""

    u: np.ndarray
    tangent: np.ndarray
    weights: np.ndarray
    mesh: np.ndarray = field(default_factory=lambda: np.empty(0))
    exponents: np.ndarray = field(default_factory=lambda: np.empty(0))  # by falling real part; > 0 grows
    bifurcation: str = ""

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.exponents.real > 0))


class Problem(Protocol):
    interval: Interval
    largest_step: float

    def newton(self, point: Point, border: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """Newton's update normal to `border`, the tangent with border . tangent = 1, and the linear flow."""

    def exponents(self, point: Point, flow: Any) -> np.ndarray: ...

    def name(self, exponent: complex, turns: bool) -> str:
        """The bifurcation at which this exponent crosses zero."""

    def adapt(self, point: Point) -> Point: ...

    def ending(self, before: Point, after: Point) -> str:
        """Why the branch ends within this step, if it does."""


@dataclass(frozen=True)
class Path:
    points: Sequence[Point]
    ending: str
    stalled: bool = False


class NoConvergence(Exception):
    pass


def correct(problem: Problem, guess: Point, *, hold_parameter: bool = False, patience: int = 1) -> Point:
    """The solution in the plane through `guess` that is normal to its tangent, or at its parameter."""
    border = guess.weights * guess.tangent
    if hold_parameter:
        border = np.append(np.zeros(len(border) - 1), np.sign(guess.tangent[-1]) or 1)
    point = guess
    for _ in range(patience * _NEWTON_STEPS):
        try:
            with np.errstate(all="ignore"):
                update, tangent, flow = problem.newton(point, border)
                size = np.sqrt(point.weights @ update**2)
                if not size < patience:
                    break
                point = replace(point, u=point.u + update * min(1, 0.1 / size))
                if size < _TOLERANCE:
                    exponents = problem.exponents(point, flow).astype(complex)
                    return replace(
                        point,
                        tangent=tangent / np.sqrt(point.weights @ tangent**2),
                        exponents=exponents[np.argsort(-exponents.real)],
                        bifurcation="",
                    )
        except (np.linalg.LinAlgError, RuntimeError):  # SuperLU's way to call a matrix singular
            break
    raise NoConvergence


def follow(problem: Problem, first: Point, max_steps: int, *, until_unstable: bool = False) -> Path:
    if not isinstance(max_steps, int | np.integer) or max_steps < 1:
        raise InputError(f"max_steps must be a whole number of 1 or more, not {max_steps!r}.")
    points, step = [first], problem.largest_step / 10

    def where() -> str:
        return problem.interval.describe(points[-1].u[-1])

    def stall(reason: str) -> Path:
        message = f"The continuation stalled at {where()}: {reason}. The branch so far is kept."
        notice(message)
        return Path(points, message, stalled=True)

    for _ in range(max_steps):
        before = problem.adapt(points[-1])
        while True:
            try:
                after, at_edge = _advance(problem, before, step)
                if ending := problem.ending(before, after):
                    return Path(points, f"The branch ends near {where()}: {ending}.")
                found = _bifurcations(problem, before, after)
                break
            except NoConvergence:
                step /= 2
                if step < _SMALLEST_STEP:
                    return stall("Newton's method fails however short the step")
        if until_unstable and (found or after.unstable):
            points += found[:1] or [after]
            return Path(points, f"The branch loses its stability at {where()}.")
        points += [*found, after]
        if at_edge:
            return Path(points, f"The branch leaves the interval at {where()}.")
        bend = 1 - before.weights @ (before.tangent * after.tangent)
        step = min(step * (1.6 if bend < 0.01 else 1.1), problem.largest_step)
    return stall(f"it has taken max_steps = {max_steps} steps")


def _stepped(point: Point, length: float) -> Point:
    return replace(point, u=point.u + length * point.tangent)


def _advance(problem: Problem, before: Point, step: float) -> tuple[Point, bool]:
    """The next point, and whether it is at an end of the interval."""
    after = _stepped(before, step)
    if 0 <= after.u[-1] <= 1:
        after = correct(problem, after)
    at_edge = not 0 <= after.u[-1] <= 1
    if at_edge:
        share = (np.clip(after.u[-1], 0, 1) - before.u[-1]) / (after.u[-1] - before.u[-1])
        after = correct(
            problem, replace(after, u=before.u + share * (after.u - before.u)), hold_parameter=True
        )
    # A corner in the equations bends the branch however short the step.
    if before.weights @ (before.tangent * after.tangent) < _LEAST_COSINE and step > 1e3 * _SMALLEST_STEP:
        raise NoConvergence
    return after, at_edge


def _bifurcations(problem: Problem, before: Point, after: Point) -> list[Point]:
    """The k-th largest real part is continuous along the branch, so each crossing is a root of one."""
    length = float(before.weights @ (before.tangent * (after.u - before.u)))
    known = {0.0: before, length: after}

    def at(distance: float) -> Point:
        if distance not in known:
            known[distance] = correct(problem, _stepped(before, distance))
        return known[distance]

    found, turns = {}, before.tangent[-1] * after.tangent[-1] < 0
    rank, last = sorted([before.unstable, after.unstable])
    while rank < last:
        root = scipy.optimize.brentq(
            lambda s, k: np.tanh(at(s).exponents[k].real), 0, length, (rank,), xtol=1e-8, disp=False
        )
        exponent = at(root).exponents[rank]
        name = problem.name(exponent, turns or abs(at(root).tangent[-1]) < _NEAR_FOLD)
        found[root] = replace(at(root), bifurcation=name)
        rank += 2 if name in ("hopf", "torus") else 1
    # An unstable orbit can fold with no net change in the count.
    clearly = max(abs(before.tangent[-1]), abs(after.tangent[-1])) > _UPRIGHT
    if turns and clearly and all(point.bifurcation != "fold" for point in found.values()):
        root = scipy.optimize.brentq(lambda s: at(s).tangent[-1], 0, length, xtol=1e-8, disp=False)
        found[root] = replace(at(root), bifurcation="fold")
    return [found[root] for root in sorted(found)]


def labelled(path: Path, interval: Interval, **variables: Any) -> xr.Dataset:
    """What every branch has, and `variables`. A bifurcation itself does not count as stable."""
    points = path.points
    parameter = interval.value(np.array([point.u[-1] for point in points]))
    shared = {
        "parameter": ("point", parameter, {"units": interval.unit.label or "1", "long_name": interval.name}),
        "stable": ("point", [not (point.unstable or point.bifurcation) for point in points]),
        "bifurcation": ("point", [point.bifurcation for point in points]),
    }
    attrs = {"ending": path.ending, "stalled": int(path.stalled)}
    return xr.Dataset(shared | variables, {"point": np.arange(len(points))}, attrs)
