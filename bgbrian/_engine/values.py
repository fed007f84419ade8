"""The values that a sweep gives the cells of one population, in SI units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bgbrian._engine.plan import GroupPlan
from bgbrian._engine.sweep import FINAL, Probe, Sweep
from bgbrian._messages import InputError
from bgbrian._model.lines import Line, reachable
from bgbrian._model.noise import Draw, drawn_at_start
from bgbrian._model.recordable import recordable

# Brian2's own `i` and `N` would count the cells of every copy.
_CONTEXT = {"i": "bg_index", "N": "bg_size"}


def entries_of(
    sweep: Sweep, population: str, entries: Mapping[str, Any], kind: str, dtype: type
) -> dict[str, np.ndarray]:
    """One population's entries, each with the axes (copies or 1, cells or 1)."""
    own = {}
    for address, value in entries.items():
        owner, name = sweep.circuit.locate(address, kind)
        if owner == population:
            array: np.ndarray = np.asarray(value, dtype)
            own[name] = array if array.ndim == 2 else array.reshape(-1, 1)
            rows, columns = own[name].shape
            if rows not in (1, sweep.copies) or columns not in (1, sweep.circuit.populations[owner].size):
                raise InputError(
                    f"{address} needs one value, or one for each of the {sweep.copies} conditions."
                )
    return own


def constant_values(sweep: Sweep, name: str) -> dict[str, np.ndarray]:
    """With `i` and `N`."""
    population = sweep.circuit.populations[name]
    model = population.model
    values = {key: np.full((1, 1), value) for key, value in model._values.items()}
    swept = entries_of(sweep, name, sweep.constants, "setting", float)
    for key, array in swept.items():
        model._constant(key).check(array)
        values[key] = array * model._constant(key).unit.in_si
    streams = [[sweep.seed, *name.encode(), trial] for trial in trials_of(sweep, shared=True).tolist()]
    return population.overridden(swept).constants(values, streams)


def with_constants(
    sweep: Sweep, name: str, lines: tuple[Line, ...], draws: Sequence[Draw]
) -> tuple[tuple[Line, ...], dict[str, np.ndarray]]:
    """The lines with `i` and `N` as constants too, and the values of all constants."""
    size, names = sweep.circuit.populations[name].size, {*_CONTEXT, *(line.name for line in lines)}
    values = {draw.name: np.full((1, 1), draw.mean) for draw in draws} | constant_values(sweep, name)
    values = {key: value for key, value in values.items() if key in names}
    for number, draw in enumerate(drawn_at_start(lines, draws)):
        seeds = [[sweep.seed, *name.encode(), number, trial] for trial in trials_of(sweep, draw.is_shared)]
        values[draw.name] = np.array([draw.sample(np.random.default_rng(seed), size) for seed in seeds])
    context = {key: values.pop(key) for key in _CONTEXT}
    used = sorted(context.keys() & reachable(lines, [line.name for line in lines]))
    values |= {_CONTEXT[key]: context[key] for key in used}
    declared = [Line(_CONTEXT[key], False, "0", "1", "") for key in used]
    return (*(line.renamed(_CONTEXT) for line in lines), *declared), values


def probes_of(sweep: Sweep, name: str) -> tuple[Probe, ...]:
    located = [(recordable(sweep.circuit, probe.variable), probe) for probe in sweep.probes.values()]
    return tuple(
        Probe(at.line.name, probe.mode) for at, probe in located if at.owner == name and not at.is_synaptic
    )


def trace_keys(sweep: Sweep) -> dict[str, str]:
    """What a chunk calls each probe's trace. It numbers those of one owner in the sweep's order."""
    keys, stems = {}, list[str]()
    for name, probe in sweep.probes.items():
        at = recordable(sweep.circuit, probe.variable)
        stem = f"{at.owner}.{'final weights' if probe.mode == FINAL else 'synapses' * at.is_synaptic}"
        keys[name] = stem if probe.mode == FINAL else f"{stem}{stems.count(stem)}"
        stems.append(stem)
    return keys


def recorded_values(sweep: Sweep) -> int:
    """How many values one copy records at each sample."""
    probes = [probe for probe in sweep.probes.values() if probe.mode != FINAL]
    sizes = [recordable(sweep.circuit, probe.variable).size for probe in probes if probe.weights is None]
    sums = [probe.weights for probe in probes if probe.weights is not None]
    return sum(sizes) + sum(1 if isinstance(weights, str) else np.shape(weights)[0] for weights in sums)


def trials_of(sweep: Sweep, shared: bool) -> np.ndarray:
    if sweep.trials is not None:
        return np.broadcast_to(np.asarray(sweep.trials, int), sweep.copies)
    return np.zeros(sweep.copies, int) if shared else np.arange(sweep.copies)


def noise_keys(sweep: Sweep, group: GroupPlan) -> dict[str, np.ndarray]:
    """Whole numbers below 2**52, from which each cell's draws are hashed."""
    population = sweep.circuit.populations[group.name]

    def keys(shared: bool) -> np.ndarray:
        trials, cells = trials_of(sweep, shared), 1 if shared else population.period or group.size
        seeds = np.random.SeedSequence([sweep.seed, *group.name.encode(), *[1] * shared])
        table = seeds.generate_state((trials.max() + 1) * cells, np.uint64) >> np.uint64(12)
        return table.astype(float).reshape(-1, cells)[trials][
            :, np.arange(1 if shared else group.size) % cells
        ]

    return {"bg_noise_key": keys(False), "bg_shared_key": keys(True)} if group.is_noisy else {}
