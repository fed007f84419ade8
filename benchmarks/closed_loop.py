"""What closing the loop costs: a controller in the program, stretches from Python, and Gymnasium's steps.

    python benchmarks/closed_loop.py [controllers] [stretches] [gymnasium]

It takes about six minutes, on Linux.
"""

import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import hardware, in_turns, measured

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.declared.comparison import _with_controller
from bgbrian._experiment.declared.design import design
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian.gym import StudyVectorEnv

CELLS, STRETCH_MS, STRETCHES = 256, 20, 150
SIZES = [("kumaravelu", 1, 2000), ("kumaravelu", 6, 700), ("dovzhenok", 1, 5000), ("dovzhenok", 64, 700)]


def cpu_seconds(sweep: Sweep) -> float:
    with measured() as cost:
        simulate(sweep, Resources(1))
    return cost.compiled_s


def controllers(paper: str, copies: int, duration_ms: float) -> None:
    """The hot loop of each, at its middle constants, against an open loop with the very same pulses."""
    (run,) = resolve(Request(paper, "closed_loop", {"duration": duration_ms, "settle": 0, "dbs.start": 0}))
    middle = {axis: run._values[axis][len(run[axis]) // 2] for axis in run._entry.axes}
    run, trials, extra = replace(run, _values={**run._values, **middle}), np.arange(copies), []
    for name in run._entry.study.controllers:
        closed, without = _with_controller(run, name), _with_controller(run, None)
        closed = design(closed, closed.grid(trial=trials))
        outcome = simulate(closed.sweep())
        given = {"dbs": [closed.trains(outcome, trial)["dbs"] for trial in trials]}
        loops = {"closed": closed, "open": design(without, without.grid(trial=trials), given)}
        costs = in_turns({loop: partial(cpu_seconds, planned.sweep()) for loop, planned in loops.items()}, 15)
        extra.append(f"{name} {np.median(costs['closed'] / costs['open']) - 1:+.0%}")
    print(f"{paper}, {copies} copies: {', '.join(extra)}", flush=True)


def wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """So that Python has no spare core to work on."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    yield
    os.sched_setaffinity(0, allowed)


def stretches(cell: str, jobs: int, **recording: object) -> None:
    """Without the start of either: the unbroken run is `sweep`, less a sweep of one stretch."""
    currents = np.linspace(0, 10, CELLS)
    options = {"over": {"I_app": currents}, "jobs": jobs, **recording}

    def stepped(changes: dict | None) -> float:
        with bgbrian.Simulation(cell, **options) as running:
            running.advance(STRETCH_MS, set=changes)
            return wall_seconds(lambda: [running.advance(STRETCH_MS, set=changes) for _ in range(STRETCHES)])

    def unbroken(count: int) -> float:
        return wall_seconds(lambda: bgbrian.sweep(cell, duration_ms=count * STRETCH_MS, **options))

    runs = {"short": partial(unbroken, 1), "long": partial(unbroken, STRETCHES + 1)}
    with on_cores(jobs):
        costs = in_turns(
            turns=20,
            runs=runs | {"plain": partial(stepped, None), "set": partial(stepped, {"I_app": currents})},
        )
    whole = costs["long"] - costs["short"]
    plain, steered = np.median(costs["plain"] / whole), np.median(costs["set"] / whole)
    print(
        f"{cell}, {jobs} cores, {recording}: {1e3 * np.median(whole) / STRETCHES:.2f} ms a stretch unbroken"
    )
    print(f"  {plain:.2f} times that, and {steered:.2f} with a new current for each cell", flush=True)


def environment(count: int) -> None:
    options = {"actions": {"dbs.amplitude": (0, 300)}, "reward": {"gpi_rate": -1}, "observe": ["stn", "gpi"]}
    environments = StudyVectorEnv("kumaravelu", "trace", num_envs=count, set={"f_dbs": 130}, **options)
    environments.reset(seed=0)
    reset_s = wall_seconds(lambda: environments.reset(seed=1))
    step_s = (
        wall_seconds(lambda: [environments.step(environments.action_space.sample()) for _ in range(90)]) / 90
    )
    environments.close()
    print(f"Gymnasium, {count} networks: {count / step_s:.0f} steps a second, {reset_s:.2f} s a reset")


def main() -> None:
    parts = sys.argv[1:] or ["controllers", "stretches", "gymnasium"]
    print(hardware())
    for size in SIZES if "controllers" in parts else ():
        controllers(*size)
    if "stretches" in parts:
        for cell, jobs in itertools.product(("tc_meijer", "hh"), (1, 2)):
            stretches(cell, jobs)
        stretches("tc_meijer", 1, record="v", sample_ms=1)
    for count in (1, 32) if "gymnasium" in parts else ():
        environment(count)


if __name__ == "__main__":
    main()
