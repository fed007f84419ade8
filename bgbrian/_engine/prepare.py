"""Turning a sweep into a plan and the values of every cell, which are then cut into chunks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from brian2.stateupdaters.base import StateUpdateMethod

from bgbrian._engine import feedback
from bgbrian._engine.plan import Plan, SumPlan, channel_name, readout_name, sum_name
from bgbrian._engine.population import plan_population
from bgbrian._engine.sweep import FAST_METHOD, Sweep
from bgbrian._engine.synapses.pathway import pathways_of
from bgbrian._engine.synapses.planning import plan_synapses
from bgbrian._engine.synapses.start import start_synapses
from bgbrian._engine.values import trials_of
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.noise import multiplicative_noise
from bgbrian._model.recordable import recordable
from bgbrian._model.wiring import Wiring
from bgbrian._signals.stimuli import Stimulus

METHODS = [FAST_METHOD, *(name for name in StateUpdateMethod.stateupdaters if not name.startswith("gsl"))]
# An explicit method needs a smaller step than the staggered scheme to stay stable and as accurate.
_HEUN_REFINEMENT = 4


@dataclass(frozen=True)
class Prepared:
    """Arrays in `values` are by group and variable, in SI units, and broadcast to (copies, cells).

    Those in `synapse_values` broadcast to (copies, synapses). `played` has each played spike's cell and
    time in ms, in order of time.
    """

    plan: Plan
    copies: np.ndarray
    values: Mapping[str, Mapping[str, np.ndarray]]
    synapse_values: Mapping[str, Mapping[str, np.ndarray]]
    wiring: Mapping[str, Wiring]
    played: Mapping[str, tuple[np.ndarray, np.ndarray]]
    unheeded: frozenset[str]
    stimuli: Sequence[Stimulus]
    dt_ms: float
    steps: int
    sample_every: int

    def sample_numbers(self, steps: range) -> np.ndarray:
        """Of the samples that are taken in these steps."""
        if not self.plan.is_sampled:
            return np.arange(0)
        return np.arange(-(-steps.start // self.sample_every), -(-steps.stop // self.sample_every))

    def take(self, rows: np.ndarray) -> "Prepared":
        """The given copies alone, with only the stimuli that they use."""

        def own(array: np.ndarray) -> np.ndarray:
            return array[rows] if array.ndim == 2 and len(array) > 1 else array

        values, of_synapses = (
            {
                owner: {name: own(array) for name, array in arrays.items()}
                for owner, arrays in by_owner.items()
            }
            for by_owner in (self.values, self.synapse_values)
        )
        channels = [(values[g.name], channel_name(name)) for g in self.plan.groups for name in g.inputs]
        used = np.unique([index for arrays, key in channels for index in np.unique(arrays[key])]).astype(int)
        for arrays, key in channels:
            arrays[key] = np.searchsorted(used, arrays[key])
        wiring = {name: wiring.of_copies(rows) for name, wiring in self.wiring.items()}
        stimuli = [self.stimuli[index] for index in used]
        return replace(
            self,
            copies=self.copies[rows],
            values=values,
            synapse_values=of_synapses,
            wiring=wiring,
            stimuli=stimuli,
        )


def prepare(sweep: Sweep, foresee: Callable[[Plan], None] = lambda plan: None) -> Prepared:
    """`foresee` is given the likely plan early, so that it can be compiled while the start is found."""
    if sweep.method not in METHODS:
        raise unknown("method", sweep.method, METHODS)
    if not 0 < sweep.dt_ms <= sweep.duration_ms < math.inf:
        raise InputError(f"The step ({sweep.dt_ms:g} ms) must be above 0 and within the duration.")
    sweep = replace(sweep, circuit=sweep.circuit.drawn(sweep.seed, trials_of(sweep, shared=True).tolist()))
    method, substeps = _choose_method(sweep)
    dt_ms = sweep.dt_ms / substeps
    stimuli: dict[Any, tuple[int, Stimulus]] = {}
    is_fast = method == FAST_METHOD
    cells = [name for name in sweep.circuit.populations if name not in sweep.feedback]
    pathways = list(pathways_of(sweep))
    planned = [plan_population(sweep, name, pathways, stimuli, is_fast=is_fast) for name in cells]
    controllers = [feedback.prepare_controller(sweep, name, substeps) for name in sweep.feedback]
    groups = {group.name: group for group, _ in (*planned, *controllers)}
    sums = dict([*_sums(sweep), *_readouts(sweep), *feedback.connections(sweep, substeps)])
    synapses = {plan_synapses(sweep, each, *map(groups.__getitem__, each.ends)): each for each in pathways}
    plan = Plan(tuple(groups.values()), tuple(sums), tuple(synapses), method)
    foresee(plan)
    started = [*(start() for _, start in planned), *controllers]
    values = {group.name: values for group, values in started}
    wiring = {summed.name: wires for summed, wires in sums.items()} | {
        each.name: each.wiring for each in pathways
    }
    return Prepared(
        plan=replace(plan, groups=tuple(group for group, _ in started)),
        copies=np.arange(sweep.copies),
        values=values,
        synapse_values={
            pathway.name: start_synapses(sweep, each, pathway, values) for pathway, each in synapses.items()
        },
        wiring=wiring,
        played={name: _played(sweep, name) for name in cells if sweep.circuit.populations[name].trains},
        unheeded=sweep.unheeded,
        stimuli=[stimulus for _, stimulus in stimuli.values()],
        dt_ms=dt_ms,
        steps=math.ceil(round(sweep.duration_ms / sweep.dt_ms, 6)) * substeps,
        sample_every=max(1, round(sweep.sample_ms / sweep.dt_ms)) * substeps,
    )


def _sums(sweep: Sweep) -> Iterator[tuple[SumPlan, Wiring]]:
    for name, projection in sweep.circuit.projections.items():
        wiring = sweep.circuit.wiring[name]
        delay = projection.delay if projection.delays_sums else ""
        has_delays = projection.delays_sums and wiring.delays_ms is not None
        for number, lines in enumerate(projection.sums):
            ends = projection.source, projection.target
            yield (
                SumPlan(sum_name(name, number), *ends, *lines, "" if has_delays else delay, has_delays),
                wiring,
            )


def _readouts(sweep: Sweep) -> Iterator[tuple[SumPlan, Wiring]]:
    """One more sum for each probe that is summed over cells."""
    owners: list[str] = []
    for probe in sweep.probes.values():
        recorded = recordable(sweep.circuit, probe.variable)
        if recorded.is_synaptic:
            continue
        owner, index = recorded.owner, owners.count(recorded.owner)
        owners.append(owner)
        if probe.weights is not None:
            matrix = scipy.sparse.coo_array(probe.weights)
            if matrix.ndim != 2 or matrix.shape[1] != recorded.size or not matrix.nnz:
                raise InputError(
                    f"The weights of {probe.variable} need a column for each cell, and not all zeros."
                )
            name = readout_name(owner, index)
            plan = SumPlan(name, owner, name, f"bg_probe{index}", "bg_sum", readout_rows=matrix.shape[0])
            yield plan, Wiring(matrix.col, matrix.row, matrix.data.astype(float))


def _played(sweep: Sweep, name: str) -> tuple[np.ndarray, np.ndarray]:
    population = sweep.circuit.populations[name]
    trains = [population.trains[cell % len(population.trains)].times_ms for cell in range(population.size)]
    cells, times = np.repeat(np.arange(len(trains)), list(map(len, trains))), np.concatenate(trains)
    order = np.argsort(times, kind="stable")
    order = order[times[order] >= 0]
    return cells[order], times[order]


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
