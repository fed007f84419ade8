"""What each synapse of a projection keeps and does, in the terms of a `brian2.Synapses`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from bgbrian._model.lines import Line
from bgbrian._model.spiking import INITIAL
from bgbrian._model.synapses.events import Statement, needed_for

WEIGHT, PRE, POST = "weight", "_pre", "_post"
# What a synapse calls each cell's index and its population's size, and what the cell itself calls them.
SOURCE_CONTEXT, TARGET_CONTEXT = {"i": "i", "N_pre": "N"}, {"j": "i", "N_post": "N"}


@dataclass(frozen=True)
class Synapse:
    """Its own lines end in the projection's name, as in `s_gpe_stn`. A cell's end in `_pre` or `_post`.

    Each line of `sums` is added up over a target cell's synapses, into the constant of the line's name.
    """

    lines: tuple[Line, ...] = ()
    on_pre: tuple[Statement, ...] = ()
    on_post: tuple[Statement, ...] = ()
    sums: tuple[Line, ...] = ()

    @cached_property
    def by_name(self) -> dict[str, Line]:
        return {line.name: line for line in self.lines}

    @property
    def states(self) -> list[str]:
        return [line.name for line in self.lines if line.is_state]

    @property
    def statements(self) -> tuple[Statement, ...]:
        return (*self.on_pre, *self.on_post)

    @property
    def written(self) -> set[str]:
        return {statement.target for statement in self.statements}

    @property
    def is_plastic(self) -> bool:
        """Whether the weights change."""
        return WEIGHT in self.written or WEIGHT in self.states

    @property
    def is_random(self) -> bool:
        return any(line.is_noisy for line in (*self.lines, *(each.right_side for each in self.statements)))

    @property
    def uses(self) -> set[str]:
        """Every name that is read or written."""
        lines = [*self.lines, *self.sums, *(statement.assignment for statement in self.statements)]
        return self.written.union(*(line.uses for line in lines))

    @property
    def acts(self) -> bool:
        """Whether it changes a cell or its own weight."""
        return bool(self.sums) or self.is_plastic or any(map(is_of_cell, self.written))

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they depend on at the start, between spikes and at a spike."""
        needed = needed_for(names, self.lines, self.statements)
        starts = {name + INITIAL for name in needed.intersection(self.states)} & self.by_name.keys()
        return needed if starts <= needed else self.needed_for(needed | starts)

    def reduced(self, recorded: Iterable[str] = ()) -> "Synapse":
        """Without what neither reaches a cell, a weight nor a `recorded` line."""
        effects = [*filter(is_of_cell, self.written), *(name for line in self.sums for name in line.uses)]
        return self.restricted(self.needed_for([*effects, *recorded, *[WEIGHT] * self.is_plastic]))

    def restricted(self, names: set[str]) -> "Synapse":
        """With only the lines that define these names, and the statements that set them."""
        return replace(
            self,
            lines=tuple(line for line in self.lines if line.name in names),
            on_pre=tuple(statement for statement in self.on_pre if statement.target in names),
            on_post=tuple(statement for statement in self.on_post if statement.target in names),
        )

    def renamed(self, names: Mapping[str, str]) -> "Synapse":
        return Synapse(
            tuple(line.renamed(names) for line in self.lines),
            tuple(statement.renamed(names) for statement in self.on_pre),
            tuple(statement.renamed(names) for statement in self.on_post),
            tuple(replace(line.renamed(names), name=line.name) for line in self.sums),
        )


def is_of_source(name: str) -> bool:
    return name.endswith(PRE) or name in SOURCE_CONTEXT


def is_of_target(name: str) -> bool:
    return name.endswith(POST) or name in TARGET_CONTEXT


def is_of_cell(name: str) -> bool:
    return is_of_source(name) or is_of_target(name)


def name_in_cell(name: str) -> str:
    """What a cell calls something that a synapse reads of it: `v` for `v_post`, and `i` for `j`."""
    return (SOURCE_CONTEXT | TARGET_CONTEXT).get(name) or name.rpartition("_")[0]
