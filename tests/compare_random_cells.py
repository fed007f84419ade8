"""Random cells in the engine against SciPy: their start, every state's course, and their spikes.

    python tests/compare_random_cells.py FIRST_SEED COUNT [--show]

A cell agrees if its errors are within the tolerances at the default step, or fall within them as the step
is cut by four, again and again. It takes about three CPU seconds a cell, and exits with 1 on a fault.
"""

import argparse
import gc
import logging
import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from random_cells import random_cell
from scipy_cell import SciPyCell, Unsolved

from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.lines import parse_lines
from bgbrian._model.model import build_model
from bgbrian.protocols import Steps

STEP_MS, SAMPLE_MS = 0.0125, 0.1
ONSETS_MS, CURRENTS, DURATION_MS = [3.03, 11.07, 29.01], [-4, 9, 0], 36
REFINEMENTS = (1, 4, 16, 64, 256, 1024)
START_TOLERANCE, COURSE_TOLERANCE, SPIKE_TOLERANCE_MS = 1e-4, 0.01, 0.05
CELLS_PER_PROGRAM = 5


@dataclass(frozen=True)
class Verdict:
    seed: int
    outcome: str
    detail: str = ""

    @property
    def is_fault(self):
        return self.outcome == "FAULT"


def compare(seeds):
    """Several cells share a program, as populations that are not connected."""
    cells = {f"cell{seed}": random_cell(seed) for seed in seeds}
    try:
        models = {name: build_model(name, parse_lines(name, cell.text)) for name, cell in cells.items()}
        sweep = _sweep(cells, models)
        outcomes = [simulate(replace(sweep, refinement=k), Resources(1)) for k in REFINEMENTS[:1]]
    except Exception as error:
        if len(seeds) == 1:
            return [Verdict(seeds[0], "FAULT", f"{type(error).__name__}: {error}")]
        return [verdict for seed in seeds for verdict in compare([seed])]

    def outcome_at(level):
        while len(outcomes) <= level:
            outcomes.append(simulate(replace(sweep, refinement=REFINEMENTS[len(outcomes)]), Resources(1)))
        return outcomes[level]

    return [_judge(name, cell, models[name], outcome_at) for name, cell in cells.items()]


def _sweep(cells, models):
    return Sweep(
        Circuit({name: Population(model) for name, model in models.items()}),
        DURATION_MS,
        STEP_MS,
        copies=2,
        constants={f"{name}.{key}": values for name in cells for key, values in cells[name].swept.items()},
        inputs={f"{name}.I_app": Steps(ONSETS_MS, CURRENTS) for name in cells},
        probes={f"{name}.{key}": Probe(f"{name}.{key}") for name in cells for key in models[name]._states},
        sample_ms=SAMPLE_MS,
    )


def _judge(name, cell, model, outcome_at):
    worst = 0
    for copy in range(2 if cell.swept else 1):

        def traces(level, copy=copy):
            return {key: outcome_at(level).traces[f"{name}.{key}"][copy, 0] for key in model._states}

        constants = {
            key: values[copy] * model._constant(key).unit.in_si for key, values in cell.swept.items()
        }
        exact = SciPyCell(cell.text, {key: np.float64(value) for key, value in constants.items()})
        scales = {key: np.abs(trace).max() or 1e-12 for key, trace in traces(0).items()}
        levels = np.multiply([0, *CURRENTS], model._constant("I_app").unit.in_si)
        pieces = list(zip(np.divide([*ONSETS_MS, DURATION_MS], 1e3), levels, strict=True))
        try:
            with np.errstate(all="ignore"):
                start, problem = _start(
                    cell, exact, {key: trace[0] for key, trace in traces(0).items()}, scales
                )
                course, spikes = exact.run(start, pieces, outcome_at(0).time_ms / 1e3, scales)
        except Unsolved as error:
            return Verdict(cell.seed, "not solved by SciPy", str(error))
        problem = problem or _broken_sum(cell, traces(0))
        if problem:
            return Verdict(cell.seed, "FAULT", f"copy {copy}: {problem}")
        problems = []
        for level in range(len(REFINEMENTS)):
            fired = outcome_at(level).spikes[name].of(copy)
            problems.append(_departure(traces(level), fired, course, 1e3 * spikes))
            if not problems[-1]:
                worst = max(worst, level)
                break
        else:
            return Verdict(cell.seed, "FAULT", f"copy {copy}: {'; '.join(problems)}")
    return Verdict(cell.seed, f"agrees at 1/{REFINEMENTS[worst]} of the default step")


def _start(cell, exact, engine, scales):
    """SciPy's start at the engine's v, and what is wrong with the engine's."""
    lines = exact.lines(engine)
    stated = {name: lines[f"{name}_initial"] for name in exact.states if f"{name}_initial" in lines}
    for name, value in list(stated.items()):
        if name.startswith("s"):  # all of a scheme is in this state
            scheme = next((states for states in cell.sums if name in states), None)
            stated |= dict.fromkeys(scheme or _open_scheme(cell, name), 0.0) | {name: value}
    guess = engine | {name: 1 / len(states) for states in cell.sums for name in states}
    guess |= {name: 0.5 * value for name, value in engine.items() if name[0] in "xmhnC"}
    start = exact.settled(guess, {"v": engine["v"]} | stated, scales)
    for name, value in start.items():
        if abs(value - engine[name]) > START_TOLERANCE * scales[name] + 1e-9 * (name[0] in "xsgz"):
            return start, f"{name} starts at {engine[name]:.6g}, not {value:.6g}"
    if "v" in stated or np.isclose(engine["v"], lines.get("v_after_spike", np.inf)):
        return start, ""
    for v in (engine["v"], engine["v"] + 0.01):  # a rest, or 10 mV below an unstable one
        slopes = [exact.rates(exact.settled(start, {"v": v + shift}, scales))["v"] for shift in (-5e-6, 5e-6)]
        if slopes[0] * slopes[1] <= 0:
            return start, ""
    return start, f"v starts at {engine['v']:.6g}, which is no rest"


def _open_scheme(cell, state):
    remainders = [line.partition(" = 1 - ")[2].partition(" : ")[0].split(" - ") for line in cell.lines]
    return next(states for states in remainders if state in states)


def _broken_sum(cell, traces):
    for states in cell.sums:
        shares = np.array([traces[name] for name in states])
        if shares.min() < 0 or np.abs(shares.sum(axis=0) - 1).max() > 1e-6:
            return (
                f"{', '.join(states)} reach {shares.min():.3g}, and a sum of {shares.sum(axis=0).max():.7g}"
            )
    return ""


def _departure(traces, fired, course, spikes):
    fired, spikes = fired[fired < DURATION_MS - 0.1], spikes[spikes < DURATION_MS - 0.1]
    if len(fired) != len(spikes):
        return f"{len(fired)} spikes, not {len(spikes)}"
    if (shift := np.abs(fired - spikes).max(initial=0)) > SPIKE_TOLERANCE_MS:
        return f"a spike is off by {shift:.3g} ms"
    for name, exact in course.items():
        # Not the largest error, which is as large as a jump wherever a sample falls on one.
        error = np.quantile(np.abs(traces[name] - exact), 0.95)
        span = (
            np.ptp(exact)
            + 1e-3 * np.abs(exact).max()
            + {"x": 1e-6, "s": 1e-6, "g": 1e-6, "z": 1e-3}.get(name[0], 0)
        )
        if not error <= COURSE_TOLERANCE * span:
            return f"{name} is off by {error / span:.2%} of its range"
    return ""


def main():
    gc.set_threshold(100_000)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--also", type=int, nargs="*", default=[], help="further seeds")
    parser.add_argument("--show", action="store_true", help="print each cell's text")
    arguments = parser.parse_args()
    logging.getLogger("bgbrian").setLevel(logging.ERROR)
    seeds, verdicts = [*range(arguments.first, arguments.first + arguments.count), *arguments.also], []
    for first in range(0, len(seeds), CELLS_PER_PROGRAM):
        for verdict in compare(seeds[first : first + CELLS_PER_PROGRAM]):
            verdicts.append(verdict)
            if arguments.show:
                print(random_cell(verdict.seed).text, random_cell(verdict.seed).swept)
            print(verdict.seed, verdict.outcome, verdict.detail, flush=True)
    print(dict(Counter(verdict.outcome for verdict in verdicts)))
    print(dict(Counter(feature for seed in seeds for feature in random_cell(seed).features)))
    sys.exit(any(verdict.is_fault for verdict in verdicts))


if __name__ == "__main__":
    main()
