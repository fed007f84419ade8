"""Preparing a sweep's controllers: their values, their sensors and their electrodes."""

import graphlib
from collections.abc import Iterator

import numpy as np
import scipy

from bgbrian._engine import stimulator
from bgbrian._engine.plan import (
    TICK_EVERY,
    ControllerPlan,
    SumPlan,
    controlled_name,
    input_name,
    sensed_name,
)
from bgbrian._engine.sweep import Sweep
from bgbrian._engine.values import entries_of, noise_keys, probes_of, with_constants
from bgbrian._messages import InputError, notice_once
from bgbrian._model.controller import DELAY, TIMING, heard_name, signal_factor
from bgbrian._model.lines import Line
from bgbrian._model.noise import name_draws
from bgbrian._model.spiking import INITIAL
from bgbrian._model.symbolic import names_in, numeric
from bgbrian._model.wiring import Wiring


def prepare_controller(
    sweep: Sweep, name: str, substeps: int
) -> tuple[ControllerPlan, dict[str, np.ndarray]]:
    model, feedback = sweep.circuit.populations[name].model, sweep.feedback[name]
    lines, draws = name_draws(model._lines)
    lines, values = with_constants(sweep, name, lines, draws)
    values |= {f"bg_{key}": np.reshape(numbers, (-1, 1)) for key, numbers in feedback.pulses.items()}
    steps = _steps_per_sample(sweep, name)
    for key in TIMING:
        values[key] = _in_whole(values[key], 1e-3 * sweep.dt_ms * steps, f"{name}.{key}")
    for key in values.keys() & {DELAY, "latency"}:  # nothing later than the end needs keeping
        values[key] = np.minimum(values[key], 1e-3 * sweep.duration_ms + 1)

    lines += tuple(Line(f"bg_{key}", False, "0", "1", "") for key in feedback.pulses)
    lines = tuple(
        Line(one.name, False, "0", one.unit, one.where) if one.is_constant else one for one in lines
    )
    plan = ControllerPlan(
        name=name,
        size=1,
        lines=lines,
        per_cell=frozenset(line.name for line in lines if line.is_constant),
        zeros=frozenset(),
        inputs=(),
        probes=probes_of(sweep, name),
        outputs=(),
        draws=draws,
        is_biphasic=feedback.biphasic,
    )
    values |= _starting_states(plan, values) | noise_keys(sweep, plan)
    return plan, values | {TICK_EVERY: np.array([[steps * substeps]])}


def _starting_states(plan: ControllerPlan, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """0, or what a line `<state>_initial` makes of the constants and of the other starts."""
    formulas = {
        name: plan.formulas[name + INITIAL] for name in plan.states if name + INITIAL in plan.formulas
    }
    reads = {name: names_in(formula) & formulas.keys() for name, formula in formulas.items()}
    states = dict.fromkeys(plan.states, np.zeros((1, 1)))
    try:
        for name in graphlib.TopologicalSorter(reads).static_order():
            known = values | states | {"t": np.zeros(1), "dt": values["sample_interval"]}
            states[name] = np.atleast_2d(numeric([formulas[name]])(known)[..., 0])
    except graphlib.CycleError as error:
        raise InputError(f"The start of {plan.name}.{error.args[1][0]} depends on itself.") from None
    return states


def _steps_per_sample(sweep: Sweep, name: str) -> int:
    if "sample_interval" in entries_of(sweep, name, sweep.constants, "setting", float):
        written = np.unique(sweep.constants[f"{name}.sample_interval"])
        if len(written) > 1:
            raise InputError(f"{name}.sample_interval must be the same in all conditions.")
        interval_ms = float(written[0])
    else:
        interval_ms = 1e3 * sweep.circuit.populations[name].model._values["sample_interval"]
    return max(1, round(interval_ms / sweep.dt_ms))


def _in_whole(times: np.ndarray, interval: float, name: str) -> np.ndarray:
    whole = np.floor(times / interval + 0.5) * interval
    if name.endswith("sample_interval"):
        whole = np.full_like(whole, interval)
    for asked, given in sorted(set(zip(times.flat, whole.flat, strict=True))):
        if abs(given - asked) > 0.01 * asked > 0:
            notice_once(f"{name} of {1e3 * asked:g} ms is rounded to {1e3 * given:g} ms, to fit the clock.")
    return whole


def controlled_inputs(sweep: Sweep, population: str) -> dict[str, list[str]]:
    """By constant."""
    inputs: dict[str, list[str]] = {}
    for name, feedback in sweep.feedback.items():
        for constant in entries_of(sweep, population, feedback.drives, "setting", float):
            inputs.setdefault(constant, []).append(controlled_name(constant, name))
    return inputs


def sensed_lines(sweep: Sweep, population: str) -> tuple[tuple[str, str], ...]:
    located = [
        (sensed_name(name, signal), *sweep.circuit.locate(probe.variable, "variable"))
        for name, feedback in sweep.feedback.items()
        for signal, probe in feedback.reads.items()
    ]
    return tuple((total, line) for total, owner, line in located if owner == population)


def connections(sweep: Sweep, substeps: int) -> Iterator[tuple[SumPlan, Wiring]]:
    populations = sweep.circuit.populations
    for name, feedback in sweep.feedback.items():
        steps = _steps_per_sample(sweep, name) * substeps
        for signal, probe in feedback.reads.items():
            owner, line = sweep.circuit.locate(probe.variable, "variable")
            ends = populations[name].model._by_name[signal], populations[owner].model._by_name[line]
            matrix = scipy.sparse.coo_array(probe.weights)
            lines = sensed_name(name, signal), heard_name(signal)
            plan = SumPlan(f"bg_{name}_{signal}", owner, name, *lines, role="sensor")
            yield plan, Wiring(matrix.col, matrix.row, matrix.data * signal_factor(*ends) / steps)
        for owner, population in populations.items():
            for constant, amplitudes in entries_of(sweep, owner, feedback.drives, "setting", float).items():
                total, cells = input_name(controlled_name(constant, name)), np.arange(population.size)
                label = f"bg_{name}_{owner}_{constant}"
                plan = SumPlan(label, name, owner, stimulator.CURRENT, total, role="electrode")
                in_si = amplitudes * population.model._constant(constant).unit.in_si * np.ones(len(cells))
                yield plan, Wiring(np.zeros_like(cells), cells, in_si)
