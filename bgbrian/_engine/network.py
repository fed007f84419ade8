"""Assembling a plan into Brian2 NeuronGroups, Synapses and monitors, on the current device."""

from typing import Any

import brian2
from brian2.equations.equations import SUBEXPRESSION

from bgbrian._engine import functions, probes, stimulator
from bgbrian._engine.assembly import Assembly, emitter_name, group_name
from bgbrian._engine.gates import published_name
from bgbrian._engine.groups import SAMPLING, fast_group, run_each_step, stock_group
from bgbrian._engine.plan import (
    TICK_EVERY,
    ControllerPlan,
    GroupPlan,
    Plan,
    channel_name,
    input_name,
    readout_name,
)
from bgbrian._engine.routines.sources import PlayedSource, PoissonSource
from bgbrian._engine.synapses.objects import add_junctions, add_sum, add_synapses
from bgbrian._model.sources import POISSON, RATE

_REFRACTORINESS = ("lastspike", "not_refractory")


def assemble(plan: Plan, copies: int, *, compiled: bool) -> Assembly:
    """Everything but the step, the values and the wiring, which differ from chunk to chunk."""
    clock = brian2.Clock(1 * brian2.ms, name="bg_clock")
    network = brian2.Network(name="bg_network")
    assembly = Assembly(network, clock, functions.noise_functions(), copies, compiled)
    assembly.changing += ["bg_clock.timestep", "bg_clock.t"]
    for group in plan.groups:
        _add_group(assembly, plan, group)
    for summed in plan.sums:
        add_sum(assembly, plan, summed)
    for synapses in plan.synapses:
        add_synapses(assembly, plan, synapses)
    add_junctions(assembly, plan)
    return assembly


def _add_group(assembly: Assembly, plan: Plan, cells: GroupPlan) -> None:
    compiled = assembly.is_compiled
    delayed = {summed.name: summed for summed in plan.sums if summed.source == cells.name and summed.delay}
    variables = {name: cells.units[name] for name in cells.constants if name in cells.per_cell}
    variables |= {"bg_v_before": "volt", "bg_diverged": "1"} | {total: "1" for total, _ in cells.sensed}
    variables |= {f"bg_probe{k}{part}": "1" for k in range(len(cells.probes)) for part in ("", "_next")}
    variables |= {f"bg_delayed_{name}": cells.units[p.output] for name, p in delayed.items()}
    declared = ["bg_sample_every : integer (shared)", *(f"{channel_name(k)} : integer" for k in cells.inputs)]
    declared += ["bg_noise_key : 1", "bg_shared_key : 1"] if cells.is_noisy else []

    def make_group(model: list[str], **options: Any) -> brian2.NeuronGroup:
        return brian2.NeuronGroup(
            cells.padded_size(assembly.copies),
            "\n".join([*model, *declared]),
            events=dict(SAMPLING) if cells.probes else {},
            clock=assembly.clock,
            namespace=assembly.namespace,
            name=group_name(cells.name),
            **options,
        )

    if isinstance(cells, ControllerPlan):
        group, tick = stimulator.controller_group(
            make_group, cells, variables, assembly.add_delay_line, compiled
        )
        assembly.run_every(f"{group.name}.{TICK_EVERY}", tick)
    elif cells.is_fast:
        group = fast_group(make_group, cells, variables, compiled)
    else:
        group = stock_group(make_group, cells, variables, plan.method)
    for name, summed in delayed.items():
        arguments = f"{published_name(cells, summed.output)}, {summed.delay}/dt, bg_delayed_{name}, i"
        code = f"bg_delayed_{name} = {assembly.add_delay_line(name)}({arguments})"
        run_each_step(group, f"delay_{name}", code, "before_groups")
    for sensor in [summed for summed in plan.sums if summed.role == "sensor"]:
        if sensor.source == cells.name:
            emptying = run_each_step(
                group, sensor.output, f"{sensor.output} = 0", "start", order=stimulator.TICK
            )
            assembly.run_every(f"{group_name(sensor.target)}.{TICK_EVERY}", emptying)
    (_add_source if cells.source else _add_spike_monitor)(assembly, group, cells)
    _add_sampling(assembly, plan, group, cells)
    assembly.add(group)
    for name in cells.inputs:
        assembly.inputs.append((f"{group.name}.{input_name(name)}", f"{group.name}.{channel_name(name)}"))
    parameters = {name for name, line in group.equations.items() if line.type != SUBEXPRESSION}
    given = {
        *cells.given,
        "bg_sample_every",
        "bg_noise_key",
        "bg_shared_key",
        *map(channel_name, cells.inputs),
    }
    assembly.changing += [f"{group.name}.{name}" for name in sorted(parameters - given)]
    assembly.changing += [f"{group.name}.{name}" for name in _REFRACTORINESS if name in group.variables]


def _add_spike_monitor(assembly: Assembly, group: brian2.NeuronGroup, cells: GroupPlan) -> None:
    """With the variables that tell whether the group has failed."""
    recorded, watched = {"cell": "i", "time": "bg_spike_time"}, {"v": "v", "diverged": "bg_diverged"}
    timing = {}
    if isinstance(cells, ControllerPlan):
        recorded["amplitude"] = "bg_delivered_amplitude"
        watched = {"fault": "bg_fault", "fault_time": "bg_fault_time"}
        timing = {"when": "start", "order": stimulator.RECORD}
    name = emitter_name(cells.name)
    assembly.add(brian2.SpikeMonitor(group, list(recorded.values()), record=False, name=name, **timing))
    assembly.results |= {f"{cells.name}.{key}": f"{name}.{line}" for key, line in recorded.items()}
    assembly.results |= {f"{cells.name}.{key}": f"{group.name}.{line}" for key, line in watched.items()}


def _add_source(assembly: Assembly, group: brian2.NeuronGroup, cells: GroupPlan) -> None:
    """Played spikes are known beforehand, so they are no result."""
    name = emitter_name(cells.name)
    if cells.source != POISSON:
        assembly.add(PlayedSource(name, group, cells.size, assembly.copies))
        return
    rate, size = published_name(cells, RATE), cells.size * assembly.copies
    assembly.add(PoissonSource(name, group, rate, is_steady=RATE in cells.given, size=size))
    assembly.results |= {f"{cells.name}.{key}": f"{name}.{key}" for key in ("cell", "time")}
    assembly.results[f"{cells.name}.diverged"] = f"{group.name}.bg_diverged"


def _add_sampling(assembly: Assembly, plan: Plan, group: brian2.NeuronGroup, cells: GroupPlan) -> None:
    every = f"{group.name}.bg_sample_every"
    numbers = [k for k in range(len(cells.probes)) if readout_name(cells.name, k) not in plan.sizes]
    if recorded := [f"bg_probe{number}" for number in numbers]:
        samples = brian2.EventMonitor(group, "sample", recorded, record=False, name=f"samples_{cells.name}")
        assembly.add(samples)
        assembly.results |= {f"{cells.name}.{name}": f"{samples.name}.{name}" for name in recorded}
        assembly.run_every(every, samples)
    if cells.probes:
        restarts = [probes.restart(index, probe.mode) for index, probe in enumerate(cells.probes)]
        group.run_on_event("sample", "\n".join(restarts))
        assembly.run_every(every, group.thresholder["sample"], group.resetter["sample"])
