"""Turning a sweep into a plan and the values of every cell, which are then cut into chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import sympy
from brian2.stateupdaters.base import StateUpdateMethod

from bgbrian._engine import feedback, firing, precision
from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.inputs import channels_of, driven_lines, played_spikes
from bgbrian._engine.plan import (
    GroupPlan,
    Plan,
    ProjectionPlan,
    base_name,
    channel_name,
    input_name,
    readout_name,
)
from bgbrian._engine.sweep import FAST_METHOD, Sweep
from bgbrian._engine.values import entries_of, noise_keys, probes_of, trials_of, with_constants
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.as_written import fold_constants
from bgbrian._model.circuit import Projection, Wiring
from bgbrian._model.clamp import clamped_state
from bgbrian._model.lines import Line
from bgbrian._model.noise import multiplicative_noise, name_draws
from bgbrian._model.steady import starting_state, with_initial_values
from bgbrian._model.symbolic import expand, names_in, numeric
from bgbrian._remembered import remembered
from bgbrian._signals.stimuli import Stimulus

METHODS = [FAST_METHOD, *(name for name in StateUpdateMethod.stateupdaters if not name.startswith("gsl"))]
# An explicit method needs a smaller step than the staggered scheme to stay stable and as accurate.
_HEUN_REFINEMENT = 4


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

    def sample_numbers(self, steps: range) -> np.ndarray:
        """Of the samples that are taken in these steps."""
        if not any(group.probes for group in self.plan.groups):
            return np.arange(0)
        return np.arange(-(-steps.start // self.sample_every), -(-steps.stop // self.sample_every))

    def take(self, rows: np.ndarray) -> "Prepared":
        """The given copies alone, with only the stimuli that they use."""

        def own(array: np.ndarray) -> np.ndarray:
            return array[rows] if array.ndim == 2 and len(array) > 1 else array

        values = {group: {k: own(v) for k, v in arrays.items()} for group, arrays in self.values.items()}
        channels = [(values[g.name], channel_name(name)) for g in self.plan.groups for name in g.inputs]
        used = np.unique([index for arrays, key in channels for index in np.unique(arrays[key])]).astype(int)
        for arrays, key in channels:
            arrays[key] = np.searchsorted(used, arrays[key])
        wiring = {name: wiring.of_copies(rows) for name, wiring in self.wiring.items()}
        stimuli = [self.stimuli[index] for index in used]
        return replace(self, copies=self.copies[rows], values=values, wiring=wiring, stimuli=stimuli)


def prepare(sweep: Sweep) -> Prepared:
    if sweep.method not in METHODS:
        raise unknown("method", sweep.method, METHODS)
    if not 0 < sweep.dt_ms <= sweep.duration_ms < math.inf:
        raise InputError(f"The step ({sweep.dt_ms:g} ms) must be above 0 and within the duration.")
    sweep = replace(sweep, circuit=sweep.circuit.drawn(sweep.seed, trials_of(sweep, shared=True).tolist()))
    method, substeps = _choose_method(sweep)
    dt_ms = sweep.dt_ms / substeps
    stimuli: dict[Any, tuple[int, Stimulus]] = {}
    groups: list[GroupPlan] = []
    values = {}
    for name in sweep.circuit.populations:
        group: GroupPlan
        if name in sweep.feedback:
            group, values[name] = feedback.prepare_controller(sweep, name, substeps)
        else:
            group, values[name] = _prepare_group(sweep, name, stimuli, is_fast=method == FAST_METHOD)
        groups.append(group)
    projections, wiring = _connections(sweep)
    for plan, wires in feedback.connections(sweep, substeps):
        projections.append(plan)
        wiring[plan.name] = wires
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


def _connections(sweep: Sweep) -> tuple[list[ProjectionPlan], dict[str, Wiring]]:
    """The circuit's projections, and one more for each probe that is summed over cells."""
    plans, wiring = [], dict(sweep.circuit.wiring)
    for name, projection in sweep.circuit.projections.items():
        delays = wiring[name].delays_ms
        plans.append(ProjectionPlan(name, projection, wiring[name].sources.shape[-1], delays is not None))
        if delays is not None:  # nothing later than the end needs keeping
            wiring[name] = replace(wiring[name], delays_ms=np.minimum(delays, sweep.duration_ms + 1))
    owners = [sweep.circuit.locate(probe.variable, "variable")[0] for probe in sweep.probes.values()]
    for place, (owner, probe) in enumerate(zip(owners, sweep.probes.values(), strict=True)):
        if probe.weights is not None:
            index, matrix = owners[:place].count(owner), scipy.sparse.coo_array(probe.weights)
            if matrix.ndim != 2 or matrix.shape[1] != sweep.circuit.populations[owner].size or not matrix.nnz:
                raise InputError(
                    f"The weights of {probe.variable} need a column for each cell, and not all zeros."
                )
            name = readout_name(owner, index)
            readout = Projection(owner, name, output=f"bg_probe{index}", total="bg_sum")
            plans.append(ProjectionPlan(name, readout, matrix.nnz, readout_rows=matrix.shape[0]))
            wiring[name] = Wiring(matrix.col, matrix.row, matrix.data.astype(float))
    return plans, wiring


def _choose_method(sweep: Sweep) -> tuple[str, int]:
    models = [population.model for population in sweep.circuit.populations.values()]
    obstacles = [line for model in models if (line := multiplicative_noise(model._lines))]
    if sweep.method != FAST_METHOD or not obstacles:
        return sweep.method, sweep.refinement
    notice_once(
        f"{obstacles[0].where} has noise that a state scales, which the fast integrator cannot take. "
        f"Using Brian2's heun at 1/{_HEUN_REFINEMENT} of the step, which is far slower."
    )
    return "heun", _HEUN_REFINEMENT * sweep.refinement


def _prepare_group(
    sweep: Sweep, name: str, stimuli: dict, *, is_fast: bool
) -> tuple[GroupPlan, dict[str, np.ndarray]]:
    model, size = sweep.circuit.populations[name].model, sweep.circuit.populations[name].size
    lines, draws = name_draws(model._lines, white=is_fast)
    lines, values = with_constants(sweep, name, lines, draws)
    start = starting_state(lines, values | entries_of(sweep, name, sweep.initial, "state", float))

    inputs = entries_of(sweep, name, sweep.inputs, "input", object) | played_spikes(sweep, name)
    for key, given in inputs.items():
        values[channel_name(key)] = channels_of(model, key, given, values, stimuli)
    controlled = feedback.controlled_inputs(sweep, name)
    driving = {key: [key] * (key in inputs) + controlled.get(key, []) for key in [*inputs, *controlled]}
    by_name = {line.name: line for line in lines}
    for key, parts in driving.items():
        values |= {input_name(part): np.zeros((1, 1)) for part in parts}
        by_name |= driven_lines(model, key, parts)
        if key in model._constants:
            values[base_name(key)] = values.pop(key)
    lines = tuple(by_name.values())

    projections = sweep.circuit.projections.values()
    adjustable = {key.removeprefix(f"{name}.") for key in sweep.adjustable}
    adjustable = {base_name(key) if key in driving and sweep.is_steered else key for key in adjustable}
    varying = {input_name(part) for parts in driving.values() for part in parts}
    varying |= {draw.name for draw in draws} | adjustable
    totals = tuple(p.total for p in projections if p.target == name and p.total)
    varying |= set(totals)
    varying |= {p.delay for p in projections if p.source == name and p.delay}
    if is_fast:
        lines, values = fold_constants(lines, values, varying)
    constants = [line.name for line in lines if line.is_constant]
    per_cell = {key for key in constants if key in varying or (values[key] != values[key].flat[0]).any()}
    group = GroupPlan(
        name=name,
        size=size,
        lines=tuple(_with_magnitude(line, values[line.name]) if line.is_constant else line for line in lines),
        per_cell=frozenset(per_cell),
        zeros=_droppable(lines, [key for key in constants if key not in per_cell and not values[key].any()]),
        inputs=tuple(inputs),
        probes=probes_of(sweep, name),
        outputs=tuple(p.output for p in projections if p.source == name and p.output),
        totals=totals,
        draws=draws,
        controlled=tuple(part for parts in controlled.values() for part in parts),
        sensed=feedback.sensed_lines(sweep, name),
        has_spare_cell=any(
            np.isnan(sweep.circuit.wiring[k].weights).any()
            for k, p in sweep.circuit.projections.items()
            if p.target == name
        ),
    )
    if sweep.is_steered:
        group = _ready_for_any_value(group, adjustable)
    values |= {key: np.atleast_2d(start[key]) for key in group.states}
    values |= _delay_values(sweep, name, values) | noise_keys(sweep, group)
    if is_fast and not group.has_plain_threshold:
        excess = values["v"] - numeric([group.value("v_spike")])(values)[..., 0]
        values |= {"bg_wait": np.full((1, 1), firing.NO_WAIT), "bg_excess": excess}
    if is_fast and find_compiler() and not _single_will_do(group, values, sweep.dt_ms * 1e-3):
        group = replace(group, needs_double=True)
    return group, values


def _ready_for_any_value(group: GroupPlan, adjustable: set[str]) -> GroupPlan:
    """A current that is off keeps its gates. No check can vouch for single precision at a later value."""
    live = replace(group, zeros=frozenset()).rates
    formulas = [*live.values(), *group.recorded]
    within_functions = names_in(*(call for formula in formulas for call in formula.atoms(sympy.Function)))
    dormant = tuple(name for name in live if name not in group.rates)
    return replace(group, dormant=dormant, needs_double=bool(adjustable & within_functions))


def _with_magnitude(constant: Line, values: np.ndarray) -> Line:
    """Only a rough size stays in the plan, so that other values mostly find the same one."""
    size = np.abs(values).max()
    return replace(
        constant, expression=f"1e{3 * round(math.log10(size) / 3)}" if 0 < size < math.inf else "0"
    )


def _droppable(lines: tuple[Line, ...], zeros: Sequence[str]) -> frozenset[str]:
    """Those of the constants at zero that nothing divides by. clip(1/k, 0, x) is left to the arithmetic."""

    def is_defined(dropped: Sequence[str]) -> bool:
        return not any(formula.has(sympy.zoo, sympy.nan) for formula in expand(lines, dropped).values())

    return frozenset(zeros if is_defined(zeros) else [])


def _delay_values(sweep: Sweep, name: str, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    delays = {}
    for key, projection in sweep.circuit.projections.items():
        if projection.source == name and projection.delay:  # nothing later than the end needs keeping
            delays[projection.delay] = np.minimum(values[projection.delay], 1e-3 * (sweep.duration_ms + 1))
            if projection.output:
                delays[f"bg_delayed_{key}"] = values[projection.output]
    return delays


@remembered
def _single_will_do(group: GroupPlan, values: Mapping[str, np.ndarray], dt: float) -> bool:
    def clamp(held: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        try:
            return clamped_state(group.lines, with_initial_values(group.lines, held), group.rates)
        except InputError:  # the start was given, so steady states need not exist
            return dict.fromkeys(group.rates, np.array(np.nan))

    return precision.single_will_do(group, values, clamp, dt)
