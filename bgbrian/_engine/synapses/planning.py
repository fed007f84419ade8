"""The plan of a pathway's synapses, which is all that their code depends on."""

import zlib
from dataclasses import replace

from bgbrian._engine.plan import GroupPlan, SynapsePlan
from bgbrian._engine.sweep import EACH, FINAL, SUM, Probe, Sweep
from bgbrian._engine.synapses.pathway import CONTEXT, Pathway, readout_rows
from bgbrian._engine.synapses.variables import OWN
from bgbrian._model.lines import Line
from bgbrian._model.recordable import recordable
from bgbrian._model.synapses.start import lines_seen_by_synapse
from bgbrian._model.synapses.synapse import POST, PRE, WEIGHT, is_of_cell
from bgbrian._model.synapses.timing import event_driven_states


def plan_synapses(sweep: Sweep, pathway: Pathway, source: GroupPlan, target: GroupPlan) -> SynapsePlan:
    draws = [draw.name for draw in (*pathway.draws, *pathway.event_draws)]
    own_names = {*pathway.synapse.uses, *pathway.synapse.by_name, WEIGHT} - {"t", "dt"}
    names = {name: OWN + name for name in own_names if not is_of_cell(name)}
    names |= {name: OWN + CONTEXT[name] for name in own_names.intersection(CONTEXT)}
    synapse, acting = pathway.synapse.renamed(names), pathway.acting.renamed(names)
    outputs = [replace(line, name=f"{OWN}sum{number}") for number, line in enumerate(synapse.sums)]
    numbers = [names[name] for name in (WEIGHT, *CONTEXT, *draws) if name in names]
    numbers = [name for name in numbers if name not in synapse.by_name]
    lines = [*synapse.lines, *outputs, *(Line(name, False, "0", "1", "") for name in numbers)]
    steady = {"dt", *numbers}.difference(OWN + draw for draw in draws)
    for group, suffix in ((source, PRE), (target, POST)):
        lines += lines_seen_by_synapse(group.lines, suffix, synapse.uses)
        steady |= {name + suffix for name in group.given}

    event_driven = event_driven_states(synapse, lines, steady, acting.states)
    event_driven = [name for name in event_driven if name != OWN + WEIGHT]
    probes = {key: probe for key, probe in pathway.probes.items() if probe.mode != FINAL}
    probed = []
    for probe in probes.values():
        recorded = recordable(sweep.circuit, probe.variable)
        is_each = probe.weights is None and not recorded.by_target
        probed.append(Probe(names[recorded.line.name], weights=EACH if is_each else SUM))
    return SynapsePlan(
        name=pathway.name,
        size=0,
        lines=tuple(lines),
        per_cell=frozenset(),
        zeros=frozenset(),
        inputs=(),
        probes=tuple(probed),
        outputs=tuple(line.name for line in outputs),
        totals=tuple(line.name for line in synapse.sums),
        draws=tuple(replace(draw, name=OWN + draw.name) for draw in pathway.draws),
        written=tuple(name for name in synapse.states if name in synapse.written and name != OWN + WEIGHT),
        ends=pathway.ends,
        on_pre=synapse.on_pre,
        on_post=synapse.on_post,
        event_draws=tuple(replace(draw, name=OWN + draw.name) for draw in pathway.event_draws),
        event_driven=tuple(event_driven),
        probe_rows=tuple(readout_rows(sweep, pathway, probe)[0] for probe in probes.values()),
        delay=pathway.delay,
        has_delays=pathway.wiring.delays_ms is not None,
        gives_weights=len(probes) < len(pathway.probes),
        salt=zlib.crc32(pathway.name.encode()),
    )
