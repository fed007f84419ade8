"""Larger and randomly wired versions of a circuit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgbrian import InputError
from bgbrian.study import Circuit, Wiring


def enlarged(circuit: Circuit, scale: int) -> Circuit:
    """The circuit repeated `scale` times, as a ring.

    A synapse from the first half of a population to the second half of an equally large one closes the
    circuit's own ring of two halves, so it takes its source from the next repeat.
    """
    wiring, repeat = {}, np.arange(scale)[:, None]
    for name, own in circuit.wiring.items():
        projection = circuit.projections[name]
        sources, targets = (circuit.populations[end].size for end in (projection.source, projection.target))
        closes = (sources == targets) & (2 * own.sources < sources) & (2 * own.targets >= targets)
        wiring[name] = Wiring(
            (own.sources + (repeat + closes) % scale * sources).ravel(),
            (own.targets + repeat * targets).ravel(),
            np.tile(own.weights, scale),
            None if own.delays_ms is None else np.tile(own.delays_ms, scale),
        )
    populations = {name: replace(own, size=scale * own.size) for name, own in circuit.populations.items()}
    return replace(circuit, populations=populations, wiring=wiring)


def rewired(
    circuit: Circuit, name: str, count: int, group: int, generators: Sequence[np.random.Generator]
) -> Circuit:
    """Each target cell of a projection hears `count` different cells, and never itself.

    They are drawn from its own group of `group` neighbouring indices, or from all if that is 0.
    Each generator wires one copy of the circuit.
    """
    if name not in circuit.projections:
        raise InputError(f"Random wiring needs a projection named {name}, and the circuit has none.")
    projection = circuit.projections[name]
    source_size, size = (circuit.populations[end].size for end in (projection.source, projection.target))
    if group and (source_size != size or size % group):
        raise InputError(
            f"Groups of {group} do not divide the {source_size} and {size} cells of {name} alike."
        )
    recurrent = projection.source == projection.target
    candidates = (group or source_size) - recurrent
    if count > candidates:
        raise InputError(
            f"A cell of {projection.target} can hear at most {candidates} of {projection.source}."
        )
    targets = np.repeat(np.arange(size), count)
    drawn = np.array(
        [
            np.ravel([random.choice(candidates, count, replace=False) for _ in range(size)])
            for random in generators
        ]
    )
    sources = drawn + (targets // group * group if group else 0)
    sources += recurrent & (sources >= targets)
    return replace(circuit, wiring={**circuit.wiring, name: Wiring(sources, targets, np.ones(len(targets)))})
