"""The shape of a simulation, apart from its values. Sweeps with the same plan share one program."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy

from bgbrian._engine.sweep import Probe
from bgbrian._model.lines import Line
from bgbrian._model.noise import Draw
from bgbrian._model.sources import POISSON
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD, Spiking, spiking_of
from bgbrian._model.symbolic import expand, names_in
from bgbrian._model.synapses.events import Statement

# Groups are padded to whole vectors, so that every cell goes through the very same instructions.
LANES = 8
TICK_EVERY = "bg_tick_every"  # steps from one sample of a controller to the next


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def readout_name(population: str, probe: int) -> str:
    return f"bg_readout{probe}_{population}"


def synaptic_readout_name(projection: str, probe: int) -> str:
    return f"bg_synaptic{probe}_{projection}"


def sum_name(projection: str, number: int) -> str:
    return f"bg_sum{number}_{projection}"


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


def kick_name(state: str) -> str:
    """Of what spikes have added to a state since its last move."""
    return f"bg_kick_{state}"


def late_name(state: str) -> str:
    """Of the same sum, with each term times the part of its step that was left when the spike arrived."""
    return f"bg_late_{state}"


def gain_name(total: str) -> str:
    """Of how far v moves in a step for each unit of a sum over synapses."""
    return f"bg_gain_{total}"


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
    outputs: tuple[str, ...]  # lines that are summed into other groups
    totals: tuple[str, ...] = ()  # constants into which synapses are summed
    draws: tuple[Draw, ...] = ()
    read: tuple[str, ...] = ()  # lines that synapses read
    is_read_each_step: bool = False  # and not only at spikes
    written: tuple[str, ...] = ()  # states and constants that spikes change
    coupled_totals: tuple[str, ...] = ()  # those totals that follow the voltages within the step
    is_coupled: bool = False  # whether such a total, here or in another group, follows this one's v
    has_random_synapses: bool = False  # whose draws are hashed from the keys of these cells
    source: str | None = None  # the kind of source whose spikes are timed without a voltage
    is_fast: bool = True  # or else one of Brian2's methods moves it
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
        """The derivatives of the states that reach v, the spikes, a probe or a synapse."""
        spike_lines = ["v_spike", *[REFRACTORY_PERIOD] * self.spiking.is_refractory]
        read = map(self.value, [*spike_lines, *self.outputs, *self.read])
        wanted = {"v", *self.dormant, *names_in(*self.recorded, *read)}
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
        jumps = not {"v", "v_spike"}.isdisjoint(self.written)
        return "v_spike" in self.constants and not (self.spiking.acts or jumps)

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
        changing = {*self.totals, *self.written, *map(input_name, self.all_inputs)}
        changing |= {draw.name for draw in self.draws}
        return [name for name in self.constants if name not in changing]

    @property
    def uniform(self) -> frozenset[str]:
        """The names whose value is the same for all cells, throughout."""
        return frozenset(self.constants) - self.per_cell | {"dt"}

    @property
    def is_noisy(self) -> bool:
        is_random = self.draws or self.has_random_synapses or self.source == POISSON
        return bool(is_random) or any(line.is_noisy for line in self.lines)

    def padded_size(self, copies: int) -> int:
        return whole_vectors(copies * self.size)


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
class SumPlan:
    """Each target's `total` is the sum of its sources' `output`, by weight."""

    name: str
    source: str
    target: str
    output: str
    total: str
    delay: str = ""  # the source's constant, if it has one for all its synapses
    has_delays: bool = False  # one for each synapse
    readout_rows: int = 0  # if it leads to no population, but sums a probe into so many rows
    role: Literal["synapse", "sensor", "electrode"] = "synapse"


@dataclass(frozen=True)
class SynapsePlan(GroupPlan):
    """Synapses that have states or statements of their own, planned as a group without a voltage.

    Its constants include the states and constants of the cells, which end in `_pre` and `_post`. Its
    `outputs` are summed into the target's `totals`, and its probes into `probe_rows` rows each.
    """

    ends: tuple[str, str] = ("", "")  # the source and the target
    on_pre: tuple[Statement, ...] = ()
    on_post: tuple[Statement, ...] = ()
    event_draws: tuple[Draw, ...] = ()  # which are drawn at a spike
    event_driven: tuple[str, ...] = ()  # states that are solved from spike to spike, and not moved
    probe_rows: tuple[int, ...] = ()
    delay: str = ""  # the source's constant, if it has one for all its synapses
    has_delays: bool = False  # one for each synapse
    gives_weights: bool = False  # at the end of each stretch
    salt: int = 0  # tells its draws from those of the target and of other projections

    @cached_property
    def rates(self) -> dict[str, sympy.Expr]:
        """The derivatives of the states that move in every step."""
        return {name: self.formulas[name] for name in self.states if name not in self.event_driven}

    @property
    def uniform(self) -> frozenset[str]:
        """Brian2 itself takes what the cells share out of the loop."""
        return frozenset(["dt"])

    @property
    def delays_source(self) -> bool:
        """Whether the delay applies to what is read of the source, as there are no spikes to delay."""
        return (
            bool(self.delay or self.has_delays) and not (self.on_pre or self.on_post) and bool(self.outputs)
        )


@dataclass(frozen=True)
class Plan:
    groups: tuple[GroupPlan, ...]
    sums: tuple[SumPlan, ...]
    synapses: tuple[SynapsePlan, ...]
    method: str

    def group(self, name: str) -> GroupPlan:
        return next(group for group in self.groups if group.name == name)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Of the populations and readouts, in one copy."""
        sizes = {group.name: group.size for group in self.groups}
        sizes |= {plan.name: plan.readout_rows for plan in self.sums if plan.readout_rows}
        for plan in self.synapses:
            sizes |= {
                synaptic_readout_name(plan.name, number): rows for number, rows in enumerate(plan.probe_rows)
            }
        return sizes

    @property
    def is_sampled(self) -> bool:
        return any(group.probes for group in (*self.groups, *self.synapses))

    @property
    def cells_per_copy(self) -> int:
        return sum(group.size for group in self.groups)
