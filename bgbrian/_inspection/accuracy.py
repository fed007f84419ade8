"""How far the engine's steps leave a cell from a stiff, double-precision solution, and which step will do."""

from dataclasses import dataclass, replace

import numpy as np

from bgbrian._experiment.study_keys import DEFAULT_STEP_MS
from bgbrian._inspection.responses import INJECTED, Responses
from bgbrian._inspection.stiff_solution import StiffSolution
from bgbrian._messages import SimulationError
from bgbrian._model.model import Model
from bgbrian._model.noise import name_draws
from bgbrian._model.steady import starting_state
from bgbrian._signals.stimuli import Steps
from bgbrian._sweep import sweep

_STEPS_MS = [DEFAULT_STEP_MS * 2.0**power for power in range(3, -5, -1)]
_SPIKE_TOLERANCE_MS, _VOLTAGE_TOLERANCE_MV = 0.25, 0.1
# Pulled down, released, driven to fire, and released.
_ONSETS_MS, _DURATION_MS, _SAMPLE_MS = [10, 110, 190, 290], 310, 0.1
_BRISK_HZ = 30


@dataclass(frozen=True)
class _Error:
    text: str
    is_small: bool


def describe_accuracy(responses: Responses) -> str:
    lines, draws = name_draws(responses.cell._lines)
    cell = replace(responses.cell, _lines=lines)  # its draws stay at their means
    rates = responses.rates_hz
    drive = responses.above[np.argmax(rates >= min(_BRISK_HZ, rates.max())) if rates.any() else -1]
    levels = [responses.below[0], 0, drive, 0]
    protocol = f"{_DURATION_MS} ms with steps of {levels[0]:.3g} and {drive:.3g} {responses.unit.label}"
    heading = f"Against SciPy's stiff solver in double precision, over {protocol}" + " and no noise" * bool(
        draws
    )
    exact = StiffSolution(
        lines, starting_state(lines, cell._values), np.arange(0, _DURATION_MS, _SAMPLE_MS) / 1e3
    )
    try:
        for end_ms, level in zip([*_ONSETS_MS, _DURATION_MS], [0, *levels], strict=True):
            exact.advance(end_ms / 1e3, cell._values | {INJECTED: level})
    except SimulationError as error:
        return f"{heading}: there is no comparison, as {error}. Try --check-step in a run."

    errors: dict[float, _Error] = {}
    for step_ms in _STEPS_MS:
        errors[step_ms] = _error(cell, Steps(_ONSETS_MS, levels), step_ms, exact)
        if step_ms <= DEFAULT_STEP_MS and errors[step_ms].is_small:
            break
    rows = [
        f"  {step_ms:<10.4g} {error.text}" + " (the default step)" * (step_ms == DEFAULT_STEP_MS)
        for step_ms, error in errors.items()
    ]
    counted = f"{len(exact.spikes)} spikes" if exact.spikes else "no spike"
    return "\n".join([f"{heading} ({counted}):", "  step, ms   largest error", *rows, _advice(errors, exact)])


def _error(cell: Model, stimulus: Steps, step_ms: float, exact: StiffSolution) -> _Error:
    try:
        results = sweep(
            cell,
            duration_ms=_DURATION_MS,
            inputs={INJECTED: stimulus},
            record="v",
            sample_ms=_SAMPLE_MS,
            dt_ms=step_ms,
        )
    except SimulationError:
        return _Error("diverges", False)
    spikes, expected = results.spike_time.values, 1e3 * np.array(exact.spikes)
    if len(spikes) != len(expected):
        return _Error(f"{len(spikes)} spikes in place of {len(expected)}", False)
    if len(spikes):
        shift = np.abs(spikes - expected).max()
        return _Error(f"{shift:.2g} ms in a spike time", shift <= _SPIKE_TOLERANCE_MS)
    gap = np.abs(results.v.values - 1e3 * exact.v).max()
    return _Error(f"{gap:.2g} mV in v", gap <= _VOLTAGE_TOLERANCE_MV)


def _advice(errors: dict[float, _Error], exact: StiffSolution) -> str:
    """A step counts only if all finer ones pass too, as a coarse one can be right by chance."""
    goal = (
        f"spikes within {_SPIKE_TOLERANCE_MS} ms" if exact.spikes else f"v within {_VOLTAGE_TOLERANCE_MV} mV"
    )
    passing = [
        step for step in errors if all(error.is_small for finer, error in errors.items() if finer <= step)
    ]
    if not passing:
        return (
            f"No step tried keeps {goal}. The cell may be chaotic, or on the edge of firing at these "
            "currents."
        )
    return (
        f"Recommended step: {max(passing):.4g} ms or less, which keeps {goal}. Set it with --set dt= or "
        "dt_ms=."
    )
