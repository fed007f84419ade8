"""Circuits: populations of cells, and the projections between them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.checks import ENGINE_PREFIX
from bgbrian._model.constants import Constant
from bgbrian._model.files import blaming
from bgbrian._model.model import Model
from bgbrian._model.sources import source_kind
from bgbrian._model.spread import Spread
from bgbrian._model.synapses.synapse import Synapse
from bgbrian._model.wiring import Wiring, WiringRule, stacked
from bgbrian._spikes import Recording


@dataclass(frozen=True)
class Population:
    """`spreads` give constants a value for each cell, in turn. `trains` are the spikes that a source plays.

    With a `period`, the population is several alike blocks of that size, which share their draws and indices.
    A controller is a population of one, whose spikes are its pulses. Its lines never go bare.
    """

    model: Model
    size: int = 1
    spreads: tuple[Spread, ...] = ()
    trains: tuple[Recording, ...] = ()
    period: int = 0
    is_controller: bool = False

    @property
    def is_source(self) -> bool:
        """Whether it only gives spikes, and has no voltage of its own."""
        return source_kind(self.model._lines) is not None

    def overridden(self, names: Collection[str]) -> "Population":
        """Without the spreads that one value for these constants replaces. One that reads its own stays."""
        kept = [spread for spread in self.spreads if spread.name not in names or spread.name in spread.reads]
        for spread in [spread for spread in self.spreads if spread not in kept]:
            notice_once(
                f"{spread.where} gives each cell its own {spread.name}, but here a set value replaces those."
            )
        return replace(self, spreads=tuple(kept))

    def constants(self, values: Mapping[str, Any], seeds: Sequence[Sequence[int]]) -> dict[str, np.ndarray]:
        """`values` with `i`, `N` and the spreads, in SI units and with the axes (seeds or 1, cells or 1)."""
        size = self.period or self.size
        known = {
            **values,
            "i": np.arange(self.size, dtype=float)[None] % size,
            "N": np.full((1, 1), float(size)),
        }
        for number, spread in enumerate(self.spreads):
            earlier = sum(other.name == spread.name for other in self.spreads[:number])
            streams = [[*seed, *spread.name.encode(), earlier] for seed in seeds]
            known[spread.name] = spread.values(known, self.size, streams, size)
            constant = self.model._constant(spread.name)
            with blaming(spread.where):
                constant.check(known[spread.name] / constant.unit.in_si)
        return known


@dataclass(frozen=True)
class Projection:
    """`synapse` is what each synapse keeps and does itself. The rest of its text has joined the cells.

    `sums` pairs a line of the source with the target's constant that takes its weighted sum. `release` is
    what a source's spike does to the states that the source keeps. The source's constant `delay`, if there is
    one, delays the spikes. Without those it delays what is heard of the source.
    """

    source: str
    target: str
    synapse: Synapse = field(default_factory=Synapse)
    sums: tuple[tuple[str, str], ...] = ()
    release: Synapse = field(default_factory=Synapse)
    delay: str = ""

    @property
    def delays_sums(self) -> bool:
        """Whether a delay applies to the sums, as there are no spikes to delay."""
        return not self.synapse.statements

    @property
    def output(self) -> str:
        """The source's line that a graded projection sums, and otherwise ""."""
        return self.sums[0][0] if self.sums else ""

    @property
    def total(self) -> str:
        """The target's constant that takes the sum of `output`."""
        return self.sums[0][1] if self.sums else ""


@dataclass(frozen=True)
class Circuit:
    populations: Mapping[str, Population]
    projections: Mapping[str, Projection] = field(default_factory=dict)
    wiring: Mapping[str, Wiring] = field(default_factory=dict)
    rules: Mapping[str, WiringRule] = field(default_factory=dict)  # for what is still to be drawn

    @property
    def cell_count(self) -> int:
        return sum(population.size for population in self.populations.values())

    @property
    def synapse_count(self) -> float:
        """As expected, where they are still to be drawn."""
        return sum(map(self._synapses_in, self.projections))

    def _synapses_in(self, projection: str) -> float:
        if projection in self.wiring:
            return self.wiring[projection].sources.shape[-1]
        return self.rules[projection].expected_size(*self._sizes(projection))

    def _sizes(self, projection: str) -> tuple[int, int]:
        ends = self.projections[projection]
        return self.populations[ends.source].size, self.populations[ends.target].size

    def drawn(self, seed: int, trials: Sequence[int]) -> "Circuit":
        """With all wiring at hand, for copies that belong to these trials."""
        distinct, rows = np.unique(trials, return_inverse=True)
        wiring = dict(self.wiring)
        for name in self.rules.keys() - wiring.keys():
            rule, ends = self.rules[name], self.projections[name]
            seeds = [[seed, *name.encode(), trial] for trial in distinct]
            each = [rule.draw(*self._sizes(name), ends.source == ends.target, stream) for stream in seeds]
            by_trial = stacked(each)
            wiring[name] = by_trial.of_copies(rows if len(distinct) > 1 else np.zeros(1, int))
        return replace(self, wiring=wiring, rules={})

    def locate(self, name: str, kind: str = "setting", *, or_else: Sequence[str] = ()) -> tuple[str, str]:
        """The population and line that `stn.g_L` names. A name that only one population has can go bare."""
        prefix, _, bare = name.rpartition(".")
        if prefix and prefix not in self.populations:
            raise unknown("population", prefix, self.populations)
        owners = self._owners(name)
        if len(owners) > 1:
            choices = ", ".join(f"{owner}.{bare}" for owner in owners)
            raise InputError(f"Several populations have '{bare}'. Choose from: {choices}.")
        if not owners:
            known = [
                f"{owner}.{line.name}" if prefix or population.is_controller else line.name
                for owner, population in self.populations.items()
                for line in population.model._lines
                if (line.is_constant or kind != "setting") and not line.name.startswith(ENGINE_PREFIX)
            ]
            raise unknown(kind, name, dict.fromkeys(other for other in [*or_else, *known] if other != name))
        return owners[0], bare

    def has(self, name: str) -> bool:
        return bool(self._owners(name))

    def _owners(self, name: str) -> list[str]:
        prefix, _, bare = name.rpartition(".")
        return [
            owner
            for owner, population in self.populations.items()
            if (prefix == owner or not (prefix or population.is_controller))
            and bare in population.model._by_name
        ]

    def constant(self, name: str) -> Constant:
        owner, bare = self.locate(name)
        return self.populations[owner].model._constant(bare)

    def set(self, values: Mapping[str, Any]) -> "Circuit":
        circuit = self
        for name, value in values.items():
            owner, bare = self.locate(name)
            population = circuit.populations[owner].overridden([bare])
            circuit = circuit._with(owner, replace(population, model=population.model.set(**{bare: value})))
        return circuit

    def _with_projection(self, name: str, projection: Projection, rule: WiringRule) -> "Circuit":
        circuit = replace(self, projections={**self.projections, name: projection})
        if rule.is_random:
            return replace(circuit, rules={**self.rules, name: rule})
        wiring = rule.draw(*circuit._sizes(name), projection.source == projection.target, [0])
        return replace(circuit, wiring={**self.wiring, name: wiring})

    def _with_model(self, name: str, model: Model) -> "Circuit":
        return self._with(name, replace(self.populations[name], model=model))

    def _with(self, name: str, population: Population) -> "Circuit":
        return replace(self, populations={**self.populations, name: population})
