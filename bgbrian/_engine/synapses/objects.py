"""Projections as Brian2 Synapses: weighted sums, and synapses with states or statements of their own."""

from collections.abc import Sequence
from typing import Any

import brian2
import numpy as np
from brian2.core.variables import ArrayVariable, Variables

from bgbrian._engine import stimulator
from bgbrian._engine.assembly import (
    BY_ROUTINE,
    CATCHING_UP,
    Assembly,
    emitter_name,
    group_name,
    synapses_name,
)
from bgbrian._engine.gates import published_name
from bgbrian._engine.groups import FORECAST, MOVE_SYNAPSES, SAMPLING, SOLVE, SUM, run_each_step
from bgbrian._engine.plan import (
    TICK_EVERY,
    Plan,
    SumPlan,
    SynapsePlan,
    gain_name,
    synaptic_readout_name,
    whole_vectors,
)
from bgbrian._engine.routines.junctions import Junctions, Link
from bgbrian._engine.routines.spike_queue import SpikeQueue
from bgbrian._engine.staggered import UNCOUPLED_CHANGE
from bgbrian._engine.synapses.at_spikes import event_code
from bgbrian._engine.synapses.each_step import (
    catch_up_code,
    delayed_names,
    probe_code,
    step_code,
    variables_of,
)
from bgbrian._engine.synapses.variables import ARRIVAL, LAG, NUMBER, OWN, SALT, WEIGHT, linearised_names
from bgbrian._model.symbolic import names_in
from bgbrian._model.synapses.synapse import POST, PRE


def add_sum(assembly: Assembly, plan: Plan, summed: SumPlan) -> None:
    if summed.readout_rows:
        _add_readout(assembly, summed.name, summed.readout_rows, f"{summed.source}.{summed.output}")
    source, target = (assembly.owners[group_name(name)] for name in (summed.source, summed.target))
    is_synapse = summed.role == "synapse" and not summed.readout_rows
    output = published_name(plan.group(summed.source), summed.output) if is_synapse else summed.output
    output = f"bg_delayed_{summed.name}" if summed.delay else output
    model, heard = [f"{WEIGHT} : 1"], f"{output}_pre"
    if summed.has_delays:
        model += [f"{LAG} : 1", f"{NUMBER} : integer"]
        heard = f"{assembly.add_delay_line(summed.name)}({heard}, {LAG}/dt, {heard}, {NUMBER})"
    synapses = _add_synapses(assembly, summed.name, (summed.source, summed.target), model)
    summing = _sum_into(synapses, "sum", f"_synaptic_var = {WEIGHT}*{heard}", f"{summed.total}_post")
    if summed.readout_rows:
        assembly.run_every(f"{target.name}.bg_sample_every", summing)
    if summed.role == "sensor":
        summing.when, summing.order = "start", stimulator.SENSE
        assembly.run_every(f"{target.name}.{TICK_EVERY}", summing)
    if summed.role == "electrode":
        summing.when, summing.order = "start", stimulator.DRIVE
    if assembly.is_compiled and not summed.has_delays and isinstance(source.variables[output], ArrayVariable):
        summing.template = "weighted_sum"
        summing.template_kwds["_source_var"] = source.variables[output]
    assembly.add(synapses)


def add_synapses(assembly: Assembly, plan: Plan, pathway: SynapsePlan) -> None:
    changing = variables_of(pathway)
    fixed = [name for name in pathway.constants if name.startswith(OWN) and "bg_draw" not in name]
    fixed += [SALT] * bool(pathway.draws or pathway.event_draws) + [ARRIVAL] * (not assembly.is_compiled)
    fixed += [LAG] * pathway.delays_source + [f"{OWN}share{number}" for number in range(len(pathway.probes))]
    indices = [NUMBER] * pathway.delays_source + [
        f"{OWN}row{number}" for number in range(len(pathway.probes))
    ]
    model = [*(f"{name} : 1" for name in [*fixed, *changing]), *(f"{name} : integer" for name in indices)]
    synapses = _add_synapses(assembly, pathway.name, pathway.ends, model)
    changing += [WEIGHT] * any(each.target == WEIGHT for each in (*pathway.on_pre, *pathway.on_post))
    assembly.changing += [f"{synapses.name}.{name}" for name in dict.fromkeys(changing)]
    if pathway.gives_weights:
        assembly.kept[f"{pathway.name}.final weights"] = f"{synapses.name}.{WEIGHT}"

    for name in delayed_names(pathway):
        assembly.add_delay_line(f"{pathway.name}_{name}")
    moves = step_code(pathway, f"bg_line_{pathway.name}")
    moving = run_each_step(synapses, "step", moves, "groups", order=MOVE_SYNAPSES)
    if assembly.is_compiled:
        moving.template, moving.template_kwds = "each_synapse", {"in_order": pathway.delays_source}
    assembly.run_every(CATCHING_UP, run_each_step(synapses, "catch_up", catch_up_code(pathway), "start"))
    for number, rows in enumerate(pathway.probe_rows):
        readout = _add_readout(
            assembly, synaptic_readout_name(pathway.name, number), rows, f"{pathway.name}.synapses{number}"
        )
        row, total = f"{OWN}row{number}", f"{OWN}readout{number}"
        synapses.variables.add_reference(total, readout, "bg_sum", index=row)
        synapses.variables.add_constant(f"{total}_size", len(readout))
        code = probe_code(pathway, number)
        summing = _sum_into(synapses, f"probe{number}", code, total, row, f"{total}_size")
        summing.order = FORECAST
        assembly.run_every(f"{readout.name}.bg_sample_every", summing)
    if pathway.on_pre or pathway.on_post:
        _add_queue(assembly, plan, pathway, synapses)
    assembly.add(synapses)


def add_junctions(assembly: Assembly, plan: Plan) -> None:
    """One solver for all the sums that follow the voltages."""
    links = [
        Link(
            assembly.owners[synapses_name(pathway.name)],
            linearised_names(number),
            gain_name(total),
            total,
            reads_source=plan.group(pathway.ends[0]).is_coupled
            and "v_pre" in names_in(pathway.value(output)),
        )
        for pathway in plan.synapses
        for number, (output, total) in enumerate(zip(pathway.outputs, pathway.totals, strict=True))
    ]
    sizes = {assembly.owners[group_name(group.name)]: group.size for group in plan.groups if group.is_coupled}
    if links:
        assembly.add(Junctions(links, sizes, assembly.copies, UNCOUPLED_CHANGE, SOLVE))


def _add_synapses(
    assembly: Assembly, name: str, ends: tuple[str, str], model: Sequence[str]
) -> brian2.Synapses:
    source, target = (assembly.owners[group_name(end)] for end in ends)
    options = {"clock": assembly.clock, "namespace": assembly.namespace, "name": synapses_name(name)}
    synapses = brian2.Synapses(source, target, "\n".join(model), **options)
    synapses._connect_called = True  # the wiring is a value like any other
    return synapses


def _sum_into(
    synapses: brian2.Synapses,
    name: str,
    code: str,
    total: str,
    index: str = "_synaptic_post",
    size: str = "N_post",
) -> Any:
    """Brian2's summed variable, in SI units and by any index. `code` sets `_synaptic_var`."""
    keywords = {"_target_var": synapses.variables[total], "_index_var": synapses.variables[index]}
    keywords |= {"_target_size_name": size, "_target_start": 0, "_target_stop": -1}
    options = {
        "template": "summed_variable",
        "template_kwds": keywords,
        "needed_variables": [total, index, size],
    }
    return run_each_step(synapses, name, code, "groups", order=SUM, **options)


def _add_readout(assembly: Assembly, name: str, rows: int, result: str) -> brian2.NeuronGroup:
    """A group whose members are weighted sums of a probe."""
    group = brian2.NeuronGroup(
        whole_vectors(assembly.copies * rows),
        "bg_sum : 1\nbg_sample_every : integer (shared)",
        events=dict(SAMPLING),
        clock=assembly.clock,
        namespace={},
        name=group_name(name),
    )
    assembly.add(group)
    samples = assembly.add(
        brian2.EventMonitor(group, "sample", "bg_sum", record=False, name=f"samples_{name}")
    )
    assembly.results[result] = f"{samples.name}.bg_sum"
    assembly.run_every(f"{group.name}.bg_sample_every", group.thresholder["sample"], samples)
    return group


def _add_queue(assembly: Assembly, plan: Plan, pathway: SynapsePlan, synapses: brian2.Synapses) -> None:
    written = [statement.target for statement in (*pathway.on_pre, *pathway.on_post)]
    changed_ends = [f"_synaptic{end}" for end in (PRE, POST) if any(name.endswith(end) for name in written)]
    for index in changed_ends:  # the queue sees to that, so Brian2 need not
        synapses.variables[index].unique = True
    emitters = [assembly.owners[emitter_name(end)] for end in pathway.ends]
    queue = assembly.add(SpikeQueue(synapses, emitters, ARRIVAL, changed_ends))
    for end, key in enumerate(("on_pre", "on_post")):
        if getattr(pathway, key):
            code = event_code(pathway, key, *map(plan.group, pathway.ends))
            queue.runners[end] = runner = run_each_step(synapses, key, code, "synapses", template="synapses")
            runner.variables = Variables(runner)
            if assembly.is_compiled:
                runner.template = "at_spikes"
                runner.template_kwds = {"queue": queue.name, "end": end, "arrival": ARRIVAL}
                runner.variables.add_auxiliary_variable(ARRIVAL, dtype=np.float64)
            else:
                runner.variables.add_object("_queue", queue)
            assembly.run_every(BY_ROUTINE, runner)
