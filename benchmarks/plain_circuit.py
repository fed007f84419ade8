"""A sweep of a circuit as a careful Brian2 user would write it from the same text, with the same draws."""

from collections.abc import Mapping
from dataclasses import replace

import brian2
import numpy as np
from measuring import build_and_time, plain_standalone

from bgbrian._engine.prepare import Prepared, prepare
from bgbrian._engine.sweep import Sweep
from bgbrian._engine.values import trials_of
from bgbrian._model.plain_group import spike_options
from bgbrian._model.spiking import spiking_of

Spikes = Mapping[str, tuple[np.ndarray, np.ndarray]]  # by population: each spike's cell and time in ms


def plain_brian2(sweep: Sweep, dt_ms: float, method: str) -> tuple[Spikes, float]:
    """The spikes and the CPU time. The copies are one group per population, and share their stimuli."""
    prepared = prepare(replace(sweep, method=method, inputs={}))
    with plain_standalone():
        brian2.defaultclock.dt = dt_ms * brian2.ms
        groups = {name: _group(sweep, prepared, name, dt_ms, method) for name in sweep.circuit.populations}
        monitors = {name: brian2.SpikeMonitor(group) for name, group in groups.items()}
        network = brian2.Network(*groups.values(), *monitors.values())
        circuit = sweep.circuit.drawn(sweep.seed, trials_of(sweep, shared=True).tolist())
        for name, link in circuit.projections.items():
            wiring, copies = circuit.wiring[name], np.arange(sweep.copies)[:, None]
            sources = (wiring.sources + copies * circuit.populations[link.source].size).ravel()
            targets = (wiring.targets + copies * circuit.populations[link.target].size).ravel()
            summed = f"\n{link.total}_post = weight*{link.output}_pre : 1 (summed)" if link.output else ""
            delay = prepared.values[link.source][link.delay].flat[0] * brian2.second if link.delay else None
            ends = groups[link.source], groups[link.target]
            on_pre = "\n".join(statement.text for statement in link.synapse.reduced().on_pre)
            synapses = brian2.Synapses(*ends, f"weight : 1{summed}", on_pre=on_pre or None, delay=delay)
            weights = np.resize(wiring.weights, len(sources))
            used = ~np.isnan(weights)
            synapses.connect(i=sources[used], j=targets[used])
            synapses.weight = weights[used]
            network.add(synapses)
        network.run(sweep.duration_ms * brian2.ms, namespace={})
        cost = build_and_time()
        spikes = {k: (np.array(m.i), 1e3 * np.array(m.t_) + dt_ms / 2) for k, m in monitors.items()}
        return spikes, cost.compiled_s


def _group(sweep: Sweep, prepared: Prepared, name: str, dt_ms: float, method: str) -> brian2.NeuronGroup:
    """Constants that all cells share stay in the text, where the compiler can use them."""
    population, values = sweep.circuit.populations[name], prepared.values[name]
    (plan,) = [group for group in prepared.plan.groups if group.name == name]
    delays = {link.delay for link in sweep.circuit.projections.values()}
    truths = {line.name for line in plan.lines if line.is_constant and line.unit == "boolean"}
    varying, lines, namespace = plan.per_cell - delays | truths, {}, {}
    for line in population.model._lines:
        fixed = (
            f"{line.name} = {float(values[line.name].flat[0])!r}*({line.unit})" if line.is_constant else ""
        )
        usual = f"{fixed} : {line.unit}" if fixed else line.text
        lines[line.name] = f"{line.name} : {line.unit}" if line.name in varying else usual
    for address, stimuli in sweep.inputs.items():
        owner, constant = sweep.circuit.locate(address)
        means = np.ravel(stimuli)[0].mean(np.arange(round(sweep.duration_ms / dt_ms) + 1) * dt_ms)
        if owner == name and means.any():
            assert constant not in varying
            in_si = values[constant].flat[0] + means * sweep.circuit.constant(address).unit.in_si
            namespace["played"], unit = brian2.TimedArray(in_si, dt_ms * brian2.ms), plan.units[constant]
            lines[constant] = f"{constant} = played(t)*{unit} : {unit} (shared, constant over dt)"
    size, spiking = (sweep.copies, population.size), spike_options(spiking_of(plan.lines))
    group = brian2.NeuronGroup(
        np.prod(size), "\n".join(lines.values()), method, namespace=namespace, **spiking
    )
    group.set_states(
        {k: np.broadcast_to(values[k], size).ravel() for k in [*varying, *plan.states]}, units=False
    )
    return group
