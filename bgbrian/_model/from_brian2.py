"""The lines of a cell from the arguments that a NeuronGroup would take."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import brian2
import numpy as np
from brian2.utils.stringtools import deindent

from bgbrian._messages import InputError, notice, unknown
from bgbrian._model.lines import WHITE_NOISE, Line, parse_lines
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD
from bgbrian._model.units import in_brian2_text, unit_text
from bgbrian._model.voltage_name import membrane_line, with_voltage_as_v

_BUILT_IN = ("t", "dt", "i", "N")


def lines_of(
    label: str,
    equations: str | brian2.Equations,
    namespace: Mapping[str, Any],
    threshold: str | None,
    reset: str | None,
    refractory: Any,
) -> list[Line]:
    if not isinstance(equations, str | brian2.Equations):
        raise InputError(f"equations must be text or brian2.Equations, not {type(equations).__name__}.")
    text = equations if isinstance(equations, str) else "\n".join(map(_as_text, equations.values()))
    # What another group would fill in is a constant here, which a stimulus can drive.
    lines = [line.without_flag("linked") for line in parse_lines(label, text)]
    # Whatever the threshold watches is the voltage.
    watched = re.findall(r"^\W*(\w+)\s*>", threshold or "")
    membrane = membrane_line(lines, watched) or membrane_line(lines)
    if membrane is None:
        raise InputError(
            f"{label} hold no dv/dt, dV/dt or dVm/dt. A threshold such as 'x > 1' names another voltage."
        )
    if (reset or refractory not in (None, False)) and not threshold:
        raise InputError("A reset or a refractory period needs a threshold, such as 'v > -50*mV'.")
    if threshold:
        level = _level(threshold, membrane.name, "threshold")
        if level != f"{membrane.name}_spike":
            lines.append(Line(f"{membrane.name}_spike", False, level, membrane.unit, f"{label}, threshold"))
    lines = _with_reset(lines, reset or "", f"{label}, reset")
    lines += _refractory_lines(refractory, membrane.name, bool(reset), f"{label}, refractory")
    lines += _constants(lines, namespace, f"{label}, namespace")
    return list(with_voltage_as_v(lines, [membrane.name]))


def _as_text(equation: Any) -> str:
    left = f"d{equation.varname}/dt" if equation.type == "differential equation" else equation.varname
    right = f" = {' '.join(equation.expr.code.split())}" if equation.expr is not None else ""
    unit = unit_text(equation.dim) if equation.var_type == "float" else equation.var_type
    return f"{left}{right} : {unit}" + (f" ({', '.join(equation.flags)})" if equation.flags else "")


def _parsed(code: str, what: str) -> list[ast.stmt]:
    try:
        return ast.parse("\n".join(line.strip() for line in deindent(code).splitlines())).body
    except SyntaxError as error:
        raise InputError(f"Cannot read the {what} {code!r}: {error.msg}.") from None


def _level(condition: str, voltage: str, what: str) -> str:
    match _parsed(condition, what):
        case [ast.Expr(ast.Compare(ast.Name(name), [ast.Gt() | ast.GtE()], [level]))] if name == voltage:
            return ast.unparse(level)
        case [ast.Expr(ast.Compare(level, [ast.Lt() | ast.LtE()], [ast.Name(name)]))] if name == voltage:
            return ast.unparse(level)
    raise InputError(f"The {what} must have the form '{voltage} > ...', and {condition!r} has not.")


def _with_reset(lines: list[Line], reset: str, where: str) -> list[Line]:
    """A reset's statements run in turn, but `_after_spike` lines all read the values at the spike."""
    values: dict[str, str] = {}
    unused: set[str] = set()  # what is assigned and no line must be a step towards one
    for statement in _parsed(reset, "reset"):
        match statement:
            case ast.Assign(targets=[ast.Name(name)], value=value):
                pass
            case ast.AugAssign(target=ast.Name(name), op=op, value=change):
                value = ast.BinOp(ast.Name(name), op, change)
            case _:
                raise InputError(f"{where}: '{ast.unparse(statement)}' is no assignment.")
        earlier = {key: f"({text})" for key, text in values.items()}
        line = Line("", False, ast.unparse(value), "1", where)
        if any(Line("", False, values[key], "1", where).draws_numbers for key in line.uses & values.keys()):
            raise InputError(
                f"{where}: {name} reads a random number from an earlier statement. Merge the two."
            )
        values[name] = line.renamed(earlier).expression
        unused = (unused - line.uses) | {name}
    for name in sorted(unused - {line.name for line in lines}):
        raise InputError(f"{where}: {unknown('variable', name, [line.name for line in lines])}")
    after = [
        Line(line.name + AFTER_SPIKE, False, values[line.name], line.unit, where)
        for line in lines
        if line.name in values
    ]

    def as_state(line: Line) -> Line:
        """A parameter that the reset changes."""
        unit = "1" if line.unit in ("integer", "boolean") else line.unit
        return Line(line.name, True, f"0*{unit}/second", unit, line.where)

    return [*(as_state(line) if line.name in values and line.is_constant else line for line in lines), *after]


def _refractory_lines(refractory: Any, voltage: str, resets: bool, where: str) -> list[Line]:
    if refractory is None or refractory is False:
        return []
    if not isinstance(refractory, str):
        return [_constant(REFRACTORY_PERIOD, refractory, where)]
    if not any(isinstance(node, ast.Compare) for node in ast.walk(_parsed(refractory, "refractory")[0])):
        return [Line(REFRACTORY_PERIOD, False, refractory.strip(), "second", where)]
    if resets:
        raise InputError(f"{where}: with a reset, give a period and not the condition {refractory!r}.")
    _level(refractory, voltage, "refractory condition")
    notice(f"{where}: {refractory!r} is left out, as each upward crossing of the threshold counts once.")
    return []


def _constants(lines: list[Line], namespace: Mapping[str, Any], where: str) -> list[Line]:
    read = dict.fromkeys(name for line in lines for name in sorted(line.uses))
    defined = {*_BUILT_IN, *(line.name for line in lines)}
    for name in sorted({name for line in lines for name in line.calls} & namespace.keys()):
        if isinstance(namespace[name], brian2.TimedArray):
            raise InputError(
                f"{where}: {name} is a TimedArray. Put a constant in its place, and drive that with a "
                "stimulus."
            )
    wanted = [name for name in read if name not in defined and not WHITE_NOISE.fullmatch(name)]
    return [_constant(name, namespace[name], where) for name in wanted if name in namespace]


def _constant(name: str, value: Any, where: str) -> Line:
    if isinstance(value, bool | np.bool_):
        return Line(name, False, repr(bool(value)), "boolean", where)
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"{where}: {name} must be one number or quantity, not {value!r:.60}.")
    dimensions = brian2.get_dimensions(value)
    return Line(
        name, False, in_brian2_text(np.asarray(value).item(), dimensions), unit_text(dimensions), where
    )
