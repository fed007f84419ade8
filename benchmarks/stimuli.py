"""256 relay cells, each with an irregular pulse train of its own, against the same cells with one train.

    python benchmarks/stimuli.py

It counts the CPU time of Python and of the compiled program together.
"""

from functools import partial

import numpy as np
from measuring import fastest, hardware, measured

import bgbrian
from bgbrian.protocols import Pulses, dbs_times

CELLS, DURATION_MS = 256, 10_000


def train(seed: int) -> Pulses:
    return Pulses(dbs_times(130, DURATION_MS, irregularity=0.5, seed=seed), 0.3, amplitude=30)


def cpu_seconds(seeds: np.ndarray) -> float:
    trains = {seed: train(seed) for seed in set(seeds)}
    inputs = {"I_app": {cell: trains[seed] for cell, seed in enumerate(seeds)}}
    with measured() as cost:
        bgbrian.sweep("tc_meijer", duration_ms=DURATION_MS, inputs=inputs, jobs=1)
    return cost.cpu_s


def main() -> None:
    print(hardware())
    seeds = {"shared": np.zeros(CELLS, int), "own": np.arange(CELLS)}
    costs = fastest({name: partial(cpu_seconds, each) for name, each in seeds.items()})
    ratio = costs["own"] / costs["shared"]
    print(f"{costs['own']:.2f} s with a train each, {costs['shared']:.2f} s with one: {ratio:.2f} times")


if __name__ == "__main__":
    main()
