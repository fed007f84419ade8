"""Starting a compiled program, and talking to it through its pipes. server.h is the other side."""

import os
import struct
import subprocess
import threading
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._engine import cache, standalone
from bgbrian._engine.assembly import synapses_name
from bgbrian._engine.chunk import Chunk
from bgbrian._engine.compiler import Compiler, find_compiler
from bgbrian._engine.plan import Plan
from bgbrian._engine.worker import APART_FROM_CTRL_C
from bgbrian._messages import SimulationError

_WRITE, _START, _RUN, _READ, _TAKE = range(5)
_COMMAND, _COUNT = struct.Struct("3q"), struct.Struct("q")
_CELL_STEPS_AT_ONCE = 10_000_000
_programs: "weakref.WeakSet[CompiledProgram]" = weakref.WeakSet()


def compile_now(plan: Plan, slots: int) -> None:
    """Build the program in this thread, where Ctrl-C ends it and leaves no other waiting to start afresh."""
    if compiler := find_compiler():
        with cache.program(standalone.generate(plan, slots).source, compiler):
            pass


def compile_in_background(plan: Plan, slots: int) -> None:
    """Whatever goes wrong here goes wrong again when the program is needed, and is reported then."""

    def build(source: str, compiler: Compiler) -> None:
        with suppress(Exception), cache.program(source, compiler):
            pass

    if compiler := find_compiler():
        with suppress(Exception):
            threading.Thread(target=build, args=[standalone.generate(plan, slots).source, compiler]).start()


class CompiledProgram:
    """It ends when its input does, and so within a block of steps of its parent's death."""

    def __init__(self, chunk: Chunk, decays: np.ndarray, compiler: Compiler) -> None:
        plan = chunk.prepared.plan
        self._project = standalone.generate(plan, chunk.slots)
        self.steps_at_once = max(1, _CELL_STEPS_AT_ONCE // (chunk.work_per_step + 16))
        self._is_busy = self._is_parents = False
        with cache.program(self._project.source, compiler) as program:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(
                [program], stdin=pipe, stdout=pipe, stderr=pipe, **APART_FROM_CTRL_C
            )
        self._input: Any = self._process.stdin
        self._output: Any = self._process.stdout
        self._end = weakref.finalize(self, _end, self._process)
        _programs.add(self)
        try:
            self._load(chunk, decays)
        except BaseException:
            self.close()
            raise

    def _load(self, chunk: Chunk, decays: np.ndarray) -> None:
        arrays = {**self._project.defaults, "inputs.decays": decays, "inputs.levels": np.zeros(len(decays))}
        for name, (sources, targets) in chunk.wiring().items():
            wiring = {"N": np.array([len(sources)]), "_synaptic_pre": sources, "_synaptic_post": targets}
            arrays |= {f"{synapses_name(name)}.{key}": values for key, values in wiring.items()}
        self.write(arrays | chunk.variables())
        self._send(_START)

    def write(self, arrays: Mapping[str, Any]) -> None:
        for address, values in arrays.items():
            number, dtype = self._project.arrays[address]
            self._send(_WRITE, number, np.asarray(values, dtype).tobytes())

    def run(self, steps: int, changes: np.ndarray) -> None:
        self._wait()
        self._send(_RUN, steps, changes.view(np.uint8).data, now=True)
        self._is_busy = True

    def ask_for_results(self) -> Callable[[], dict[str, np.ndarray]]:
        return self._ask(_TAKE, self._project.results)

    def state(self) -> dict[str, np.ndarray]:
        return self._ask(_READ, {address: address for address in self._project.changing})()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """What only this program has, such as a carried rounding error, starts from 0."""
        self.write({address: state.get(address, 0 * array) for address, array in self.state().items()})

    def close(self) -> None:
        self._end()

    def leave_to_parent(self) -> None:
        """After a fork, the child's ends of the pipes must carry nothing, and not keep the program alive."""
        self._is_parents = True
        if self._end.detach():
            with Path(os.devnull).open("r+b") as nowhere:
                for pipe in filter(None, [self._input, self._output, self._process.stderr]):
                    os.dup2(nowhere.fileno(), pipe.fileno(), inheritable=False)
            self._process.returncode = 0  # it is no child of this process, to be waited for

    def _ask(self, command: int, addresses: Mapping[str, str]) -> Callable[[], dict[str, np.ndarray]]:
        numbers, dtypes = zip(*map(self._project.arrays.__getitem__, addresses.values()), strict=True)
        self._send(command, 0, struct.pack(f"{len(numbers)}q", *numbers), now=True)

        def answer() -> dict[str, np.ndarray]:
            self._wait()
            arrays = [np.frombuffer(self._receive(self._receive_count()), dtype) for dtype in dtypes]
            return dict(zip(addresses, arrays, strict=True))

        return answer

    def _wait(self) -> None:
        if self._is_busy:
            self._receive_count()
            self._is_busy = False

    def _send(
        self, command: int, number: int = 0, payload: bytes | memoryview = b"", *, now: bool = False
    ) -> None:
        if self._is_parents:
            raise SimulationError(
                "This simulation belongs to the process from which this one was forked. Make a new one here, "
                "which can restore a state that the other saved."
            )
        try:
            self._input.write(_COMMAND.pack(command, number, len(payload)))
            self._input.write(payload)
            if now:
                self._input.flush()
        except OSError:
            raise self._failure() from None

    def _receive_count(self) -> int:
        return _COUNT.unpack(self._receive(_COUNT.size))[0]

    def _receive(self, size: int) -> bytes:
        if len(received := self._output.read(size)) < size:
            raise self._failure()
        return received

    def _failure(self) -> SimulationError:
        assert self._process.stderr is not None
        message = self._process.stderr.read().decode(errors="replace").strip()
        return SimulationError(f"The compiled simulation failed (status {self._process.wait()}). {message}")


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # closes its pipes, of which one may hold bytes that nobody will read
        pass
    process.wait()


def _leave_programs_to_parent() -> None:
    for program in _programs:
        program.leave_to_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_programs_to_parent)
