"""What the benchmarks share: timing, peak memory, and a plain Brian2 standalone run to compare with."""

import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import brian2
import numpy as np

from bgbrian._engine.compiler import find_compiler
from bgbrian._engine.machine import core_count

Key = TypeVar("Key")


@dataclass
class Cost:
    """`compiled_s` is the CPU time of child processes: the hot loop, once nothing is left to compile."""

    wall_s: float = 0.0
    python_s: float = 0.0
    compiled_s: float = 0.0
    peak_mb: float = 0.0

    @property
    def cpu_s(self) -> float:
        return self.python_s + self.compiled_s


@contextmanager
def measured() -> Iterator[Cost]:
    def children_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    cost, wall, python, children = Cost(), time.perf_counter(), time.process_time(), children_s()
    yield cost
    cost.wall_s, cost.python_s = time.perf_counter() - wall, time.process_time() - python
    cost.compiled_s = children_s() - children


def in_turns(runs: Mapping[Key, Callable[[], float]], turns: int) -> dict[Key, np.ndarray]:
    """Each one's cost in every turn but a first, which may compile.

    A shared machine's speed drifts, so compare two by the median of their ratios within a turn.
    """
    costs = [{key: run() for key, run in runs.items()} for _ in range(turns + 1)]
    return {key: np.array([turn[key] for turn in costs[1:]]) for key in runs}


def command_cost(*arguments: object, cores: int | None = None) -> Cost:
    """Run `bgbrian ...` into a scratch folder. The peak is that of its largest process."""
    with tempfile.TemporaryDirectory() as folder, measured() as cost:
        command = [sys.executable, "-m", "bgbrian", *map(str, arguments), "--out", folder]
        if cores:  # pinned where possible, so that Python cannot work on a spare core meanwhile
            allowed = (
                ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores])) if shutil.which("taskset") else ""
            )
            command = [*(["taskset", "-c", allowed] if allowed else []), *command, f"--jobs={cores}"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(status, command)
        cost.peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return cost


@contextmanager
def plain_standalone() -> Iterator[None]:
    """Brian2's C++ standalone device with its default settings. Call `build_and_time` inside."""
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False, directory=folder)
        # Brian2's bare -j starts a compiler for every file at once.
        brian2.prefs.devices.cpp_standalone.extra_make_args_unix = [f"-j{core_count()}"]
        try:
            yield
        finally:
            brian2.device.reinit()
            brian2.set_device("runtime")


def build_and_time() -> Cost:
    """The cost of running the project, without that of compiling it."""
    brian2.device.build(brian2.device.build_options["directory"], run=False)
    with measured() as cost:
        brian2.device.run(with_output=False)
    return cost


def hardware() -> str:
    cpu, compiler = platform.processor() or platform.machine(), find_compiler()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    built_with = f"{compiler.version} ({compiler.vector_instructions})" if compiler else "no compiler"
    software = f"Python {platform.python_version()}, Brian2 {version('brian2')}"
    return f"{cpu}, {core_count()} cores, {built_with}, {software}"
