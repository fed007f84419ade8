"""A cell's equilibria and its starting state, for many values of its constants at once, in SI units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from bgbrian._messages import InputError
from bgbrian._model.as_written import fold_constants
from bgbrian._model.clamp import clamped_dv_dt, clamped_state, derivatives, occupancy_schemes
from bgbrian._model.functions import clip
from bgbrian._model.lines import Line, reachable
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL, spiking_of
from bgbrian._model.symbolic import expand, names_in, numeric
from bgbrian._remembered import remembered

# Off round numbers, where a rate may jump.
_SEARCHED_VOLTAGES = (np.arange(-150, 100, 1.0) + 0.0123) * 1e-3
_BELOW_UNSTABLE_REST = 10e-3
_TYPICAL_REST = -65e-3
_CASES_AT_ONCE = 256


def eigenvalues(lines: tuple[Line, ...], values: Mapping[str, Any]) -> np.ndarray:
    """Of the Jacobian at the state in `values`, per second, along the last axis.

    By central differences, since every run asks, and sympy takes seconds to differentiate a large cell.
    A closed scheme's last state makes up for the others, so its sum has no eigenvalue.
    """
    rates = derivatives(lines)
    last_of = {name: s.states[-1] for s in occupancy_schemes(lines) if s.is_closed for name in s.states}
    free = [name for name in rates if name not in last_of.values()]
    evaluate, columns = numeric([rates[name] for name in free]), []
    for name in free:
        step = 1e-6 * np.maximum(np.abs(values[name]), 1 if name in last_of else 1e-4)
        direction = {name: step} | ({last_of[name]: -step} if name in last_of else {})
        above, below = (
            evaluate({**values, **{key: values[key] + sign * shift for key, shift in direction.items()}})
            for sign in (1, -1)
        )
        columns.append((above - below) / (2 * step[..., None]))
    matrix = np.stack(np.broadcast_arrays(*columns), axis=-1)
    return np.linalg.eigvals(np.where(np.isfinite(matrix), matrix, 0))


def is_stable(spectrum: np.ndarray) -> np.ndarray:
    # A conserved total gives an eigenvalue of about zero.
    return spectrum.real.max(axis=-1) < 1e-3 + 1e-9 * np.abs(spectrum).max(axis=-1)


def equilibria(
    lines: tuple[Line, ...], values: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each equilibrium's case (an index into the 1-d `values`), voltage and stability, by rising voltage."""
    cases = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    count = len(next(iter(cases.values())))

    def rows(chosen: Any) -> dict[str, Any]:
        return {name: each[chosen] if (each != each[0]).any() else each[0] for name, each in cases.items()}

    slope = clamped_dv_dt(lines, rows(np.arange(count)[:, None]) | {"v": _SEARCHED_VOLTAGES})
    slope = np.broadcast_to(slope, (count, len(_SEARCHED_VOLTAGES)))
    case, index = np.nonzero(np.sign(slope[:, :-1]) * np.sign(slope[:, 1:]) < 0)
    low, high = _SEARCHED_VOLTAGES[index], _SEARCHED_VOLTAGES[index + 1]
    if not len(case):
        return case, low, np.zeros(0, bool)
    for _ in range(3):  # each pass narrows the bracket 16 times
        points = np.linspace(low, high, 17)
        slopes = clamped_dv_dt(lines, rows(case) | {"v": points})
        first = np.clip((slopes * np.sign(slope[case, index]) <= 0).argmax(axis=0), 1, None)
        bracket = np.array([first - 1, first])
        low, high = np.take_along_axis(points, bracket, axis=0)
    at_low, at_high = np.take_along_axis(slopes, bracket, axis=0)
    root = low + (high - low) * np.nan_to_num(at_low / (at_low - at_high))
    at_rest = rows(case) | clamped_state(lines, rows(case) | {"v": root})
    stable = np.broadcast_to(is_stable(eigenvalues(lines, at_rest)), root.shape)
    # The sign also changes at a pole, and where a dendrite leaps from one steady state to another.
    left_over = np.abs(numeric([derivatives(lines)["v"]])(at_rest)[..., 0])
    is_root = left_over <= 1e-3 * np.abs(slope[case, index] - slope[case, index + 1])
    return case[is_root], root[is_root], stable[is_root]


@remembered
def starting_state(lines: tuple[Line, ...], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Where a run starts. A state is taken from `values`, else from its line `<state>_initial`.
    Otherwise v is the lowest stable rest, and the other states are steady at v."""
    lines, values = fold_constants(lines, values)
    rates = derivatives(lines)
    _refuse_division_by_zero(lines, values)
    values = with_initial_values(lines, values)
    stated = {name: values[name + INITIAL] for name in rates if name + INITIAL in values}
    known = stated | values
    by_name = {line.name: line for line in lines}
    pending = [name for name in rates if name not in known and name + INITIAL in by_name]
    if "v" not in known and "v" not in pending:
        known["v"] = _resting_voltage(lines, values, stated)
    while pending:
        name = _next_to_start(lines, known, pending)
        known[name] = _steady_value(lines, known, name + INITIAL)
        pending.remove(name)
    state = clamped_state(lines, known)
    for name, value in state.items():
        if not np.isfinite(value).all():
            raise InputError(
                f"{by_name[name].where}: {name} has no finite steady state to start from. "
                f"Check the constants, or add a line '{name}_initial = ... : {by_name[name].unit}'."
            )
    for name in [name for s in occupancy_schemes(lines) for name in s.states if name not in known]:
        state[name] = np.where(state[name] > -1e-9, np.maximum(state[name], 0), state[name])  # rounding
    return state


def with_initial_values(lines: tuple[Line, ...], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, and those `<state>_initial` formulas that read no state."""
    rates = derivatives(lines)
    wanted = {name + INITIAL for name in rates}.intersection(line.name for line in lines) - values.keys()
    formulas = expand(lines) if wanted else {}
    fixed = [name for name in wanted if names_in(formulas[name]).isdisjoint(rates)]
    return {**values, **{name: numeric([formulas[name]])(values)[..., 0] for name in fixed}}


def _steady_value(lines: tuple[Line, ...], known: Mapping[str, Any], name: str) -> np.ndarray:
    """Of a line, with the states that are not `known` steady."""
    rates = derivatives(lines)
    formula = sympy.Symbol(name) if name in rates else expand(lines)[name]
    return numeric([formula])({**known, **clamped_state(lines, known, names_in(formula) & rates.keys())})[
        ..., 0
    ]


def _next_to_start(lines: tuple[Line, ...], known: Mapping[str, Any], pending: list[str]) -> str:
    """A state whose `_initial` formula needs none of those still to come."""
    unknown = [line for line in lines if line.name not in known and line.name not in pending]
    for name in pending:
        if reachable(unknown, [name + INITIAL]).isdisjoint(pending):
            return name
    where = next(line.where for line in lines if line.name == pending[0] + INITIAL)
    raise InputError(
        f"{where}: the start of {pending[0]} depends on itself, through the states that this line reads. "
        "Give those states starting values too."
    )


def _refuse_division_by_zero(lines: tuple[Line, ...], values: Mapping[str, Any]) -> None:
    rates = derivatives(lines)
    unclipped = {name: rate.replace(clip, lambda *parts: sympy.Dummy()) for name, rate in rates.items()}
    for name in [name for name, value in values.items() if name not in rates and not np.all(value)]:
        zero = {sympy.Symbol(name): sympy.S.Zero}
        for line in lines:
            if line.is_state and unclipped[line.name].xreplace(zero).has(sympy.zoo, sympy.nan):
                called = "A term" if name.startswith("bg_") else name
                raise InputError(f"{called} cannot be 0, since d{line.name}/dt divides by it ({line.where}).")


def _resting_voltage(
    lines: tuple[Line, ...], values: Mapping[str, Any], stated: Mapping[str, Any]
) -> np.ndarray:
    rates = derivatives(lines)
    resets = "v" in spiking_of(lines).reset
    used = reachable(lines, [*rates, *["v_spike"] * resets]) | {name + INITIAL for name in rates}
    constants = {name: value for name, value in values.items() if name in used - rates.keys()}
    rest, is_steady = _lowest_rest(lines, constants, resets)
    if np.isnan(rest).any() and stated:  # a state that only grows allows no rest until it is held
        rest = np.where(np.isnan(rest), _lowest_rest(lines, constants | dict(stated), resets)[0], rest)
    if resets and not is_steady.all():
        reset = _steady_value(lines, {**stated, **values, "v": _TYPICAL_REST}, "v" + AFTER_SPIKE)
        rest = np.where(is_steady, rest, reset)
    if np.isnan(rest).any():
        where = next(line.where for line in lines if line.name == "v")
        raise InputError(
            f"{where}: the cell has no resting state between -150 and 100 mV. Check the constants, "
            "or give starting values, in lines such as 'v_initial = -65*mV : volt'."
        )
    return rest


def _lowest_rest(
    lines: tuple[Line, ...], constants: Mapping[str, Any], under_threshold: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each set of constants a voltage or NaN, and whether the cell stays there."""
    constants = {"": 0.0, **constants}  # so that there is a case even without constants
    table = np.stack(np.broadcast_arrays(*constants.values()), axis=-1).astype(float)
    distinct, inverse = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
    rest, is_steady = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
    for start in range(0, len(distinct), _CASES_AT_ONCE):
        cases = dict(zip(constants, distinct[start : start + _CASES_AT_ONCE].T, strict=True))
        case, voltage, stable = equilibria(lines, cases)
        if under_threshold and len(case):
            at_rest = {name: each[case] for name, each in cases.items()} | {"v": voltage}
            below = voltage < _steady_value(lines, at_rest, "v_spike")
            case, voltage, stable = case[below], voltage[below], stable[below]
        case = start + case
        # Later writes win: stable over unstable, low over high. A pacemaker starts off its equilibrium.
        rest[case[::-1]] = voltage[::-1] - _BELOW_UNSTABLE_REST
        rest[case[stable][::-1]] = voltage[stable][::-1]
        is_steady[case[stable]] = True
    return rest[inverse].reshape(table.shape[:-1]), is_steady[inverse].reshape(table.shape[:-1])
