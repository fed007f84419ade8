"""What a sweep needs of each projection's own synapses, and what they read of the cells."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bgbrian._engine.sweep import MEAN, Probe, Sweep
from bgbrian._messages import InputError
from bgbrian._model.lines import reachable
from bgbrian._model.noise import Draw, multiplicative_noise, name_draws
from bgbrian._model.recordable import recordable
from bgbrian._model.synapses.synapse import POST, PRE, Synapse, name_in_cell
from bgbrian._model.wiring import Wiring

CONTEXT = {"i": "i", "j": "j", "N_pre": "sources", "N_post": "targets"}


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
            {name_in_cell(name) for name in names if name.endswith(suffixes) and name not in CONTEXT}
        )

    @property
    def read(self) -> set[str]:
        """Every name whose value matters. That of an increment's own target does not."""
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
    """The states that a source keeps for its synapses get a pathway from each cell to itself."""
    for name, projection in sweep.circuit.projections.items():
        wiring, source = sweep.circuit.wiring[name], projection.source
        probes = {key: probe for key, probe in sweep.probes.items() if _owner(sweep, probe) == name}
        lines = [recordable(sweep.circuit, probe.variable).line.name for probe in probes.values()]
        needed = projection.synapse.restricted(projection.synapse.needed_for(lines))
        if projection.sums and not needed.statements and needed.is_random:
            raise InputError(
                f"The noise of {name} is drawn in its source. Record it there, as {source}.{lines[0]}."
            )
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
            label, release = f"bg_release_{name}", projection.release
            yield _pathway(label, (source, source), release, (), to_itself, projection.delay, {})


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


def readout_rows(sweep: Sweep, pathway: Pathway, probe: Probe) -> tuple[int, np.ndarray, np.ndarray]:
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
