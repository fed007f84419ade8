"""A projection as ordinary Brian2 Synapses, for use in a user's own script."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import brian2
import numpy as np

from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit
from bgbrian._model.noise import drawn_at_start, name_draws
from bgbrian._model.spiking import INITIAL
from bgbrian._model.symbolic import expand
from bgbrian._model.synapses.start import lines_seen_by_synapse, starting_states
from bgbrian._model.synapses.synapse import POST, PRE, WEIGHT, Synapse
from bgbrian._model.synapses.timing import event_driven_states
from bgbrian._model.wiring import Wiring


def synapses_of(
    circuit: Circuit,
    name: str,
    groups: Mapping[str, brian2.Group],
    starts: Mapping[str, Mapping[str, Any]],
    seed: int,
) -> Iterator[brian2.Synapses]:
    """The projection's Synapses, and `<name>_release` if the source keeps states for them.

    `starts` holds each population's constants and starting states.
    """
    projection, wiring = circuit.projections[name], circuit.wiring[name]
    present = ~np.isnan(wiring.weights)
    wiring = wiring.changed(lambda array: array[present])
    source, target = groups[projection.source], groups[projection.target]
    delay = starts[projection.source][projection.delay] if projection.delay else 0
    delay = delay if wiring.delays_ms is None else 1e-3 * wiring.delays_ms
    if projection.delays_sums and np.any(delay):
        raise InputError(
            f"Brian2's Synapses cannot delay the graded projection {name}. "
            f"Set {projection.delay or 'its delay'} to 0, use spike-triggered synapses, or use bgbrian.run."
        )
    if projection.release.on_pre:
        cells = np.arange(len(source))
        to_itself = Wiring(cells, cells, np.ones(len(cells)))
        yield _connected(f"{name}_release", projection.release, [], (source, source), to_itself, delay)

    lines = circuit.populations[projection.target].model._by_name
    sums = [replace(lines[total], expression=f"{WEIGHT}*{output}{PRE}") for output, total in projection.sums]
    synapse = projection.synapse.reduced()
    synapse = replace(synapse, sums=(*synapse.sums, *sums))
    in_cells = {*source.variables, *target.variables}
    plain = {line.name: line.name.removesuffix(f"_{name}") for line in synapse.lines if line.name != WEIGHT}
    plain = {
        key: bare + "_syn" * (bare in in_cells or bare.endswith((PRE, POST))) for key, bare in plain.items()
    }
    steady = {
        constant + suffix
        for end, suffix in ((projection.source, PRE), (projection.target, POST))
        for constant in circuit.populations[end].model._constants
        if constant.endswith(f"_{name}")
    }
    solved = event_driven_states(synapse, synapse.lines, steady - synapse.written, synapse.states)
    event_driven = [plain[state] for state in solved if state != WEIGHT]
    synapses = _connected(name, synapse.renamed(plain), event_driven, (source, target), wiring, delay)
    if len(wiring.sources) and synapse.states:
        for state, value in _starts(circuit, name, synapse, wiring, starts, seed).items():
            synapses.set_states({plain.get(state, state): value * np.ones(len(wiring.sources))}, units=False)
    yield synapses


def _connected(
    name: str,
    synapse: Synapse,
    event_driven: list[str],
    ends: tuple[brian2.Group, brian2.Group],
    wiring: Wiring,
    delay_s: Any,
) -> brian2.Synapses:
    model, formulas = [f"{WEIGHT} : 1"] * (WEIGHT not in synapse.by_name), expand(synapse.lines)
    for line in [line for line in synapse.lines if not line.name.endswith(INITIAL)]:
        if line.is_state and formulas[line.name] == 0 and not line.is_noisy:
            model.append(f"{line.name} : {line.unit}")
        else:
            timing = " (event-driven)" if line.name in event_driven else " (clock-driven)"
            model.append(line.text + timing * line.is_state)
    model += [f"{line.name}{POST} = {line.expression} : {line.unit} (summed)" for line in synapse.sums]
    pathways = {
        key: "\n".join(each.text for each in getattr(synapse, key)) or None for key in ("on_pre", "on_post")
    }
    method = "heun" if any(line.is_noisy for line in synapse.lines) else "rk4"
    synapses = brian2.Synapses(
        *ends, "\n".join(model), **pathways, method=method, clock=ends[1].clock, namespace={}, name=name
    )
    if not len(wiring.sources):
        synapses.connect(False)
        return synapses
    synapses.connect(i=wiring.sources.astype(np.int32), j=wiring.targets.astype(np.int32))
    synapses.weight = wiring.weights
    if synapse.on_pre:
        synapses.delay = delay_s * brian2.second
    return synapses


def _starts(
    circuit: Circuit,
    name: str,
    synapse: Synapse,
    wiring: Wiring,
    of_cells: Mapping[str, Mapping[str, Any]],
    seed: int,
) -> dict[str, np.ndarray]:
    projection = circuit.projections[name]
    lines, draws = name_draws(synapse.lines)
    random, count = np.random.default_rng([seed, *name.encode()]), len(wiring.sources)
    values: dict[str, Any] = {draw.name: draw.mean for draw in draws}
    values |= {draw.name: draw.sample(random, count) for draw in drawn_at_start(lines, draws)}
    values |= {WEIGHT: wiring.weights, "i": wiring.sources, "j": wiring.targets}
    values |= dict(zip(("N_pre", "N_post"), circuit._sizes(name), strict=True))
    for end, suffix, cells in (
        (projection.source, PRE, wiring.sources),
        (projection.target, POST, wiring.targets),
    ):
        population = circuit.populations[end]
        lines += tuple(lines_seen_by_synapse(population.model._lines, suffix, synapse.uses))
        values |= {
            key + suffix: np.broadcast_to(each, population.size)[cells] for key, each in of_cells[end].items()
        }
    return starting_states(lines, values)
