"""The networks of Rubin & Terman and of Kumaravelu against plain Brian2 standalone.

    python benchmarks/network.py [--parts peers kumaravelu scaling stages]

Each stock method runs at the coarsest step that passes the accuracy check, and bgbrian at the coarsest
that is as accurate as the fastest of them. It takes about twenty minutes.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import command_cost, hardware, in_turns, measured
from plain_circuit import Spikes, plain_brian2

from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._experiment.run import Run
from bgbrian.protocols.pirini import _methods as pirini
from bgbrian.protocols.rubin_terman import _methods

COPIES, CHECKED_MS, TIMED_MS, WITHIN_MS, SHARE = 64, 100, 500, 0.5, 0.95
# Each list starts at a step that fails, or that already costs more than the best.
STOCK_STEPS_MS = {"rk2": [0.03125, 0.025, 0.02, 0.0125], "rk4": [0.04, 0.025], "euler": [0.01, 0.0025]}
# rk2 needs 0.0125 ms, and so costs more. euler fails at 0.0025 ms.
KUMARAVELU_STEPS_MS = {"rk4": [0.05, 0.04, 0.025]}
OUR_STEPS_MS = [0.04, 0.03125, 0.025, 0.02, 0.0125, 0.01, 0.005, 0.0025]
REFERENCE_STEP_MS = 0.004


class Captured(Exception):
    """Its argument is the sweep that an experiment would simulate."""


def run_of(paper: str, experiment: str, simulator: Callable, **settings: object) -> Run:
    return resolve(Request(paper, experiment, settings))[0]._through(simulator)


def batch() -> Sweep:
    """32 seeded starts each of the normal and the parkinsonian state, under periodic cortical pulses."""

    def capture(sweep: Sweep) -> None:
        raise Captured(sweep)

    settings = {"state": "normal,parkinsonian", "cortex": "periodic", "duration": TIMED_MS}
    run = run_of("rubin_terman", "error_index", capture, **settings)
    try:
        _methods.simulate(run, run.grid("cortex", "state", trial=range(COPIES // 2)), ["state"])
    except Captured as captured:
        return captured.args[0]
    raise AssertionError("nothing was simulated")


def ours(sweep: Sweep, dt_ms: float) -> tuple[Spikes, float]:
    simulate(replace(sweep, duration_ms=1), Resources(1))  # compiles
    with measured() as cost:
        outcome = simulate(replace(sweep, dt_ms=dt_ms), Resources(1))
    sizes = {name: own.size for name, own in sweep.circuit.populations.items()}
    return {k: (s.copy * sizes[k] + s.cell, s.time_ms) for k, s in outcome.spikes.items()}, cost.compiled_s


def matched(spikes: Spikes, reference: Spikes) -> float:
    """The share of the reference's spikes that the same cell fires within `WITHIN_MS`."""
    near = []
    for name, (cells, times) in reference.items():
        exact = 2 * CHECKED_MS * cells + times
        own = np.sort(2 * CHECKED_MS * spikes[name][0] + spikes[name][1])
        near.append(np.searchsorted(own, exact + WITHIN_MS) > np.searchsorted(own, exact - WITHIN_MS))
    return float(np.concatenate(near).mean())


def coarsest(
    name: str, run: Callable, steps: list[float], reference: Spikes, needed: float, give_up_s: float = np.inf
) -> tuple[float, float, float]:
    """The cost, step and matched share. Once a failure costs `give_up_s`, no finer step can be the best."""
    for dt_ms in steps:
        spikes, cost = run(dt_ms)
        share = matched(spikes, reference)
        print(f"{name}, {dt_ms} ms: {share:.1%} of spikes within {WITHIN_MS} ms", flush=True)
        if share >= needed:
            return cost, dt_ms, share
        if cost > give_up_s:
            break
    return np.inf, np.nan, np.nan


def one_kumaravelu_network() -> Sweep:
    run = run_of("kumaravelu", "trace", simulate, duration=5000)
    return run._sweep(run.grid(trial=[0]))


def peers(make_sweep: Callable[[], Sweep], stock_steps_ms: dict[str, list[float]]) -> None:
    timed = make_sweep()
    checked = replace(timed, duration_ms=CHECKED_MS)
    reference, _ = plain_brian2(checked, REFERENCE_STEP_MS, "rk4")
    best = (np.inf, np.nan, np.nan, "")
    for method, steps in stock_steps_ms.items():
        run = partial(plain_brian2, checked, method=method)
        best = min(best, (*coarsest(f"Brian2 {method}", run, steps, reference, SHARE, best[0]), method))
    _, stock_dt, share, method = best
    _, own_dt, _ = coarsest("bgbrian", partial(ours, checked), OUR_STEPS_MS, reference, share)
    runs = {"own": lambda: ours(timed, own_dt)[1], "stock": lambda: plain_brian2(timed, stock_dt, method)[1]}
    costs = in_turns(runs, 3)
    own, stock, ratio = map(np.median, (costs["own"], costs["stock"], costs["stock"] / costs["own"]))
    print(f"bgbrian {own:.3g} s at {own_dt} ms, {method} {stock:.3g} s at {stock_dt} ms")
    print(f"{timed.copies} copies, per core: {ratio:.1f} times the best plain Brian2")


def scaling() -> None:
    costs = []
    for scale in (1, 10):
        command = ["rubin_terman", "error_index", "--jobs", 1, "--set", f"scale={scale}", "--set", "trials=2"]
        command_cost(*command, "--set", "duration=1")  # compiles
        fixed, whole = (command_cost(*command, "--set", f"duration={ms}") for ms in (1, 20_000))
        costs.append((whole.cpu_s - fixed.cpu_s, whole.peak_mb))
    (small_s, small_mb), (large_s, large_mb) = costs
    print(f"Ten times the cells: {large_s / small_s:.1f} times the CPU time, without start-up")
    print(f"Peak memory: {small_mb:.0f} MB, and {large_mb:.0f} MB at ten times the cells")


def stages() -> None:
    sweeps = []

    def keep(sweep: Sweep) -> None:
        sweeps.append(sweep)

    for experiment in ("direct_pathway", "conductances"):
        run = run_of("pirini", experiment, keep)
        grid = run.grid("g_gpe_gpi", "g_gpi_tc", "state", "i_striatum_gpi", trial=[0])
        pirini.simulate(run, grid)
        saving = len(grid) * run.circuit.cell_count / sweeps[-1].circuit.cell_count
        print(f"pirini {experiment}: sharing upstream stages leaves {saving:.1f} times fewer cells")


def main() -> None:
    parts = {
        "peers": partial(peers, batch, STOCK_STEPS_MS),
        "kumaravelu": partial(peers, one_kumaravelu_network, KUMARAVELU_STEPS_MS),
    }
    parts |= {"scaling": scaling, "stages": stages}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args().parts
    print(hardware())
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
