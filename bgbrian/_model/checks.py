"""The static checks that every model passes before it is simulated."""

import ast
import graphlib
import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import brian2
import sympy
from brian2.core.namespace import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, DEFAULT_UNITS
from brian2.core.variables import AuxiliaryVariable, Constant
from brian2.parsing.expressions import parse_expression_dimensions

from bgbrian._messages import InputError, nearest, unknown
from bgbrian._model.lines import NOISE, Line, reachable
from bgbrian._model.singularities import singular_rates
from bgbrian._model.symbolic import FUNCTIONS, to_sympy
from bgbrian._model.units import brian2_spelling

CURRENT_DENSITY = (brian2.amp / brian2.meter**2).dim
ENGINE_PREFIX = "bg_"

_CONTEXT = {"t": brian2.second, "dt": brian2.second, "i": 1, "N": 1}
_TAKEN = re.compile(
    # Attributes of a NeuronGroup, then words of C++.
    "name|order|clock|when|start|stop|active|namespace|variables|equations|events|indices|source|spikes"
    "|auto|bool|break|case|catch|char|const|default|delete|do|double|enum|extern|float|friend|goto|inline"
    "|long|new|operator|private|public|register|short|signed|static|struct|switch|template|this|throw"
    "|union|unsigned|using|virtual|void|volatile|true|false|NULL|NAN|EOF|errno|linux|unix"
    f"|{ENGINE_PREFIX}.*"
)
_HARMLESS_FLAGS = {"constant", "shared", "constant over dt", "unless refractory"}


@lru_cache(maxsize=256)
def check(label: str, lines: tuple[Line, ...]) -> None:
    """Raise one error that lists every problem of the first kind found, each with its file and line."""
    for problems_in in (_names, _cycles, _units, _membrane, singular_rates):
        if problems := list(problems_in(label, lines)):
            raise InputError("\n".join(problems))


def _names(label: str, lines: Sequence[Line]) -> Iterator[str]:
    defined: dict[str, Line] = {}
    for line in lines:
        if line.name in defined:
            yield f"{line.where}: '{line.name}' is already defined in {defined[line.name].where}. Rename one."
        elif _is_reserved(line.name):
            yield f"{line.where}: '{line.name}' is a reserved name. Choose another, such as 'my_{line.name}'."
        for flag in set(line.flags) - _HARMLESS_FLAGS:
            yield f"{line.where}: the flag ({flag}) has no meaning in a cell or a current."
        defined.setdefault(line.name, line)
    for line in lines:
        for name in sorted(line.calls - FUNCTIONS.keys()):
            yield f"{line.where}: {unknown('function', name, FUNCTIONS)}"
        for name in sorted(line.uses - defined.keys() - _CONTEXT.keys()):
            if not NOISE.fullmatch(name):
                meant = brian2_spelling(name) or nearest(
                    name, [*DEFAULT_UNITS, *(k for k in defined if k != line.name)]
                )
                yield f"{line.where}: '{name}' is undefined." + (f" Did you mean '{meant}'?" if meant else "")
            elif not line.is_state:
                yield f"{line.where}: Brian2 allows the noise '{name}' only in a differential equation."
    for line in [line for line in lines if "xi" in line.uses][1:]:
        yield f"{line.where}: 'xi' is already in use. Give each noise its own name, such as 'xi_{line.name}'."


@cache
def _is_reserved(name: str) -> bool:
    try:
        brian2.Equations.check_identifier(name)
    except (SyntaxError, ValueError):
        return True
    return bool(_TAKEN.fullmatch(name)) or hasattr(brian2.NeuronGroup, name)


def _cycles(label: str, lines: Sequence[Line]) -> Iterator[str]:
    formulas = {line.name: line for line in lines if not line.is_state}
    try:
        graphlib.TopologicalSorter({name: sorted(line.uses) for name, line in formulas.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        yield f"{formulas[cycle[0]].where}: these are defined by each other: {' -> '.join(cycle)}."


def _units(label: str, lines: Sequence[Line]) -> Iterator[str]:
    variables: dict[str, Any] = dict(DEFAULT_FUNCTIONS) | dict(DEFAULT_CONSTANTS)
    for name, unit in (DEFAULT_UNITS | _CONTEXT).items():
        variables[name] = Constant(name, float(unit), brian2.get_dimensions(unit))
    for line in lines:
        dtype = bool if line.unit == "boolean" else float
        variables[line.name] = AuxiliaryVariable(line.name, line.dimensions, dtype=dtype)
        for name in filter(NOISE.fullmatch, line.uses):
            variables[name] = AuxiliaryVariable(name, brian2.second.dim**-0.5)
    for line in lines:
        expected = line.dimensions / brian2.second.dim if line.is_state else line.dimensions
        try:
            found = parse_expression_dimensions(line.expression, variables)
            if to_sympy(line.tree).has(sympy.zoo, sympy.nan, sympy.I):
                yield f"{line.where}: {line.name} divides by zero or is not a real number."
        except brian2.DimensionMismatchError as error:
            yield f"{line.where}: unit mismatch in {line.name}. {' '.join(str(error).split())}"
        except (SyntaxError, TypeError, ValueError, KeyError) as error:
            yield f"{line.where}: cannot read '{ast.unparse(line.tree)}': {error}"
        else:
            if found != expected:
                left = f"d{line.name}/dt" if line.is_state else line.name
                yield (
                    f"{line.where}: unit mismatch. {left} must be in {_unit_name(expected)}, "
                    f"but its right side is in {_unit_name(found)}."
                )


def _unit_name(dimensions: Any) -> str:
    if dimensions.is_dimensionless:
        return "no unit"
    for name in ("amp/meter**2", "siemens/meter**2", "volt/second", "1/second", "mmolar/second"):
        if Line("x", False, "0", name, "").dimensions == dimensions:
            return name
    return repr(brian2.get_unit(dimensions))


def _membrane(label: str, lines: Sequence[Line]) -> Iterator[str]:
    if not any(line.name == "v" and line.is_state and line.dimensions == brian2.volt.dim for line in lines):
        yield f"{label} has no line 'dv/dt = ... : volt', so it is no cell. A current goes with --add."
        return
    used = reachable(lines, ["v"])
    for line in lines:
        is_current = line.name.startswith("I_") and line.dimensions == CURRENT_DENSITY
        # A sum of currents that do act, written to be recorded, is fine.
        reads_currents = any(name.startswith("I_") for name in line.uses)
        if is_current and line.name not in used and not reads_currents:
            yield f"{line.where}: the current {line.name} never reaches dv/dt. Add it there, or remove it."
