"""Random circuits in the engine against plain Brian2 at a fiftieth of the step.

    python tests/compare_random_circuits.py FIRST_SEED COUNT [--references FOLDER] [--show]

A circuit agrees if its cells fire equally often and within 0.05 ms, their voltages are within 0.1 mV plus
1% of their range for 95% of the time, and the final weights are within 0.5%. One that does not is run again
at a quarter and a sixteenth of the step. It exits with 1 if one never agrees.
"""

import argparse
import gc
import logging
import pickle
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from brian2_circuit import SAMPLE_MS, plain_brian2
from random_circuits import DURATION_MS, random_circuit

import bgbrian
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian.protocols import Pulses, Sine, Steps

STEP_MS, REFINEMENTS = 0.0125, (1, 4, 16)
SPIKE_TOLERANCE_MS, VOLTAGE_FLOOR_MV, VOLTAGE_SHARE, WEIGHT_TOLERANCE = 0.05, 0.1, 0.01, 0.005
STIMULI = {
    "pulses": lambda period, width, level: Pulses(np.arange(0, DURATION_MS, period), width, amplitude=level),
    "steps": lambda onset, level: Steps([onset], [level]),
    "sine": lambda frequency, level: Sine(frequency, amplitude=level),
}


def write_files(circuit, folder):
    for name, text in circuit.files().items():
        (Path(folder) / name).write_text(text)
    return str(Path(folder) / "circuit.toml")


def arguments_for(circuit):
    """Those of `sweep` and `Simulation`."""
    cells = {name: each for name, each in circuit.populations.items() if each.cell}
    stimuli = {name: each.stimulus for name, each in cells.items() if each.stimulus}
    inputs = {f"{name}.I_app": STIMULI[waveform](*numbers) for name, (waveform, *numbers) in stimuli.items()}
    return {"inputs": inputs, "record": [f"{name}.v" for name in cells], "sample_ms": SAMPLE_MS, "jobs": 1}


def compare(seed, references=None):
    """The refinement at which the circuit agrees, or None, and its errors at the default step."""
    circuit = random_circuit(seed)
    with tempfile.TemporaryDirectory() as folder:
        path, reference, at_default = write_files(circuit, folder), None, ""
        for refinement in REFINEMENTS:
            options = {"duration_ms": DURATION_MS, "dt_ms": STEP_MS / refinement, **arguments_for(circuit)}
            results = bgbrian.sweep(path, **options)
            reference = reference or _reference(seed, circuit, path, results, references)
            errors = ", ".join(disagreements(results, reference))
            if not errors:
                return refinement, at_default
            at_default = at_default or errors
    return None, f"{at_default}; at last {errors}"


def _reference(seed, circuit, path, results, references):
    """Brian2 gets the engine's Poisson spikes and random wiring, whose statistics have other tests."""
    trains = {
        name: population.trains or _trains(results, name)
        for name, population in circuit.populations.items()
        if not population.cell
    }
    pairs = {}
    for projection in circuit.projections:
        pairs[projection.name] = projection.pairs
        if projection.pairs is None:
            wiring = read_circuit(Files(), path).drawn(0, [0]).wiring[projection.name]
            pairs[projection.name] = np.stack([wiring.sources, wiring.targets], -1)[~np.isnan(wiring.weights)]
    saved = references and Path(references) / f"{seed}.pickle"
    if saved and saved.exists():
        return pickle.loads(saved.read_bytes())
    reference = plain_brian2(circuit, trains, pairs)
    if saved:
        saved.write_bytes(pickle.dumps(reference))
    return reference


def _trains(results, population):
    times = results.spike_time.values[results.population.values == population]
    return [row[~np.isnan(row)] for row in times]


def disagreements(results, reference):
    for name, expected in reference.spikes_ms.items():
        for cell, (ours, theirs) in enumerate(zip(_trains(results, name), expected, strict=True)):
            count = min(len(ours), len(theirs))
            unmatched = np.append(ours[count:], theirs[count:])  # one may fall just beyond the end
            if (unmatched < DURATION_MS - SPIKE_TOLERANCE_MS).any():
                yield f"{name}[{cell}] fires {len(ours)} times and not {len(theirs)}"
            elif (shift := np.abs(ours[:count] - theirs[:count]).max(initial=0)) > SPIKE_TOLERANCE_MS:
                yield f"{name}[{cell}] fires {shift:.3f} ms off"
        voltages = reference.voltages_mv[name]
        errors = np.quantile(np.abs(results[f"{name}.v"].values - voltages), 0.95, axis=1)
        if not (errors <= VOLTAGE_FLOOR_MV + VOLTAGE_SHARE * np.ptp(voltages, axis=1)).all():
            yield f"{name}.v is {errors.max():.3f} mV off"
    for name, weights in reference.weights.items():
        if f"{name}_synapse_weight" in results:
            error = np.abs(results[f"{name}_synapse_weight"].values - weights).max()
            if not error <= WEIGHT_TOLERANCE * np.abs(weights).max():
                yield f"{name}.weight is {error:.4f} off"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--references", help="a folder that keeps Brian2's results for the next time")
    parser.add_argument("--show", action="store_true", help="print each circuit's files")
    options = parser.parse_args()
    logging.getLogger("bgbrian").setLevel(logging.ERROR)
    logging.getLogger("brian2").setLevel(logging.ERROR)
    gc.set_threshold(100_000)
    tally = Counter()
    for seed in range(options.first, options.first + options.count):
        circuit = random_circuit(seed)
        for name, text in circuit.files().items() if options.show else ():
            print(f"--- {name}\n{text}")
        try:
            refinement, errors = compare(seed, options.references)
        except Exception as error:
            refinement, errors = None, f"{type(error).__name__}: {error}"
        outcome = {None: "FAULT", 1: "agrees"}.get(refinement, f"agrees at 1/{refinement} of the step")
        tally[outcome] += 1
        print(seed, outcome, [projection.label for projection in circuit.projections], errors, flush=True)
    print(dict(tally))
    return int("FAULT" in tally)


if __name__ == "__main__":
    sys.exit(main())
