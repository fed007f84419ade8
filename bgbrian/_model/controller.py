"""A controller: equations from sensed signals to pulses. docs/closed_loop.md gives the format."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from bgbrian._messages import InputError, nearest, notice_once
from bgbrian._model.checks import check_equations
from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.noise import multiplicative_noise
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.units import in_brian2_text, readable_unit

OUTPUTS = {"amplitude": "1", "frequency": "hertz", "trigger": None}
DELAYED, DELAY = "_delayed", "delay"
# The stimulator's constants that size its memory or its clock, and so hold throughout a run.
TIMING = {"sample_interval": "1*ms", "update_interval": "0*ms", "latency": "0*ms"}
DELIVERED = {"delivered_amplitude": "1", "delivered_frequency": "hertz"}
_TIMES = TIMING | {"ramp_time": "0*ms"}
_LIMITS = {f"{name}_{end}": OUTPUTS[name] for name in ("amplitude", "frequency") for end in ("min", "max")}
_UNITS = {**OUTPUTS, **_LIMITS, **DELIVERED, **dict.fromkeys([*_TIMES, DELAY], "second"), "burst": "1"}
_NOISE = "sensor_noise"


def heard_name(signal: str) -> str:
    return f"bg_heard_{signal}"


def delayed_name(line: str) -> str:
    return f"bg_delayed_{line}"


def is_controller(lines: Sequence[Line]) -> bool:
    """As against a cell, which has a voltage v, or a current, which reads one."""
    units = {line.name: line.unit for line in lines}
    has_voltage = units.get("v", "volt" if any("v" in line.uses for line in lines) else "") == "volt"
    return not has_voltage and not units.keys().isdisjoint(OUTPUTS)


def undefined_signals(lines: Sequence[Line]) -> list[str]:
    """What a study would have to give it, as far as the file alone tells."""
    return [line.name for line in lines if line.name == "signal" and line.is_constant]


def build_controller(label: str, lines: Sequence[Line], signals: Collection[str]) -> Model:
    """With the stimulator's constants, and with what it is told as formulas of the engine's variables."""
    check_equations(label, lines)
    by_name = {line.name: line for line in lines}
    if problems := list(_problems(label, by_name, signals)):
        raise InputError("\n".join(problems))
    sensed = [by_name[name] for name in signals] or [Line("", False, "0", "1", label)]
    usual = [Line(name, False, value, "second", label) for name, value in _TIMES.items()]
    usual.append(Line(_NOISE, False, in_brian2_text(0, sensed[0].dimensions), sensed[0].unit, label))
    usual += [Line(name, False, "0", unit, label) for name, unit in DELIVERED.items()]
    by_name |= {line.name: line for line in usual if line.name not in by_name}

    told = {name: heard_name(name) for name in signals} | {name: f"bg_{name}" for name in DELIVERED}
    told |= {name: delayed_name(name.removesuffix(DELAYED)) for name in by_name if name.endswith(DELAYED)}
    for name, variable in told.items():
        line = by_name[name]
        formula = f"{variable} + {_NOISE}*randn()" if name in signals else variable
        by_name[name] = replace(line, expression=formula, flags=("constant over dt",) * (name in signals))
        by_name[variable] = Line(variable, False, in_brian2_text(0, line.dimensions), line.unit, line.where)
    return Model(label, tuple(by_name.values()))


def signal_factor(signal: Line, recorded: Line) -> float:
    """From SI units to the signal's. One without a unit counts in that of the results, such as mV."""
    if signal.dimensions.is_dimensionless:
        return 1 / readable_unit(recorded.dimensions).in_si
    if signal.dimensions != recorded.dimensions:
        raise InputError(
            f"{signal.where}: {signal.name} is in {signal.unit}, but reads {recorded.name}, which is in "
            f"{recorded.unit}."
        )
    return 1.0


def _problems(label: str, lines: dict[str, Line], signals: Collection[str]) -> Iterator[str]:
    if lines.keys().isdisjoint(OUTPUTS):
        yield f"{label} is no controller, as it defines none of: {', '.join(OUTPUTS)}."
    for name, line in lines.items():
        unit = _UNITS.get(name)
        if unit and line.dimensions != replace(line, unit=unit).dimensions:
            yield f"{line.where}: {name} must have the unit ': {unit}'."
        if name in (*_TIMES, DELAY, _NOISE) and not line.is_constant:
            yield f"{line.where}: {name} must be a constant."
        if name.endswith(AFTER_SPIKE):
            yield f"{line.where}: a controller has no spikes, so {name} would have no effect."
        needed = "trigger" if name == "burst" else name.rpartition("_")[0] if name in _LIMITS else name
        if needed not in lines:
            yield f"{line.where}: {name} has no effect without a line {needed}."
    if noisy := multiplicative_noise(tuple(lines.values())):
        yield f"{noisy.where}: a controller takes no noise that a state scales."
    yield from _problems_of_inputs(label, lines, signals)
    yield from _misspellings(lines, signals)


def _problems_of_inputs(label: str, lines: dict[str, Line], signals: Collection[str]) -> Iterator[str]:
    for name in signals:
        if name not in lines:
            yield f"{label} has no line '{name} : 1' for the signal that it is given."
    if "signal" in lines and lines["signal"].is_constant and "signal" not in signals:
        yield f"{lines['signal'].where}: nothing is given to signal. Name an entry of [record] under 'reads'."
    sensed = [line for name, line in lines.items() if name in (*signals, _NOISE)]
    if len({line.dimensions for line in sensed}) > 1:
        yield f"{label}: {' and '.join(line.name for line in sensed)} must have one unit, such as ': 1'."
    for name, line in lines.items():
        is_told = name in (*signals, *DELIVERED) or name.endswith(DELAYED)
        if is_told and not (line.is_constant and line.expression in ("0", f"0*{line.unit}")):
            yield f"{line.where}: the stimulator gives {name} its value. Write just '{name} : {line.unit}'."
        original = lines.get(name.removesuffix(DELAYED))
        if name.endswith(DELAYED) and not (original and original.dimensions == line.dimensions):
            yield f"{line.where}: {name} needs a line {name.removesuffix(DELAYED)} of the same unit."
        if name.endswith(DELAYED) and DELAY not in lines:
            yield f"{line.where}: {name} needs a line such as '{DELAY} = 20*ms : second'."


def _misspellings(lines: dict[str, Line], signals: Collection[str]) -> Iterator[str]:
    """The stimulator finds its lines by name, so one that is nearly right would silently do nothing."""
    read = {name for line in lines.values() for name in line.uses}
    read |= {name.removesuffix(DELAYED) for name in lines if name.endswith(DELAYED)}
    known = [*_UNITS, _NOISE, *(name + INITIAL for name, line in lines.items() if line.is_state)]
    for name in [name for name in lines if name not in [*read, *known, *signals]]:
        if meant := nearest(name, [other for other in known if other not in lines], cutoff=0.8):
            yield f"{lines[name].where}: nothing reads {name}. Did you mean '{meant}'?"
        elif lines[name].is_constant:
            notice_once(f"{lines[name].where}: nothing reads {name}, so it has no effect.")
