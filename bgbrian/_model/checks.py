"""The static checks that every model passes before it is simulated."""

import ast
import graphlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import brian2
import sympy
from brian2.core.namespace import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, DEFAULT_UNITS
from brian2.core.variables import AuxiliaryVariable, Constant
from brian2.parsing.expressions import parse_expression_dimensions

from bgbrian._messages import InputError, nearest, unknown
from bgbrian._model.functions import FUNCTIONS
from bgbrian._model.lines import RANDOM_FUNCTIONS, WHITE_NOISE, Line, reachable
from bgbrian._model.missing import implied_dimensions
from bgbrian._model.mistyped import decimal_comma_advice
from bgbrian._model.singularities import singular_rates
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL, REFRACTORY_PERIOD, event_lines, spiking_of
from bgbrian._model.symbolic import to_sympy
from bgbrian._model.units import NUMBER, brian2_spelling, unit_text
from bgbrian._remembered import remembered

CURRENT_DENSITY = (brian2.amp / brian2.meter**2).dim
CURRENTS = (CURRENT_DENSITY, brian2.amp.dim)
ENGINE_PREFIX = "bg_"

_MOST_UNDEFINED = 100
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
@remembered
def check(label: str, lines: tuple[Line, ...]) -> None:
    """Raise one error that lists every problem of the first kind found, each with its file and line."""
    _check_in_turn(label, lines, [_names, _cycles, _units, _flags, _spike_lines, _membrane, singular_rates])


def check_equations(label: str, lines: Sequence[Line]) -> None:
    """As `check`, for equations that are no cell."""
    _check_in_turn(label, lines, [_names, _cycles, _units, _flags])


def _check_in_turn(label: str, lines: Sequence[Line], checks: Sequence[Callable[..., Iterable[str]]]) -> None:
    for problems_in in checks:
        if problems := list(problems_in(label, lines)):
            raise InputError("\n".join(problems))


def _names(label: str, lines: Sequence[Line]) -> Iterator[str]:
    defined: dict[str, Line] = {}
    for line in lines:
        if line.name in defined:
            yield f"{line.where}: '{line.name}' is already defined in {defined[line.name].where}. Rename one."
        elif line.name.endswith(("_pre", "_post")) and (line.is_state or line.is_constant):
            yield f"{line.where}: Brian2 keeps the endings _pre and _post for synapses. Rename {line.name}."
        elif _is_reserved(line.name):
            yield f"{line.where}: '{line.name}' is a reserved name. Choose another, such as 'my_{line.name}'."
        for flag in set(line.flags) - _HARMLESS_FLAGS:
            yield f"{line.where}: the flag ({flag}) has no meaning in a cell or a current."
        defined.setdefault(line.name, line)
    for line in lines:
        for name in sorted(line.calls - FUNCTIONS.keys()):
            yield f"{line.where}: {unknown('function', name, FUNCTIONS)}"
        if "xi" in line.uses and not line.is_state:
            yield f"{line.where}: Brian2 allows the noise 'xi' only in a differential equation. Name it xi_1."
    yield from _undefined(lines, defined)
    for line in [line for line in lines if "xi" in line.uses][1:]:
        yield f"{line.where}: 'xi' is already in use. Give each noise its own name, such as 'xi_{line.name}'."


def _undefined(lines: Sequence[Line], defined: Collection[str]) -> Iterator[str]:
    """Each name once, where it is first read, and then the lines that would define them."""
    readers: dict[str, Line] = {}
    for line in lines:
        for name in sorted(line.uses.difference(defined, _CONTEXT)):
            if not WHITE_NOISE.fullmatch(name):
                readers.setdefault(name, line)
    if len(readers) > _MOST_UNDEFINED:  # working out all their units would take minutes
        name, line = next(iter(readers.items()))
        yield f"{line.where}: '{name}' is undefined, and so are {len(readers) - 1:,} more names."
        return
    units = {name: _misspelt_unit(name, line) for name, line in readers.items()}
    constants = [name for name in readers if not units[name]]
    dimensions = implied_dimensions(
        [line.renamed({k: v for k, v in units.items() if v}) for line in lines], constants
    )
    for name, line in readers.items():
        alike = [
            other.name
            for other in lines
            if other is not line and other.dimensions == dimensions.get(name, other.dimensions)
        ]
        meant = units[name] or nearest(name, alike, cutoff=0.8)
        yield f"{line.where}: '{name}' is undefined." + (f" Did you mean '{meant}'?" if meant else "")
    if constants:
        yield (
            "Add these lines, with their values:" if len(constants) > 1 else "Add this line, with its value:"
        )
        for name in constants:
            yield f"    {name} = ... : {unit_text(dimensions[name]) if name in dimensions else '<its unit>'}"


def _misspelt_unit(name: str, line: Line) -> str | None:
    """Only a name that follows a number, or stands in a line of nothing but such, may be meant as a unit."""
    after_number = re.search(rf"(?<![\w.]){NUMBER}\s*\*\s*{name}\b", line.expression)
    spelt = brian2_spelling(name) or nearest(
        name, [unit for unit in DEFAULT_UNITS if len(unit) > 4], cutoff=0.85
    )
    return spelt if after_number or line.uses == {name} else None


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
    return unit_problems(lines)


def unit_problems(lines: Sequence[Line]) -> Iterator[str]:
    variables: dict[str, Any] = dict(DEFAULT_FUNCTIONS) | dict(DEFAULT_CONSTANTS)
    for name in RANDOM_FUNCTIONS:  # Brian2's own expect a hidden argument
        variables[name] = brian2.Function(lambda: 0, arg_units=[], return_unit=1)
    for name, unit in (DEFAULT_UNITS | _CONTEXT).items():
        variables[name] = Constant(name, float(unit), brian2.get_dimensions(unit))
    for line in lines:
        dtype = bool if line.unit == "boolean" else float
        variables[line.name] = AuxiliaryVariable(line.name, line.dimensions, dtype=dtype)
        for name in filter(WHITE_NOISE.fullmatch, line.uses):
            variables[name] = AuxiliaryVariable(name, brian2.second.dim**-0.5)
    for line in lines:
        expected = line.dimensions / brian2.second.dim if line.is_state else line.dimensions
        try:
            found = parse_expression_dimensions(line.expression, variables)
            if _is_never_real(line):
                yield f"{line.where}: {line.name} divides by zero or is not a real number."
        except brian2.DimensionMismatchError as error:
            yield f"{line.where}: unit mismatch in {line.name}. {' '.join(str(error).split())}"
        except (SyntaxError, TypeError, ValueError, KeyError) as error:
            comma = decimal_comma_advice(line.expression) if re.search("parameters|Tuple", str(error)) else ""
            yield (
                f"{line.where}: cannot read '{ast.unparse(line.tree)}': {error}"
                + f" Perhaps {comma}" * bool(comma)
            )
        else:
            if found != expected:
                left = f"d{line.name}/dt" if line.is_state else line.name
                yield (
                    f"{line.where}: unit mismatch. {left} must be in {_unit_name(expected)}, "
                    f"but its right side is in {_unit_name(found)}."
                )


@lru_cache(maxsize=1024)
def _is_never_real(line: Line) -> bool:
    return to_sympy(line.tree).has(sympy.zoo, sympy.nan, sympy.I)


def _flags(label: str, lines: Sequence[Line]) -> Iterator[str]:
    by_name, at_events = {line.name: line for line in lines}, event_lines(lines)

    def differs_between_cells(name: str) -> bool:
        line = by_name.get(name)
        if line is None:
            return name == "i" or bool(WHITE_NOISE.fullmatch(name))
        return "shared" not in line.flags and (line.is_state or line.is_noisy)

    for line in lines:
        is_held = line.is_state or line.name in at_events or "constant over dt" in line.flags
        if line.draws_numbers and not is_held:
            yield (
                f"{line.where}: {line.name} draws a random number, so Brian2 wants the flag (constant over "
                "dt) "
                "after its unit. It is then drawn afresh in each step."
            )
        if line.is_state and {"constant", "constant over dt"}.intersection(line.flags):
            yield f"{line.where}: {line.name} has a differential equation, so it cannot be flagged constant."
        read = reachable(lines, line.uses) if "shared" in line.flags else ()
        if unshared := sorted(filter(differs_between_cells, read)):
            yield (
                f"{line.where}: {line.name} is (shared), but reads {unshared[0]}, which differs between "
                "cells. "
                "Noise for all cells is written 'z = randn() : 1 (constant over dt, shared)'."
            )


def _spike_lines(label: str, lines: Sequence[Line]) -> Iterator[str]:
    by_name, at_events = {line.name: line for line in lines}, event_lines(lines)
    read = {name for line in lines for name in line.uses}
    states = [line for line in lines if line.is_state]
    expected = {"v_spike": brian2.volt.dim, REFRACTORY_PERIOD: brian2.second.dim}
    expected |= {state.name + AFTER_SPIKE: state.dimensions for state in states}
    for name, dimensions in expected.items():
        if name in by_name and by_name[name].dimensions != dimensions:
            yield f"{by_name[name].where}: unit mismatch. {name} must be in {_unit_name(dimensions)}."
    for line in lines:
        if line.is_state and line.name in at_events:
            yield f"{line.where}: {line.name} must be a constant or a formula, not a differential equation."
        if line.name.endswith(AFTER_SPIKE) and line.name not in expected and line.name not in read:
            state = line.name.removesuffix(AFTER_SPIKE)
            yield (
                f"{line.where}: a spike can set only a state. "
                f"{unknown('state', state, [s.name for s in states])}"
            )


def doubts(lines: Sequence[Line]) -> Iterator[str]:
    """What is valid, but may well not do what its author thinks."""
    by_name, spiking = {line.name: line for line in lines}, spiking_of(lines)
    read = {name for line in lines for name in line.uses}
    for line in [line for line in lines if line.name.endswith(INITIAL)]:
        state = by_name.get(line.name.removesuffix(INITIAL))
        if state and state.is_state and state.dimensions != line.dimensions:
            yield (
                f"{line.where}: {line.name} has another unit than {state.name}. Its value in SI units is "
                "used."
            )
        elif not (state and state.is_state) and line.name not in read:
            yield (
                f"{line.where}: {line.name} has no effect, as {line.name.removesuffix(INITIAL)} is no state."
            )
    if spiking.is_refractory and "v" in spiking.reset and not spiking.paused:
        yield (
            f"{by_name['v'].where}: as in Brian2, v moves on during the refractory period. "
            "To hold it, end this line with the flag (unless refractory)."
        )


def _unit_name(dimensions: Any) -> str:
    return "no unit" if dimensions.is_dimensionless else unit_text(dimensions).replace("hertz", "1/second")


def _membrane(label: str, lines: Sequence[Line]) -> Iterator[str]:
    if not any(line.name == "v" and line.is_state and line.dimensions == brian2.volt.dim for line in lines):
        yield (
            f"{label} has no line 'dv/dt = ... : volt' (or dV/dt, dVm/dt), so it is no cell. A current goes "
            "with --add, and a controller under a study's [controllers]."
        )
        return
    used = reachable(lines, ["v"])
    for line in lines:
        is_current = line.name.startswith("I_") and line.dimensions == CURRENT_DENSITY
        # A sum of currents that do act, written to be recorded, is fine.
        reads_currents = any(name.startswith("I_") for name in line.uses)
        if is_current and line.name not in used and not reads_currents:
            yield f"{line.where}: the current {line.name} never reaches dv/dt. Add it there, or remove it."
