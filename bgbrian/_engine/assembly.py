"""The Brian2 objects of a plan, and the order in which a step runs them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import brian2

from bgbrian._engine import functions
from bgbrian._engine.routines.routine import Routine

# In place of an interval: for code that a routine calls, and for code that runs when no step is asked for.
BY_ROUTINE, CATCHING_UP = "by routine", "catching up"


def group_name(population: str) -> str:
    return f"cells_{population}"


def synapses_name(projection: str) -> str:
    return f"synapses_{projection}"


def emitter_name(population: str) -> str:
    """Of the monitor or the source that holds a population's spikes."""
    return f"spikes_{population}"


@dataclass
class Assembly:
    """Variables go by their address, `<owner>.<name>`."""

    network: brian2.Network
    clock: brian2.Clock
    namespace: dict[str, Any]
    copies: int
    is_compiled: bool
    owners: dict[str, Any] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)  # what to read, by `<population>.<what>`
    kept: dict[str, str] = field(default_factory=dict)  # results that the program goes on using
    changing: list[str] = field(default_factory=list)  # what steps change, apart from monitors and routines
    inputs: list[tuple[str, str]] = field(default_factory=list)  # where stimuli go, and each cell's channel
    intervals: dict[str, str] = field(default_factory=dict)  # in steps, of objects that do not run in each
    delay_lines: dict[str, functions.DelayLine] = field(default_factory=dict)

    def add(self, owner: Any) -> Any:
        self.network.add(owner)
        self.owners[owner.name] = owner
        return owner

    def add_delay_line(self, name: str) -> str:
        """Returns its function's name."""
        self.delay_lines[f"_line_{name}"] = line = functions.DelayLine()
        self.namespace[f"bg_line_{name}"] = line.function(f"_line_{name}")
        return f"bg_line_{name}"

    def run_every(self, interval: str, *objects: Any) -> None:
        self.intervals |= {one.name: interval for one in objects}

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {one.name: one for one in [self.clock, *self.network.sorted_objects]}

    def variable(self, address: str) -> Any:
        owner, name = address.split(".")
        return self._by_name[owner].variables[name]

    @property
    def monitors(self) -> list[brian2.EventMonitor]:
        return [owner for owner in self.owners.values() if isinstance(owner, brian2.EventMonitor)]

    @property
    def routines(self) -> dict[str, Routine]:
        return {name: owner for name, owner in self.owners.items() if isinstance(owner, Routine)}

    def schedule(self) -> list[tuple[Any, str | None]]:
        """Generate the code objects. They and the routines come in order, each with its interval if any."""
        self.network._clocks = {self.clock}
        self.network.before_run({})
        return [
            (work, self.intervals.get(one.name))
            for one in self.network.sorted_objects
            if one.active
            for work in ([one] if isinstance(one, Routine) else one.code_objects)
        ]
