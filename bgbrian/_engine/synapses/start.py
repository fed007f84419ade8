"""The values that a pathway's synapses start with."""

from collections.abc import Mapping

import numpy as np

from bgbrian._engine.functions import hashed
from bgbrian._engine.plan import SynapsePlan
from bgbrian._engine.sweep import FINAL, Sweep
from bgbrian._engine.synapses.pathway import CONTEXT, Pathway, readout_rows
from bgbrian._engine.synapses.variables import OWN, SALT
from bgbrian._engine.values import trials_of
from bgbrian._model.noise import drawn_at_start
from bgbrian._model.synapses.start import read_at_start, starting_states
from bgbrian._model.synapses.synapse import POST, PRE, WEIGHT, name_in_cell
from bgbrian._model.wiring import Wiring, places_in_rows

Values = dict[str, np.ndarray]


def start_synapses(sweep: Sweep, pathway: Pathway, plan: SynapsePlan, cells: Mapping[str, Values]) -> Values:
    """Each synapse's variables, with the axes (copies or 1, synapses or 1), from the `cells`' starts."""
    wiring = pathway.wiring.changed(np.atleast_2d)
    values = _identities(sweep, plan, wiring) | {OWN + WEIGHT: wiring.weights}
    for number, probe in enumerate(probe for probe in pathway.probes.values() if probe.mode != FINAL):
        _, values[f"{OWN}row{number}"], values[f"{OWN}share{number}"] = readout_rows(sweep, pathway, probe)

    read = _first_draws(sweep, plan, wiring.sources.shape[1])
    of_cells = read_at_start(plan.lines).intersection(plan.constants)
    for end, suffix, indices in zip(plan.ends, (PRE, POST), (wiring.sources, wiring.targets), strict=True):
        for name in [name for name in of_cells if name.endswith(suffix)]:
            read[name] = at_synapses(cells[end][name_in_cell(name)], indices)
    states = starting_states(plan.lines, values | read)
    return values | {name: np.atleast_2d(state) for name, state in states.items()}


def _identities(sweep: Sweep, plan: SynapsePlan, wiring: Wiring) -> Values:
    """Those of `i`, `j`, `N_pre` and `N_post` that are read, and a number that sesalts its draws."""
    source, target = (sweep.circuit.populations[end] for end in plan.ends)
    sizes = source.period or source.size, target.period or target.size
    i, j = wiring.sources % sizes[0], wiring.targets % sizes[1]
    context = zip(CONTEXT.values(), (i, j, *np.reshape(sizes, (2, 1, 1))), strict=True)
    values = {OWN + name: value for name, value in context if OWN + name in plan.constants}
    if plan.draws or plan.event_draws:
        pairs = wiring.sources.astype(np.int64) * target.size + wiring.targets
        repeats = np.array([places_in_rows(row) for row in pairs])
        of_pair = hashed(np.array(plan.salt), i.astype(np.int64) * sizes[1] + j, 0)
        values[SALT] = (hashed(of_pair, repeats, 0) >> np.uint64(12)).astype(float)
    return values


def _first_draws(sweep: Sweep, plan: SynapsePlan, count: int) -> Values:
    """What an `_initial` line draws for each of `count` synapses. Other draws are at their means."""
    values = {draw.name: np.full((1, 1), draw.mean) for draw in (*plan.draws, *plan.event_draws)}
    trials = trials_of(sweep, shared=True).tolist()
    for draw in drawn_at_start(plan.lines, plan.draws):
        seed = [sweep.seed, plan.salt, *draw.name.encode()]
        by_trial = {trial: draw.sample(np.random.default_rng([*seed, trial]), count) for trial in set(trials)}
        values[draw.name] = np.array([by_trial[trial] for trial in trials])
    return values


def at_synapses(of_cells: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """A value of the cells, taken for each synapse. Both have a first axis for the copies, or of length 1."""
    if of_cells.shape[1] == 1:
        return of_cells
    return np.take_along_axis(of_cells, np.atleast_2d(indices), axis=1)
