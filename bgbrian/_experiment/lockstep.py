"""Letting several runs of an experiment share their sweeps, so that a list of values is one population.

Each run has a thread, but only to keep its place: one thread moves at a time, up to its next sweep.
"""

import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bgbrian._digest import digest
from bgbrian._engine.sweep import Outcome, Sweep

Result = TypeVar("Result")
Simulator = Callable[[Sweep], Outcome]

_FULL_POPULATION = 512  # cells. A sweep of more gains nothing, and its results should not wait in memory.
_MOST_AT_ONCE = 256


class _Abandoned(BaseException):
    """Ends a run, as another has failed."""


class _Paused:
    """A task in a thread of its own. `message` is the sweep that it waits for, its result, or its error."""

    def __init__(self, task: Callable[[Simulator], Any]) -> None:
        self._to_task: queue.SimpleQueue = queue.SimpleQueue()
        self._from_task: queue.SimpleQueue = queue.SimpleQueue()
        threading.Thread(target=self._work, args=[task], daemon=True).start()
        self.message: Any = None

    def resume(self, outcome: Outcome | None = None) -> None:
        self._to_task.put(outcome)
        self.message = self._from_task.get()
        if isinstance(self.message, BaseException):
            raise self.message

    def abandon(self) -> None:
        self._to_task.put(_Abandoned())

    def _work(self, task: Callable[[Simulator], Any]) -> None:
        def receive() -> Any:
            if isinstance(answer := self._to_task.get(), _Abandoned):
                raise answer
            return answer

        def ask(sweep: Sweep) -> Outcome:
            self._from_task.put(sweep)
            return receive()

        try:
            receive()
            self._from_task.put(task(ask))
        except BaseException as error:
            self._from_task.put(error)


def in_lockstep(tasks: Sequence[Callable[[Simulator], Result]], simulate: Simulator) -> list[Result]:
    if len(tasks) == 1:
        return [tasks[0](simulate)]
    if len(tasks) > _MOST_AT_ONCE:
        return in_lockstep(tasks[:_MOST_AT_ONCE], simulate) + in_lockstep(tasks[_MOST_AT_ONCE:], simulate)
    paused = [_Paused(task) for task in tasks]

    def advance(task: _Paused, outcome: Outcome | None = None) -> None:
        task.resume(outcome)
        while (
            isinstance(task.message, Sweep)
            and task.message.copies * task.message.circuit.cell_count > _FULL_POPULATION
        ):
            task.resume(simulate(task.message))

    try:
        for task in paused:
            advance(task)
        while waiting := [task for task in paused if isinstance(task.message, Sweep)]:
            shape = _shape(waiting[0].message)
            alike = [task for task in waiting if _shape(task.message) == shape]
            sweeps = [task.message for task in alike]
            outcome, ends = simulate(_joined(sweeps)), np.cumsum([sweep.copies for sweep in sweeps])
            for task, sweep, end in zip(alike, sweeps, ends, strict=True):
                advance(task, outcome.part(end - sweep.copies, end))
    finally:
        for task in paused:
            task.abandon()
    return [task.message for task in paused]


def _shape(sweep: Sweep) -> str:
    """Equal for sweeps that differ only in constants, inputs and starts."""
    populations = {
        name: [
            {key: value for key, value in vars(population).items() if key != "model"},
            [line for line in population.model._lines if not line.is_constant],
            [
                population.model._values[spread.name]
                for spread in population.spreads
                if spread.name not in spread.reads
            ],
            {key: constant.unit.in_si for key, constant in population.model._constants.items()},
        ]
        for name, population in sweep.circuit.populations.items()
    }
    wiring = sweep.circuit.wiring.values()
    is_noisy = any(line.is_noisy for p in sweep.circuit.populations.values() for line in p.model._lines)
    is_noisy |= any(projection.synapse.is_random for projection in sweep.circuit.projections.values())
    # Without trials a copy's noise follows from its place, and so does wiring that each copy has to itself.
    has_own_wiring = any(one.weights.ndim > 1 or one.sources.ndim > 1 for one in wiring)
    if (is_noisy and sweep.trials is None) or has_own_wiring or sweep.feedback:
        return str(id(sweep))
    probes = {
        k: [p.variable, p.mode, p.weights if isinstance(p.weights, str | None) else id(p.weights)]
        for k, p in sweep.probes.items()
    }
    keys = [sorted(sweep.inputs), sorted(sweep.initial), sweep.trials is None]
    timing = [sweep.duration_ms, sweep.dt_ms, sweep.sample_ms, sweep.method, sweep.seed, sweep.refinement]
    return digest([populations, replace(sweep.circuit, populations={}), probes, keys, timing])


def _joined(sweeps: Sequence[Sweep]) -> Sweep:
    if len(sweeps) == 1:
        return sweeps[0]
    first = sweeps[0]

    def end_to_end(values: Sequence[Any], dtype: type) -> np.ndarray:
        arrays: list[np.ndarray] = [np.asarray(value, dtype) for value in values]
        arrays = [array if array.ndim == 2 else array.reshape(-1, 1) for array in arrays]
        cells = max(array.shape[1] for array in arrays)
        return np.concatenate(
            [np.broadcast_to(a, (s.copies, cells)) for a, s in zip(arrays, sweeps, strict=True)]
        )

    constants = [_all_constants(sweep, first) for sweep in sweeps]
    differing = {name for given in constants for name in given}
    return replace(
        first,
        copies=sum(sweep.copies for sweep in sweeps),
        constants={
            name: end_to_end(
                [given.get(name, first.circuit.constant(name).value) for given in constants], float
            )
            for name in sorted(differing)
        },
        inputs={name: end_to_end([sweep.inputs[name] for sweep in sweeps], object) for name in first.inputs},
        initial={
            name: end_to_end([sweep.initial[name] for sweep in sweeps], float) for name in first.initial
        },
        trials=None if first.trials is None else end_to_end([sweep.trials for sweep in sweeps], int).ravel(),
        labels=[
            sweep.labels[copy] if len(sweep.labels) else ""
            for sweep in sweeps
            for copy in range(sweep.copies)
        ],
    )


def _all_constants(sweep: Sweep, first: Sweep) -> Mapping[str, Any]:
    """Those that it sweeps, and those in which its circuit differs from the first's, in the first's units."""
    in_si: dict[str, Any] = {}
    for owner, population in sweep.circuit.populations.items():
        usual = first.circuit.populations[owner].model._values
        in_si |= {
            f"{owner}.{name}": value
            for name, value in population.model._values.items()
            if value != usual[name]
        }
    for name, values in sweep.constants.items():
        in_si[".".join(sweep.circuit.locate(name))] = np.multiply(
            values, sweep.circuit.constant(name).unit.in_si
        )
    return {name: value / first.circuit.constant(name).unit.in_si for name, value in in_si.items()}
