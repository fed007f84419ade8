"""The parts of a step that are no Brian2 statements: queues of spikes, sources of spikes, and a solver.

Each has its work in a C++ class of the templates, and does the same here for machines without a compiler.
In the C++ text, `<owner.name>` stands for a Brian2 variable's array.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import brian2
import numpy as np
import scipy
from brian2.groups.group import CodeRunner

from bgbrian._engine.functions import uniform

Spikes = tuple[np.ndarray, np.ndarray]  # each one's cell and time
_NOW = "<bg_clock.timestep>[0], <bg_clock.dt>[0]"
_ON_THE_EDGE = 1e-6  # steps. What is due so shortly after a step's end belongs to that step
_MOST_IN_A_STEP = 1e6


class Routine(brian2.BrianObject):
    """`arrays` are the members that are written or read from outside. `memory` is all that steps change."""

    cpp_class: ClassVar[str]
    header: ClassVar[str]
    arrays: ClassVar[Mapping[str, str]] = {}
    memory: Any = None

    def __init__(self, name: str, clock: brian2.Clock, when: str, order: int = 0) -> None:
        super().__init__(name=name, clock=clock, when=when, order=order)

    def cpp_start(self) -> str:
        return ""

    def cpp_step(self) -> str:
        raise NotImplementedError

    def start(self) -> None:
        """Once the arrays are written."""

    def step(self) -> None:
        raise NotImplementedError

    @property
    def _step_and_dt(self) -> tuple[int, float]:
        return int(_array(self.clock, "timestep")[0]), float(_array(self.clock, "dt")[0])


class Source(Routine):
    """Its spikes of this step are the last `count` of `cell` and `time`."""

    header = "sources.h"

    def __init__(self, name: str, group: brian2.NeuronGroup) -> None:
        super().__init__(name, group.clock, "thresholds")
        self.group, self.fired = group, (np.empty(0, int), np.empty(0))


class PoissonSource(Source):
    """Each cell fires when the integral of its rate has used up an exponential draw."""

    cpp_class = "PoissonSource"
    arrays: ClassVar[Mapping[str, str]] = {"cell": "i4", "time": "f8", "is_logged": "i4"}
    is_logged: np.ndarray  # or else only this step's spikes are kept

    def __init__(
        self, name: str, group: brian2.NeuronGroup, rate: str, *, is_steady: bool, size: int
    ) -> None:
        super().__init__(name, group)
        self.rate, self.is_steady, self.size = rate, is_steady, size
        self._log: list[Spikes] = []

    def take_log(self) -> dict[str, np.ndarray]:
        cells, times = zip((np.empty(0, int), np.empty(0)), *self._log, strict=True)
        self._log = []
        return {"cell": np.concatenate(cells), "time": np.concatenate(times)}

    def cpp_step(self) -> str:
        rates, keys, faults = (
            f"<{self.group.name}.{key}>" for key in (self.rate, "bg_noise_key", "bg_diverged")
        )
        look = f"{self.name}.follow({rates}, {keys}, {faults}, {self.size}, {_NOW});"
        return f"{'if (is_first) ' * self.is_steady}{look} {self.name}.fire({_NOW});"

    def step(self) -> None:
        (step, dt), names = self._step_and_dt, (self.rate, "bg_noise_key", "bg_diverged")
        rates, keys, faults = (_array(self.group, name)[: self.size] for name in names)
        faults += ~(rates * dt < _MOST_IN_A_STEP)
        rates = np.where(faults == 0, np.maximum(rates, 0), 0)
        if self.memory is None:
            self.memory = np.tile([[0.0], [0], [0], [0], [-1]], self.size)
        left, since, rate, count, key = self.memory
        changed, reseeded = (rates != rate) | (keys != key), keys != key
        left[changed] -= (rate * (step * dt - since))[changed]
        left[reseeded] = -np.log(uniform(keys[reseeded], count[reseeded], 0))
        since[changed], rate[:], key[:] = step * dt, rates, keys
        cells, times = [np.empty(0, int)], [np.empty(0)]
        while len(due := np.flatnonzero(since + left / rate < (step + 1) * dt)):
            since[due] += left[due] / rate[due]
            count[due] += 1
            left[due] = -np.log(uniform(key[due], count[due], 0))
            cells.append(due)
            times.append(since[due])
        order = np.argsort(np.concatenate(times), kind="stable")
        self.fired = np.concatenate(cells)[order], np.concatenate(times)[order]
        if len(order) and self.is_logged[0]:
            self._log.append(self.fired)


class PlayedSource(Source):
    """Plays one list of spikes, in order of time, in each copy of the circuit."""

    cpp_class = "PlayedSource"
    arrays: ClassVar[Mapping[str, str]] = {"played_cells": "i4", "played_times": "f8"}
    played_cells: np.ndarray
    played_times: np.ndarray
    memory: Any = 0  # how many have been played

    def __init__(self, name: str, group: brian2.NeuronGroup, size: int, copies: int) -> None:
        super().__init__(name, group)
        self.size, self.copies = size, copies

    def cpp_step(self) -> str:
        return f"{self.name}.fire({self.size}, {self.copies}, {_NOW});"

    def step(self) -> None:
        step, dt = self._step_and_dt
        due = slice(self.memory, self.played_times.searchsorted((step + 1 + _ON_THE_EDGE) * dt))
        cells = self.played_cells[due, None] + self.size * np.arange(self.copies)
        self.fired, self.memory = (cells.ravel(), self.played_times[due].repeat(self.copies)), due.stop


Emitter: TypeAlias = Source | brian2.SpikeMonitor


class SpikeQueue(Routine):
    """Holds spikes for their delays, and runs `on_pre` and `on_post` in the order in which they are due.

    The synapses are sorted by source and delay. `delays` has one for each, in seconds.
    """

    cpp_class, header = "SpikeQueue", "spike_queue.h"
    arrays: ClassVar[Mapping[str, str]] = {"delays": "f8"}
    delays: np.ndarray

    def __init__(
        self, synapses: brian2.Synapses, emitters: Sequence[Emitter], arrival: str, exclusive: Sequence[str]
    ) -> None:
        """`exclusive` names the indices of the cells that the statements change."""
        super().__init__(f"{synapses.name}_queue", synapses.clock, "synapses")
        self.synapses, self.emitters, self.arrival, self.exclusive = synapses, emitters, arrival, exclusive
        self.runners: dict[int, CodeRunner] = {}  # by the end that sends the spikes: 0 for the source
        self.memory: dict[int, list[Spikes]] = {}

    def cpp_start(self) -> str:
        ends = ", ".join(f"<{self.synapses.name}._synaptic_{end}>" for end in ("pre", "post"))
        sizes = f"{len(self.synapses.source)}, {len(self.synapses.target) * (1 in self.runners)}"
        return f"{self.name}.prepare({ends}, {sizes}, <bg_clock.dt>[0]);"

    def cpp_step(self) -> str:
        pushes = [
            f"{self.name}.push({end}, {_cpp_spikes(self.emitters[end])}, {_NOW});" for end in self.runners
        ]
        runs = " ".join(f"_{runner.codeobj.name}::run();" for runner in self.runners.values())
        return f"{self.name}.advance(); {' '.join(pushes)} while ({self.name}.is_due()) {{ {runs} }}"

    def start(self) -> None:
        self._cells = [_array(self.synapses, f"_synaptic_{end}") for end in ("pre", "post")]
        self._orders = [np.argsort(cells, kind="stable") for cells in self._cells]
        self._sorted = [cells[order] for cells, order in zip(self._cells, self._orders, strict=True)]

    def step(self) -> None:
        step, dt = self._step_and_dt
        if 0 in self.runners:
            synapses, times = self._reached(0)
            times = times + self.delays[synapses]
            steps = np.maximum(np.ceil(times / dt - 1 - _ON_THE_EDGE), step).astype(int)
            for due in np.unique(steps).tolist():
                self.memory.setdefault(due, []).append((synapses[steps == due], times[steps == due]))
        arrivals = [(0, *spikes) for spikes in self.memory.pop(step, [])]
        arrivals += [(1, *self._reached(1))] if 1 in self.runners else []
        if not sum(len(synapses) for _, synapses, _ in arrivals):
            return
        ends = np.concatenate([np.full(len(synapses), end) for end, synapses, _ in arrivals])
        synapses, times = (np.concatenate([arrival[column] for arrival in arrivals]) for column in (1, 2))
        order = np.argsort(np.round(1e9 * times) * (1 in self.runners), kind="stable")
        for run in np.split(order, 1 + np.flatnonzero(np.diff(ends[order]))):
            self._deliver(self.runners[ends[run[0]]], synapses[run], times[run])

    def peek(self) -> np.ndarray:
        """Brian2's template for NumPy calls this and `advance`."""
        return self._batch

    def advance(self) -> None:
        """`step` has done so."""

    def _reached(self, end: int) -> Spikes:
        """The synapses of the cells that have just fired at this end, and the times of their spikes."""
        cells, times = _just_fired(self.emitters[end])
        first, stop = (self._sorted[end].searchsorted(cells, side) for side in ("left", "right"))
        counts = stop - first
        places = np.arange(counts.sum()) + (stop - counts.cumsum()).repeat(counts)
        return self._orders[end][places], times.repeat(counts)

    def _deliver(self, runner: CodeRunner, synapses: np.ndarray, times: np.ndarray) -> None:
        """In batches that meet no synapse twice, and change no cell twice."""
        while len(synapses):
            is_next = np.ones(len(synapses), bool)
            for keys in (synapses, *(_array(self.synapses, index)[synapses] for index in self.exclusive)):
                is_next &= np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
            self._batch = synapses[is_next]
            _array(self.synapses, self.arrival)[self._batch] = times[is_next]
            runner.codeobj()
            synapses, times = synapses[~is_next], times[~is_next]


@dataclass(frozen=True)
class Link:
    """A sum over synapses that is linear in the step's changes of `v_post` and `v_pre`.

    `parts` are the synapses' variables for its value and its two slopes. `gain` and `total` are the target's.
    """

    synapses: brian2.Synapses
    parts: Sequence[str]
    gain: str
    total: str
    reads_source: bool


class Junctions(Routine):
    """Finds the sums that follow the voltages, by the trapezoid rule for all coupled cells at once.

    A junction that is too strong for the step leans towards implicit Euler, at both of its ends alike.
    """

    cpp_class, header = "Junctions", "junctions.h"

    def __init__(
        self,
        links: Sequence[Link],
        sizes: Mapping[brian2.NeuronGroup, int],
        copies: int,
        change: str,
        order: int,
    ) -> None:
        """`sizes` are those of the coupled groups in one copy, and `change` is their forecast's variable."""
        super().__init__("bg_junctions", links[0].synapses.clock, "groups", order)
        self.links, self.sizes, self.copies, self.change = links, sizes, copies, change
        self.numbers = {group.name: number for number, group in enumerate(sizes)}

    def cpp_start(self) -> str:
        calls = [f"add_cells(<{group.name}.{self.change}>, {size})" for group, size in self.sizes.items()]
        for link in self.links:
            synapses, target = link.synapses, link.synapses.target.name
            source = self.numbers[synapses.source.name] if link.reads_source else -1
            arrays = [
                f"<{synapses.name}.{name}>" for name in ("_synaptic_pre", "_synaptic_post", *link.parts)
            ]
            arrays += [f"<{target}.{name}>" for name in (link.gain, link.total)]
            calls.append(f"add_link({source}, {self.numbers[target]}, {', '.join(arrays)})")
        return " ".join(f"{self.name}.{call};" for call in calls)

    def cpp_step(self) -> str:
        return f"{self.name}.solve({self.copies});"

    def step(self) -> None:
        right = np.concatenate([_array(group, self.change) for group in self.sizes])
        starts = dict(zip(self.numbers, np.cumsum([0, *map(len, self.sizes)]), strict=False))
        columns = []
        for link in self.links:
            synapses, cells = link.synapses, _array(link.synapses, "_synaptic_post")
            post = pre = cells + starts[synapses.target.name]
            if link.reads_source:
                pre = _array(synapses, "_synaptic_pre") + starts[synapses.source.name]
            gain = _array(synapses.target, link.gain)[cells]
            columns.append([post, pre, gain, *(_array(synapses, name) for name in link.parts)])
        post, pre, gain, level, by_post, by_pre = map(np.concatenate, zip(*columns, strict=True))
        speed = np.bincount(post, -gain * by_post, len(right))
        implicit = (1 - 1 / np.maximum(speed[post] + speed[pre] * (by_pre != 0), 2)) / np.maximum(
            -speed[post], 1
        )
        places = np.append(post, post), np.append(post, pre)
        slopes = scipy.sparse.csc_array(
            (np.tile(gain * implicit, 2) * np.append(by_post, by_pre), places), (len(right),) * 2
        )
        right += np.bincount(post, gain * level, len(right))
        changes = right * math.nan
        if np.isfinite(slopes.data).all():
            changes = scipy.sparse.linalg.spsolve(
                scipy.sparse.identity(len(right), format="csc") - slopes, right
            )
        means = level + implicit * (by_post * changes[post] + by_pre * changes[pre])
        for link, part in zip(
            self.links, np.split(means, np.cumsum([len(each[0]) for each in columns])), strict=False
        ):
            total = _array(link.synapses.target, link.total)
            total[:] = np.bincount(_array(link.synapses, "_synaptic_post"), part, len(total))


def _array(owner: Any, name: str) -> np.ndarray:
    return owner.variables[name].get_value()


def _just_fired(emitter: Emitter) -> Spikes:
    if isinstance(emitter, Source):
        return emitter.fired
    cells, count = _array(emitter, "i"), _array(emitter.source, "_spikespace")[-1]
    return cells[len(cells) - count :], _array(emitter, "bg_spike_time")[len(cells) - count :]


def _cpp_spikes(emitter: Emitter) -> str:
    if isinstance(emitter, Source):
        return ", ".join(f"{emitter.name}.{member}" for member in ("cell", "time", "count"))
    count = f"<{emitter.source.name}._spikespace>[{len(emitter.source)}]"
    return f"<{emitter.name}.i>, <{emitter.name}.bg_spike_time>, {count}"
