"""What a modeler's additions to the relay cell cost, against the stock cell in the same run.

    python benchmarks/equations.py

Each is checked against SciPy's stiff solver at the same step. It takes about four minutes.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import hardware, measured

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian._model.lines import parse_lines
from bgbrian._model.steady import starting_state
from bgbrian.protocols import Steps

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import example_equations as examples
from scipy_cell import SciPyCell

STEP_MS, CELLS, DURATION_MS, REPEATS = 0.0125, 256, 4000, 3
ONSETS_MS, CURRENTS, END_MS = [50, 250, 350], [-2, 0, 2], 450


def with_current(cell: bgbrian.Model, text: str) -> bgbrian.Model:
    return cell._with_current("example", parse_lines("example", text))


def nanoseconds(sweeps: dict[str, Sweep]) -> dict[str, float]:
    """CPU time per cell and step. The sweeps take turns, and the fastest turn of each counts."""
    costs: dict[str, list[float]] = {name: [] for name in sweeps}
    for turn in range(REPEATS + 1):
        for name, sweep in sweeps.items():
            with measured() as cost:
                simulate(sweep if turn else replace(sweep, duration_ms=1), Resources(1))  # the first compiles
            cell_steps = sweep.copies * sweep.circuit.cell_count * sweep.duration_ms / sweep.dt_ms
            costs[name] += [1e9 * cost.compiled_s / cell_steps] if turn else []
    return {name: min(turns) for name, turns in costs.items()}


def driven(cell: bgbrian.Model) -> Sweep:
    """Cells from silent to firing fast, so that the rates are looked up all over their tables."""
    currents = {"I_app": np.linspace(-1, 4, CELLS)}
    return Sweep(Circuit({"cell": Population(cell)}), DURATION_MS, STEP_MS, CELLS, currents)


def spike_error(cell: bgbrian.Model) -> str:
    start = {name: float(value) for name, value in starting_state(cell._lines, cell._values).items()}
    scales = {name: abs(value) or 1.0 for name, value in start.items()}
    pieces = zip(np.divide([*ONSETS_MS, END_MS], 1e3), np.multiply([0, *CURRENTS], 0.01), strict=True)
    exact = 1e3 * SciPyCell(cell.text).run(start, list(pieces), np.zeros(1), scales)[1]
    errors = []
    for step_ms in (STEP_MS, 4 * STEP_MS):
        results = bgbrian.sweep(
            cell, duration_ms=END_MS, inputs={"I_app": Steps(ONSETS_MS, CURRENTS)}, dt_ms=step_ms
        )
        spikes = results.spike_time.values
        error = (
            f"{np.abs(spikes - exact).max():.2g} ms" if len(spikes) == len(exact) else f"{len(spikes)} spikes"
        )
        errors.append(f"{error} at {step_ms:g} ms")
    return f"{len(exact)} spikes, off by at most {' and '.join(errors)}"


def noise_error(cell: bgbrian.Model) -> str:
    sweep = replace(driven(cell), duration_ms=2000, probes={"g": Probe("g_noise")}, sample_ms=10)
    conductances = simulate(sweep).traces["g"][..., 5:]
    return f"variance {conductances.var() / cell._values['sigma_noise'] ** 2:.3f} of the exact one"


def network(noisy: bool) -> Sweep:
    circuit = read_circuit(Files(), "rubin_terman")
    for name, population in circuit.populations.items():
        circuit = (
            circuit._with_model(name, with_current(population.model, examples.NOISE)) if noisy else circuit
        )
    return Sweep(circuit, 500, 0.01, 16)


def main() -> None:
    print(hardware())
    relay = bgbrian.load_model("tc_meijer")
    cells = {
        "the stock relay cell": relay,
        "with an Ornstein-Uhlenbeck conductance": with_current(relay, examples.NOISE),
        "with a three-state scheme": with_current(relay, examples.THREE_STATES),
        "with a stiff 13-state sodium scheme": with_current(relay, examples.thirteen_states()),
        "with a gate in a loop with a calcium pool": with_current(relay, examples.GATE_AND_POOL),
        "with two dendritic compartments": with_current(relay, examples.DENDRITE),
    }
    costs = nanoseconds({name: driven(cell) for name, cell in cells.items()})
    for name, cell in cells.items():
        accuracy = noise_error(cell) if "g_noise" in cell._states else spike_error(cell)
        print(
            f"{name}: {costs[name]:.1f} ns, {costs[name] / costs['the stock relay cell']:.2f} times; "
            f"{accuracy}"
        )
    costs = nanoseconds({"quiet": network(False), "noisy": network(True)})
    print(
        "Rubin & Terman's network, with that conductance in every cell: "
        f"{costs['noisy'] / costs['quiet']:.2f} times"
    )


if __name__ == "__main__":
    main()
