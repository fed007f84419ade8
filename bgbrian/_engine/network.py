"""Assembling a plan into Brian2 NeuronGroups, Synapses and monitors, on the current device."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import brian2
import numpy as np

from bgbrian._engine import functions, probes
from bgbrian._engine.groups import fast_group, run_each_step, stock_group
from bgbrian._engine.plan import (
    GroupPlan,
    Plan,
    ProjectionPlan,
    channel_name,
    readout_name,
    whole_vectors,
)
from bgbrian._engine.sweep import FAST_METHOD

CONTROL = "bg_control"
_CONTROL_MODEL = """
    steps : integer (shared)
    channels : integer (shared)
    step : second (shared)
    done : integer (shared)
"""
# An event rather than a second clock, which drifts against the first in long runs.
_SAMPLING = {"sample": "t_in_timesteps % bg_sample_every == 0"}


def group_name(population: str) -> str:
    return f"cells_{population}"


def synapses_name(projection: str) -> str:
    return f"synapses_{projection}"


@dataclass
class Assembly:
    """`results` holds the variables to read after a run, by `<population>.<what>`."""

    network: brian2.Network
    clock: brian2.Clock
    owners: dict[str, Any] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)

    def add(self, owner: Any) -> Any:
        self.network.add(owner)
        self.owners[owner.name] = owner
        return owner

    def variable(self, address: str) -> Any:
        owner, name = address.split(".")
        return next(found for found in self.network.sorted_objects if found.name == owner).variables[name]


def assemble(
    plan: Plan, copies: int, dt_ms: float, input_rows: Iterator[np.ndarray], *, compiled: bool
) -> Assembly:
    """Everything but the values and the wiring, which differ from chunk to chunk."""
    assembly = Assembly(brian2.Network(name="bg_network"), brian2.Clock(dt_ms * brian2.ms, name="bg_clock"))
    namespace = functions.input_functions(input_rows) | functions.noise_functions()
    namespace |= {f"bg_line_{p.name}": functions.delay_line(p.name) for p in plan.projections}

    control = brian2.NeuronGroup(1, _CONTROL_MODEL, clock=assembly.clock, namespace=namespace, name=CONTROL)
    advance = "done = t_in_timesteps + 1\n_nothing = bg_advance(t_in_timesteps, steps, channels)"
    run_each_step(control, "advance", advance, "before_start")
    assembly.results["done"] = assembly.add(control).variables["done"]
    for group in plan.groups:
        _add_group(assembly, plan, group, copies, namespace, compiled)
    for projection in plan.projections:
        if projection.readout_rows:
            _add_readout(assembly, projection, copies)
        _add_projection(assembly, projection, plan.groups, namespace, compiled)
    return assembly


def _add_group(
    assembly: Assembly, plan: Plan, cells: GroupPlan, copies: int, namespace: dict, compiled: bool
) -> None:
    delayed = {
        p.name: p.projection
        for p in plan.projections
        if p.projection.source == cells.name and _has_delay_line(p)
    }
    variables = {name: cells.units[name] for name in cells.constants if name in cells.per_cell}
    variables |= {"bg_v_before": "volt", "bg_diverged": "1"}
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
            namespace=namespace,
            name=group_name(cells.name),
            **options,
        )

    if plan.method == FAST_METHOD:
        group = fast_group(make_group, cells, variables, compiled)
    else:
        group = stock_group(make_group, cells, variables, plan.method)
    for name, projection in delayed.items():
        arguments = f"{projection.output}, {projection.delay}/dt, bg_delayed_{name}, i, t_in_timesteps"
        code = f"bg_delayed_{name} = bg_line_{name}({arguments})"
        run_each_step(group, f"delay_{name}", code, "before_groups")
    _add_monitors(assembly, plan, group, cells)
    assembly.add(group)


def _add_monitors(assembly: Assembly, plan: Plan, group: brian2.NeuronGroup, cells: GroupPlan) -> None:
    spikes = brian2.SpikeMonitor(group, ["i", "bg_spike_time"], record=False, name=f"spikes_{cells.name}")
    assembly.add(spikes)
    results = {"cell": spikes.variables["i"], "time": spikes.variables["bg_spike_time"]}
    results |= {"v": group.variables["v"], "diverged": group.variables["bg_diverged"]}
    numbers = [k for k in range(len(cells.probes)) if readout_name(cells.name, k) not in plan.sizes]
    if recorded := [f"bg_probe{number}" for number in numbers]:
        samples = brian2.EventMonitor(group, "sample", recorded, record=False, name=f"samples_{cells.name}")
        assembly.add(samples)
        results |= {name: samples.variables[name] for name in recorded}
    if cells.probes:
        restarts = [probes.restart(index, probe.mode) for index, probe in enumerate(cells.probes)]
        group.run_on_event("sample", "\n".join(restarts))
    assembly.results |= {f"{cells.name}.{key}": variable for key, variable in results.items()}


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
    assembly.results[f"{plan.projection.source}.{plan.projection.output}"] = samples.variables["bg_sum"]


def _has_delay_line(plan: ProjectionPlan) -> bool:
    return bool(plan.projection.delay and plan.projection.output)


def _add_projection(
    assembly: Assembly, plan: ProjectionPlan, groups: tuple[GroupPlan, ...], namespace: dict, compiled: bool
) -> None:
    projection = plan.projection
    model = ["weight : 1"]
    source, target = (assembly.owners[group_name(name)] for name in (projection.source, projection.target))
    if projection.output:
        output = f"bg_delayed_{plan.name}" if _has_delay_line(plan) else projection.output
        units = {group.name: group.units for group in groups}.get(projection.target, {})
        heard, unit = f"{output}_pre", units.get(projection.total, "1")
        if plan.has_delays:
            model += ["lag : second", "number : integer"]
            heard = f"bg_line_{plan.name}({heard}, lag/dt, {heard}, number, t_in_timesteps)*{unit}"
        model.append(f"{projection.total}_post = weight*{heard} : {unit} (summed)")
    synapses = brian2.Synapses(
        source,
        target,
        "\n".join(model),
        on_pre=projection.on_spike or None,
        clock=assembly.clock,
        namespace=namespace,
        name=synapses_name(plan.name),
    )
    if projection.output and compiled and not plan.has_delays:
        (summing,) = synapses.summed_updaters.values()
        summing.template = "weighted_sum"
        summing.template_kwds["_source_var"] = source.variables[output]
        summing.template_kwds["_every_var"] = (
            target.variables["bg_sample_every"] if plan.readout_rows else None
        )
    assembly.add(synapses)
