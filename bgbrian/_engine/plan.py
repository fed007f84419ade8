"""The shape of a simulation, apart from its values. Sweeps with the same plan share one program."""

from dataclasses import dataclass
from functools import cached_property

import sympy

from bgbrian._engine.sweep import Probe
from bgbrian._model.circuit import Projection
from bgbrian._model.lines import Line
from bgbrian._model.symbolic import expand

# Groups are padded to whole vectors, so that every cell goes through the very same instructions.
LANES = 8


def input_name(name: str) -> str:
    return f"bg_input_{name}"


def channel_name(name: str) -> str:
    return f"bg_channel_{name}"


@dataclass(frozen=True)
class GroupPlan:
    name: str
    size: int  # cells in one copy of the circuit
    lines: tuple[Line, ...]  # the value of a constant is left out
    per_cell: frozenset[str]  # constants that differ between cells, or change in time
    zeros: frozenset[str]  # constants that are zero throughout, so that what they multiply is never computed
    inputs: tuple[str, ...]
    probes: tuple[Probe, ...]
    outputs: tuple[str, ...]  # states that other groups read

    @cached_property
    def formulas(self) -> dict[str, sympy.Expr]:
        return expand(self.lines, self.zeros)

    @cached_property
    def units(self) -> dict[str, str]:
        return {line.name: line.unit for line in self.lines}

    @property
    def states(self) -> list[str]:
        return [line.name for line in self.lines if line.is_state]

    @property
    def constants(self) -> list[str]:
        return [line.name for line in self.lines if line.is_constant]

    @property
    def uniform(self) -> frozenset[str]:
        """The names whose value is the same for all cells, throughout."""
        return frozenset(self.constants) - self.per_cell | {"dt"}

    @property
    def is_noisy(self) -> bool:
        return any(line.is_noisy for line in self.lines)

    def padded_size(self, copies: int) -> int:
        return -(-copies * self.size // LANES) * LANES


@dataclass(frozen=True)
class ProjectionPlan:
    name: str
    projection: Projection
    size: int  # synapses in one copy of the circuit


@dataclass(frozen=True)
class Plan:
    groups: tuple[GroupPlan, ...]
    projections: tuple[ProjectionPlan, ...]
    method: str

    @property
    def cells_per_copy(self) -> int:
        return sum(group.size for group in self.groups)
