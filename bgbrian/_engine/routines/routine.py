"""What all routines have in common."""

from collections.abc import Mapping
from typing import Any, ClassVar

import brian2
import numpy as np

Spikes = tuple[np.ndarray, np.ndarray]  # each one's cell and time
NOW = "<bg_clock.timestep>[0], <bg_clock.dt>[0]"
ON_THE_EDGE = 1e-6  # steps. What is due so shortly after a step's end belongs to that step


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
        return int(array_of(self.clock, "timestep")[0]), float(array_of(self.clock, "dt")[0])


def array_of(owner: Any, name: str) -> np.ndarray:
    return owner.variables[name].get_value()
