"""A circuit as ordinary Brian2 objects, for use in a user's own script."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import brian2
import numpy as np

from bgbrian._messages import notice_once
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian._model.plain_group import neuron_group
from bgbrian._model.plain_synapses import synapses_of
from bgbrian._model.sources import POISSON, RATE, source_kind


def load_network(circuit: str | Path, *, set: dict[str, Any] | None = None, **options: Any) -> brian2.Network:
    """A Network of NeuronGroups and Synapses, named as in the circuit file: `network["stn"]`.

    `set` changes constants by name, and `options` go to `Model.neuron_group`. Brian2 sums graded synapses
    and gap junctions once a step, so their coupling is first order here, and it cannot delay them.
    """
    cells = read_circuit(Files(), circuit).set(set or {})
    is_random = cells.rules or any(population.spreads for population in cells.populations.values())
    is_random = is_random or any(projection.synapse.is_random for projection in cells.projections.values())
    seed = np.random.randint(2**31) if is_random else 0  # so that brian2.seed holds
    cells = cells.drawn(seed, [0])
    groups, starts, objects = {}, {}, []
    for name, population in cells.populations.items():
        spread = population.constants(population.model._values, [[seed, *name.encode()]])
        values = {key: np.squeeze(spread[key]) for key in population.model._values}
        if population.trains and not _holds_lines(cells, name):
            groups[name], starts[name] = _player(name, population, options), values
            continue
        lines = population.model._lines
        groups[name], starts[name] = neuron_group(lines, values, population.size, {"name": name, **options})
        objects += (
            _played_into(groups[name], _player(f"{name}_times", population, options))
            if population.trains
            else []
        )
        if source_kind(lines) == POISSON and np.max(values.get(RATE, 0)) * groups[name].clock.dt_ > 1:
            notice_once(
                f"Brian2 lets {name} fire once in a step at most, which is below its rate. Use a shorter dt."
            )
    for name in cells.projections:
        objects += synapses_of(cells, name, groups, starts, seed)
    return brian2.Network(*groups.values(), *objects)


def _holds_lines(circuit: Circuit, name: str) -> bool:
    """Whether a synapse needs a line of this population, which a SpikeGeneratorGroup cannot hold."""
    for projection in circuit.projections.values():
        for end, suffix in ((projection.source, "_pre"), (projection.target, "_post")):
            if end == name and any(used.endswith(suffix) for used in projection.synapse.reduced().uses):
                return True
    return any(projection.source == name and projection.sums for projection in circuit.projections.values())


def _player(name: str, population: Population, options: Mapping[str, Any]) -> brian2.SpikeGeneratorGroup:
    times = [train.times_ms for train in population.trains]
    cells = np.repeat(np.arange(len(times)), list(map(len, times)))
    clock = {key: options[key] for key in ("dt", "clock") if key in options}
    return brian2.SpikeGeneratorGroup(
        len(times), cells, np.concatenate(times) * brian2.ms, name=name, **clock
    )


def _played_into(group: brian2.NeuronGroup, player: brian2.SpikeGeneratorGroup) -> list[brian2.BrianObject]:
    """What makes the group fire in the very steps that the player does."""
    player.when = "start"
    lift = brian2.Synapses(player, group, on_pre="v_post += 2*mV", clock=group.clock, namespace={})
    lift.connect(j="i")
    lift.pre.when = "after_start"
    return [player, lift]
