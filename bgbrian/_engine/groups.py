"""A population as a NeuronGroup, moved by the fast integrator or by one of Brian2's own."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import brian2
import numpy as np
from brian2.groups.group import CodeRunner
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException

from bgbrian._engine import firing, functions, probes, staggered
from bgbrian._engine.plan import (
    GroupPlan,
    channel_name,
    input_name,
    previous_input_name,
)
from bgbrian._messages import InputError
from bgbrian._model.plain_group import spike_options
from bgbrian._model.spiking import UNLESS_REFRACTORY

# Not a number, or beyond 1 V. It is counted, as a cell may come back from there.
_WATCH = "bg_diverged += 1.0 - int(v*v < 1.0)"


def run_each_step(
    group: brian2.NeuronGroup, name: str, code: str, when: str, template: str = "stateupdate", **keywords: Any
) -> None:
    if code:
        runner = CodeRunner(
            group, template, code, clock=group.clock, when=when, order=len(group.contained_objects),
            name=f"{group.name}_{name}", check_units=False, template_kwds=keywords,
        )  # fmt: skip
        group.contained_objects.append(runner)


def fast_group(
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
    run_each_step(group, "inputs", "\n".join(reads), "start", vector, single=False)
    run_each_step(group, "draws", "\n".join(_draws(cells)), "start", vector, single=False)
    for number, table in enumerate(step.tables):
        keywords = {"columns": table.names, "voltage": table.voltage}
        run_each_step(group, f"rates{number}", table.code, "before_groups", look_up, **keywords)
    for number, loop in enumerate(step.gates):
        run_each_step(
            group, f"gates{number}", loop.code, "before_groups", vector, single=loop.single_precision
        )
    # Brian2 sums the graded synapses here, which keeps the coupling second order.
    voltages = f"{step.voltages.code}\n{_WATCH}"
    run_each_step(group, "voltages", voltages, "groups", vector, single=step.voltages.single_precision)
    return group


def stock_group(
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
    run_each_step(group, "inputs", "\n".join([*_input_reads(cells), *_draws(cells)]), "start")
    run_each_step(group, "watch", "\n".join(["bg_excess = v - v_spike", _WATCH, *records]), "before_groups")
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
