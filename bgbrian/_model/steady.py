"""Steady states of a cell, for many values of its constants at once. Everything is in SI units."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from bgbrian._messages import InputError
from bgbrian._model.lines import Line
from bgbrian._model.symbolic import expand, names_in, numeric

# Off round numbers, where a rate may jump.
_SEARCHED_VOLTAGES = (np.arange(-150, 100, 1.0) + 0.0123) * 1e-3
_BELOW_UNSTABLE_REST = 10e-3


@cache
def derivatives(lines: tuple[Line, ...]) -> dict[str, sympy.Expr]:
    formulas = expand(lines)
    return {line.name: formulas[line.name] for line in lines if line.is_state}


def gate_blocks(rates: Mapping[str, sympy.Expr]) -> list[list[str]]:
    """The states other than v, grouped where they depend on each other, and after those they depend on."""
    names = [name for name in rates if name != "v"]
    if not names:
        return []
    reads = np.array([[other in names_in(rates[name]) for other in names] for name in names])
    _, labels = connected_components(reads, connection="strong")
    blocks = [
        [n for n, own in zip(names, labels, strict=True) if own == key] for key in dict.fromkeys(labels)
    ]
    ordered: list[list[str]] = []
    while blocks:
        waiting = {name for block in blocks for name in block}
        ready = next(b for b in blocks if not names_in(*(rates[name] for name in b)) & (waiting - set(b)))
        ordered.append(ready)
        blocks.remove(ready)
    return ordered


@cache
def jacobian(rates: tuple[sympy.Expr, ...], names: tuple[str, ...]) -> tuple[sympy.Expr, ...]:
    """Row by row."""
    return tuple(rate.diff(sympy.Symbol(name)) for rate in rates for name in names)


def clamped_state(lines: tuple[Line, ...], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Every state at its steady value for the voltage `values["v"]`. States in `values` are held there."""
    rates = derivatives(lines)
    known = dict(values)
    for block in gate_blocks({name: rate for name, rate in rates.items() if name not in values}):
        solution = _settle(block, tuple(rates[name] for name in block), known)
        known.update(zip(block, np.moveaxis(solution, -1, 0), strict=True))
    return dict(zip(rates, np.broadcast_arrays(*(known[name] for name in rates)), strict=True))


def _settle(block: Sequence[str], rates: tuple[sympy.Expr, ...], known: Mapping[str, Any]) -> np.ndarray:
    size = len(block)
    slopes = jacobian(rates, tuple(block))
    evaluate = numeric(rates + slopes)
    if size == 1 and block[0] not in names_in(*slopes):
        at_zero, slope = np.moveaxis(evaluate({**known, block[0]: 0.0}), -1, 0)
        with np.errstate(all="ignore"):
            return np.where(slope == 0, 0.0, -at_zero / slope)[..., None]

    # Implicit Euler with growing steps keeps what the equations conserve: a kinetic scheme sums to 1.
    conserved = size > 1 and sympy.expand(sum(rates)).is_zero
    state = np.full(size, 1 / size if conserved else 1e-4)
    for step in np.minimum(np.geomspace(1e-5, 1e9, 30), 1e3):
        both = evaluate({**known, **dict(zip(block, np.moveaxis(state, -1, 0), strict=True))})
        matrix = np.eye(size) / step - both[..., size:].reshape(*both.shape[:-1], size, size)
        state = state + np.linalg.solve(matrix, both[..., :size, None])[..., 0]
    return state


def clamped_dv_dt(lines: tuple[Line, ...], values: Mapping[str, Any]) -> np.ndarray:
    state = clamped_state(lines, values)
    return numeric([derivatives(lines)["v"]])({**values, **state})[..., 0] + np.zeros_like(state["v"])


def eigenvalues(lines: tuple[Line, ...], values: Mapping[str, Any]) -> np.ndarray:
    """Of the Jacobian at the state in `values`, per second, along the last axis.

    By central differences, since every run asks, and sympy takes seconds to differentiate a large cell.
    """
    rates = derivatives(lines)
    evaluate, columns = numeric(list(rates.values())), []
    for name in rates:
        step = 1e-6 * np.maximum(np.abs(values[name]), 1e-4)
        above, below = (evaluate({**values, name: values[name] + shift}) for shift in (step, -step))
        columns.append((above - below) / (2 * step[..., None]))
    return np.linalg.eigvals(np.stack(np.broadcast_arrays(*columns), axis=-1))


def is_stable(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real.max(axis=-1) < 1e-3  # a conserved sum gives an eigenvalue of about zero


def equilibria(
    lines: tuple[Line, ...], values: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each equilibrium's case (an index into the 1-d `values`), voltage and stability, by rising voltage."""
    cases = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    grid = {name: value[:, None] if np.ptp(value) else value[0] for name, value in cases.items()}
    count = len(next(iter(cases.values())))
    slope = clamped_dv_dt(lines, {**grid, "v": np.tile(_SEARCHED_VOLTAGES, (count, 1))})
    case, index = np.nonzero(slope[:, :-1] * slope[:, 1:] < 0)
    own = {name: value[case] for name, value in cases.items()}
    low, high = _SEARCHED_VOLTAGES[index], _SEARCHED_VOLTAGES[index + 1]
    for _ in range(7):  # each pass narrows the bracket 32 times
        points = np.linspace(low, high, 33)
        crossed = clamped_dv_dt(lines, {**own, "v": points}) * slope[case, index] <= 0
        first = np.clip(crossed.argmax(axis=0), 1, None)
        low, high = np.take_along_axis(points, np.array([first - 1, first]), axis=0)
    at_rest = {**own, **clamped_state(lines, {**own, "v": low})}
    return case, low, np.broadcast_to(is_stable(eigenvalues(lines, at_rest)), low.shape)


def starting_state(lines: tuple[Line, ...], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Where a run starts. A state is taken from `values`, else from a constant `<state>_initial`.
    Otherwise v is the lowest stable rest, and the other states are steady at v."""
    rates = derivatives(lines)
    _refuse_division_by_zero(lines, values)
    given = {name: values[f"{name}_initial"] for name in rates if f"{name}_initial" in values} | dict(values)
    if "v" not in given:
        given["v"] = _resting_voltage(lines, values)
    state = clamped_state(lines, given)
    for line in lines:
        if line.is_state and line.name != "v" and not np.isfinite(state[line.name]).all():
            raise InputError(
                f"{line.where}: {line.name} has no finite steady state to start from. "
                f"Check the constants, or add a line '{line.name}_initial = ...'."
            )
    return state


def _refuse_division_by_zero(lines: tuple[Line, ...], values: Mapping[str, Any]) -> None:
    rates = derivatives(lines)
    for name in [name for name, value in values.items() if name not in rates and not np.all(value)]:
        for line in lines:
            if line.is_state and rates[line.name].xreplace({sympy.Symbol(name): sympy.S.Zero}).has(
                sympy.zoo, sympy.nan
            ):
                raise InputError(f"{name} cannot be 0, since d{line.name}/dt divides by it ({line.where}).")


def _resting_voltage(lines: tuple[Line, ...], values: Mapping[str, Any]) -> np.ndarray:
    used = names_in(*derivatives(lines).values())
    constants = {name: value for name, value in values.items() if name in used - derivatives(lines).keys()}
    table = np.stack(np.broadcast_arrays(0.0, *constants.values()), axis=-1)
    distinct, inverse = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
    rest = np.full(len(distinct), np.nan)
    for start in range(0, len(distinct), 1000):
        cases = dict(zip(["", *constants], distinct[start : start + 1000].T, strict=True))
        case, voltage, stable = equilibria(lines, cases)
        # Later writes win: stable over unstable, low over high. A pacemaker starts off its equilibrium.
        rest[start + case[::-1]] = voltage[::-1] - _BELOW_UNSTABLE_REST
        rest[start + case[stable][::-1]] = voltage[stable][::-1]
    if np.isnan(rest).any():
        where = next(line.where for line in lines if line.name == "v")
        raise InputError(
            f"{where}: the cell has no resting state between -150 and 100 mV. "
            "Check the constants, or add a line such as 'v_initial = -65*mV : volt'."
        )
    return rest[inverse].reshape(table.shape[:-1])
