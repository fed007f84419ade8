"""A sweep that goes on stretch by stretch, with constants that change in between."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from itertools import zip_longest
from typing import Any

import numpy as np

from bgbrian._digest import digest
from bgbrian._engine import runner
from bgbrian._engine.changes import CHANGE
from bgbrian._engine.chunk import Chunk, Diverged
from bgbrian._engine.compiler import find_compiler, say_if_missing
from bgbrian._engine.inputs import require_trains_to_last
from bgbrian._engine.machine import core_count
from bgbrian._engine.plan import base_name
from bgbrian._engine.prepare import Prepared, prepare
from bgbrian._engine.running import Running
from bgbrian._engine.sweep import Outcome, Sweep, join
from bgbrian._engine.values import constant_values, noise_keys
from bgbrian._messages import InputError, SimulationError
from bgbrian._model.controller import DELAY, TIMING
from bgbrian._model.lines import reachable
from bgbrian._model.spiking import INITIAL
from bgbrian._model.synapses.synapse import POST, PRE

_LONGEST_MS = 1e9


@dataclass(frozen=True)
class State:
    """Everything of a simulation at one moment. It can be pickled."""

    time_ms: float
    _step: int = field(repr=False)
    _seed: int = field(repr=False)  # of the noise
    _changed: Mapping[str, np.ndarray] = field(repr=False)
    _chunks: list[dict[str, Any]] = field(repr=False)
    _origin: str = field(repr=False)


class Stepper:
    """Each core has one program. The sweep's own duration does not count."""

    def __init__(self, sweep: Sweep, jobs: int | None) -> None:
        ends = [train.end_ms for cells in sweep.circuit.populations.values() for train in cells.trains]
        self._sweep = replace(sweep, duration_ms=min([*ends, _LONGEST_MS]), is_steered=True)
        self.time_ms, self._seed = 0.0, sweep.seed
        self._changed: dict[str, np.ndarray] = {}
        self._running: list[Running] = []
        runner.require_room_to_run(sweep, 0)
        say_if_missing()
        self._first = self._prepared = prepare(self._sweep)
        jobs = (runner.Resources(jobs).jobs or core_count()) if find_compiler() else 1
        self._slots = max(
            runner.slots_per_chunk(self._first.plan, sweep.copies, jobs, 0), -(-sweep.copies // jobs)
        )
        self._start(self._first)

    def require_stretch(self, duration_ms: float) -> None:
        sweep, end_ms = self._sweep, self.time_ms + duration_ms
        if not sweep.dt_ms * (1 - 1e-9) <= duration_ms < math.inf:
            raise InputError(
                f"The duration must be at least one step ({sweep.dt_ms:g} ms), not {duration_ms:g}."
            )
        if end_ms > sweep.duration_ms + 1e-6:
            for name in sweep.circuit.populations:
                require_trains_to_last(replace(sweep, duration_ms=end_ms), name)
        runner.require_room_to_run(sweep, duration_ms)

    def advance(self, duration_ms: float) -> Outcome:
        sweep, end_ms = self._sweep, self.time_ms + duration_ms
        with self._closing_on_failure():
            first = self._running[0].step
            stop = math.ceil(round(end_ms / sweep.dt_ms, 4)) * round(sweep.dt_ms / self._prepared.dt_ms)
            for _ in zip_longest(*(running.advancing(stop - first) for running in self._running)):
                pass
            self.time_ms = end_ms
            asked = [(running.chunk, running.program.ask_for_results()) for running in self._running]
            parts = [chunk.outcome(answer(), range(first, stop)) for chunk, answer in asked]
            outcome = join(parts)
            runner.point_out_saturation(self._prepared, outcome)
            return runner.with_probe_names(sweep, outcome)

    def set(self, constants: Mapping[str, np.ndarray]) -> None:
        """By address, in each one's own unit, with the axes (copies or 1, cells or 1)."""
        changed = self._changed | dict(constants)
        values = self._values(constants, changed)
        self._make_adjustable(values)
        with self._closing_on_failure():
            if self._paces_event_driven_states(values):
                for running in self._running:
                    running.program.run(0, np.empty(0, CHANGE))
            self._write(values)
            self._changed = changed

    def save(self) -> State:
        with self._closing_on_failure():
            chunks = [running.program.state() for running in self._running]
        return State(self.time_ms, self._running[0].step, self._seed, self._changed, chunks, self._origin)

    def restore(self, state: State, seed: int | None = None) -> None:
        if not isinstance(state, State) or state._origin != self._origin:
            raise InputError(
                "That is no state of this simulation. It must come from save() of one with the same "
                "arguments, number of jobs and version of bgbrian, and likewise with or without a compiler."
            )
        self._make_adjustable(self._values(state._changed, state._changed))
        with self._closing_on_failure():
            self._load(state if seed is None else replace(state, _seed=seed))

    def close(self) -> None:
        while self._running:
            self._running.pop().close()

    @cached_property
    def _origin(self) -> str:
        return digest([version("bgbrian"), self._first, self._slots, find_compiler() is None])

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        """An interrupted exchange would leave the programs at different steps."""
        if not self._running:
            raise SimulationError("This simulation is closed. A new one can restore a state that it saved.")
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, Diverged):
                raise runner.divergence(self._sweep, *error.args) from None
            raise

    def _start(self, prepared: Prepared) -> None:
        self.close()
        self._prepared = prepared
        try:
            for first in range(0, len(prepared.copies), self._slots):
                copies = prepared.copies[first : first + self._slots]
                self._running.append(Running(Chunk(prepared.take(copies), self._slots)))
        except BaseException:
            self.close()
            raise

    def _load(self, state: State) -> None:
        values = self._values([*self._changed, *state._changed], state._changed)
        for group in self._prepared.plan.groups:
            keys = noise_keys(replace(self._sweep, seed=state._seed), group)
            values[group.name] = values.get(group.name, {}) | keys
        self._write(values)
        for running, arrays in zip(self._running, state._chunks, strict=True):
            running.program.restore(arrays)
            running.step = state._step
        self.time_ms, self._seed, self._changed = state.time_ms, state._seed, dict(state._changed)

    def _values(
        self, addresses: Iterable[str], changed: Mapping[str, np.ndarray]
    ) -> dict[str, dict[str, np.ndarray]]:
        """Of these constants and of those that the circuit computes from them, by population, in SI units."""
        values: dict[str, dict[str, np.ndarray]] = {}
        for address in addresses:
            owner, name = address.split(".")
            population = self._sweep.circuit.populations[owner]
            affected = {name}
            for spread in population.spreads:
                affected |= {spread.name} if spread.reads & affected else set()
            if address in changed and not any(spread.name in affected for spread in population.spreads):
                constant = population.model._constant(name)
                constant.check(changed[address])
                in_si = {name: changed[address] * constant.unit.in_si}
            else:
                in_si = constant_values(
                    replace(self._sweep, constants={**self._sweep.constants, **changed}), owner
                )
            values.setdefault(owner, {}).update({key: in_si[key] for key in affected})
            if address not in self._changed:
                self._refuse_fixed(owner, name, affected)
        return values

    def _refuse_fixed(self, owner: str, name: str, affected: Iterable[str]) -> None:
        circuit = self._sweep.circuit
        population, group = circuit.populations[owner], self._prepared.plan.group(owner)
        played = [line for line in population.model._lines if line.is_state and line.name in group.inputs]
        fixed = {
            projection.delay for projection in circuit.projections.values() if projection.source == owner
        }
        fixed |= {*TIMING, DELAY} if population.is_controller else set()
        fixed |= reachable(population.model._lines, [line.name for line in played])
        starts_synapse = any(name.endswith(f"{INITIAL}_{projection}") for projection in circuit.projections)
        if starts_synapse or (name.endswith(INITIAL) and name.removesuffix(INITIAL) in group.states):
            raise InputError(f"{owner}.{name} acts only at the start. Give it in 'over', or in the model.")
        if name in group.totals or name.startswith("bg_"):
            raise InputError(f"{owner}.{name} is computed as the simulation runs, so it cannot be set.")
        for key in fixed.intersection(affected):
            raise InputError(
                f"{owner}.{key} cannot change as the simulation runs, as it times a delay, a clock or a "
                "playback. Give it in 'over', or in the model."
            )

    def _paces_event_driven_states(self, values: Mapping[str, Iterable[str]]) -> bool:
        """Whether one of these constants is in the equation of a state that is solved from spike to spike."""
        for pathway in self._prepared.plan.synapses:
            read = reachable(pathway.lines, pathway.event_driven)
            for end, suffix in zip(pathway.ends, (PRE, POST), strict=True):
                if any(name + suffix in read for name in values.get(end, ())):
                    return True
        return False

    def _make_adjustable(self, values: Mapping[str, Iterable[str]]) -> None:
        """Move to programs in which these constants are variables of each cell."""
        wanted = {f"{owner}.{name}" for owner, names in values.items() for name in names}
        if wanted.issubset(self._sweep.adjustable):
            return
        sweep = replace(self._sweep, adjustable=sorted(wanted.union(self._sweep.adjustable)))
        prepared = prepare(sweep)
        if prepared.plan != self._prepared.plan:
            state = self.save()
            self._start(prepared)
            with self._closing_on_failure():
                self._load(state)
        self._sweep = sweep

    def _write(self, values: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        for owner, by_name in values.items():
            group, known = self._prepared.plan.group(owner), self._prepared.values[owner]
            variables = {base_name(k) if base_name(k) in known else k: array for k, array in by_name.items()}
            for running in self._running:
                running.program.write(running.chunk.values_of(group, variables))
