"""Assembling a plan into Brian2 NeuronGroups, Synapses and monitors, on the current device."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import brian2
import numpy as np
from brian2.groups.group import CodeRunner
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException

from bgbrian._engine import functions, runge_kutta, staggered
from bgbrian._engine.plan import GroupPlan, Plan, ProjectionPlan, channel_name, input_name
from bgbrian._engine.sweep import FAST_METHOD
from bgbrian._messages import InputError

CONTROL = "bg_control"
_CONTROL_MODEL = """
    steps : integer (shared)
    channels : integer (shared)
    step : second (shared)
    done : integer (shared)
"""
_SPIKE_MODEL = [
    "bg_spike_time = t + dt*(v_spike - bg_v_before)/(v - bg_v_before) : second",
    "bg_sample_every : integer (shared)",
]
# Not a number, or beyond 1 V. It is counted, as a cell may come back from there.
_WATCH = "bg_diverged += 1.0 - int(v*v < 1.0)"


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
    namespace = functions.input_functions(input_rows) | {"bg_uniform": functions.uniform_noise()}
    namespace |= {f"bg_line_{p.name}": functions.delay_line(p.name) for p in plan.projections}

    control = brian2.NeuronGroup(1, _CONTROL_MODEL, clock=assembly.clock, namespace=namespace, name=CONTROL)
    advance = "done = t_in_timesteps + 1\n_nothing = bg_advance(t_in_timesteps, steps, channels)"
    _run_each_step(control, "advance", advance, "before_start")
    assembly.results["done"] = assembly.add(control).variables["done"]
    for group in plan.groups:
        _add_group(assembly, plan, group, copies, namespace, compiled)
    for projection in plan.projections:
        _add_projection(assembly, projection, plan.groups, compiled)
    return assembly


def _run_each_step(
    group: brian2.NeuronGroup, name: str, code: str, when: str, template: str = "stateupdate", **keywords: Any
) -> None:
    if code:
        runner = CodeRunner(
            group, template, code, clock=group.clock, when=when, order=len(group.contained_objects),
            name=f"{group.name}_{name}", check_units=False, template_kwds=keywords,
        )  # fmt: skip
        group.contained_objects.append(runner)


def _add_group(
    assembly: Assembly, plan: Plan, own: GroupPlan, copies: int, namespace: dict, compiled: bool
) -> None:
    scheme = staggered.derive(own, compiled) if plan.method == FAST_METHOD else None
    delayed = {
        p.name: p.projection
        for p in plan.projections
        if p.projection.source == own.name and _has_delay_line(p)
    }
    with_noise = _noise_replacer()
    per_cell = _per_cell_variables(own, scheme, delayed)
    single = list(per_cell) if scheme and scheme.single_precision else []

    model = [f"{name} : {unit}" for name, unit in per_cell.items()]
    model += [f"{name} : {own.units[name]} (shared)" for name in own.constants if name not in own.per_cell]
    model += [f"{channel_name(name)} : integer" for name in own.inputs]
    if scheme:
        model += [f"{name} : 1" for name in scheme.columns]
    else:
        model += [with_noise(line.text) for line in own.lines if not line.is_constant]
    group = brian2.NeuronGroup(
        own.padded_size(copies),
        "\n".join([*model, *_SPIKE_MODEL]),
        method=_state_updater(plan.method, own, with_noise),
        threshold="v > v_spike and bg_v_before <= v_spike",
        reset="",
        events={"sample": "t_in_timesteps % bg_sample_every == 0"} if own.probes else {},
        dtype=dict.fromkeys([*single, *scheme.columns], np.float32) if scheme and compiled else None,
        clock=assembly.clock,
        namespace=namespace,
        name=group_name(own.name),
    )
    if compiled:
        group.thresholder["spike"].template = "rare_event"
    _add_stepping(group, own, scheme, compiled)
    for name, projection in delayed.items():
        arguments = f"{projection.output}, {projection.delay}/dt, bg_delayed_{name}, i, t_in_timesteps"
        code = f"bg_delayed_{name} = bg_line_{name}({arguments})"
        _run_each_step(group, f"delay_{name}", code, "before_groups")
    _add_monitors(assembly, group, own)
    assembly.add(group)


def _per_cell_variables(own: GroupPlan, scheme: staggered.Scheme | None, delayed: dict) -> dict[str, str]:
    """With their units. Under a stock method the states are declared by their equations instead."""
    variables = {name: own.units[name] for name in own.constants if name in own.per_cell}
    variables |= {"bg_v_before": "volt", "bg_diverged": "1"}
    variables |= {f"bg_probe{index}{part}": "1" for index in range(len(own.probes)) for part in ("", "_next")}
    variables |= {f"bg_delayed_{name}": own.units[projection.output] for name, projection in delayed.items()}
    if scheme is None:
        return variables | {"bg_noise_key": "1"}
    variables |= {name: own.units[name] for name in own.states}
    return variables | dict.fromkeys(
        [*scheme.carries, *(f"bg_previous_{n}" for n in scheme.previous_inputs)], "1"
    )


def _add_stepping(
    group: brian2.NeuronGroup, own: GroupPlan, scheme: staggered.Scheme | None, compiled: bool
) -> None:
    reads = [f"{input_name(name)} = bg_input({channel_name(name)})" for name in own.inputs]
    if scheme is None:
        records = [
            staggered.record(index, probe.mode, probe.variable) for index, probe in enumerate(own.probes)
        ]
        _run_each_step(group, "inputs", "\n".join(reads), "start")
        _run_each_step(group, "watch", "\n".join(["bg_v_before = v", _WATCH, *records]), "before_groups")
        return
    for name in scheme.previous_inputs:  # the first step has none before it, and stands in for it
        first = f"int(t_in_timesteps == 0)*bg_input({channel_name(name)})"
        reads.insert(0, f"bg_previous_{name} = {input_name(name)} + {first}")
    table, vector = ("rate_table", "vectorised") if compiled else ("stateupdate", "stateupdate")
    single = scheme.single_precision
    _run_each_step(group, "inputs", "\n".join(reads), "start", vector, single=False)
    _run_each_step(group, "rates", scheme.table, "before_groups", table, columns=scheme.columns)
    # Brian2 sums the graded synapses between these two, which keeps the coupling second order.
    _run_each_step(group, "gates", scheme.gates, "before_groups", vector, single=single)
    _run_each_step(group, "voltage", f"{scheme.voltage}\n{_WATCH}", "groups", vector, single=single)


def _add_monitors(assembly: Assembly, group: brian2.NeuronGroup, own: GroupPlan) -> None:
    spikes = brian2.SpikeMonitor(group, ["i", "bg_spike_time"], record=False, name=f"spikes_{own.name}")
    assembly.add(spikes)
    found = {"cell": spikes.variables["i"], "time": spikes.variables["bg_spike_time"]}
    found |= {"v": group.variables["v"], "diverged": group.variables["bg_diverged"]}
    if own.probes:
        # An event rather than a second clock, which drifts against the first in long runs.
        probes = [f"bg_probe{index}" for index in range(len(own.probes))]
        samples = brian2.EventMonitor(group, "sample", probes, record=False, name=f"samples_{own.name}")
        assembly.add(samples)
        found |= {name: samples.variables[name] for name in probes}
        restarts = [staggered.restart(index, probe.mode) for index, probe in enumerate(own.probes)]
        group.run_on_event("sample", "\n".join(restarts))
    assembly.results |= {f"{own.name}.{key}": variable for key, variable in found.items()}


def _has_delay_line(plan: ProjectionPlan) -> bool:
    return bool(plan.projection.delay and plan.projection.output)


def _add_projection(
    assembly: Assembly, plan: ProjectionPlan, groups: tuple[GroupPlan, ...], compiled: bool
) -> None:
    projection = plan.projection
    model = "weight : 1"
    source, target = (assembly.owners[group_name(name)] for name in (projection.source, projection.target))
    if projection.output:
        output = f"bg_delayed_{plan.name}" if _has_delay_line(plan) else projection.output
        unit = next(group for group in groups if group.name == projection.target).units[projection.total]
        model += f"\n{projection.total}_post = weight*{output}_pre : {unit} (summed)"
    synapses = brian2.Synapses(
        source, target, model, on_pre=projection.on_spike or None,
        clock=assembly.clock, namespace={}, name=synapses_name(plan.name),
    )  # fmt: skip
    if projection.output and compiled:
        (summing,) = synapses.summed_updaters.values()
        summing.template = "weighted_sum"
        summing.template_kwds["_source_var"] = source.variables[output]
    assembly.add(synapses)


def _noise_replacer() -> Callable[[str], str]:
    """Swaps Brian2's random numbers, whose seed is compiled in, for our own."""
    draws = itertools.count()

    def replacement(call: re.Match[str]) -> str:
        first, second = (f"bg_uniform(bg_noise_key, t_in_timesteps, {next(draws)})" for _ in range(2))
        return f"(sqrt(-2*log({first}))*cos(2*pi*{second}))" if call[1] else first

    return lambda code: re.sub(r"\brand(n?)\(\s*\)", replacement, code.replace("(constant over dt)", ""))


def _state_updater(name: str, own: GroupPlan, with_noise: Callable[[str], str]) -> Callable[..., str]:
    def update(equations: Any, variables: Any = None, method_options: Any = None) -> str:
        if name == runge_kutta.GENERAL_METHOD:
            return runge_kutta.step(own)
        try:
            return with_noise(StateUpdateMethod.stateupdaters[name](equations, variables, method_options))
        except UnsupportedEquationsException as error:
            raise InputError(f"Brian2's method {name} cannot take these equations: {error}") from None

    return update
