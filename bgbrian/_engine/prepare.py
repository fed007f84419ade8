"""Turning a sweep into a plan and the values of every cell, which are then cut into chunks."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from brian2.stateupdaters.base import StateUpdateMethod

from bgbrian._engine import feedback
from bgbrian._engine.plan import (
    Plan,
    ProjectionPlan,
    channel_name,
    readout_name,
)
from bgbrian._engine.population import plan_population
from bgbrian._engine.sweep import FAST_METHOD, Sweep
from bgbrian._engine.values import trials_of
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.circuit import Projection, Wiring
from bgbrian._model.noise import multiplicative_noise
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
    planned = [plan_population(sweep, name, stimuli, is_fast=is_fast) for name in cells]
    controllers = [feedback.prepare_controller(sweep, name, substeps) for name in sweep.feedback]
    projections, wiring = _connections(sweep)
    for plan, wires in feedback.connections(sweep, substeps):
        projections.append(plan)
        wiring[plan.name] = wires
    foresee(Plan(tuple(group for group, _ in (*planned, *controllers)), tuple(projections), method))
    started = [*(start() for _, start in planned), *controllers]
    return Prepared(
        plan=Plan(tuple(group for group, _ in started), tuple(projections), method),
        copies=np.arange(sweep.copies),
        values={group.name: values for group, values in started},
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
