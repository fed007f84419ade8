"""A plan as one C++ file, from Brian2's standalone device with templates of our own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import brian2
import numpy as np
from brian2.codegen.generators.cpp_generator import c_data_type
from brian2.core.variables import ArrayVariable, DynamicArrayVariable
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from bgbrian._engine.assembly import BY_ROUTINE, CATCHING_UP, Assembly
from bgbrian._engine.isolation import own_device
from bgbrian._engine.network import assemble
from bgbrian._engine.plan import Plan
from bgbrian._engine.routines.routine import Routine
from bgbrian._messages import SimulationError
from bgbrian._remembered import remembered

_TEMPLATES = Path(__file__).parent / "templates"
_LITERAL = re.compile(r"(?<![\w.])(\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])")
# The C++ of a statement: it may declare its left side with a type, and ends on its line.
# Before a write that refractoriness forbids stands a line with its condition.
_STATEMENT = re.compile(
    r"((const )?(double|float|int32_t|int64_t|char) )?\w+(\[\w+\])?( [-+]?= .*)?;|if ?\(\w+\)"
)


@dataclass(frozen=True)
class Project:
    """`arrays` gives each one's number and type by `<owner>.<name>`. The rest is as in `Assembly`."""

    source: str
    arrays: Mapping[str, tuple[int, str]]
    defaults: Mapping[str, np.ndarray]  # the starting values that Brian2 chose
    results: Mapping[str, str]
    changing: tuple[str, ...]


def _unexpected(what: str) -> SimulationError:
    return SimulationError(
        f"Brian2 {brian2.__version__} generates code that this bgbrian does not know ({what}). "
        "'pip check' names the versions that fit."
    )


def _in_precision(
    single: bool, scalar_code: list[str] | str, vector_code: list[str] | str
) -> tuple[list[str], list[str]]:
    """Brian2 writes temporaries and literals as double, and one of those widens a whole expression."""
    scalar, vector = (
        code.splitlines() if isinstance(code, str) else code for code in (scalar_code, vector_code)
    )
    for line in filter(None, map(str.strip, [*scalar, *vector])):
        if not _STATEMENT.fullmatch(line):
            raise _unexpected(line)
    vector = [line.replace("_ptr_array_", "_array_") for line in vector]  # whose addresses are constants
    if not single:
        return scalar, [re.sub(r"\bfloat\b", "double", line) for line in vector]
    return (
        [re.sub(r"\bdouble _", "float _", line) for line in scalar],
        [re.sub(r"\bdouble\b", "float", _LITERAL.sub(r"\1f", line)) for line in vector],
    )


class _CodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive(
        "bgbrian._engine", env_globals={"in_precision": _in_precision}
    )


class _Device(CPPStandaloneDevice):
    """Values are sent to the running program, and none is compiled in."""

    def __init__(self) -> None:
        super().__init__()
        self.defaults: dict[Any, np.ndarray] = {}

    def code_object_class(self, *args: Any, **keywords: Any) -> type:
        return _CodeObject

    def code_object(self, owner: Any, name: str, *args: Any, **keywords: Any) -> Any:
        # Brian2 numbers a name that ends in * by the objects alive, which would change the code.
        return super().code_object(owner, name.removesuffix("*"), *args, **keywords)

    def fill_with_array(self, var: Any, arr: Any) -> None:
        self.array_cache[var] = self.defaults[var] = np.full(var.size, np.asarray(arr), var.dtype)

    def init_with_arange(self, var: Any, start: int, dtype: Any) -> None:
        self.fill_with_array(var, start + np.arange(var.size))


@lru_cache(maxsize=32)
@remembered
def generate(plan: Plan, slots: int) -> Project:
    device = _Device()
    with own_device(device):
        assembly = assemble(plan, slots, compiled=True)
        schedule = assembly.schedule()
        objects = _code_objects(device, [work for work, _ in schedule if not isinstance(work, Routine)])
        for instruction in {kind for kind, _ in device.main_queue}:
            raise _unexpected(f"the instruction {instruction}")
        return _project(device, assembly, schedule, objects)


def _code_objects(device: _Device, code_objects: list[Any]) -> dict[str, str]:
    """Each one's C++, by its name."""
    files: dict[str, str] = {}
    device.generate_codeobj_source(SimpleNamespace(write=files.__setitem__))
    codes = {one.name: files[f"code_objects/{one.name}.cpp"] for one in code_objects}
    for name, code in codes.items():
        if "#include" in code or "%CONSTANTS%" in code:
            raise _unexpected(f"the frame of {name}")
    return codes


def _project(
    device: _Device, assembly: Assembly, schedule: list[tuple[Any, str | None]], objects: Mapping[str, str]
) -> Project:
    by_address = {
        f"{owner.name}.{name}": variable
        for owner in [assembly.clock, *assembly.network.sorted_objects]
        for name, variable in getattr(owner, "variables", {}).items()
        if isinstance(variable, ArrayVariable)
    }
    names = {address: device.get_array_name(v, access_data=False) for address, v in by_address.items()}
    variables = {names[address]: by_address[address] for address in sorted(by_address, key=names.__getitem__)}
    internals = {"inputs.levels": ("_inputs.levels", "f8"), "inputs.decays": ("_inputs.decays", "f8")}
    internals |= {name: (f"{name}.memory", "f8") for name in assembly.delay_lines}
    internals |= {name: (f"{name}.memory", "f8") for name in assembly.routines}
    saved = [address for address in internals if address != "inputs.decays"]
    for name, routine in assembly.routines.items():
        internals |= {f"{name}.{key}": (f"{name}.{key}", dtype) for key, dtype in routine.arrays.items()}
    internals |= {key: (f"bgbrian::Stored::kept({names[kept]})", "f8") for key, kept in assembly.kept.items()}

    def with_arrays(text: str) -> str:
        return re.sub(r"<(\w+\.\w+)>", lambda address: names[address[1]], text)

    def call(work: Any) -> str:
        return with_arrays(work.cpp_step()) if isinstance(work, Routine) else f"_{work.name}::run();"

    steps = [
        (call(work), every and device.get_array_name(assembly.variable(every)))
        for work, every in schedule
        if every not in (BY_ROUTINE, CATCHING_UP)
    ]

    numbers = {name: number for number, name in enumerate([*variables, *internals])}
    arrays = {address: (numbers[names[address]], np.dtype(v.dtype).str) for address, v in by_address.items()}
    arrays |= {address: (numbers[address], dtype) for address, (_, dtype) in internals.items()}
    main = _CodeObject.templater.env.get_template("main.cpp").render(
        arrays=[_declaration(name, variable) for name, variable in variables.items()],
        internals=[name for name, _ in internals.values()],
        headers=sorted({routine.header for routine in assembly.routines.values()}),
        routines={name: routine.cpp_class for name, routine in assembly.routines.items()},
        starts=[with_arrays(routine.cpp_start()) for routine in assembly.routines.values()],
        delay_lines=assembly.delay_lines,
        inputs=[
            (names[values], names[channels], by_address[values].size) for values, channels in assembly.inputs
        ],
        objects=objects,
        schedule=steps,
        catching_up=[call(work) for work, every in schedule if every == CATCHING_UP],
        intervals=sorted({every for _, every in steps if every}),
        clock={name: names[f"bg_clock.{name}"] for name in ("timestep", "t", "dt")},
    )
    addresses = {name: address for address, name in names.items()}
    return Project(
        source=_with_headers(main, set()),
        arrays=arrays,
        defaults={
            addresses[name]: device.defaults[v] for name, v in variables.items() if v in device.defaults
        },
        results=assembly.results | {key: key for key in assembly.kept},
        changing=(*assembly.changing, *saved),
    )


def _declaration(name: str, variable: Any) -> dict[str, Any]:
    size = None if isinstance(variable, DynamicArrayVariable) else int(variable.size)
    return {"name": name, "type": c_data_type(variable.dtype), "size": size}


def _with_headers(text: str, included: set[str]) -> str:
    """With each of our headers in place of its first mention."""

    def header(line: re.Match[str]) -> str:
        if line[1] in included:
            return ""
        included.add(line[1])
        return _with_headers(
            (_TEMPLATES / line[1]).read_text("utf-8").replace("#pragma once\n", ""), included
        )

    return re.sub(r'^#include "(.*)"\n', header, text, flags=re.MULTILINE)
