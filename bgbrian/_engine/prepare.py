"""Turning a sweep into a plan and the values of every cell, which are then cut into chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from brian2.stateupdaters.base import StateUpdateMethod

from bgbrian._engine import staggered
from bgbrian._engine.plan import GroupPlan, Plan, ProjectionPlan, channel_name, input_name
from bgbrian._engine.runge_kutta import GENERAL_METHOD
from bgbrian._engine.sweep import FAST_METHOD, Sweep
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.circuit import Wiring
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model
from bgbrian._model.steady import starting_state
from bgbrian._model.symbolic import names_in, numeric
from bgbrian.protocols._stimuli import Decay, Playback, Stimulus

METHODS = [FAST_METHOD, *(name for name in StateUpdateMethod.stateupdaters if not name.startswith("gsl"))]
# Explicit methods need a smaller step than the staggered scheme to stay stable and as accurate.
_GENERAL_REFINEMENT = 4
# Brian2's own `i` and `N` would count the cells of every copy.
_CONTEXT = {"i": "bg_index", "N": "bg_size"}


@dataclass(frozen=True)
class Prepared:
    """Arrays in `values` are by group and variable, in SI units, and broadcast to (copies, cells)."""

    plan: Plan
    copies: np.ndarray
    values: Mapping[str, Mapping[str, np.ndarray]]
    wiring: Mapping[str, Wiring]
    stimuli: Sequence[Stimulus]
    dt_ms: float
    steps: int
    sample_every: int

    @property
    def sample_times_ms(self) -> np.ndarray:
        recording = any(group.probes for group in self.plan.groups)
        return np.arange(0, self.steps if recording else 0, self.sample_every) * self.dt_ms

    def take(self, rows: np.ndarray) -> "Prepared":
        """The given copies alone, with only the stimuli that they use."""

        def own(array: np.ndarray) -> np.ndarray:
            return array[rows] if array.ndim == 2 and len(array) > 1 else array

        values = {group: {k: own(v) for k, v in arrays.items()} for group, arrays in self.values.items()}
        channels = [(values[g.name], channel_name(name)) for g in self.plan.groups for name in g.inputs]
        used = np.unique([index for arrays, key in channels for index in np.unique(arrays[key])]).astype(int)
        for arrays, key in channels:
            arrays[key] = np.searchsorted(used, arrays[key])
        wiring = {k: Wiring(own(w.sources), own(w.targets), own(w.weights)) for k, w in self.wiring.items()}
        stimuli = [self.stimuli[index] for index in used]
        return replace(self, copies=self.copies[rows], values=values, wiring=wiring, stimuli=stimuli)


def prepare(sweep: Sweep) -> Prepared:
    if sweep.method not in METHODS:
        raise unknown("method", sweep.method, METHODS)
    if not 0 < sweep.dt_ms <= sweep.duration_ms < math.inf:
        raise InputError(f"The step ({sweep.dt_ms:g} ms) must be above 0 and within the duration.")
    stimuli: dict[Any, tuple[int, Stimulus]] = {}
    groups, values = [], {}
    for name in sweep.circuit.populations:
        group, values[name] = _prepare_group(sweep, name, stimuli)
        groups.append(group)

    method, substeps = _choose_method(sweep, groups)
    dt_ms = sweep.dt_ms / substeps
    if method == FAST_METHOD:
        for group in groups:
            values[group.name] |= staggered.half_step_back(group, values[group.name], dt_ms * 1e-3)
    wiring = sweep.circuit.wiring
    projections = [
        ProjectionPlan(k, p, wiring[k].sources.shape[-1]) for k, p in sweep.circuit.projections.items()
    ]
    return Prepared(
        plan=Plan(tuple(groups), tuple(projections), method),
        copies=np.arange(sweep.copies),
        values=values,
        wiring=wiring,
        stimuli=[stimulus for _, stimulus in stimuli.values()],
        dt_ms=dt_ms,
        steps=math.ceil(round(sweep.duration_ms / sweep.dt_ms, 6)) * substeps,
        sample_every=max(1, round(sweep.sample_ms / sweep.dt_ms)) * substeps,
    )


def _choose_method(sweep: Sweep, groups: Sequence[GroupPlan]) -> tuple[str, int]:
    obstacles = [found for group in groups if (found := staggered.obstacle(group))]
    if sweep.method != FAST_METHOD or not obstacles:
        return sweep.method, sweep.refinement
    noisy = any(group.is_noisy for group in groups)
    method, called = ("heun", "Brian2's heun") if noisy else (GENERAL_METHOD, "fourth-order Runge-Kutta")
    line, reason = obstacles[0]
    notice_once(
        f"{line.where} {reason}, which the fast integrator cannot take. "
        f"Using {called} at 1/{_GENERAL_REFINEMENT} of the step, which is slower."
    )
    return method, _GENERAL_REFINEMENT * sweep.refinement


def _own(
    sweep: Sweep, population: str, entries: Mapping[str, Any], kind: str, dtype: type
) -> dict[str, np.ndarray]:
    """One population's entries, each with the axes (copies or 1, cells or 1)."""
    own = {}
    for address, value in entries.items():
        owner, name = sweep.circuit.locate(address, kind)
        if owner == population:
            array: np.ndarray = np.asarray(value, dtype)
            own[name] = array if array.ndim == 2 else array.reshape(-1, 1)
            rows, columns = own[name].shape
            if rows not in (1, sweep.copies) or columns not in (1, sweep.circuit.populations[owner].size):
                raise InputError(
                    f"{address} needs one value, or one for each of the {sweep.copies} conditions."
                )
    return own


def _prepare_group(sweep: Sweep, name: str, stimuli: dict) -> tuple[GroupPlan, dict[str, np.ndarray]]:
    model, size = sweep.circuit.populations[name].model, sweep.circuit.populations[name].size
    values = {key: np.full((1, 1), value) for key, value in model._values.items()}
    for key, array in _own(sweep, name, sweep.constants, "setting", float).items():
        constant = model._constant(key)
        constant.parse(array.min()), constant.parse(array.max())
        values[key] = array * constant.unit.in_si
    context = {"i": np.arange(size, dtype=float)[None], "N": np.full((1, 1), float(size))}
    start = starting_state(model._lines, values | context | _own(sweep, name, sweep.initial, "state", float))

    lines = {line.name: line.renamed(_CONTEXT) for line in model._lines}
    for key in sorted(context.keys() & reachable(model._lines, lines)):
        lines[_CONTEXT[key]], values[_CONTEXT[key]] = Line(_CONTEXT[key], False, "0", "1", ""), context[key]
    inputs = _own(sweep, name, sweep.inputs, "input", object)
    for key, given in inputs.items():
        values[channel_name(key)] = _channels(model, key, given, values, stimuli)
        values[input_name(key)] = np.zeros((1, 1))
        lines |= _driven_lines(model, key)
        if key in model._constants:
            values[f"bg_base_{key}"] = values.pop(key)

    projections = sweep.circuit.projections.values()
    per_cell = {key for key, array in values.items() if np.ptp(array) > 0 and key in lines}
    per_cell |= {input_name(key) for key in inputs} | {
        p.total for p in projections if p.target == name and p.total
    }
    per_cell |= {p.delay for p in projections if p.source == name and p.delay}
    constants = [key for key, line in lines.items() if line.is_constant]
    located = [(sweep.circuit.locate(probe.variable, "variable"), probe) for probe in sweep.probes.values()]
    group = GroupPlan(
        name=name,
        size=size,
        lines=tuple(replace(line, expression="0") if line.is_constant else line for line in lines.values()),
        per_cell=frozenset(per_cell),
        zeros=frozenset(key for key in constants if key not in per_cell and not values[key].any()),
        inputs=tuple(inputs),
        probes=tuple(replace(probe, variable=key) for (owner, key), probe in located if owner == name),
        outputs=tuple(p.output for p in projections if p.source == name and p.output),
    )
    values |= {key: np.atleast_2d(start[key]) for key in group.states}
    for key, projection in sweep.circuit.projections.items():
        if projection.source == name and projection.delay:  # nothing later than the end needs keeping
            values[projection.delay] = np.minimum(values[projection.delay], 1e-3 * (sweep.duration_ms + 1))
        if projection.source == name and projection.delay and projection.output:
            values[f"bg_delayed_{key}"] = values[projection.output]
    if group.is_noisy:
        seeds = np.random.SeedSequence([sweep.seed, *name.encode()]).generate_state(
            sweep.copies * size, np.uint64
        )
        values["bg_noise_key"] = (seeds >> np.uint64(12)).astype(float).reshape(sweep.copies, size)
    return group, values


def _driven_lines(model: Model, name: str) -> dict[str, Line]:
    line = model._by_name[name]
    parts = [input_name(name)] if line.is_state else [f"bg_base_{name}", input_name(name)]
    declared = {part: Line(part, False, "0", line.unit, line.where) for part in parts}
    return {name: Line(name, False, " + ".join(parts), line.unit, line.where), **declared}


def _channels(model: Model, name: str, given: np.ndarray, values: Mapping, stimuli: dict) -> np.ndarray:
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
            stimulus = Decay(item.times_ms, factor) if line.is_state else _Scaled(item, factor)
            stimuli[id(item), factor] = len(stimuli), stimulus
        return stimuli[id(item), factor][0]

    return np.vectorize(channel, otypes=[int])(given, factor)


def _decay_time_ms(model: Model, name: str, values: Mapping[str, np.ndarray]) -> np.ndarray:
    state, where = sympy.Symbol(name), model._by_name[name].where
    rate = model._formulas[name]
    slope = rate.diff(state)
    if not (rate.xreplace({state: 0}).is_zero and names_in(slope) <= model._constants.keys()):
        raise InputError(
            f"{where}: to play spikes into {name}, its equation must read d{name}/dt = -{name}/tau."
        )
    per_second = numeric([slope])(values)[..., 0]
    if not (np.isfinite(per_second) & (per_second < 0)).all():
        raise InputError(f"{where}: the time constant of {name} must be above 0.")
    return -1e3 / per_second


@dataclass(frozen=True, eq=False)
class _Scaled(Stimulus):
    stimulus: Stimulus
    factor: float

    def mean(self, edges_ms: Any) -> np.ndarray:
        return self.factor * self.stimulus.mean(edges_ms)
