"""Preparing the synapses that have states or statements of their own: first their plan, then their start."""

import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bgbrian._engine.functions import hashed
from bgbrian._engine.plan import GroupPlan, SynapsePlan
from bgbrian._engine.sweep import EACH, FINAL, MEAN, SUM, Probe, Sweep
from bgbrian._engine.synapse_code import OWN, SALT
from bgbrian._engine.values import trials_of
from bgbrian._messages import InputError
from bgbrian._model.lines import Line, reachable
from bgbrian._model.noise import Draw, drawn_at_start, multiplicative_noise, name_draws
from bgbrian._model.recordable import recordable
from bgbrian._model.symbolic import expand, is_linear, names_in
from bgbrian._model.synapses.start import lines_seen_by_synapse, read_at_start, starting_states
from bgbrian._model.synapses.synapse import POST, PRE, WEIGHT, Synapse, is_of_cell, name_in_cell
from bgbrian._model.wiring import Wiring, places_in_rows

Values = dict[str, np.ndarray]
_CONTEXT = {"i": "i", "j": "j", "N_pre": "sources", "N_post": "targets"}


@dataclass(frozen=True)
class Pathway:
    """Synapses between two populations, with only the lines and statements that this sweep needs.

    `acting` is what it would be without its probes. `delay` names the source's constant, if it has one.
    """

    name: str
    ends: tuple[str, str]
    synapse: Synapse
    acting: Synapse
    draws: tuple[Draw, ...]
    event_draws: tuple[Draw, ...]
    wiring: Wiring
    delay: str
    probes: Mapping[str, Probe]  # by their names in the sweep

    def of_cells(self, population: str, names: Collection[str]) -> list[str]:
        """Those of the names that are lines of this population, as it calls them."""
        suffixes = tuple(
            suffix for suffix, end in zip((PRE, POST), self.ends, strict=True) if end == population
        )
        return sorted(
            {name_in_cell(name) for name in names if name.endswith(suffixes) and name not in _CONTEXT}
        )

    @property
    def read(self) -> set[str]:
        """An increment does not read its target."""
        statements = [
            each.right_side if each.is_increment else each.assignment for each in self.synapse.statements
        ]
        return set().union(*(line.uses for line in (*self.synapse.lines, *self.synapse.sums, *statements)))

    @property
    def read_between_spikes(self) -> set[str]:
        return set().union(*(line.uses for line in self.synapse.lines))

    @property
    def reads_source(self) -> bool:
        """Whether a sum reads v_pre other than through a state."""
        return "v_pre" in reachable(
            self.synapse.lines, Synapse(sums=self.synapse.sums).uses, through_states=False
        )

    @property
    def is_random(self) -> bool:
        return not self.read.isdisjoint(draw.name for draw in (*self.draws, *self.event_draws))


def pathways_of(sweep: Sweep) -> Iterator[Pathway]:
    """The states that a source keeps for its synapses are reached through a pathway from each cell to itself."""
    for name, projection in sweep.circuit.projections.items():
        wiring, source = sweep.circuit.wiring[name], projection.source
        probes = {key: probe for key, probe in sweep.probes.items() if _owner(sweep, probe) == name}
        lines = [recordable(sweep.circuit, probe.variable).line.name for probe in probes.values()]
        if probes or projection.synapse.acts:
            ends = source, projection.target
            yield _pathway(name, ends, projection.synapse, lines, wiring, projection.delay, probes)
        if projection.release.on_pre:
            if wiring.delays_ms is not None:
                raise InputError(
                    f"To give each synapse of {name} its own delay, do so in the circuit's file."
                )
            cells = np.arange(sweep.circuit.populations[source].size)
            to_itself = Wiring(cells, cells, np.ones(len(cells)))
            yield _pathway(
                f"bg_release_{name}",
                (source, source),
                projection.release,
                (),
                to_itself,
                projection.delay,
                {},
            )


def _owner(sweep: Sweep, probe: Probe) -> str | None:
    recorded = recordable(sweep.circuit, probe.variable)
    return recorded.owner if recorded.is_synaptic else None


def _pathway(
    name: str,
    ends: tuple[str, str],
    synapse: Synapse,
    recorded: Sequence[str],
    wiring: Wiring,
    delay: str,
    probes: Mapping[str, Probe],
) -> Pathway:
    if line := multiplicative_noise(synapse.lines):
        raise InputError(f"{line.where}: a synapse takes no noise that a state scales.")
    # Numbered before anything is left out, so that a draw does not depend on what is recorded.
    count, statements = len(synapse.lines), synapse.statements
    lines, draws = name_draws([*synapse.lines, *(statement.right_side for statement in statements)])
    named = [
        replace(each, expression=line.expression)
        for each, line in zip(statements, lines[count:], strict=False)
    ]
    on_pre, on_post = tuple(named[: len(synapse.on_pre)]), tuple(named[len(synapse.on_pre) :])
    synapse = replace(synapse, lines=lines[:count], on_pre=on_pre, on_post=on_post)
    in_lines = set().union(*(line.uses for line in synapse.lines))
    step_draws = tuple(draw for draw in draws if draw.name in in_lines)
    event_draws = tuple(draw for draw in draws if draw.name not in in_lines)
    needed, acting = synapse.reduced(recorded), synapse.reduced()
    return Pathway(name, ends, needed, acting, step_draws, event_draws, wiring, delay, probes)


def plan_synapses(sweep: Sweep, pathway: Pathway, source: GroupPlan, target: GroupPlan) -> SynapsePlan:
    draws = [draw.name for draw in (*pathway.draws, *pathway.event_draws)]
    own_names = {*pathway.synapse.uses, *pathway.synapse.by_name, WEIGHT} - {"t", "dt"}
    names = {name: OWN + name for name in own_names if not is_of_cell(name)}
    names |= {name: OWN + _CONTEXT[name] for name in own_names.intersection(_CONTEXT)}
    synapse, acting = pathway.synapse.renamed(names), pathway.acting.renamed(names)
    outputs = [replace(line, name=f"{OWN}sum{number}") for number, line in enumerate(synapse.sums)]
    given = [
        name for name in (WEIGHT, *_CONTEXT, *draws) if name in names and names[name] not in synapse.by_name
    ]
    lines = [*synapse.lines, *outputs, *(Line(names[name], False, "0", "1", "") for name in given)]
    steady = {names[name] for name in given if name not in draws}
    for group, suffix in ((source, PRE), (target, POST)):
        lines += lines_seen_by_synapse(group.lines, suffix, synapse.uses)
        steady |= {name + suffix for name in group.given}

    formulas = expand(lines)
    follows_itself = [
        name
        for name in synapse.states
        if is_linear(formulas[name], [name]) and names_in(formulas[name]) <= {name, *steady, "dt"}
    ]
    moving = [name for name in acting.states if name not in follows_itself]
    read_each_step = reachable(lines, [*moving, *(line.name for line in outputs)])
    event_driven = [name for name in follows_itself if formulas[name] == 0 or name not in read_each_step]
    event_driven = [name for name in event_driven if name != OWN + WEIGHT]
    probes = {key: probe for key, probe in pathway.probes.items() if probe.mode != FINAL}
    probed = []
    for probe in probes.values():
        recorded = recordable(sweep.circuit, probe.variable)
        is_each = probe.weights is None and not recorded.by_target
        probed.append(Probe(names[recorded.line.name], weights=EACH if is_each else SUM))
    return SynapsePlan(
        name=pathway.name,
        size=0,
        lines=tuple(lines),
        per_cell=frozenset(),
        zeros=frozenset(),
        inputs=(),
        probes=tuple(probed),
        outputs=tuple(line.name for line in outputs),
        totals=tuple(line.name for line in synapse.sums),
        draws=tuple(replace(draw, name=OWN + draw.name) for draw in pathway.draws),
        written=tuple(name for name in synapse.states if name in synapse.written and name != OWN + WEIGHT),
        ends=pathway.ends,
        on_pre=synapse.on_pre,
        on_post=synapse.on_post,
        event_draws=tuple(replace(draw, name=OWN + draw.name) for draw in pathway.event_draws),
        event_driven=tuple(event_driven),
        probe_rows=tuple(_readout(sweep, pathway, probe)[0] for probe in probes.values()),
        delay=pathway.delay,
        has_delays=pathway.wiring.delays_ms is not None,
        gives_weights=len(probes) < len(pathway.probes),
        salt=zlib.crc32(pathway.name.encode()),
    )


def start_synapses(sweep: Sweep, pathway: Pathway, plan: SynapsePlan, cells: Mapping[str, Values]) -> Values:
    """Each synapse's variables, with the axes (copies or 1, synapses or 1). `cells` holds the cells' starts."""
    wiring, values = pathway.wiring.changed(np.atleast_2d), Values()
    source, target = (sweep.circuit.populations[end] for end in plan.ends)
    sizes = source.period or source.size, target.period or target.size
    i, j = wiring.sources % sizes[0], wiring.targets % sizes[1]
    context = dict(zip(_CONTEXT.values(), (i, j, *np.reshape(sizes, (2, 1, 1))), strict=True))
    values |= {OWN + name: value for name, value in context.items() if OWN + name in plan.constants}
    values[OWN + WEIGHT] = wiring.weights
    if plan.draws or plan.event_draws:
        pairs = np.atleast_2d(wiring.sources.astype(np.int64) * target.size + wiring.targets)
        repeats = np.array([places_in_rows(row) for row in pairs])
        bits = hashed(hashed(np.array(plan.salt), i.astype(np.int64) * sizes[1] + j, 0), repeats, 0)
        values[SALT] = (bits >> np.uint64(12)).astype(float)
    for number, probe in enumerate(probe for probe in pathway.probes.values() if probe.mode != FINAL):
        _, values[f"{OWN}row{number}"], values[f"{OWN}share{number}"] = _readout(sweep, pathway, probe)

    context = {draw.name: np.full((1, 1), draw.mean) for draw in (*plan.draws, *plan.event_draws)}
    for draw in drawn_at_start(plan.lines, plan.draws):
        seeds = [
            [sweep.seed, plan.salt, *draw.name.encode(), trial] for trial in trials_of(sweep, True).tolist()
        ]
        samples = {tuple(seed): draw.sample(np.random.default_rng(seed), i.shape[1]) for seed in seeds}
        context[draw.name] = np.array([samples[tuple(seed)] for seed in seeds])
    for end, suffix, indices in zip(plan.ends, (PRE, POST), (wiring.sources, wiring.targets), strict=True):
        for name in [
            name for name in read_at_start(plan.lines).intersection(plan.constants) if name.endswith(suffix)
        ]:
            context[name] = at_synapses(cells[end][name_in_cell(name)], indices)
    states = starting_states(plan.lines, values | context)
    return values | {name: np.atleast_2d(state) for name, state in states.items()}


def at_synapses(of_cells: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """A value of the cells, taken for each synapse. Both have a first axis for the copies, or of length 1."""
    if of_cells.shape[1] == 1:
        return of_cells
    return np.take_along_axis(of_cells, np.atleast_2d(indices), axis=1)


def _readout(sweep: Sweep, pathway: Pathway, probe: Probe) -> tuple[int, np.ndarray, np.ndarray]:
    """How many rows a probe has, and each synapse's row and its factor there."""
    recorded, wiring = recordable(sweep.circuit, probe.variable), pathway.wiring.changed(np.atleast_2d)
    count, ones = wiring.sources.shape[1], np.ones((1, 1))
    if probe.mode != "sample":
        raise InputError(
            f"{probe.variable} is a line of synapses, which can be sampled but not averaged in time."
        )
    if isinstance(probe.weights, str):
        present = np.sum(~np.isnan(wiring.weights), axis=1, keepdims=True)
        return 1, 0 * ones, 1 / np.maximum(present, 1) if probe.weights == MEAN else ones
    size, members = (recorded.size, wiring.targets) if recorded.by_target else (count, np.arange(count)[None])
    if probe.weights is None:
        return size, members, ones
    matrix = scipy.sparse.coo_array(probe.weights)
    if len(set(matrix.col)) < matrix.nnz or matrix.col.max() >= size:
        raise InputError(f"{probe.variable} has {size} values, and each can go into one trace.")
    rows, shares = np.zeros(size), np.zeros(size)
    rows[matrix.col], shares[matrix.col] = matrix.row, matrix.data
    return matrix.shape[0], rows[members], shares[members]
