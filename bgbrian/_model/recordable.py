"""The lines of a circuit that can be recorded: those of cells, and those of synapses."""

from dataclasses import dataclass

from bgbrian._messages import InputError, unknown
from bgbrian._model.circuit import Circuit
from bgbrian._model.lines import Line
from bgbrian._model.spiking import INITIAL
from bgbrian._model.synapses.synapse import WEIGHT

_WEIGHT = Line(WEIGHT, False, "1", "1", "")


@dataclass(frozen=True)
class Recordable:
    """A line of the population or projection `owner`, with `size` values in a copy of the circuit.

    The line of a projection has one for each synapse, or if `by_target` one sum for each target cell.
    """

    owner: str
    line: Line
    size: int
    is_synaptic: bool = False
    by_target: bool = False

    @property
    def is_of_each_synapse(self) -> bool:
        return self.is_synaptic and not self.by_target


def recordable(circuit: Circuit, name: str, kind: str = "variable") -> Recordable:
    """What `stn.v`, `gpe_stn.weight` or `stn.x_gpe_stn` names. `kind` is its word in an error."""
    prefix, _, bare = name.rpartition(".")
    if not circuit.has(name):
        if prefix in circuit.projections:
            return _of_synapses(circuit, prefix, bare)
        for key, projection in circuit.projections.items():
            if prefix in ("", projection.target) and bare in projection.synapse.by_name:
                size = circuit.populations[projection.target].size
                return Recordable(
                    key, projection.synapse.by_name[bare], size, is_synaptic=True, by_target=True
                )
        if prefix and prefix not in circuit.populations and circuit.projections:
            raise unknown("population or projection", prefix, [*circuit.populations, *circuit.projections])
    owner, line = circuit.locate(name, kind)
    population = circuit.populations[owner]
    return Recordable(owner, population.model._by_name[line], population.size)


def _of_synapses(circuit: Circuit, name: str, bare: str) -> Recordable:
    lines = {
        line.name.removesuffix(f"_{name}"): line
        for line in (_WEIGHT, *circuit.projections[name].synapse.lines)
        if not line.name.endswith(INITIAL)
    }
    if bare not in lines:
        if circuit.has(f"{bare}_{name}"):
            raise InputError(
                f"{bare} is kept in the cells, not in each synapse of {name}. Record {bare}_{name}."
            )
        raise unknown(f"line of {name}", bare, lines)
    return Recordable(name, lines[bare], round(circuit._synapses_in(name)), is_synaptic=True)
