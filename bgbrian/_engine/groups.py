"""A population as a NeuronGroup, moved by the fast integrator or by one of Brian2's own."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import brian2
import numpy as np
from brian2.core.variables import Variables
from brian2.groups.group import CodeRunner
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException
from brian2.utils.stringtools import get_identifiers, word_substitute

from bgbrian._engine import firing, functions, probes, staggered
from bgbrian._engine.plan import GroupPlan
from bgbrian._engine.staggered import Loop
from bgbrian._messages import InputError
from bgbrian._model.noise import Draw
from bgbrian._model.plain_group import spike_options
from bgbrian._model.spiking import UNLESS_REFRACTORY
from bgbrian._model.stepping.statements import Table

# Brian2's `order` of what comes between the moves of the gates and those of the voltages.
SUM, MOVE_SYNAPSES, FORECAST, SOLVE = range(-4, 0)
# An event of all cells, which is looked for only in the steps that have a sample.
SAMPLING = {"sample": "True"}
_TABLE_VOLTAGE = "bg_table_voltage"
# Not a number, or beyond 1 V. It is counted, as a cell may come back from there.
_WATCH = "bg_diverged += 1.0 - int(v*v < 1.0)"


def run_each_step(group: brian2.Group, name: str, code: Any, when: str, **options: Any) -> CodeRunner:
    options = {"template": "stateupdate", "order": len(group.contained_objects), **options}
    name = f"{group.name}_{name}"
    runner = CodeRunner(
        group, code=code, clock=group.clock, when=when, name=name, check_units=False, **options
    )
    runner.active = bool(code)
    group.contained_objects.append(runner)
    return runner


def run_vectorised(
    group: brian2.NeuronGroup, name: str, tables: Sequence[Table], loops: Sequence[Loop], when: str
) -> CodeRunner:
    """One code object for the compiled program, in which the tables' columns are no arrays of the group."""
    by_name = {f"table{number}": table for number, table in enumerate(tables)}
    code = {
        key: word_substitute(table.code, {table.voltage: _TABLE_VOLTAGE}) for key, table in by_name.items()
    }
    singles = {f"loop{number}": loop.single_precision for number, loop in enumerate(loops) if loop.code}
    code |= {f"loop{number}": loop.code for number, loop in enumerate(loops) if loop.code}
    options = {
        "template_kwds": {"tables": by_name, "loops": singles},
        "needed_variables": [table.voltage for table in tables],
    }
    runner = run_each_step(group, name, code, when, template="vectorised", **options)
    runner.variables = Variables(runner)
    for auxiliary in [_TABLE_VOLTAGE, *(column for table in tables for column in table.names)]:
        runner.variables.add_auxiliary_variable(auxiliary, dtype=np.float64)
    return runner


def fast_group(
    make_group: Callable[..., brian2.NeuronGroup], cells: GroupPlan, variables: dict[str, str], compiled: bool
) -> brian2.NeuronGroup:
    """A group without equations, which code runners move."""
    step = staggered.derive(cells, compiled)
    voltages = (
        step.voltages if cells.source else replace(step.voltages, code=f"{step.voltages.code}\n{_WATCH}")
    )
    columns = [name for table in step.tables for name in table.names]
    # Graded synapses are summed between the gates and the voltages, which keeps the coupling second order.
    # Synapses that read a cell in every step must see its voltage before that moves.
    is_split = bool(cells.totals) or cells.is_coupled or cells.is_read_each_step
    read_later = get_identifiers(f"{step.forecast.code}\n{voltages.code}")
    passed_on = {name: f"{name}_kept" for name in columns if is_split and name in read_later}
    scratch = [*step.scratch, *(passed_on.values() if compiled else columns)]
    variables = variables | {name: cells.units[name] for name in cells.states} | dict.fromkeys(scratch, "1")
    group = _declared(make_group, cells, step, variables, compiled)
    draws = Loop("\n".join(draw_statements(cells.draws)), single_precision=False)
    if not compiled:
        codes = [draws.code, *(table.code for table in step.tables), *(loop.code for loop in step.gates)]
        for number, code in enumerate(codes):
            run_each_step(group, f"gates{number}", code, "before_groups")
        run_each_step(group, "forecast", step.forecast.code, "groups", order=FORECAST)
        run_each_step(group, "voltages", voltages.code, "groups")
    elif is_split:
        keeping = Loop(
            "\n".join(f"{kept} = {name}" for name, kept in passed_on.items()), single_precision=True
        )
        forecast, voltages = (
            replace(loop, code=word_substitute(loop.code, passed_on)) for loop in (step.forecast, voltages)
        )
        run_vectorised(group, "gates", step.tables, [draws, *step.gates, keeping], "before_groups")
        run_vectorised(group, "forecast", [], [forecast], "groups").order = FORECAST
        run_vectorised(group, "voltages", [], [voltages], "groups")
    else:
        run_vectorised(group, "step", step.tables, [draws, *step.gates, voltages], "before_groups")
    return group


def _declared(
    make_group: Callable[..., brian2.NeuronGroup],
    cells: GroupPlan,
    step: staggered.Step,
    variables: dict[str, str],
    compiled: bool,
) -> brian2.NeuronGroup:
    singles = [name for name in variables if step.voltages.single_precision and name not in step.doubles]
    model = [f"{name} : {unit}" for name, unit in variables.items()]
    model += [f"{name} : {cells.units[name]} (shared)" for name in cells.constants if name in cells.uniform]
    if cells.source:
        return make_group(model)
    if cells.has_plain_threshold:
        singles += ["v_spike"] * step.voltages.single_precision
        threshold = "v > v_spike and bg_v_before <= v_spike"
        model.append("bg_spike_time = t + dt*(v_spike - bg_v_before)/(v - bg_v_before) : second")
    else:
        singles += firing.VARIABLES * step.voltages.single_precision
        threshold = "bg_when < 1"
        model += ["bg_spike_time = t + dt*bg_when : second", *(f"{name} : 1" for name in firing.VARIABLES)]
    group = make_group(model, threshold=threshold, reset=step.reset, dtype=dict.fromkeys(singles, np.float32))
    group.resetter["spike"].check_units = False
    group.resetter["spike"].active = bool(step.reset)
    if compiled:
        group.thresholder["spike"].template = "rare_event"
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
    model += [f"{name} : 1" for name in staggered.coupling_variables(cells)]  # at 0, so the sums are explicit
    model.append(
        "bg_spike_time = t + dt*clip(bg_excess/(bg_excess - v + v_spike + 1e-30*volt), 0, 1) : second"
    )
    options = spike_options(cells.spiking)
    if not cells.fires_above_threshold:
        options = {"threshold": "v > v_spike and bg_excess <= 0*volt", "reset": options.get("reset", "")}
    group = make_group(model, method=_state_updater(method), **options)
    if group.subexpression_updater:  # after the draws that it may read
        group.subexpression_updater.when = "after_start"
    records = probes.gather(cells, [*(p.variable for p in cells.probes), *(line for _, line in cells.sensed)])
    run_each_step(group, "draws", "\n".join(draw_statements(cells.draws)), "start")
    run_each_step(group, "watch", "\n".join(["bg_excess = v - v_spike", _WATCH, *records]), "before_groups")
    return group


def draw_statements(draws: Sequence[Draw], count: str = "t_in_timesteps", first: int = 0) -> list[str]:
    """Each draw is hashed from a key, from the `count` and from its number, which begins at `first`.

    Numbers run down from the top, as a stock method numbers the draws behind xi from 0.
    """
    statements = []
    for number, draw in enumerate(draws, start=first):
        function = "bg_uniform" if draw.kind == "rand" else "bg_normal"
        key = "bg_shared_key" if draw.is_shared else "bg_noise_key"
        statements.append(
            f"{draw.name} = {function}({key}, {count}, {functions.DRAWS_PER_STEP - 1 - number})"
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
