"""Which states of a synapse need moving only when a spike arrives."""

from collections.abc import Collection, Sequence

from bgbrian._model.lines import Line, reachable
from bgbrian._model.symbolic import expand, is_linear, names_in
from bgbrian._model.synapses.synapse import Synapse


def event_driven_states(
    synapse: Synapse, lines: Sequence[Line], steady: Collection[str], acting: Collection[str]
) -> list[str]:
    """Those that stand still, and those with an exact solution that nothing needs in every step.

    `lines` define all that the synapse reads, and `steady` names what does not change between spikes. Only
    the `acting` states count as readers, so that one which is merely recorded changes nothing.
    """
    formulas = expand(lines)
    noisy = {line.name for line in lines if line.is_noisy}
    solvable = [
        name
        for name in synapse.states
        if is_linear(formulas[name], [name])
        and names_in(formulas[name]) <= {name, *steady}
        and noisy.isdisjoint(reachable(lines, [name]))
    ]
    in_sums = [name for line in synapse.sums for name in line.uses]
    read_each_step = reachable(lines, [*in_sums, *(name for name in acting if name not in solvable)])
    return [name for name in solvable if formulas[name] == 0 or name not in read_each_step]
