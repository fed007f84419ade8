"""Assembling a plan into Brian2 NeuronGroups, Synapses and monitors, on the current device."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import brian2
from brian2.equations.equations import SUBEXPRESSION

from bgbrian._engine import functions, probes, stimulator
from bgbrian._engine.groups import fast_group, run_each_step, stock_group
from bgbrian._engine.plan import (
    TICK_EVERY,
    ControllerPlan,
    GroupPlan,
    Plan,
    ProjectionPlan,
    channel_name,
    input_name,
    readout_name,
    whole_vectors,
)
from bgbrian._engine.sweep import FAST_METHOD

# An event of all cells, which is looked for only in the steps that have a sample.
_SAMPLING = {"sample": "True"}
_REFRACTORINESS = ("lastspike", "not_refractory")


def group_name(population: str) -> str:
    return f"cells_{population}"


def synapses_name(projection: str) -> str:
    return f"synapses_{projection}"


@dataclass
class Assembly:
    """Variables go by their address, `<owner>.<name>`."""

    network: brian2.Network
    clock: brian2.Clock
    namespace: dict[str, Any]
    owners: dict[str, Any] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)  # what to read, by `<population>.<what>`
    changing: list[str] = field(default_factory=list)  # what steps change, apart from monitors and queues
    inputs: list[tuple[str, str]] = field(default_factory=list)  # where stimuli go, and each cell's channel
    intervals: dict[str, str] = field(default_factory=dict)  # in steps, of objects that do not run in each
    delay_lines: dict[str, functions.DelayLine] = field(default_factory=dict)

    def add(self, owner: Any) -> Any:
        self.network.add(owner)
        self.owners[owner.name] = owner
        return owner

    def add_delay_line(self, name: str) -> str:
        """Returns its function's name."""
        self.delay_lines[f"_line_{name}"] = line = functions.DelayLine()
        self.namespace[f"bg_line_{name}"] = line.function(f"_line_{name}")
        return f"bg_line_{name}"

    def run_every(self, interval: str, *objects: Any) -> None:
        self.intervals |= {one.name: interval for one in objects}

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {one.name: one for one in [self.clock, *self.network.sorted_objects]}

    def variable(self, address: str) -> Any:
        owner, name = address.split(".")
        return self._by_name[owner].variables[name]

    @property
    def monitors(self) -> list[brian2.EventMonitor]:
        return [owner for owner in self.owners.values() if isinstance(owner, brian2.EventMonitor)]

    @property
    def pathways(self) -> list[Any]:
        return [pathway for owner in self.owners.values() for pathway in getattr(owner, "_pathways", ())]

    def schedule(self) -> list[tuple[Any, str | None]]:
        """Generate the code objects of a step. They come in order, each with its interval if it has one."""
        self.network._clocks = {self.clock}
        self.network.before_run({})
        active = [one for one in self.network.sorted_objects if one.active]
        return [(code, self.intervals.get(one.name)) for one in active for code in one.code_objects]


def assemble(plan: Plan, copies: int, *, compiled: bool) -> Assembly:
    """Everything but the step, the values and the wiring, which differ from chunk to chunk."""
    clock = brian2.Clock(1 * brian2.ms, name="bg_clock")
    assembly = Assembly(brian2.Network(name="bg_network"), clock, functions.noise_functions())
    assembly.changing += ["bg_clock.timestep", "bg_clock.t"]
    for group in plan.groups:
        _add_group(assembly, plan, group, copies, compiled)
    for projection in plan.projections:
        if projection.readout_rows:
            _add_readout(assembly, projection, copies)
        _add_projection(assembly, projection, plan.groups, compiled)
    return assembly


def _add_group(assembly: Assembly, plan: Plan, cells: GroupPlan, copies: int, compiled: bool) -> None:
    delayed = {
        p.name: p.projection
        for p in plan.projections
        if p.projection.source == cells.name and _has_delay_line(p)
    }
    variables = {name: cells.units[name] for name in cells.constants if name in cells.per_cell}
    variables |= {"bg_v_before": "volt", "bg_diverged": "1"} | {total: "1" for total, _ in cells.sensed}
    variables |= {f"bg_probe{k}{part}": "1" for k in range(len(cells.probes)) for part in ("", "_next")}
    variables |= {f"bg_delayed_{name}": cells.units[p.output] for name, p in delayed.items()}
    declared = ["bg_sample_every : integer (shared)", *(f"{channel_name(k)} : integer" for k in cells.inputs)]
    declared += ["bg_noise_key : 1", "bg_shared_key : 1"] if cells.is_noisy else []

    def make_group(model: list[str], **options: Any) -> brian2.NeuronGroup:
        return brian2.NeuronGroup(
            cells.padded_size(copies),
            "\n".join([*model, *declared]),
            events=dict(_SAMPLING) if cells.probes else {},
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
    elif plan.method == FAST_METHOD:
        group = fast_group(make_group, cells, variables, compiled)
    else:
        group = stock_group(make_group, cells, variables, plan.method)
    for name, projection in delayed.items():
        arguments = f"{projection.output}, {projection.delay}/dt, bg_delayed_{name}, i"
        code = f"bg_delayed_{name} = {assembly.add_delay_line(name)}({arguments})"
        run_each_step(group, f"delay_{name}", code, "before_groups")
    for sensor in [p.projection for p in plan.projections if p.role == "sensor"]:
        if sensor.source == cells.name:
            emptying = run_each_step(
                group, sensor.output, f"{sensor.output} = 0", "start", order=stimulator.TICK
            )
            assembly.run_every(f"{group_name(sensor.target)}.{TICK_EVERY}", emptying)
    _add_spike_monitor(assembly, group, cells)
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
    name = f"spikes_{cells.name}"
    assembly.add(brian2.SpikeMonitor(group, list(recorded.values()), record=False, name=name, **timing))
    assembly.results |= {f"{cells.name}.{key}": f"{name}.{line}" for key, line in recorded.items()}
    assembly.results |= {f"{cells.name}.{key}": f"{group.name}.{line}" for key, line in watched.items()}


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


def _add_readout(assembly: Assembly, plan: ProjectionPlan, copies: int) -> None:
    """A group whose members are weighted sums of a population's probe."""
    group = brian2.NeuronGroup(
        whole_vectors(copies * plan.readout_rows),
        "bg_sum : 1\nbg_sample_every : integer (shared)",
        events=dict(_SAMPLING),
        clock=assembly.clock,
        namespace={},
        name=group_name(plan.name),
    )
    assembly.add(group)
    samples = assembly.add(
        brian2.EventMonitor(group, "sample", "bg_sum", record=False, name=f"samples_{plan.name}")
    )
    assembly.results[f"{plan.projection.source}.{plan.projection.output}"] = f"{samples.name}.bg_sum"
    assembly.run_every(f"{group.name}.bg_sample_every", group.thresholder["sample"], samples)


def _has_delay_line(plan: ProjectionPlan) -> bool:
    return bool(plan.projection.delay and plan.projection.output)


def _add_projection(
    assembly: Assembly, plan: ProjectionPlan, groups: tuple[GroupPlan, ...], compiled: bool
) -> None:
    projection = plan.projection
    model = ["weight : 1"]
    source, target = (assembly.owners[group_name(name)] for name in (projection.source, projection.target))
    if projection.output:
        output = f"bg_delayed_{plan.name}" if _has_delay_line(plan) else projection.output
        units = {group.name: group.units for group in groups}.get(projection.target, {})
        heard, unit = f"{output}_pre", units.get(projection.total, "1")
        heard += f"*({unit})" if plan.role != "synapse" else ""
        if plan.has_delays:
            model += ["lag : second", "number : integer"]
            heard = f"{assembly.add_delay_line(plan.name)}({heard}, lag/dt, {heard}, number)*{unit}"
        model.append(f"{projection.total}_post = weight*{heard} : {unit} (summed)")
    synapses = brian2.Synapses(
        source,
        target,
        "\n".join(model),
        on_pre=projection.on_spike or None,
        clock=assembly.clock,
        namespace=assembly.namespace,
        name=synapses_name(plan.name),
    )
    for summing in synapses.summed_updaters.values():
        if plan.readout_rows:
            assembly.run_every(f"{target.name}.bg_sample_every", summing)
        if plan.role == "sensor":
            summing.when, summing.order = "start", stimulator.SENSE
            assembly.run_every(f"{target.name}.{TICK_EVERY}", summing)
        if plan.role == "electrode":
            summing.when, summing.order = "start", stimulator.DRIVE
        if compiled and not plan.has_delays:
            summing.template = "weighted_sum"
            summing.template_kwds["_source_var"] = source.variables[output]
    assembly.add(synapses)
