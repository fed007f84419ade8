"""A circuit as ordinary Brian2 objects, for use in a user's own script."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import brian2
import numpy as np

from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian._model.plain_group import neuron_group


def load_network(circuit: str | Path, *, set: dict[str, Any] | None = None, **options: Any) -> brian2.Network:
    """A Network of NeuronGroups and Synapses, named as in the circuit file: `network["stn"]`.

    `set` changes constants by name, and `options` go to `Model.neuron_group`. Brian2 sums graded synapses
    once a step, so their coupling is first order here, and it cannot delay them.
    """
    cells = read_circuit(Files(), circuit).set(set or {})
    is_random = cells.rules or any(population.spreads for population in cells.populations.values())
    seed = np.random.randint(2**31) if is_random else 0  # so that brian2.seed holds
    cells = cells.drawn(seed, [0])
    groups = {name: _group(name, population, seed, options) for name, population in cells.populations.items()}
    return brian2.Network(*groups.values(), *(_synapses(cells, name, groups) for name in cells.projections))


def _group(name: str, population: Population, seed: int, options: Mapping[str, Any]) -> brian2.Group:
    if population.trains:
        times = [train.times_ms for train in population.trains]
        cells = np.repeat(np.arange(len(times)), list(map(len, times)))
        clock = {key: options[key] for key in ("dt", "clock") if key in options}
        return brian2.SpikeGeneratorGroup(
            len(times), cells, np.concatenate(times) * brian2.ms, name=name, **clock
        )
    model = population.model
    spread = population.constants(model._values, [[seed, *name.encode()]])
    values = {key: np.squeeze(spread[key]) for key in model._values}
    return neuron_group(model._lines, values, population.size, {"name": name, **options})


def _synapses(circuit: Circuit, name: str, groups: Mapping[str, brian2.Group]) -> brian2.Synapses:
    projection, wiring = circuit.projections[name], circuit.wiring[name]
    present = ~np.isnan(wiring.weights)
    wiring = wiring.changed(lambda array: array[present])
    common = circuit.constant(f"{projection.source}.{projection.delay}").in_si if projection.delay else 0
    delay = common if wiring.delays_ms is None else 1e-3 * wiring.delays_ms
    model = "weight : 1"
    if projection.output:
        if np.any(delay):
            raise InputError(
                f"Brian2's Synapses cannot delay the graded projection {name}. "
                f"Set {projection.delay or 'its delay'} to 0, use spike-triggered synapses, or use "
                "bgbrian.run."
            )
        unit = circuit.populations[projection.target].model._by_name[projection.total].unit
        model += f"\n{projection.total}_post = weight*{projection.output}_pre : {unit} (summed)"
    source, target = groups[projection.source], groups[projection.target]
    on_pre = projection.on_spike or None
    synapses = brian2.Synapses(
        source, target, model, on_pre=on_pre, clock=target.clock, namespace={}, name=name
    )
    if not len(wiring.sources):
        synapses.connect(False)
        return synapses
    synapses.connect(i=wiring.sources.astype(np.int32), j=wiring.targets.astype(np.int32))
    synapses.weight = wiring.weights
    if projection.on_spike:
        synapses.delay = delay * brian2.second
    return synapses
