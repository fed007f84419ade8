"""What closing the loop costs: a controller in the program, stretches from Python, and Gymnasium's steps.

    python benchmarks/closed_loop.py

The runs of a ratio take turns, and the fastest turn of each counts. It takes about four minutes.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import fastest, hardware, measured

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.declared.comparison import _with_controller
from bgbrian._experiment.declared.design import design
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian.gym import StudyVectorEnv

CELLS, STRETCH_MS, STRETCHES = 256, 20, 250


def cpu_seconds(sweep: Sweep) -> float:
    with measured() as cost:
        simulate(sweep, Resources(1))
    return cost.cpu_s


def controllers(paper: str, copies: int, duration_ms: float) -> None:
    """Against continuous stimulation, with the same recording. Each controller has its middle constants."""
    (run,) = resolve(Request(paper, "closed_loop", {"duration": duration_ms}))
    middle = {axis: run._values[axis][len(run[axis]) // 2] for axis in run._entry.axes}
    run = replace(run, _values={**run._values, **middle})
    sweeps = {}
    for name in [None, *run._entry.study.controllers]:
        one = _with_controller(run, name)
        sweeps[name] = design(one, one.grid(trial=np.arange(copies))).sweep()
    costs = fastest({name: partial(cpu_seconds, sweep) for name, sweep in sweeps.items()})
    ratios = ", ".join(f"{name} {cost / costs[None] - 1:+.0%}" for name, cost in costs.items() if name)
    print(f"{paper}, {copies} copies, {costs[None]:.2f} s in open loop: {ratios}", flush=True)


def wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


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
    costs = fastest(runs | {"plain": partial(stepped, None), "set": partial(stepped, {"I_app": currents})})
    whole = costs["long"] - costs["short"]
    plain, steered = costs["plain"] / whole, costs["set"] / whole
    print(
        f"{CELLS} {cell} cells, {jobs} jobs, {recording}, {1e3 * whole / STRETCHES:.2f} ms a stretch unbroken:"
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
    print(hardware())
    for paper, copies, duration_ms in [
        ("kumaravelu", 1, 20_000),
        ("kumaravelu", 24, 1500),
        ("dovzhenok", 1, 60_000),
        ("dovzhenok", 256, 4500),
    ]:
        controllers(paper, copies, duration_ms)
    for cell in ("tc_meijer", "hh"):
        for jobs in (1, 2):
            stretches(cell, jobs)
    stretches("tc_meijer", 1, record="v", sample_ms=1)
    for count in (1, 32):
        environment(count)


if __name__ == "__main__":
    main()
