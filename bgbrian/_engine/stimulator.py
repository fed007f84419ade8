"""A controller as a NeuronGroup, with the stimulator that turns what it asks for into pulses.

At the start of a step come, in turn: the sensor and the controller if a sample is due, the start of a pulse
if one falls within the step, and the pulse's exact mean over the step. So a controller sees only earlier
steps. A pulse is a spike of the group.
"""

from collections.abc import Callable

import brian2
import sympy
from brian2.utils.stringtools import word_substitute

from bgbrian._engine import probes
from bgbrian._engine.groups import draw_statements, run_each_step, run_vectorised
from bgbrian._engine.plan import TICK_EVERY, ControllerPlan
from bgbrian._engine.staggered import Loop
from bgbrian._model.controller import DELAY, DELAYED, OUTPUTS, delayed_name
from bgbrian._model.functions import positive
from bgbrian._model.stepping.moves import DT, move_block
from bgbrian._model.stepping.statements import Statements
from bgbrian._model.structure import blocks

SENSE, TICK, ONSET, RECORD, FIRE, DELIVER, DRIVE = range(7)  # Brian2's `order`
CURRENT = "bg_current"  # as a share of the stimulus's amplitude
FAULTS = (
    "diverged (a value is beyond 1e20 or not a number)",
    "asked for a negative frequency",
    "asked for pulses that overlap",
    "asked for more than one pulse in a time step",
    "had a lower limit above its upper one, or a limit that is not a number",
    "had a ramp with nothing to rise to (give it a maximum above 0)",
)
_VARIABLES = (
    CURRENT,
    "bg_asked_amplitude",  # at the last update, as are the next two
    "bg_asked_frequency",
    "bg_asked_trigger",
    "bg_left",  # pulses of this burst
    "bg_next",  # the earliest time for the next pulse
    "bg_due",  # its onset, if there is to be one
    "bg_onset",  # of the last pulse
    "bg_height",  # its amplitude
    "bg_paid",  # the charge that it has delivered
    "bg_fault",  # the first one's place in FAULTS, counted from 1
    "bg_fault_time",
)
_T = sympy.Symbol("t")
_SCHEDULE = """
_earliest = clip(bg_next, bg_start, inf)
_is_on = int(bg_left > 0)*int(bg_delivered_frequency > 0)*int(_earliest < bg_stop - 1e-12)*int(bg_fault == 0)
bg_due = _earliest + 1e30*(1 - _is_on)
"""


def controller_group(
    make_group: Callable[..., brian2.NeuronGroup],
    plan: ControllerPlan,
    variables: dict[str, str],
    add_delay_line: Callable[[str], str],
    compiled: bool,
) -> tuple[brian2.NeuronGroup, brian2.BrianObject]:
    """The group, and the part of it that runs only when a sample is due."""
    held = [f"bg_held{index}" for index in range(len(plan.probes))]
    model = [f"{name} : {unit}" for name, unit in variables.items()]
    model += [f"{name} : 1" for name in [*plan.states, *_VARIABLES, *held]]
    model += [f"{TICK_EVERY} : integer (shared)", "bg_spike_time = bg_due : 1"]
    # A pulse that is due on the edge of a step must not slip before that step's update.
    group = make_group(model, threshold="bg_due*second < t + 0.999999*dt", reset=_fire(plan))
    group.resetter["spike"].check_units = False
    for part, order in ((group.thresholder["spike"], ONSET), (group.resetter["spike"], FIRE)):
        part.when, part.order = "start", order

    def new_line(name: str) -> str:
        return add_delay_line(f"bg_{plan.name}_{name}")

    holding = Statements(())
    holding.assign({name: 1.0 * formula for name, formula in zip(held, plan.recorded, strict=True)})
    code = [_follow(plan, new_line), _stimulate(plan, new_line), _SCHEDULE, _on_own_clock(holding)]
    tick = run_each_step(group, "tick", "\n".join(code), "start", order=TICK)
    charge = f"_charge = bg_height*{_charge(plan, 't + dt - bg_onset')}"
    deliver = [charge, f"{CURRENT} = (_charge - bg_paid)*(1/dt)", "bg_paid = 1.0*_charge"]
    each_step = "\n".join([*deliver, *probes.gather(plan, held)])
    if compiled:
        group.thresholder["spike"].template = "rare_event"
        run_vectorised(group, "deliver", [], [Loop(each_step, False)], "start").order = DELIVER
    else:
        run_each_step(group, "deliver", each_step, "start", order=DELIVER)
    return group, tick


def _on_own_clock(code: Statements) -> str:
    return word_substitute(code.code, {"dt": "sample_interval"})


def _follow(plan: ControllerPlan, new_line: Callable[[str], str]) -> str:
    """Move the states across the interval that has just ended, and compute what the stimulator reads."""
    code, rates = Statements(()), {name: plan.formulas[name] for name in plan.states}
    centred = {_T: _T - DT / 2}
    new = {}
    for block in blocks(rates):
        changes = move_block(code, {name: rates[name].xreplace(centred) for name in block}, (), plan.white)
        for name, change in changes.items():
            state = sympy.Symbol(name)
            new[state] = code.let("new", state + positive(_T) * change)
            centred[state] = (state + new[state]) / 2
    code.assign({state: 1.0 * value for state, value in new.items()})
    for name in [name.removesuffix(DELAYED) for name in plan.formulas if name.endswith(DELAYED)]:
        code.assign({f"_now_{name}": 1.0 * plan.value(name)})
        arguments = f"_now_{name}, {DELAY}/dt, _now_{name}, i"
        code.lines.append(f"{delayed_name(name)} = {new_line(f'delayed_{name}')}({arguments})")
    wanted = [*OUTPUTS, "burst", *(f"{name}_{end}" for name in OUTPUTS for end in ("min", "max"))]
    code.assign({f"_{name}": 1.0 * plan.value(name) for name in wanted if name in plan.units})
    watched = [*plan.states, *(f"_{name}" for name in [*OUTPUTS, "burst"] if name in plan.units)]
    is_finite = "*".join(f"int(abs({name}) < 1e20)" for name in watched)
    return "\n".join([*draw_statements(plan.draws), _on_own_clock(code), f"_is_finite = {is_finite}"])


def _stimulate(plan: ControllerPlan, new_line: Callable[[str], str]) -> str:
    """What is asked for at an update arrives after the latency, within the limits, and along the ramp."""

    def late(name: str, value: str) -> str:
        return f"_late_{name} = {new_line(name)}({value}, _lag, 0.0*_lag, i)"

    def limit(name: str, otherwise: str) -> str:
        return f"_{name}" if name in plan.units else otherwise

    lines = [
        "_samples = clip(floor(update_interval/sample_interval + 0.5), 1, inf)",
        "_updates = int(floor(t/sample_interval + 0.5) % _samples == 0)",
        "_lag = floor(latency/sample_interval + 0.5)",
        "_old_frequency = 1.0*bg_delivered_frequency",
        "_bad_limits = 0.0*bg_left",
        "_stuck = 0.0*bg_left",
    ]
    for name, usual in (("amplitude", "1.0"), ("frequency", "1.0*bg_frequency")):
        asked, delivered = f"bg_asked_{name}", f"bg_delivered_{name}"
        if name not in plan.units:
            lines.append(f"{delivered} = {usual}")
            continue
        low, high = limit(f"{name}_min", "-1e300"), limit(f"{name}_max", "1e300")
        full = f"clip(abs({limit(f'{name}_max', usual)}), abs({limit(f'{name}_min', '0.0')}), inf)"
        lines += [
            f"{asked} = _updates*clip(_{name}, {low}, {high}) + (1 - _updates)*{asked}",
            late(name, asked),
            f"_most_{name} = {full}*sample_interval/(ramp_time + 1e-300) + 1e30*int(ramp_time == 0)",
            f"_bad_limits = _bad_limits + 1 - int({low} <= {high})",
            f"_stuck = _stuck + int(_most_{name} == 0)*int(_late_{name} != {delivered})",
            f"{delivered} = clip(_late_{name}, {delivered} - _most_{name}, {delivered} + _most_{name})",
        ]
    if "trigger" in plan.units:
        lines += [
            "_rises = _updates*int(_trigger > 0)*int(bg_asked_trigger <= 0)",
            "bg_asked_trigger = _updates*_trigger + (1 - _updates)*bg_asked_trigger",
            late("burst", f"_rises*floor({limit('burst', '1.0')} + 0.5)"),
            "_may_fire = int(t > bg_start - dt/2)*int(bg_delivered_frequency > 0)",
            "bg_left = _may_fire*clip(_late_burst, bg_left, inf)",
        ]
    else:
        lines.append("bg_left = 1e30")
    length = "(2*bg_width + bg_gap)" if plan.is_biphasic else "bg_width"
    faults = [
        "_is_finite == 0",
        "bg_delivered_frequency < 0",
        f"bg_delivered_frequency*{length} > 1 + 1e-9",
        "bg_delivered_frequency*dt > 1",
        "_bad_limits > 0",
        "_stuck > 0",
    ]
    lines.append("bg_fault_time = bg_fault_time + int(bg_fault == 0)*(t - bg_fault_time)")
    lines += [f"bg_fault = bg_fault + {k}*int(bg_fault == 0)*int({test})" for k, test in enumerate(faults, 1)]
    # What is left of the present interval shrinks or grows with the period.
    stretch = "(clip(_old_frequency, 1e-9, inf)/clip(bg_delivered_frequency, 1e-9, inf))"
    return "\n".join([*lines, f"bg_next = t + clip(bg_next - t, 0, inf)*{stretch}"])


def _fire(plan: ControllerPlan) -> str:
    """Whatever the last pulse still owes is delivered in this step."""
    lines = [
        f"bg_paid = bg_paid - bg_height*{_charge(plan, '1e9')}",
        "bg_onset = 1.0*bg_due",
        "bg_height = 1.0*bg_delivered_amplitude",
        "bg_left = bg_left - 1",
        "bg_next = bg_onset + 1/bg_delivered_frequency",
    ]
    return "\n".join([*lines, _SCHEDULE])


def _charge(plan: ControllerPlan, age: str) -> str:
    """That a pulse of amplitude 1 has delivered at this age."""
    second_phase = f" - clip({age} - bg_width - bg_gap, 0, bg_width)" if plan.is_biphasic else ""
    return f"(clip({age}, 0, bg_width){second_phase})"
