"""Taking a cell whose membrane potential is not written as `v : volt`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from brian2 import volt

from bgbrian._messages import InputError, notice_once
from bgbrian._model.lines import Line
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.units import NUMBER

VOLTAGE_NAMES = ("v", "V", "Vm", "vm", "V_m", "v_m")
AS_IN_FILE = "v_of_file"  # what the file calls v, where that is not the membrane potential in volt
_SUFFIXES = ("", "_spike", INITIAL, AFTER_SPIKE)


def membrane_line(lines: Sequence[Line], names: Sequence[str] = VOLTAGE_NAMES) -> Line | None:
    states = {line.name: line for line in lines if line.is_state}
    named = [states[name] for name in names if name in states]
    in_volt = [line for line in named if line.dimensions == volt.dim]
    return next(iter(in_volt or [line for line in named if line.dimensions.is_dimensionless]), None)


def with_voltage_as_v(lines: Sequence[Line], names: Sequence[str] = VOLTAGE_NAMES) -> Sequence[Line]:
    """The file's own name stays, as a formula, for the lines that read it and for recording."""
    membrane = membrane_line(lines, names)
    if membrane is None:
        return lines
    if membrane.name != "v":
        defined = {line.name for line in lines}
        if "v" in defined:
            notice_once(
                f"{membrane.where}: the membrane potential is called v here, and the file's v is v_of_file."
            )
            lines = [line.renamed({"v": AS_IN_FILE}) for line in lines]
        renames = {
            membrane.name + suffix: "v" + suffix
            for suffix in _SUFFIXES
            if "v" + suffix not in defined - {"v"}
        }
        alias = Line(membrane.name, False, "v", membrane.unit, membrane.where)
        lines = [*(line.renamed(renames) for line in lines), alias]
    return _in_millivolts(lines, membrane) if membrane.dimensions.is_dimensionless else lines


def _in_millivolts(lines: Sequence[Line], membrane: Line) -> list[Line]:
    voltages = {line.name for line in lines if line.name in ("v" + suffix for suffix in _SUFFIXES)}
    if "v_spike" not in voltages:
        raise InputError(
            f"{membrane.where}: {membrane.name} has no unit, so it is taken to count mV. "
            "Say what a spike is, in a line such as 'v_spike = 1 : 1'."
        )
    pure = {line.name for line in lines if line.name in voltages and line.dimensions.is_dimensionless}
    counts = {name: f"({name}/mV)" for name in pure}
    lines = [replace(line.renamed(counts), name=line.name) for line in lines]

    def in_volt(line: Line) -> Line:
        bracketed = line.expression if re.fullmatch(NUMBER, line.expression) else f"({line.expression})"
        return replace(line, expression=f"{bracketed}*mV", unit="volt")

    is_hidden = membrane.name == "v" and all(line.name != AS_IN_FILE for line in lines)
    alias = [Line(AS_IN_FILE, False, counts["v"], "1", membrane.where)] * is_hidden
    return [*(in_volt(line) if line.name in pure else line for line in lines), *alias]
