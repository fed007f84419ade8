"""A chunk in a program that stays alive, and goes on stretch by stretch."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, Protocol

import numpy as np

from bgbrian._engine.changes import Changes
from bgbrian._engine.chunk import Chunk
from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.numpy_target import NumpyProgram
from bgbrian._engine.process import CompiledProgram
from bgbrian._engine.sweep import Outcome


class Program(Protocol):
    """Arrays go by Brian2's `<owner>.<name>`."""

    steps_at_once: int  # about a tenth of a second's worth

    def write(self, arrays: Mapping[str, Any]) -> None: ...

    def run(self, steps: int, changes: np.ndarray) -> None:
        """It may return before the steps are done. With none, it brings event-driven states up to date."""

    def ask_for_results(self) -> Callable[[], Mapping[str, np.ndarray]]:
        """Gives a function that waits for those of `Assembly.results`. The monitors begin afresh."""

    def state(self) -> dict[str, Any]:
        """All that steps change. `restore` takes it, also from a program with other adjustable constants."""

    def restore(self, state: Mapping[str, Any]) -> None: ...

    def close(self) -> None: ...


class Running:
    def __init__(self, chunk: Chunk) -> None:
        self.chunk, self.step = chunk, 0
        self._changes, compiler = Changes(chunk.prepared.stimuli, chunk.prepared.dt_ms), find_compiler()
        decays = self._changes.decays
        self.program: Program = (
            CompiledProgram(chunk, decays, compiler) if compiler else NumpyProgram(chunk, decays)
        )

    def advancing(self, steps: int) -> Iterator[int]:
        """Yields the steps of each block as it gets under way, so that other chunks can run meanwhile."""
        stop, length = self.step + steps, min(self.program.steps_at_once, self._changes.steps_at_once)
        while count := min(length, stop - self.step):
            self.program.run(count, self._changes.between(self.step, self.step + count))
            self.step += count
            yield count

    def close(self) -> None:
        self.program.close()


def run_here(chunk: Chunk, report_steps: Callable[[int], None]) -> Outcome:
    with closing(Running(chunk)) as running:
        for steps in running.advancing(chunk.prepared.steps):
            report_steps(steps)
        return chunk.outcome(running.program.ask_for_results()(), range(running.step))
