"""What every run says about a cell that is valid, but may give other numbers than its user expects."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from brian2 import kelvin, volt

from bgbrian._messages import InputError, notice_once
from bgbrian._model.clamp import clamped_state, derivatives
from bgbrian._model.functions import derivative
from bgbrian._model.ions import file_of, open_loops
from bgbrian._model.lines import Line
from bgbrian._model.steady import with_initial_values
from bgbrian._model.symbolic import numeric, to_sympy
from bgbrian._model.units import ZERO_CELSIUS, counts_celsius
from bgbrian._remembered import remembered

ABSOLUTE_V = "v_absolute"  # how an import names the true potential in a cell whose v counts from rest
_NEAR_ZERO_V, _FAR_BELOW_REST_V = -0.025, -0.04
_SPIKE_RANGE_V = np.linspace(-0.09, 0.03, 25) + 1.37e-4
_MOST_NAMED = 6


def announce_cautions(
    lines: tuple[Line, ...], values: Mapping[str, Any], stepped: Collection[str], dt_ms: float
) -> None:
    """`values` are the constants and the start, in SI units. The fast integrator moves `stepped`."""
    for caution in [
        *open_loops(lines),
        *_separate_temperatures(lines, values),
        *_absolute_additions(lines, values),
        *_lagging_states(lines, values, stepped, dt_ms),
    ]:
        notice_once(caution)


def counts_from_rest(lines: Sequence[Line], starting_v: Any) -> bool:
    """Whether the cell's v is 0 at rest, as Hodgkin and Huxley wrote it."""
    cell_file = next(file_of(line) for line in lines if line.name == "v")
    is_absolute = any(_is_far_below_rest(line) for line in lines if file_of(line) == cell_file)
    return not is_absolute and bool(np.min(starting_v) > _NEAR_ZERO_V)


def _is_far_below_rest(line: Line) -> bool:
    return line.is_constant and line.dimensions == volt.dim and to_sympy(line.tree) < _FAR_BELOW_REST_V


def _absolute_additions(lines: Sequence[Line], values: Mapping[str, Any]) -> Iterator[str]:
    if not counts_from_rest(lines, values["v"]):
        return
    adapted = {file_of(line) for line in lines if line.name == "v" or line.name.startswith(ABSOLUTE_V)}
    absolute = [line for line in lines if _is_far_below_rest(line) or re.match("e(na|k|ca)(_|$)", line.name)]
    for file in dict.fromkeys(file_of(line) for line in absolute if file_of(line) not in adapted):
        yield (
            f"This cell's v counts from rest, but {file} seems to expect a rest near -65 mV. "
            "Shift its voltages, or import it again with this cell as --model."
        )


def _separate_temperatures(lines: Sequence[Line], values: Mapping[str, Any]) -> Iterator[str]:
    in_celsius = {
        line.name: values[line.name] - (0 if counts_celsius(line.name) else ZERO_CELSIUS)
        for line in lines
        if line.is_constant
        and (counts_celsius(line.name) or (line.name == "temperature" and line.dimensions == kelvin.dim))
    }
    names = list(in_celsius)
    if any(not np.allclose(in_celsius[name], in_celsius[names[0]], atol=0.2) for name in names[1:]):
        yield f"The temperatures {' and '.join(names)} differ. Each acts only on the lines that read it."


def _lagging_states(
    lines: tuple[Line, ...], values: Mapping[str, Any], stepped: Collection[str], dt_ms: float
) -> Iterator[str]:
    gates = [line.name for line in lines if line.name in stepped and line.dimensions != volt.dim]
    # The first and the last condition, which are the extremes of most sweeps.
    ends = {line.name: np.ravel(values[line.name])[[0, -1], None] for line in lines if line.is_constant}
    time_constants = _time_constants_ms(lines, ends, gates) if gates else {}
    fast = {name: tau for name, tau in time_constants.items() if tau < dt_ms / 2}
    if fast:
        names = ", ".join(list(fast)[:_MOST_NAMED]) + " and others" * (len(fast) > _MOST_NAMED)
        yield (
            f"States far faster than the step lag by up to half a step: {names} (down to "
            f"{min(fast.values()):.1g} ms). Halving dt then only halves the error of spike times. "
            "Measure it with --check-step or `bgbrian model check`."
        )


@remembered
def _time_constants_ms(
    lines: tuple[Line, ...], constants: Mapping[str, np.ndarray], gates: Sequence[str]
) -> dict[str, float]:
    """Each is a mean over the voltages at which the steady state moves, as only there does a lag matter."""
    held = {**constants, "v": _SPIKE_RANGE_V}
    try:
        steady = clamped_state(lines, with_initial_values(lines, held))
    except InputError:  # the start was given, so steady states need not exist
        return {}
    slopes = numeric([derivative(derivatives(lines)[name], sympy.Symbol(name)) for name in gates])
    speeds = np.broadcast_to(-slopes(held | steady), (2, len(_SPIKE_RANGE_V), len(gates)))
    time_constants = {}
    for name, speed in zip(gates, np.moveaxis(speeds, -1, 0), strict=True):
        moves = np.abs(np.gradient(np.broadcast_to(steady[name], speed.shape), axis=-1))
        with np.errstate(all="ignore"):
            means = np.exp(np.nansum(moves * np.log(1e3 / speed), axis=-1) / np.nansum(moves, axis=-1))
        if (speed > 0).all() and np.nanmax(moves, initial=0) > 1e-9:
            time_constants[name] = float(np.fmin(*means))
    return time_constants
