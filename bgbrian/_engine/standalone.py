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

from bgbrian._engine.isolation import own_device
from bgbrian._engine.network import Assembly, assemble, synapses_name
from bgbrian._engine.plan import Plan
from bgbrian._messages import SimulationError
from bgbrian._remembered import remembered

_TEMPLATES = Path(__file__).parent / "templates"
_LITERAL = re.compile(r"(?<![\w.])(\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])")
# The C++ of a statement: it may declare its left side with a type, and ends on its line.
_STATEMENT = re.compile(r"((const )?(double|float|int32_t|int64_t|char) )?\w+(\[\w+\])?( [-+]?= .*)?;")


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
        for projection in plan.projections:  # the wiring is a value like any other
            assembly.owners[synapses_name(projection.name)]._connect_called = True
        objects = _code_objects(device, assembly)
        for instruction in {kind for kind, _ in device.main_queue} - {"before_run_code_object"}:
            raise _unexpected(f"the instruction {instruction}")
        return _project(device, assembly, objects)


def _code_objects(device: _Device, assembly: Assembly) -> list[dict[str, Any]]:
    schedule, files = assembly.schedule(), dict[str, str]()
    device.generate_codeobj_source(SimpleNamespace(write=files.__setitem__))
    objects = []
    for code_object, every in schedule:
        start = files.get(f"code_objects/before_run_{code_object.name}.cpp", "")
        code = files[f"code_objects/{code_object.name}.cpp"] + start
        if "#include" in code or "%CONSTANTS%" in code:
            raise _unexpected(f"the frame of {code_object.name}")
        every = every and device.get_array_name(assembly.variable(every))
        objects.append({"name": code_object.name, "code": code, "has_start": bool(start), "every": every})
    return objects


def _project(device: _Device, assembly: Assembly, objects: list[dict[str, Any]]) -> Project:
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
    internals |= {pathway.name: (f"{pathway.name}.memory", "i4") for pathway in assembly.pathways}

    numbers = {name: number for number, name in enumerate([*variables, *internals])}
    arrays = {address: (numbers[names[address]], np.dtype(v.dtype).str) for address, v in by_address.items()}
    arrays |= {address: (numbers[address], dtype) for address, (_, dtype) in internals.items()}
    main = _CodeObject.templater.env.get_template("main.cpp").render(
        arrays=[_declaration(name, variable) for name, variable in variables.items()],
        internals=[name for name, _ in internals.values()],
        pathways={
            pathway.name: names[f"{pathway.synapses.name}._synaptic_pre"] for pathway in assembly.pathways
        },
        delay_lines=assembly.delay_lines,
        inputs=[
            (names[values], names[channels], by_address[values].size) for values, channels in assembly.inputs
        ],
        objects=objects,
        intervals=sorted({one["every"] for one in objects if one["every"]}),
        clock={name: names[f"bg_clock.{name}"] for name in ("timestep", "t", "dt")},
    )
    addresses = {name: address for address, name in names.items()}
    return Project(
        source=_with_headers(main, set()),
        arrays=arrays,
        defaults={
            addresses[name]: device.defaults[v] for name, v in variables.items() if v in device.defaults
        },
        results=assembly.results,
        changing=(*assembly.changing, *(address for address in internals if address != "inputs.decays")),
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
