"""Stimuli as numbered channels, and the lines through which a cell reads them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from bgbrian._engine.plan import base_name, input_name
from bgbrian._engine.sweep import Sweep
from bgbrian._messages import InputError
from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.symbolic import is_linear, names_in, numeric
from bgbrian._signals.stimuli import Decay, Playback, Stimulus


def require_trains_to_last(sweep: Sweep, name: str) -> None:
    population = sweep.circuit.populations[name]
    for train in population.trains:
        if train.end_ms < sweep.duration_ms:
            raise InputError(
                f"{name} plays {train.name}, which ends at {train.end_ms:g} ms. Silence after that would be "
                f"made up, so the duration cannot be {sweep.duration_ms:g} ms."
            )


def driven_lines(model: Model, name: str, inputs: Sequence[str]) -> dict[str, Line]:
    line = model._by_name[name]
    parts = [*([] if line.is_state else [base_name(name)]), *map(input_name, inputs)]
    unit = "1" if line.unit in ("integer", "boolean") else line.unit
    declared = {part: Line(part, False, "0", unit, line.where) for part in parts}
    return {name: Line(name, False, " + ".join(parts), unit, line.where), **declared}


def channels_of(model: Model, name: str, given: np.ndarray, values: Mapping, stimuli: dict) -> np.ndarray:
    """Number the distinct waveforms, so that cells which share one share its computation."""
    line = model._by_name[name]
    expected = Playback if line.is_state else Stimulus
    if not (line.is_state or line.is_constant) or not all(isinstance(item, expected) for item in given.flat):
        raise InputError(
            f"Cannot drive {name} so. A Playback drives a synaptic state; other stimuli, a constant."
        )
    factor = _decay_time_ms(model, name, values) if line.is_state else model._constants[name].unit.in_si

    def channel(item: Any, factor: float) -> int:
        if (id(item), factor) not in stimuli:
            stimulus = Decay(item.times_ms, factor) if line.is_state else Scaled(item, factor)
            stimuli[id(item), factor] = len(stimuli), stimulus
        return stimuli[id(item), factor][0]

    return np.vectorize(channel, otypes=[int])(given, factor)


def _decay_time_ms(model: Model, name: str, values: Mapping[str, np.ndarray]) -> np.ndarray:
    state, where = sympy.Symbol(name), model._by_name[name].where
    rate = model._formulas[name]
    slope = rate.diff(state)
    decays = is_linear(rate, [name]) and rate.xreplace({state: 0}).is_zero
    is_plain = not model._by_name[name].is_noisy and f"{name}_after_spike" not in model._by_name
    if not (decays and is_plain and names_in(slope) <= model._constants.keys()):
        raise InputError(
            f"{where}: to play spikes into {name}, its equation must read d{name}/dt = -{name}/tau."
        )
    per_second = numeric([slope])(values)[..., 0]
    if not (np.isfinite(per_second) & (per_second < 0)).all():
        cause = " or ".join(sorted(names_in(slope))) or "it"
        raise InputError(f"{where}: {name} needs a time constant above 0, so {cause} cannot be 0 or less.")
    return -1e3 / per_second


@dataclass(frozen=True, eq=False)
class Scaled(Stimulus):
    stimulus: Stimulus
    factor: float

    def mean(self, edges_ms: Any) -> np.ndarray:
        return self.factor * self.stimulus.mean(edges_ms)
