"""Generating a plan's Brian2 C++ standalone project, and running a chunk through the built program."""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import brian2
import numpy as np
from brian2.core.variables import ArrayVariable
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from bgbrian._engine import cache
from bgbrian._engine.chunk import Chunk
from bgbrian._engine.compiler import Compiler
from bgbrian._engine.isolation import own_device
from bgbrian._engine.network import CONTROL, Assembly, assemble, synapses_name
from bgbrian._engine.plan import Plan
from bgbrian._engine.sweep import Outcome
from bgbrian._messages import SimulationError

_HEADERS = sorted((Path(__file__).parent / "templates").glob("*.h"))
# The step and the duration are given at run time. The program stops itself after the last step.
_ANY_STEP_MS, _ENDLESS = 0.1, 1e8 * brian2.second


def _in_precision(
    single: bool, scalar_code: list[str], vector_code: list[str]
) -> tuple[list[str], list[str]]:
    """Brian2 writes temporaries and literals as double, and one of those widens a whole expression."""
    if not single:
        return scalar_code, [re.sub(r"\bfloat\b", "double", line) for line in vector_code]
    literal = re.compile(r"(?<![\w.])(\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])")
    return (
        [re.sub(r"\bdouble _", "float _", line) for line in scalar_code],
        [re.sub(r"\bdouble\b", "float", literal.sub(r"\1f", line)) for line in vector_code],
    )


class _CodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive(
        "bgbrian._engine", env_globals={"in_precision": _in_precision}
    )


class _Device(CPPStandaloneDevice):
    def code_object_class(self, *args: Any, **keywords: Any) -> type:
        return _CodeObject

    def code_object(self, owner: Any, name: str, *args: Any, **keywords: Any) -> Any:
        # Brian2 numbers a name that ends in * by the objects alive, which would change the code.
        return super().code_object(owner, name.removesuffix("*"), *args, **keywords)


@dataclass(frozen=True)
class Project:
    """Generated code, and the names and types by which the program takes and gives its arrays."""

    sources: Mapping[str, str]
    arguments: Mapping[str, tuple[str, np.dtype]]
    wiring_files: Mapping[str, list[str]]
    result_files: Mapping[str, tuple[str, np.dtype]]


@lru_cache(maxsize=32)
def generate(plan: Plan, slots: int) -> Project:
    device = _Device()
    with own_device(device), tempfile.TemporaryDirectory(prefix="bgbrian-") as folder:
        assembly = assemble(plan, slots, _ANY_STEP_MS, iter(()), compiled=True)
        wiring_files = {}
        for projection in plan.projections:
            before, placeholder = set(device.static_arrays), np.zeros(slots * projection.size, np.int32)
            assembly.owners[synapses_name(projection.name)].connect(
                i=placeholder, j=placeholder, namespace={}
            )
            wiring_files[projection.name] = sorted(set(device.static_arrays) - before)
        device.apply_run_args()
        dt, step = assembly.clock.variables["dt"], assembly.variable(f"{CONTROL}.step")
        device.insert_code("main", f"{device.get_array_name(dt)}[0] = {device.get_array_name(step)}[0];")
        device.headers += [f'"{header.name}"' for header in _HEADERS]
        assembly.network.run(_ENDLESS, namespace={})
        device.build(folder, compile=False, run=False)
        results = {
            key: (device.get_array_filename(v), np.dtype(v.dtype)) for key, v in assembly.results.items()
        }
        return Project(_read_sources(Path(folder)), _arguments(assembly), wiring_files, results)


def _arguments(assembly: Assembly) -> dict[str, tuple[str, np.dtype]]:
    return {
        f"{owner.name}.{name}": (f"{variable.owner.name}.{variable.name}", np.dtype(variable.dtype))
        for owner in assembly.network.sorted_objects
        for name, variable in getattr(owner, "variables", {}).items()
        if isinstance(variable, ArrayVariable)
    }


def _read_sources(folder: Path) -> dict[str, str]:
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix in (".cpp", ".h")]
    sources = {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}
    sources |= {header.name: header.read_text("utf-8") for header in _HEADERS}
    # Brian2 2.9 asks the kernel for the time at every step, which costs more than a hundred cells do.
    sources["network.cpp"] = sources["network.cpp"].replace("std::clock()", "0")
    return sources


def run(chunk: Chunk, compiler: Compiler, report_steps: Callable[[int], None]) -> Outcome:
    project = generate(chunk.prepared.plan, chunk.slots)
    with tempfile.TemporaryDirectory(prefix="bgbrian-") as name:
        folder = Path(name)
        arguments = _write_arrays(chunk, project, folder)
        with cache.program(project.sources, compiler) as program, (folder / "log").open("wb") as log:
            # In its own session Ctrl-C does not reach it. If we die, its input ends and it exits.
            process = subprocess.Popen(
                [program, *arguments],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            _feed(process, chunk, report_steps)
        finally:
            process.kill()
            process.wait()
        # Brian2 only prints it when it cannot read or write an array.
        if (message := (folder / "log").read_text(errors="replace").strip()) or process.returncode:
            raise SimulationError(f"The compiled simulation failed (status {process.returncode}). {message}")
        results = {
            key: np.fromfile(folder / "results" / file, dtype)
            for key, (file, dtype) in project.result_files.items()
        }
        if not (folder / "results" / "last_run_info.txt").stat().st_size:  # the last file that Brian2 writes
            raise SimulationError(f"The results could not be written to {folder.parent}. Is the disk full?")
        return chunk.outcome(results)


def _write_arrays(chunk: Chunk, project: Project, folder: Path) -> list[str]:
    for name in ("results", "static_arrays"):
        (folder / name).mkdir()
    for name, arrays in chunk.wiring().items():
        for file, array in zip(project.wiring_files[name], arrays, strict=True):
            (folder / "static_arrays" / file).write_bytes(array.tobytes())
    arguments = []
    for number, (address, values) in enumerate(chunk.variables().items()):
        # Numbered files, as `C` and `c` are one name to some file systems.
        name, dtype = project.arguments[address]
        (folder / f"values{number}").write_bytes(values.astype(dtype).tobytes())
        arguments.append(f"{name}=values{number}")
    return arguments


def _feed(process: subprocess.Popen[bytes], chunk: Chunk, report_steps: Callable[[int], None]) -> None:
    assert process.stdin is not None
    with contextlib.suppress(BrokenPipeError), process.stdin:
        for block in chunk.input_blocks():
            process.stdin.write(block.data)
            report_steps(len(block))
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(timeout=0.2)
            return
        report_steps(0)
