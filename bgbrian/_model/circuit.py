"""Circuits: populations of cells, and the projections between them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from brian2.utils.stringtools import word_substitute

from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.checks import ENGINE_PREFIX
from bgbrian._model.constants import Constant
from bgbrian._model.files import blaming
from bgbrian._model.lines import WHITE_NOISE, Line, reachable
from bgbrian._model.model import Model, build_model
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.spread import Spread
from bgbrian._model.symbolic import is_linear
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
        return self.model.name in ("recorded.eqs (shipped)", "poisson.eqs (shipped)")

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
    """A graded projection sums the presynaptic state `output` into `total`. Otherwise each spike runs
    `on_spike` in the target. The delay, if any, is the constant `delay` of the source cell."""

    source: str
    target: str
    output: str = ""
    total: str = ""
    on_spike: str = ""
    delay: str = ""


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
        expected = [rule.expected_size(*self._sizes(name)) for name, rule in self.rules.items()]
        return sum(expected) + sum(wiring.sources.shape[-1] for wiring in self.wiring.values())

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
            by_trial = stacked(each, is_ragged=rule.probability > 0)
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

    def connect(
        self,
        name: str,
        source: str,
        target: str,
        synapse: Sequence[Line],
        rule: WiringRule,
        *,
        on_spike: str = "",
        delayed: bool = False,
    ) -> "Circuit":
        """Add a projection. The synapse's names get the suffix `_<name>`, as in `g_gpe_stn`.

        A graded synapse's state joins the presynaptic cell, and its current the postsynaptic one.
        """
        names = synapse_names(synapse, name) | {"v_pre": "v", "v_post": "v"}
        noises = {used for line in synapse for used in line.uses if WHITE_NOISE.fullmatch(used)}
        names |= {noise: f"{noise}_{name}" for noise in noises}  # each projection has its own noise
        projection = Projection(source, target, delay=f"delay_{name}" if delayed else "")
        before = [Line(projection.delay, False, "0*ms", "second", f"projection {name}")] if delayed else []
        if on_spike:
            if any("v_pre" in line.uses for line in synapse):
                raise InputError("a synapse that reads v_pre is graded, so it takes no on_spike.")
            projection = replace(projection, on_spike=word_substitute(on_spike, names))
            after = [line.renamed(names) for line in synapse]
        else:
            state, presynaptic, postsynaptic = _split_graded(synapse)
            projection = replace(projection, output=names[state.name], total=f"{names[state.name]}_total")
            before += [line.renamed(names) for line in presynaptic]
            shared = {line.name for line in presynaptic} if source == target else set()
            after = [Line(projection.total, False, f"0*{state.unit}", state.unit, state.where)]
            after += [
                line.renamed(names | {state.name: projection.total})
                for line in postsynaptic
                if line.name not in shared
            ]
        model = self.populations[source].model
        circuit = self._with_model(source, build_model(model.name, [*model._lines, *before]))
        label = synapse[0].where.rpartition(",")[0]
        circuit = circuit._with_model(target, circuit.populations[target].model._with_current(label, after))
        if not on_spike:
            _require_linear(circuit.populations[target].model, projection.total)
        circuit = replace(circuit, projections={**self.projections, name: projection})
        if rule.is_random:
            return replace(circuit, rules={**self.rules, name: rule})
        wiring = rule.draw(*circuit._sizes(name), source == target, [0])
        return replace(circuit, wiring={**self.wiring, name: wiring})

    def _with_model(self, name: str, model: Model) -> "Circuit":
        return self._with(name, replace(self.populations[name], model=model))

    def _with(self, name: str, population: Population) -> "Circuit":
        return replace(self, populations={**self.populations, name: population})


def synapse_names(synapse: Sequence[Line], projection: str) -> dict[str, str]:
    """What each of a synapse's lines is called in a cell."""
    names = {line.name: f"{line.name}_{projection}" for line in synapse}
    states = [line.name for line in synapse if line.is_state]
    return names | {
        state + suffix: names[state] + suffix for state in states for suffix in (INITIAL, AFTER_SPIKE)
    }


def _split_graded(synapse: Sequence[Line]) -> tuple[Line, list[Line], list[Line]]:
    currents = [line.name for line in synapse if line.name.startswith("I_")]
    after = reachable(synapse, currents, through_states=False)
    states = [line.name for line in synapse if line.is_state]
    before = reachable(synapse, [*states, *(f"{state}_initial" for state in states)])
    read = [line for line in synapse if line.is_state and line.name in after]
    if len(read) != 1 or "v_pre" not in before or "v_pre" in after or {"v_post", "v"} & before:
        raise InputError(
            "a graded synapse needs a current I_name that reads v_post and one state, and states that "
            "read v_pre only. A spike-triggered synapse needs on_spike."
        )
    presynaptic = [line for line in synapse if line.name in before]
    return read[0], presynaptic, [line for line in synapse if line.name in after and not line.is_state]


def _require_linear(model: Model, total: str) -> None:
    if not is_linear(model._formulas["v"], [total]):
        raise InputError("the synaptic current must be linear in its state, which is summed over sources.")
