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

from bgbrian._engine import firing, functions, probes, staggered
from bgbrian._engine.plan import (
    GroupPlan,
    Plan,
    ProjectionPlan,
    channel_name,
    input_name,
    previous_input_name,
    readout_name,
    whole_vectors,
)
from bgbrian._engine.sweep import FAST_METHOD
from bgbrian._messages import InputError
from bgbrian._model.plain_group import spike_options
from bgbrian._model.spiking import UNLESS_REFRACTORY

CONTROL = "bg_control"
_CONTROL_MODEL = """
    steps : integer (shared)
    channels : integer (shared)
    step : second (shared)
    done : integer (shared)
"""
# An event rather than a second clock, which drifts against the first in long runs.
_SAMPLING = {"sample": "t_in_timesteps % bg_sample_every == 0"}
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
    namespace = functions.input_functions(input_rows) | functions.noise_functions()
    namespace |= {f"bg_line_{p.name}": functions.delay_line(p.name) for p in plan.projections}

    control = brian2.NeuronGroup(1, _CONTROL_MODEL, clock=assembly.clock, namespace=namespace, name=CONTROL)
    advance = "done = t_in_timesteps + 1\n_nothing = bg_advance(t_in_timesteps, steps, channels)"
    _run_each_step(control, "advance", advance, "before_start")
    assembly.results["done"] = assembly.add(control).variables["done"]
    for group in plan.groups:
        _add_group(assembly, plan, group, copies, namespace, compiled)
    for projection in plan.projections:
        if projection.readout_rows:
            _add_readout(assembly, projection, copies)
        _add_projection(assembly, projection, plan.groups, namespace, compiled)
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
        group = _fast_group(make_group, cells, variables, compiled)
    else:
        group = _stock_group(make_group, cells, variables, plan.method)
    for name, projection in delayed.items():
        arguments = f"{projection.output}, {projection.delay}/dt, bg_delayed_{name}, i, t_in_timesteps"
        code = f"bg_delayed_{name} = bg_line_{name}({arguments})"
        _run_each_step(group, f"delay_{name}", code, "before_groups")
    _add_monitors(assembly, plan, group, cells)
    assembly.add(group)


def _fast_group(
    make_group: Callable[..., brian2.NeuronGroup], cells: GroupPlan, variables: dict[str, str], compiled: bool
) -> brian2.NeuronGroup:
    """A group without equations, which code runners move."""
    step = staggered.derive(cells, compiled)
    variables = (
        variables | {name: cells.units[name] for name in cells.states} | dict.fromkeys(step.scratch, "1")
    )
    singles = [name for name in variables if step.voltages.single_precision and name not in step.doubles]
    columns = [name for table in step.tables for name in table.names]
    model = [f"{name} : {unit}" for name, unit in (variables | dict.fromkeys(columns, "1")).items()]
    model += [f"{name} : {cells.units[name]} (shared)" for name in cells.constants if name in cells.uniform]
    if cells.has_plain_threshold:
        threshold = "v > v_spike and bg_v_before <= v_spike"
        model.append("bg_spike_time = t + dt*(v_spike - bg_v_before)/(v - bg_v_before) : second")
    else:
        threshold = "bg_when < 1"
        model += ["bg_spike_time = t + dt*bg_when : second", *(f"{name} : 1" for name in firing.VARIABLES)]
    dtype = dict.fromkeys([*singles, *columns], np.float32) if compiled else None
    group = make_group(model, threshold=threshold, reset=step.reset, dtype=dtype)
    group.resetter["spike"].check_units = False
    if compiled:
        group.thresholder["spike"].template = "rare_event"

    reads = _input_reads(cells)
    for name in step.previous_inputs:  # the first step has none before it, and stands in for it
        first = f"int(t_in_timesteps == 0)*bg_input({channel_name(name)})"
        reads.insert(0, f"{previous_input_name(name)} = {input_name(name)} + {first}")
    look_up, vector = ("rate_table", "vectorised") if compiled else ("stateupdate", "stateupdate")
    _run_each_step(group, "inputs", "\n".join(reads), "start", vector, single=False)
    _run_each_step(group, "draws", "\n".join(_draws(cells)), "start", vector, single=False)
    for number, table in enumerate(step.tables):
        keywords = {"columns": table.names, "voltage": table.voltage}
        _run_each_step(group, f"rates{number}", table.code, "before_groups", look_up, **keywords)
    for number, loop in enumerate(step.gates):
        _run_each_step(
            group, f"gates{number}", loop.code, "before_groups", vector, single=loop.single_precision
        )
    # Brian2 sums the graded synapses here, which keeps the coupling second order.
    voltages = f"{step.voltages.code}\n{_WATCH}"
    _run_each_step(group, "voltages", voltages, "groups", vector, single=step.voltages.single_precision)
    return group


def _stock_group(
    make_group: Callable[..., brian2.NeuronGroup], cells: GroupPlan, variables: dict[str, str], method: str
) -> brian2.NeuronGroup:
    """A group whose equations one of Brian2's own methods moves."""
    types = {line.name: line.unit for line in cells.lines}
    model = [f"{name} : {types.get(name, unit)}" for name, unit in variables.items()]
    model += [f"{name} : {types[name]} (shared)" for name in cells.constants if name in cells.uniform]
    for line in cells.lines:
        line = line.without_flag("shared")
        if not line.is_constant:
            model.append(
                (line if line.name in cells.spiking.paused else line.without_flag(UNLESS_REFRACTORY)).text
            )
    model += ["bg_refractory : second", "bg_excess : volt"]
    model.append(
        "bg_spike_time = t + dt*clip(bg_excess/(bg_excess - v + v_spike + 1e-30*volt), 0, 1) : second"
    )
    options = spike_options(cells.spiking)
    if not cells.fires_above_threshold:
        options = {"threshold": "v > v_spike and bg_excess <= 0*volt", "reset": options.get("reset", "")}
    group = make_group(model, method=_state_updater(method), **options)
    if group.subexpression_updater:  # after the inputs that it may read
        group.subexpression_updater.when = "after_start"
    records = [probes.record(index, probe.mode, probe.variable) for index, probe in enumerate(cells.probes)]
    _run_each_step(group, "inputs", "\n".join([*_input_reads(cells), *_draws(cells)]), "start")
    _run_each_step(group, "watch", "\n".join(["bg_excess = v - v_spike", _WATCH, *records]), "before_groups")
    return group


def _input_reads(cells: GroupPlan) -> list[str]:
    return [f"{input_name(name)} = bg_input({channel_name(name)})" for name in cells.inputs]


def _draws(cells: GroupPlan) -> list[str]:
    """Numbered from the top, as a stock method numbers the draws behind xi from 0."""
    statements = []
    for number, draw in enumerate(cells.draws):
        function = "bg_uniform" if draw.kind == "rand" else "bg_normal"
        key = "bg_shared_key" if draw.is_shared else "bg_noise_key"
        statements.append(
            f"{draw.name} = {function}({key}, t_in_timesteps, {functions.DRAWS_PER_STEP - 1 - number})"
        )
    return statements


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


def _state_updater(name: str) -> Callable[..., str]:
    def update(equations: Any, variables: Any = None, method_options: Any = None) -> str:
        try:
            code = StateUpdateMethod.stateupdaters[name](equations, variables, method_options)
        except UnsupportedEquationsException as error:
            raise InputError(f"Brian2's method {name} cannot take these equations: {error}") from None
        draws = itertools.count()

        def seeded(call: re.Match[str]) -> str:
            first, second = (f"bg_uniform(bg_noise_key, t_in_timesteps, {next(draws)})" for _ in range(2))
            return f"(sqrt(-2*log({first}))*cos(2*pi*{second}))"

        # Brian2's own random numbers would have their seed compiled in.
        return re.sub(r"\brandn\(\s*\)", seeded, code)

    return update
