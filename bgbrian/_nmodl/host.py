"""The cell that mechanisms will join: which of their values it supplies, and which names are free."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import brian2

from bgbrian._messages import InputError
from bgbrian._model import ions
from bgbrian._model.cautions import counts_from_rest
from bgbrian._model.checks import check
from bgbrian._model.files import read_text, shipped
from bgbrian._model.lines import Line, parse_lines
from bgbrian._model.model import Model
from bgbrian._model.steady import starting_state
from bgbrian._model.synapses.file import parse_synapse
from bgbrian._model.units import ZERO_CELSIUS
from bgbrian._nmodl.expressions import Expression
from bgbrian._nmodl.mechanism import Ion
from bgbrian._nmodl.units import MV, ONE, Unit

# Names that mean something to a cell, whether or not it uses them.
_SPECIAL = re.compile(f"I_.*|.*_initial|.*_after_spike|.*{ions.FILLS}.*|v_spike|refractory_period|area|V|Vm")
_REST_MV = -65.0  # where NEURON's hh puts the rest from which Hodgkin and Huxley count


@dataclass(frozen=True)
class Input:
    """A value that mechanisms read. `value` is only a typical one if the host supplies it through the Brian2
    code `tie`, or if it has a `formula`. In the `notice`, {} stands for the name that it gets."""

    value: float
    unit: Unit
    remark: str = ""
    tie: str = ""
    formula: Expression | None = None
    notice: str = ""
    is_missing: bool = False
    is_default: bool = False  # NEURON has this value without being told


class Host:
    def __init__(self, model: Model, label: str) -> None:
        self.model, self.label = model, label
        self._lines = model._lines
        self.names = {line.name for line in self._lines}

    @cached_property
    def rest_mv(self) -> float:
        """What must be added to the cell's voltages to give NEURON's."""
        try:
            start = starting_state(self._lines, self.model._values)["v"]
        except InputError:  # it may get its rest only from the import
            return 0.0
        return _REST_MV if counts_from_rest(self._lines, start) else 0.0

    @property
    def celsius(self) -> Input | None:
        """The temperature of an earlier import."""
        if "celsius" not in self.model.constants:
            return None
        value = float(self.model.constants["celsius"])
        return Input(value, ONE, tie="celsius", notice=f"The temperature is the cell's celsius, {value:g}.")

    @property
    def temperature(self) -> Input | None:
        """The cell's own, in degrees Celsius."""
        in_kelvin = self.model.constants.get("temperature")
        if in_kelvin is None or in_kelvin.dim != brian2.kelvin.dim:
            return None
        tie = f"temperature/kelvin - {ZERO_CELSIUS}"
        return Input(float(in_kelvin) - ZERO_CELSIUS, ONE, tie=tie, notice="{} is the cell's temperature.")

    def absolute(self, voltage: str) -> str:
        """Brian2 code for one of the cell's voltages as NEURON counts it."""
        return f"{voltage} - {-self.rest_mv:g}*mV" if self.rest_mv else voltage

    def tie(self, ion: Ion, name: str) -> str:
        """Brian2 code for the cell's value of one of the ion's variables. It is empty if there is none."""
        if name == ion.current:
            currents = ions.currents_of(self._lines, ion.name)
            terms = [
                f"{'+' if ions.outward_sign(self._lines, part) > 0 else '-'} {part}" for part in currents
            ]
            return " ".join(terms).removeprefix("+ ")
        line = self._counterpart(ion, name)
        return "" if not line else self.absolute(line.name) if name == ion.reversal else line.name

    def constant(self, ion: Ion, name: str, unit: Unit) -> float | None:
        """The value of that tie in NEURON's terms, if it is a constant."""
        line = self._counterpart(ion, name)
        if not (line and line.is_constant):
            return None
        return float(self.model.constants[line.name] / unit.quantity) + self.rest_mv * (unit == MV)

    def is_changing(self, ion: Ion, name: str) -> bool:
        line = self._counterpart(ion, name)
        return bool(line and ions.states_behind(self._lines, line))

    def fillable_pools(self, ion: Ion) -> list[str]:
        """The states that a current of this ion should fill. Of those with one inflow, only the first."""
        by_inflow: dict[ions.Intake, str] = {}
        for pool in ions.pool_states(self._lines, ion.name):
            if intake := ions.intake_of(self._lines, pool):
                by_inflow.setdefault(intake, pool.name)
        return list(by_inflow.values())

    def _counterpart(self, ion: Ion, name: str) -> Line | None:
        """The pool that was added last, or else the line that has this variable's name."""
        roles: dict[str, ions.Role] = {ion.inside: "inside", ion.outside: "outside", ion.reversal: "reversal"}
        pools = ions.pools_of(self._lines, ion.name, roles[name]) if name in ion.concentrations else []
        pools = [pool for pool in pools if pool.dimensions == brian2.mmolar.dim]
        return next(iter([*pools[-1:], *ions.named_for(self._lines, ion.name, roles[name])]), None)


def shipped_names(folder: str) -> set[str]:
    """What the files in this folder of models/ define. A projection renames its synapse, so not those."""
    paths = [path for path in shipped(".eqs").values() if path.parent.name == folder]
    files = [parse_synapse(path.name, read_text(path)).lines for path in paths]
    added = [lines for lines in files if not any("v_post" in line.uses for line in lines)]
    return {line.name for lines in added for line in lines}


def reserved_among(names: Sequence[str]) -> set[str]:
    """The names that an added current may not define."""
    special = set(filter(_SPECIAL.fullmatch, names))
    text = "".join(f"{name} = 1 : 1\n" for name in names if name not in special)
    try:
        check("names", parse_lines("names", f"dv/dt = 0*volt/second : volt\n{text}"))
    except InputError:
        half = len(names) // 2
        return reserved_among(names[:half]) | reserved_among(names[half:]) if half else set(names)
    return special
