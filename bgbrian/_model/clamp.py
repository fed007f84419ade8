"""The steady states of a cell at a held voltage, for many values of its constants at once, in SI units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from brian2 import volt

from bgbrian._messages import InputError, notice_once
from bgbrian._model.functions import derivative
from bgbrian._model.lines import Line, reachable
from bgbrian._model.structure import Scheme, blocks, is_cyclic, occupancies
from bgbrian._model.symbolic import expand, is_linear, numeric

_SMALL = 1e-4  # a gate that is nearly shut, or resting calcium in mM
_FIRST_STEP_S, _LAST_STEP_S, _MOST_STEPS = 1e-5, 1e6, 150
_LARGEST_VOLTAGE_CHANGE = 0.02


@lru_cache(maxsize=256)
def derivatives(lines: tuple[Line, ...]) -> dict[str, sympy.Expr]:
    formulas = expand(lines)
    return {line.name: formulas[line.name] for line in lines if line.is_state}


@lru_cache(maxsize=256)
def occupancy_schemes(lines: tuple[Line, ...]) -> list[Scheme]:
    return occupancies(lines, derivatives(lines))


@lru_cache(maxsize=256)
def jacobian(rates: tuple[sympy.Expr, ...], names: tuple[str, ...]) -> tuple[sympy.Expr, ...]:
    """Row by row."""
    return tuple(derivative(rate, sympy.Symbol(name)) for rate in rates for name in names)


def clamped_state(
    lines: tuple[Line, ...], values: Mapping[str, Any], wanted: Collection[str] | None = None
) -> dict[str, np.ndarray]:
    """Every state, or those `wanted`, at its steady value for the voltage `values["v"]`; NaN if it has none.

    States in `values` are held there. A value `<state>_initial` counts only where the equations leave
    the steady state open, as they do a buffer's total.
    """
    rates, schemes, known = derivatives(lines), occupancy_schemes(lines), dict(values)
    wanted = list(rates if wanted is None else wanted)
    needed = reachable([line for line in lines if line.name not in values], wanted)
    partly_held = [s for s in schemes if 0 < sum(name in values for name in s.states) < len(s.states)]
    # What a scheme's held states leave is shared out as the free scheme would share it.
    freed = {name for scheme in partly_held for name in scheme.states}
    free = {name: rate for name, rate in rates.items() if name not in values or name in freed}
    for block in blocks(free, schemes):
        if needed.isdisjoint(set(block) - values.keys()):
            continue
        steady = _settle(lines, block, known)
        for scheme in partly_held:
            if scheme.states[0] in block:
                known |= _share_remainder(scheme, steady, values)
        rest = [name for name in block if name not in known]
        known |= steady if rest == block else _settle(lines, rest, known)
    return dict(zip(wanted, np.broadcast_arrays(*(known[name] for name in wanted)), strict=True))


def clamped_dv_dt(lines: tuple[Line, ...], values: Mapping[str, Any]) -> np.ndarray:
    state = clamped_state(lines, values, reachable(lines, ["v"]) & derivatives(lines).keys())
    return numeric([derivatives(lines)["v"]])({**values, **state})[..., 0] + np.zeros_like(state["v"])


def _share_remainder(scheme: Scheme, steady: Mapping[str, Any], held: Mapping[str, Any]) -> dict[str, Any]:
    others = [name for name in scheme.states if name not in held]
    remainder = np.maximum(1 - sum(held[name] for name in scheme.states if name in held), 0)
    weights = {name: np.maximum(steady[name], 0) + 1e-300 for name in others}
    left_out = 0 if scheme.is_closed else np.maximum(1 - sum(steady[name] for name in scheme.states), 0)
    total = sum(weights.values()) + left_out
    return {name: remainder * weight / total for name, weight in weights.items()}


def _settle(lines: tuple[Line, ...], names: Sequence[str], known: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not names:
        return {}
    rates = tuple(derivatives(lines)[name] for name in names)
    if len(names) == 1 and is_linear(rates[0], names):
        at_zero, slope = np.moveaxis(
            numeric(rates + jacobian(rates, (*names,)))({**known, names[0]: 0}), -1, 0
        )
        with np.errstate(all="ignore"):
            return {names[0]: np.where(slope == 0, known.get(f"{names[0]}_initial", 0.0), -at_zero / slope)}

    block = _Block(lines, tuple(names), rates, known)
    steady, is_open = block.relax()
    undecided = [name for name, open_ in zip(names, is_open, strict=True) if open_]
    stated = {name: known[f"{name}_initial"] for name in undecided if f"{name}_initial" in known}
    if len(stated) == len(undecided) or len(names) == 1:
        return dict(zip(names, np.moveaxis(steady, -1, 0), strict=True))
    if stated:
        return stated | _settle(lines, [name for name in names if name not in stated], {**known, **stated})
    line = next(line for line in lines if line.name == undecided[0])
    raise InputError(
        f"{line.where}: the equations conserve a total of {', '.join(undecided)}, but do not say how large "
        f"it is. Give starting values, in lines such as '{line.name}_initial = ... : {line.unit}'."
    )


@dataclass(frozen=True)
class _Block:
    """States that read each other. Implicit Euler with growing steps follows them to where they settle."""

    lines: tuple[Line, ...]
    names: tuple[str, ...]
    rates: tuple[sympy.Expr, ...]
    known: Mapping[str, Any]

    def relax(self) -> tuple[np.ndarray, np.ndarray]:
        """The steady states along the last axis, and which of them depend on where they set out from."""
        guess = self._guess()
        flow = self._evaluate(self.rates, guess)
        state = np.broadcast_to(guess, np.broadcast_shapes(guess.shape, flow.shape))
        floor = np.where(self._is_voltage, 1e-3, 1e-9 * np.abs(guess) + 1e-18)
        linear = all(is_linear(rate, self.names) for rate in self.rates)
        step = np.full((*state.shape[:-1], 1), _LAST_STEP_S if linear else _FIRST_STEP_S)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                inverse = self._inverse(state, step)
                change = _times(inverse, self._summed(self._evaluate(self.rates, state)))
                scale = np.maximum(np.abs(state), np.abs(state + change)) + floor
                size = np.abs(change / scale).max(axis=-1, keepdims=True)
                good = np.isfinite(size)
                if not linear:
                    residual = self._evaluate(self.rates, state + change) - change / step
                    error = np.abs(_times(inverse, self._summed(residual)) / scale).max(
                        axis=-1, keepdims=True
                    )
                    good &= error <= 0.2 * size + 1e-7
                    good &= np.abs(change * self._is_voltage).max(-1, keepdims=True) < _LARGEST_VOLTAGE_CHANGE
                state = np.where(good, state + change, state)
                settled = good & (step == _LAST_STEP_S) & (size < 1e-6)
                if (settled | (step < 1e-15)).all():
                    break
                step = np.where(good, np.minimum(5 * step, _LAST_STEP_S), step / 10)
            # What is left of a push after a step. Under a conserved total, the step's length does not matter.
            left = [np.abs(np.einsum("...ii->...i", self._inverse(state, h))) / h for h in (step, step / 100)]
        is_open = (settled & (left[0] > 0.5 * left[1])).reshape(-1, len(self.names)).any(axis=0)
        is_open[[k for members in self._schemes for k in members]] = False
        return np.where(settled, state, np.nan), is_open

    @property
    def _is_voltage(self) -> np.ndarray:
        return np.array([line.dimensions == volt.dim for line in self.lines if line.name in self.names])

    @property
    def _schemes(self) -> list[list[int]]:
        whole = [s.states for s in occupancy_schemes(self.lines) if set(s.states) <= set(self.names)]
        return [[self.names.index(name) for name in states] for states in whole]

    def _guess(self) -> np.ndarray:
        stated = [self.known.get(f"{name}_initial") for name in self.names]
        guess = [self.known["v"] if is_voltage else _SMALL for is_voltage in self._is_voltage]
        guess = [default if value is None else value for default, value in zip(guess, stated, strict=True)]
        for members in self._schemes:
            values: list[Any] = [stated[k] for k in members if stated[k] is not None]
            states = [self.names[k] for k in members]
            remainder = np.maximum(1 - sum(values), 0)
            if not values and not is_cyclic(states, derivatives(self.lines)):
                remainder = 0  # it may be no channel, but a decay and the count of what has decayed
                notice_once(
                    f"{', '.join(states)} keep their sum, but do not all pass it back, so they start at 0. "
                    f"If they are a channel's states, add a line such as '{states[0]}_initial = 1 : 1'."
                )
            for k in members:
                if stated[k] is None:
                    guess[k] = remainder / (len(members) - len(values))
        return np.stack(np.broadcast_arrays(*guess), axis=-1).astype(float)

    def _evaluate(self, expressions: Sequence[sympy.Expr], state: np.ndarray) -> np.ndarray:
        states = dict(zip(self.names, np.moveaxis(state, -1, 0), strict=True))
        values = numeric(expressions)({**self.known, **states})
        return values + np.zeros_like(state[..., :1])

    def _summed(self, terms: np.ndarray) -> np.ndarray:
        """With each scheme's first equation replaced by the sum of them all, less its rounding error."""
        terms = terms.copy()
        closed = {name for s in occupancy_schemes(self.lines) if s.is_closed for name in s.states}
        for members in self._schemes:
            is_closed = self.names[members[0]] in closed
            total, size = terms[..., members].sum(axis=-1), np.abs(terms[..., members]).sum(axis=-1)
            terms[..., members[0]] = np.where(is_closed | (np.abs(total) <= 1e-13 * size), 0, total)
        return terms

    def _inverse(self, state: np.ndarray, step: np.ndarray) -> np.ndarray:
        size = len(self.names)
        slopes = self._evaluate(jacobian(self.rates, self.names), state).reshape(*state.shape, size)
        inertia = np.eye(size)
        for members in self._schemes:
            inertia[members[0], members] = 1
        matrix = inertia / step[..., None] - self._summed(slopes.swapaxes(-1, -2)).swapaxes(-1, -2)
        # Rows of one size, or pivoting would pass over the slow ones.
        rows = np.abs(matrix).max(axis=-1, keepdims=True)
        matrix = matrix / rows
        solvable = np.isfinite(np.linalg.slogdet(np.nan_to_num(matrix))[1])[..., None, None]
        inverse = np.linalg.inv(np.where(solvable, np.nan_to_num(matrix), np.eye(size)))
        return np.where(solvable & np.isfinite(matrix), inverse / rows.swapaxes(-1, -2), np.nan)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]
