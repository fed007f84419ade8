"""A cell's steady I-V curve, and its responses to current steps whose sizes follow from that curve."""

from dataclasses import dataclass, replace

import numpy as np
import sympy
import xarray as xr

from bgbrian._model.clamp import clamped_state
from bgbrian._model.lines import Line
from bgbrian._model.model import Model, build_model
from bgbrian._model.steady import starting_state, with_initial_values
from bgbrian._model.symbolic import numeric
from bgbrian._model.units import Unit
from bgbrian._signals.stimuli import Pulses
from bgbrian._sweep import sweep

SETTLE_MS, STEP_MS = 200.0, 500.0
INJECTED = "I_injected_by_check"
_AFTER_MS, _DT_MS = 200.0, 0.01
_PULLED_DOWN_MV = np.array([22, 12])


@dataclass(frozen=True)
class Responses:
    """`cell` has the constant INJECTED, in `unit`. `clamped` holds every value along the I-V curve."""

    cell: Model
    unit: Unit
    start_mv: float
    clamped: dict
    steady_current: np.ndarray
    below: np.ndarray
    above: np.ndarray
    results: xr.Dataset

    @property
    def rates_hz(self) -> np.ndarray:
        """During each step `above`."""
        spikes = self.results.spike_time.values[len(self.below) :] - SETTLE_MS
        return ((spikes >= 0) & (spikes < STEP_MS)).sum(axis=1) * 1e3 / STEP_MS


def current_steps(model: Model) -> Responses:
    start_mv = 1e3 * float(starting_state(model._lines, model._values)["v"])
    millivolts = start_mv + np.linspace(-60, 100, 641)
    constants = with_initial_values(model._lines, model._values)
    clamped = constants | clamped_state(model._lines, constants | {"v": millivolts / 1e3})
    capacitance, unit = model._current_scale()
    current = -capacitance * along(model._formulas["v"], clamped) / unit.in_si
    holding = np.nan_to_num(np.interp(start_mv - _PULLED_DOWN_MV, millivolts, current))
    span = np.abs(holding).max() or 1.0
    below, above = np.minimum(holding, -0.01 * span), np.linspace(0, 2 * span, 22)

    cell = _with_electrode(model, unit.in_si / capacitance)
    steps = {
        index: Pulses([SETTLE_MS], STEP_MS, amplitude=size) for index, size in enumerate([*below, *above])
    }
    duration_ms = SETTLE_MS + STEP_MS + _AFTER_MS
    results = sweep(
        cell, duration_ms=duration_ms, inputs={INJECTED: steps}, record="v", sample_ms=0.05, dt_ms=_DT_MS
    )
    return Responses(cell, unit, start_mv, clamped, current, below, above, results)


def along(expression: sympy.Expr, clamped: dict) -> np.ndarray:
    return numeric([expression])(clamped)[..., 0] + np.zeros_like(clamped["v"])


def _with_electrode(model: Model, volts_per_second: float) -> Model:
    """The cell with a constant that injects a current, whatever its own lines are called."""
    membrane = model._by_name["v"]
    expression = f"{membrane.expression} + {INJECTED}*{volts_per_second!r}*volt/second"
    lines = [replace(line, expression=expression) if line is membrane else line for line in model._lines]
    return build_model(model.name, [*lines, Line(INJECTED, False, "0", "1", "the check")])
