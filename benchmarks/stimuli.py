"""256 relay cells, each with an irregular pulse train of its own, against the same cells with one train.

    python benchmarks/stimuli.py

Their bias currents differ in both, as cells that are all alike are cheaper. It counts the CPU time of
Python and of the compiled program together.
"""

from functools import partial

import numpy as np
from measuring import hardware, in_turns, measured

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._model.circuit import Circuit, Population
from bgbrian.protocols import Pulses, dbs_times

CELLS, DURATION_MS, STEP_MS = 256, 4000, 0.0125


def train(seed: int) -> Pulses:
    return Pulses(dbs_times(130, DURATION_MS, irregularity=0.5, seed=seed), 0.3, amplitude=30)


def cpu_seconds(seeds: np.ndarray) -> float:
    trains = {seed: train(seed) for seed in set(seeds)}
    cells = Circuit({"tc": Population(bgbrian.load_model("tc_meijer"))})
    inputs, currents = {"I_app": [trains[seed] for seed in seeds]}, {"I_app": np.linspace(-1, 4, CELLS)}
    with measured() as cost:
        simulate(Sweep(cells, DURATION_MS, STEP_MS, CELLS, currents, inputs), Resources(1))
    return cost.cpu_s


def main() -> None:
    print(hardware())
    seeds = {"shared": np.zeros(CELLS, int), "own": np.arange(CELLS)}
    costs = in_turns({name: partial(cpu_seconds, each) for name, each in seeds.items()}, turns=20)
    own, ratio = np.median(costs["own"]), np.median(costs["own"] / costs["shared"])
    print(f"{own:.2f} s with a train each, which is {ratio:.2f} times the cost with one")


if __name__ == "__main__":
    main()
