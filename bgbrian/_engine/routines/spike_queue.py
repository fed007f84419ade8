"""Spikes on their way to synapses. spike_queue.h is the C++ side."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeAlias

import brian2
import numpy as np
from brian2.groups.group import CodeRunner

from bgbrian._engine.routines.routine import NOW, ON_THE_EDGE, Routine, Spikes, array_of
from bgbrian._engine.routines.sources import Source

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
            f"{self.name}.push({end}, {_cpp_spikes(self.emitters[end])}, {NOW});" for end in self.runners
        ]
        runs = " ".join(f"_{runner.codeobj.name}::run();" for runner in self.runners.values())
        return f"{self.name}.advance(); {' '.join(pushes)} while ({self.name}.is_due()) {{ {runs} }}"

    def start(self) -> None:
        self._cells = [array_of(self.synapses, f"_synaptic_{end}") for end in ("pre", "post")]
        self._orders = [np.argsort(cells, kind="stable") for cells in self._cells]
        self._sorted = [cells[order] for cells, order in zip(self._cells, self._orders, strict=True)]

    def step(self) -> None:
        step, dt = self._step_and_dt
        if 0 in self.runners:
            synapses, times = self._reached(0)
            times = times + self.delays[synapses]
            steps = np.maximum(np.ceil(times / dt - 1 - ON_THE_EDGE), step).astype(int)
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
            for keys in (synapses, *(array_of(self.synapses, index)[synapses] for index in self.exclusive)):
                is_next &= np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
            self._batch = synapses[is_next]
            array_of(self.synapses, self.arrival)[self._batch] = times[is_next]
            runner.codeobj()
            synapses, times = synapses[~is_next], times[~is_next]


def _just_fired(emitter: Emitter) -> Spikes:
    if isinstance(emitter, Source):
        return emitter.fired
    cells, count = array_of(emitter, "i"), array_of(emitter.source, "_spikespace")[-1]
    return cells[len(cells) - count :], array_of(emitter, "bg_spike_time")[len(cells) - count :]


def _cpp_spikes(emitter: Emitter) -> str:
    if isinstance(emitter, Source):
        return ", ".join(f"{emitter.name}.{member}" for member in ("cell", "time", "count"))
    count = f"<{emitter.source.name}._spikespace>[{len(emitter.source)}]"
    return f"<{emitter.name}.i>, <{emitter.name}.bg_spike_time>, {count}"
