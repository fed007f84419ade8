"""Preparing one population of cells: first its plan, and then its start."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from bgbrian._engine import feedback, firing, precision
from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.inputs import channels_of, driven_lines, require_trains_to_last
from bgbrian._engine.memory import require_room
from bgbrian._engine.plan import (
    GroupPlan,
    base_name,
    channel_name,
    input_name,
    sum_name,
)
from bgbrian._engine.sweep import Sweep
from bgbrian._engine.synapses.pathway import Pathway
from bgbrian._engine.values import entries_of, noise_keys, probes_of, with_constants
from bgbrian._messages import InputError
from bgbrian._model.as_written import fold_constants
from bgbrian._model.clamp import clamped_state
from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.noise import name_draws
from bgbrian._model.sources import POISSON, RATE, source_kind, without_counting
from bgbrian._model.steady import starting_state, with_initial_values
from bgbrian._model.symbolic import expand, names_in, numeric
from bgbrian._remembered import remembered

_BYTES_PER_SPIKE = 48
Values = dict[str, np.ndarray]
Started = tuple[GroupPlan, Values]


def plan_population(
    sweep: Sweep, name: str, pathways: Sequence[Pathway], stimuli: dict, *, is_fast: bool
) -> tuple[GroupPlan, Callable[[], Started]]:
    """The plan, and what finds the values and the start. That may yet ask for double precision."""
    population = sweep.circuit.populations[name]
    source = source_kind(population.model._lines)
    source = source if source == POISSON or population.trains else None
    is_fast = is_fast or bool(source)
    require_trains_to_last(sweep, name)
    written = without_counting(population.model._lines) if source else population.model._lines
    written, draws = name_draws(written, white=is_fast)
    written, constants = with_constants(sweep, name, written, draws)
    inputs = entries_of(sweep, name, sweep.inputs, "input", object)
    controlled = feedback.controlled_inputs(sweep, name)
    driving = {key: [key] * (key in inputs) + controlled.get(key, []) for key in [*inputs, *controlled]}
    values = constants | {
        channel_name(key): channels_of(population.model, key, given, constants, stimuli)
        for key, given in inputs.items()
    }
    lines, values = _driven(population.model, written, values, driving)

    outgoing = [link for link in sweep.circuit.projections.values() if link.source == name]
    synaptic = _synaptic_fields(sweep, name, pathways)
    synaptic["outputs"] += (RATE,) * (source == POISSON)
    adjustable = {key.removeprefix(f"{name}.") for key in sweep.adjustable}
    adjustable = {base_name(key) if key in driving and sweep.is_steered else key for key in adjustable}
    varying = {input_name(part) for parts in driving.values() for part in parts}
    varying |= {*adjustable, *(draw.name for draw in draws), *(link.delay for link in outgoing)}
    varying |= {*synaptic["totals"], *synaptic["written"], *synaptic["outputs"]}
    if is_fast:
        lines, values = fold_constants(lines, values, varying)
    names = [line.name for line in lines if line.is_constant]
    per_cell = {key for key in names if key in varying or (values[key] != values[key].flat[0]).any()}
    group = GroupPlan(
        name=name,
        size=population.size,
        lines=tuple(_with_magnitude(line, values[line.name]) if line.is_constant else line for line in lines),
        per_cell=frozenset(per_cell),
        zeros=_droppable(lines, [key for key in names if key not in per_cell and not values[key].any()]),
        inputs=tuple(inputs),
        probes=probes_of(sweep, name),
        draws=draws,
        controlled=tuple(part for parts in controlled.values() for part in parts),
        sensed=feedback.sensed_lines(sweep, name),
        source=source,
        is_fast=is_fast,
        needs_double=bool(source),
        **synaptic,
    )
    for key in set(group.written).intersection(driving):
        raise InputError(f"{name}.{key} is changed by spikes, so a stimulus cannot drive it too.")
    if sweep.is_steered:
        group = _ready_for_any_value(group, adjustable)

    def start() -> Started:
        states = starting_state(written, constants | entries_of(sweep, name, sweep.initial, "state", float))
        return _started(sweep, group, values | {key: np.atleast_2d(states[key]) for key in group.states})

    return group, start


def _synaptic_fields(sweep: Sweep, name: str, pathways: Sequence[Pathway]) -> dict[str, Any]:
    """The part of a population's plan that says what synapses read of it and do to it."""
    projections, constants = (
        sweep.circuit.projections.values(),
        set(sweep.circuit.populations[name].model._constants),
    )
    incoming = [pathway for pathway in pathways if pathway.ends[1] == name]
    coupled_totals = tuple(line.name for pathway in incoming for line in pathway.synapse.sums)
    totals = tuple(total for link in projections if link.target == name for _, total in link.sums)

    def of_cells(names_of: Callable[[Pathway], Collection[str]]) -> tuple[str, ...]:
        return tuple(sorted({key for each in pathways for key in each.of_cells(name, names_of(each))}))

    return {
        "outputs": tuple(output for link in projections if link.source == name for output, _ in link.sums),
        "totals": (*totals, *coupled_totals),
        "coupled_totals": coupled_totals,
        "is_coupled": bool(
            coupled_totals or any(each.ends[0] == name and each.reads_source for each in pathways)
        ),
        "read": of_cells(lambda pathway: pathway.read),
        "is_read_each_step": not constants.issuperset(of_cells(lambda pathway: pathway.read_between_spikes)),
        "written": of_cells(lambda pathway: pathway.synapse.written),
        "has_random_synapses": any(pathway.is_random for pathway in incoming),
    }


def _driven(
    model: Model, lines: Sequence[Line], values: Values, driving: Mapping[str, Sequence[str]]
) -> tuple[tuple[Line, ...], Values]:
    """`driving` lists the inputs that add to each line."""
    by_name, values = {line.name: line for line in lines}, dict(values)
    for key, parts in driving.items():
        values |= {input_name(part): np.zeros((1, 1)) for part in parts}
        by_name |= driven_lines(model, key, parts)
        if key in model._constants:
            values[base_name(key)] = values.pop(key)
    return tuple(by_name.values()), values


def _started(sweep: Sweep, group: GroupPlan, values: Values) -> Started:
    values |= _delay_values(sweep, group, values) | noise_keys(sweep, group)
    if group.is_fast and not group.has_plain_threshold:
        excess = values["v"] - numeric([group.value("v_spike")])(values)[..., 0]
        values |= {"bg_wait": np.full((1, 1), firing.NO_WAIT), "bg_excess": excess}
    if group.source == POISSON and RATE in group.given and not sweep.is_steered:
        spikes = 1e-3 * sweep.duration_ms * values[RATE].mean() * group.size * sweep.copies
        require_room(
            _BYTES_PER_SPIKE * spikes * (group.name not in sweep.unheeded), f"The spikes of {group.name}"
        )
    is_checked = group.is_fast and not group.needs_double and find_compiler()
    if is_checked and not _single_will_do(group, values, sweep.dt_ms * 1e-3):
        group = replace(group, needs_double=True)
    return group, values


def _ready_for_any_value(group: GroupPlan, adjustable: set[str]) -> GroupPlan:
    """A current that is off keeps its gates. No check can vouch for single precision at a later value."""
    live = replace(group, zeros=frozenset()).rates
    formulas = [*live.values(), *group.recorded]
    within_functions = names_in(*(call for formula in formulas for call in formula.atoms(sympy.Function)))
    dormant = tuple(name for name in live if name not in group.rates)
    return replace(
        group, dormant=dormant, needs_double=group.needs_double or bool(adjustable & within_functions)
    )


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


def _delay_values(sweep: Sweep, group: GroupPlan, values: Values) -> Values:
    delays = {}
    for key, projection in sweep.circuit.projections.items():
        if projection.source == group.name and projection.delay:  # nothing later than the end needs keeping
            delays[projection.delay] = np.minimum(values[projection.delay], 1e-3 * (sweep.duration_ms + 1))
            for number, (output, _) in enumerate(projection.sums if projection.delays_sums else ()):
                delays[f"bg_delayed_{sum_name(key, number)}"] = numeric([group.value(output)])(values)[..., 0]
    return delays


@remembered
def _single_will_do(group: GroupPlan, values: Mapping[str, np.ndarray], dt: float) -> bool:
    def clamp(held: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        try:
            return clamped_state(group.lines, with_initial_values(group.lines, held), group.rates)
        except InputError:  # the start was given, so steady states need not exist
            return dict.fromkeys(group.rates, np.array(np.nan))

    return precision.single_will_do(group, values, clamp, dt)
