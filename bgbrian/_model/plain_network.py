"""A circuit as ordinary Brian2 objects, for use in a user's own script."""

from pathlib import Path
from typing import Any

import brian2
import numpy as np

from bgbrian._messages import InputError
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files


def load_network(circuit: str | Path, *, set: dict[str, Any] | None = None, **options: Any) -> brian2.Network:
    """A Network of NeuronGroups and Synapses, named as in the circuit file: `network["stn"]`.

    `set` changes constants by name, and `options` go to `Model.neuron_group`. Brian2 sums graded synapses
    once a step, so their coupling is first order here, and it cannot delay them.
    """
    found = read_circuit(Files(), circuit).set(set or {})
    groups = {
        name: own.model.neuron_group(own.size, name=name, **options)
        for name, own in found.populations.items()
    }
    network = brian2.Network(*groups.values())
    for name, projection in found.projections.items():
        source, target, wiring = groups[projection.source], groups[projection.target], found.wiring[name]
        delay = found.constant(f"{projection.source}.{projection.delay}").in_si if projection.delay else 0
        model = "weight : 1"
        if projection.output:
            if delay:
                raise InputError(
                    f"Brian2's Synapses cannot delay the graded projection {name}. "
                    f"Set {projection.delay} to 0, use spike-triggered synapses, or use bgbrian.run."
                )
            unit = found.populations[projection.target].model._by_name[projection.total].unit
            model += f"\n{projection.total}_post = weight*{projection.output}_pre : {unit} (summed)"
        synapses = brian2.Synapses(
            source,
            target,
            model,
            on_pre=projection.on_spike or None,
            clock=target.clock,
            namespace={},
            name=name,
        )
        synapses.connect(i=wiring.sources.astype(np.int32), j=wiring.targets.astype(np.int32))
        synapses.weight = wiring.weights
        if projection.on_spike:
            synapses.delay = delay * brian2.second
        network.add(synapses)
    return network
