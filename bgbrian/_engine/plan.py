"""The shape of a simulation, apart from its values. Sweeps with the same plan share one program."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy

from bgbrian._engine.sweep import Probe
from bgbrian._model.circuit import Projection
from bgbrian._model.lines import Line
from bgbrian._model.noise import Draw
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD, Spiking, spiking_of
from bgbrian._model.symbolic import expand, names_in

# Groups are padded to whole vectors, so that every cell goes through the very same instructions.
LANES = 8
TICK_EVERY = "bg_tick_every"  # steps from one sample of a controller to the next


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def readout_name(population: str, probe: int) -> str:
    return f"bg_readout{probe}_{population}"


def input_name(name: str) -> str:
    return f"bg_input_{name}"


def base_name(name: str) -> str:
    """Of a driven constant's own value."""
    return f"bg_base_{name}"


def previous_input_name(name: str) -> str:
    return f"bg_previous_{name}"


def sensed_name(controller: str, signal: str) -> str:
    return f"bg_sensed_{controller}_{signal}"


def controlled_name(constant: str, controller: str) -> str:
    """Of the input that a controller adds to a constant."""
    return f"{constant}_by_{controller}"


def channel_name(name: str) -> str:
    return f"bg_channel_{name}"


@dataclass(frozen=True)
class GroupPlan:
    name: str
    size: int  # cells in one copy of the circuit
    lines: tuple[Line, ...]  # a constant has only its order of magnitude
    per_cell: frozenset[str]  # constants that differ between cells, or change in time
    zeros: frozenset[str]  # constants that are zero throughout, so that what they multiply is never computed
    inputs: tuple[str, ...]
    probes: tuple[Probe, ...]
    outputs: tuple[str, ...]  # states that other groups read
    totals: tuple[str, ...] = ()  # constants into which graded synapses are summed
    draws: tuple[Draw, ...] = ()
    has_spare_cell: bool = False  # which takes the synapses that a copy does not use
    needs_double: bool = False  # single precision and tables would not do
    controlled: tuple[str, ...] = ()  # inputs that come from a controller, and so have no channel
    sensed: tuple[tuple[str, str], ...] = ()  # each sum that a controller takes, and its line
    dormant: tuple[str, ...] = ()  # states that matter only once a constant stops being zero

    @cached_property
    def formulas(self) -> dict[str, sympy.Expr]:
        return expand(self.lines, self.zeros)

    @cached_property
    def units(self) -> dict[str, str]:
        """A whole number or a truth value is a number like any other to the fast integrator."""
        return {line.name: "1" if line.unit in ("integer", "boolean") else line.unit for line in self.lines}

    @cached_property
    def spiking(self) -> Spiking:
        return spiking_of(self.lines)

    @cached_property
    def rates(self) -> dict[str, sympy.Expr]:
        """The derivatives of the states that reach v, the spikes, a probe or another group."""
        spike_lines = ["v_spike", *[REFRACTORY_PERIOD] * self.spiking.is_refractory]
        wanted = {"v", *self.outputs, *self.dormant, *names_in(*self.recorded, *map(self.value, spike_lines))}
        states = self.states
        while True:
            formulas = [self.formulas[name] for name in wanted if name in states]
            formulas += [self.value(name + AFTER_SPIKE) for name in self.spiking.reset if name in wanted]
            if names_in(*formulas) <= wanted:
                return {name: self.formulas[name] for name in states if name in wanted}
            wanted |= names_in(*formulas)

    def value(self, name: str) -> sympy.Expr:
        """Of a line, in terms of states and constants."""
        return sympy.Symbol(name) if name in self.states else self.formulas[name]

    @property
    def recorded(self) -> list[sympy.Expr]:
        lines = [*(probe.variable for probe in self.probes), *(line for _, line in self.sensed)]
        return list(map(self.value, lines))

    @property
    def all_inputs(self) -> tuple[str, ...]:
        return (*self.inputs, *self.controlled)

    @property
    def white(self) -> list[str]:
        return [draw.name for draw in self.draws if draw.kind == "xi"]

    @property
    def has_plain_threshold(self) -> bool:
        """Whether a spike is no more than v's crossing of a constant."""
        return "v_spike" in self.constants and not self.spiking.acts

    @property
    def fires_above_threshold(self) -> bool:
        """Whether the cell fires whenever it may and v is above v_spike, and not only as v crosses that."""
        return "v" in self.spiking.reset or self.spiking.is_refractory

    @property
    def states(self) -> list[str]:
        return [line.name for line in self.lines if line.is_state]

    @property
    def constants(self) -> list[str]:
        return [line.name for line in self.lines if line.is_constant]

    @property
    def given(self) -> list[str]:
        """The constants that no step changes."""
        changing = {*self.totals, *map(input_name, self.all_inputs), *(draw.name for draw in self.draws)}
        return [name for name in self.constants if name not in changing]

    @property
    def uniform(self) -> frozenset[str]:
        """The names whose value is the same for all cells, throughout."""
        return frozenset(self.constants) - self.per_cell | {"dt"}

    @property
    def is_noisy(self) -> bool:
        return bool(self.draws) or any(line.is_noisy for line in self.lines)

    def padded_size(self, copies: int) -> int:
        return whole_vectors(copies * self.size + self.has_spare_cell)


@dataclass(frozen=True)
class ControllerPlan(GroupPlan):
    """Its states move once in so many steps. All its constants have a value for each copy."""

    is_biphasic: bool = False

    @property
    def uniform(self) -> frozenset[str]:
        return frozenset([TICK_EVERY])

    @property
    def given(self) -> list[str]:
        told = ("bg_heard_", "bg_delayed_", "bg_delivered_")
        return [name for name in super().given if not name.startswith(told)]


@dataclass(frozen=True)
class ProjectionPlan:
    name: str
    projection: Projection
    size: int  # synapses in one copy of the circuit
    has_delays: bool = False  # one for each synapse
    readout_rows: int = 0  # if it leads to no population, but sums a probe into so many rows
    role: Literal["synapse", "sensor", "electrode"] = "synapse"


@dataclass(frozen=True)
class Plan:
    groups: tuple[GroupPlan, ...]
    projections: tuple[ProjectionPlan, ...]
    method: str

    @property
    def sizes(self) -> dict[str, int]:
        """Of the populations and readouts, in one copy."""
        readouts = {plan.name: plan.readout_rows for plan in self.projections if plan.readout_rows}
        return {group.name: group.size for group in self.groups} | readouts

    @property
    def cells_per_copy(self) -> int:
        return sum(group.size for group in self.groups)
