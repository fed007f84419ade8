"""Sources whose spikes are timed without a voltage. sources.h is the C++ side."""

from collections.abc import Mapping
from typing import Any, ClassVar

import brian2
import numpy as np

from bgbrian._engine.functions import uniform
from bgbrian._engine.routines.routine import NOW, ON_THE_EDGE, Routine, Spikes, array_of

_MOST_IN_A_STEP = 1e6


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
        look = f"{self.name}.follow({rates}, {keys}, {faults}, {self.size}, {NOW});"
        return f"{'if (is_first) ' * self.is_steady}{look} {self.name}.fire({NOW});"

    def step(self) -> None:
        (step, dt), names = self._step_and_dt, (self.rate, "bg_noise_key", "bg_diverged")
        rates, keys, faults = (array_of(self.group, name)[: self.size] for name in names)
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
        return f"{self.name}.fire({self.size}, {self.copies}, {NOW});"

    def step(self) -> None:
        step, dt = self._step_and_dt
        due = slice(self.memory, self.played_times.searchsorted((step + 1 + ON_THE_EDGE) * dt))
        cells = self.played_cells[due, None] + self.size * np.arange(self.copies)
        self.fired, self.memory = (cells.ravel(), self.played_times[due].repeat(self.copies)), due.stop
