"""A cell's steady states. Values are bare numbers or arrays in SI units, and broadcast together."""

from collections.abc import Mapping

import numpy as np
import sympy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError, unknown
from bgbrian._model import steady
from bgbrian._model.clamp import clamped_state
from bgbrian._model.model import Model
from bgbrian._model.symbolic import names_in, numeric
from bgbrian.analysis._vector_field import require_model


def starting_state(model: Model, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Each state as a run would start it, with these constants changed and these states held."""
    known = _with_constants(model, values)
    return steady.starting_state(model._lines, known)


def resting_potential(model: Model) -> float:
    """The voltage of the lowest stable equilibrium, in volts, or NaN for a cell with none."""
    _, voltages, stable = steady.equilibria(model._lines, _with_constants(model, {}))
    return float(voltages[stable][0]) if stable.any() else np.nan


def clamp(model: Model, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Each state once it has settled at the voltage `values["v"]`, and under "dv/dt" the slope there.

    Other states in `values` are held too. A state that does not settle is NaN.
    """
    known = _with_constants(model, values, needs_voltage=True)
    state = clamped_state(model._lines, known)
    slope = numeric([model._formulas["v"]])(known | state)[..., 0]
    return state | {"dv/dt": slope + np.zeros_like(state["v"])}


def gating_curves(model: Model, values: Mapping[str, ArrayLike]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each gate's steady state and its time constant in ms, at the voltage `values["v"]`.

    A gate is a state without a unit whose equation is linear in it, and reads no other state but v.
    """
    known, curves = _with_constants(model, values, needs_voltage=True), {}
    for name in model._states:
        rate, gate = model._formulas[name], sympy.Symbol(name)
        is_gate = model._by_name[name].unit == "1" and names_in(rate) & set(model._states) == {"v", name}
        if is_gate and not rate.diff(gate).has(gate):
            terms = numeric([rate.xreplace({gate: 0}), rate.diff(gate)])(known)
            opening, slope = np.moveaxis(terms, -1, 0)
            curves[name] = -opening / slope, -1e3 / slope
    return curves


def _with_constants(
    model: Model, values: Mapping[str, ArrayLike], *, needs_voltage: bool = False
) -> dict[str, ArrayLike]:
    require_model(model)
    names = [*model._states, *model._constants]
    for name in values:
        if name not in names:
            raise unknown("constant or state", name, names)
    if needs_voltage and "v" not in values:
        raise InputError("Give the voltage, in volts, as in {'v': -0.065}.")
    return {**model._values, **{name: np.asarray(value, float) for name, value in values.items()}}
