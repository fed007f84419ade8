"""A periodic orbit as a boundary value problem: Gauss collocation on a mesh that follows the spikes.

The unknowns are the states at equally spaced nodes in each mesh interval, one number for the timing, and
the parameter. The timing of a free orbit is the logarithm of its period. That of a forced orbit is the
forcing's lead, so that a spike keeps its place on the mesh as it moves through the forcing's cycle.
Unlike shooting, this finds unstable orbits as easily as stable ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.polynomial import legendre, polynomial

from bgbrian.analysis._arclength import Point
from bgbrian.analysis._vector_field import Interval, VectorField

DEGREE = 4
_NODES = np.linspace(0, 1, DEGREE + 1)
_GAUSS = (legendre.leggauss(DEGREE)[0] + 1) / 2
_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))  # from values at the nodes
_VALUE = polynomial.polyvander(_GAUSS, DEGREE) @ _COEFFICIENTS
_SLOPE = polynomial.polyvander(_GAUSS, DEGREE - 1) @ polynomial.polyder(_COEFFICIENTS)
_FEWEST_INTERVALS, _MOST_INTERVALS = 20, 600
_INTERVALS_PER_RADIAN = 2  # interpolates a sinusoid to about a millionth of its amplitude
_TIMING_WEIGHT = 0.01


def phases(mesh: np.ndarray, within: np.ndarray = _NODES[:-1]) -> np.ndarray:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * within


def _pieces(u: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """By interval, node and state. An interval's last node is the first of the next."""
    x = u[:-2].reshape(len(mesh) - 1, DEGREE, -1)
    return np.concatenate([x, np.roll(x[:, :1], -1, axis=0)], axis=1)


def interpolate(u: np.ndarray, mesh: np.ndarray, at: np.ndarray) -> np.ndarray:
    index = np.clip(np.searchsorted(mesh, at, side="right") - 1, 0, len(mesh) - 2)
    basis = polynomial.polyvander((at - mesh[index]) / np.diff(mesh)[index], DEGREE) @ _COEFFICIENTS
    return np.einsum("...k,...kn->...n", basis, _pieces(u, mesh)[index])


def orbit_on(mesh: np.ndarray, x: np.ndarray, timing: float, p: float) -> Point:
    """From the states at `phases(mesh)`. Its tangent raises the parameter."""
    u = np.append(x, [timing, p])
    weights = np.append(np.repeat(np.diff(mesh) / DEGREE, x[0].size), [_TIMING_WEIGHT, 1])
    return Point(u, np.append(np.zeros(len(u) - 1), 1), weights, mesh)


def better_mesh(point: Point) -> np.ndarray:
    """One on which each interval has the same error, judged by the first derivative that is left out."""
    widths = np.diff(point.mesh)
    highest = math.factorial(DEGREE) * (_COEFFICIENTS[-1] @ _pieces(point.u, point.mesh))
    highest /= widths[:, None] ** DEGREE
    jumps = np.abs(highest - np.roll(highest, 1, axis=0)).max(axis=1) * 2 / (widths + np.roll(widths, 1))
    density = _INTERVALS_PER_RADIAN * jumps ** (1 / (DEGREE + 1))
    density = np.maximum((density + np.roll(density, -1)) / 2, _FEWEST_INTERVALS)
    total = np.append(0, np.cumsum(density * widths))
    count = min(round(total[-1]), _MOST_INTERVALS)
    return np.interp(np.linspace(0, total[-1], count + 1), total, point.mesh)


def swing(point: Point) -> np.ndarray:
    """The departure of v from its mean, times the root of each node's weight."""
    weights = np.repeat(np.diff(point.mesh) / DEGREE, DEGREE)
    v = point.u[:-2].reshape(len(weights), -1)[:, 0]
    return (v - weights @ v) * np.sqrt(weights)


@dataclass
class Orbits:
    """`forced_period` gives the period's logarithm and its slope in p. Without it the period is free."""

    field: VectorField
    interval: Interval
    forced_period: Callable[[float], tuple[float, float]] | None = None
    longest_ms: float = math.inf
    largest_step: float = 0.03

    def period(self, point: Point) -> float:
        return np.exp(self.forced_period(point.u[-1])[0] if self.forced_period else point.u[-2])

    def lead(self, point: Point) -> float:
        return point.u[-2] if self.forced_period else 0

    def newton(self, point: Point, border: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = _pieces(point.u, point.mesh)
        count, _, size = x.shape
        condensed = self._condense(x, point)
        # Of all the shifts in time, take the one that changes the orbit least.
        nodal = self.field(x[:, :-1], point.u[-1], phases(point.mesh) + self.lead(point))[0]
        anchor = point.weights * np.append(self.period(point) * nodal, [bool(self.forced_period), 0])

        # Each node, as a function of its interval's first node, the timing, the parameter and 1.
        first = np.broadcast_to(np.eye(size, size + 3), (count, size, size + 3))
        nodes, across = np.concatenate([first, condensed[:, :-size]], axis=1), condensed[:, -size:]
        rows = np.stack([anchor, border])
        reduced = np.einsum("rjk,jkc->rjc", rows[:, :-2].reshape(2, count, -1), nodes)
        bottom = np.hstack([reduced[..., :size].reshape(2, -1), reduced[..., size:-1].sum(1) + rows[:, -2:]])
        sides = np.zeros((count * size + 2, 2))
        sides[:, 0] = -np.append(across[..., -1], reduced[..., -1].sum(1))
        sides[-1, 1] = 1
        solution = scipy.sparse.linalg.splu(_cyclic_matrix(across[..., :-1], bottom)).solve(sides)

        shared = np.broadcast_to(np.vstack([solution[-2:], [1, 0]]), (count, 3, 2))
        known = np.concatenate([solution[:-2].reshape(count, size, 2), shared], axis=1)
        update, tangent = np.vstack([(nodes @ known).reshape(-1, 2), solution[-2:]]).T
        return update, tangent, across[..., :size]

    def _condense(self, x: np.ndarray, point: Point) -> np.ndarray:
        """Solve each interval's linearised equations for all of its nodes but the first."""
        (count, _, size), mesh, p = x.shape, point.mesh, point.u[-1]
        rates, slopes = self.field(_VALUE @ x, p, phases(mesh, _GAUSS) + self.lead(point))
        span = self.period(point) * np.diff(mesh)[:, None, None]
        rates, slopes = span * rates, span[..., None] * slopes
        by_node = (_VALUE[:, None, :, None] * -slopes[:, :, :, None, :-2]).reshape(count, DEGREE * size, -1)
        by_node += np.kron(_SLOPE, np.eye(size))
        by_timing, by_p = rates, slopes[..., -2]
        if self.forced_period:
            by_timing, by_p = slopes[..., -1], by_p + rates * self.forced_period(p)[1]
        others = np.stack([by_timing, by_p, rates - _SLOPE @ x], axis=-1).reshape(count, -1, 3)
        return np.linalg.solve(by_node[..., size:], np.concatenate([-by_node[..., :size], others], axis=-1))

    def exponents(self, point: Point, flow: np.ndarray) -> np.ndarray:
        """The logarithms of the Floquet multipliers, without the 1 that every free orbit has."""
        if not self.forced_period:
            velocity = self.field(_pieces(point.u, point.mesh)[:, 0], point.u[-1])[0]
            normal = np.linalg.qr(velocity[..., None], mode="complete")[0][..., 1:]
            flow = np.roll(normal, -1, axis=0).transpose(0, 2, 1) @ flow @ normal
        product, log_size = np.eye(flow.shape[-1]), 0.0
        for matrix in flow:
            product = matrix @ product
            largest = np.abs(product).max()
            product, log_size = product / largest, log_size + np.log(largest)
        multipliers = np.linalg.eigvals(product).astype(complex)
        # What lies below the rounding error of the largest cannot be told from zero.
        return np.where(abs(multipliers) > 1e-13, np.log(multipliers) + log_size, -np.inf)

    def name(self, exponent: complex, turns: bool) -> str:
        if exponent.imag == 0:
            return "fold" if turns else "branch point"
        return "period doubling" if abs(exponent.imag) == np.pi else "torus"

    def adapt(self, point: Point) -> Point:
        mesh = better_mesh(point)
        x, direction = (interpolate(u, point.mesh, phases(mesh)) for u in (point.u, point.tangent))
        moved, tangent = orbit_on(mesh, x, *point.u[-2:]), np.append(direction, point.tangent[-2:])
        return replace(
            moved, tangent=tangent / np.sqrt(moved.weights @ tangent**2), exponents=point.exponents
        )

    def ending(self, before: Point, after: Point) -> str:
        if self.forced_period:
            return ""
        if after.u[-2] > math.log(self.longest_ms):
            return f"the period passes {self.longest_ms:g} ms, as it does near a homoclinic orbit"
        # Past a Hopf point the same orbits come back, half a period out of phase.
        shrunk = swing(before) @ swing(after) < 1e-3 * swing(before) @ swing(before)
        return "the orbit shrinks to a Hopf point" if shrunk else ""


def _cyclic_matrix(across: np.ndarray, bottom: np.ndarray) -> "scipy.sparse.csc_array":
    """Each interval must end where the next begins. `bottom` holds the two remaining equations."""
    count, size, _ = across.shape
    total = count * size
    row = np.arange(total).reshape(count, size, 1)
    own = np.broadcast_to(row.transpose(0, 2, 1), (count, size, size))
    last = np.broadcast_to([total, total + 1], (count, size, 2))
    columns = np.concatenate([own, last, (row + size) % total], axis=-1)
    entries = np.concatenate([across, -np.ones((count, size, 1))], axis=-1)
    starts = np.append(np.arange(total + 1) * (size + 3), columns.size + np.array([1, 2]) * (total + 2))
    indices = np.append(columns, np.tile(np.arange(total + 2), 2))
    return scipy.sparse.csr_array((np.append(entries, bottom), indices, starts)).tocsc()
