"""A cell model: checked equation text whose constants can be changed by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import brian2
import sympy

from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.attach import currents_to_attach, surprises
from bgbrian._model.checks import check, doubts
from bgbrian._model.constants import Constant, constant_of
from bgbrian._model.files import Files
from bgbrian._model.lines import Line, parse_lines, reachable
from bgbrian._model.plain_group import neuron_group
from bgbrian._model.symbolic import expand

_CAPACITANCE = (brian2.farad / brian2.meter**2).dim
_USUAL_SPIKE_THRESHOLD = Line("v_spike", False, "-20*mV", "volt", "the default threshold")


@dataclass(frozen=True, repr=False)
class Model:
    """A cell's equations. Get one from `load_model`. Methods return a new model and leave this one alone."""

    name: str
    _lines: tuple[Line, ...]

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self._states)}>"

    @property
    def text(self) -> str:
        """The assembled equations, as `brian2.Equations` takes them."""
        return "\n".join(line.text for line in self._lines) + "\n"

    @property
    def constants(self) -> dict[str, brian2.Quantity]:
        """Everything that can be set or swept, with its value."""
        return {name: brian2.Quantity(c.in_si, dim=c.unit.dimensions) for name, c in self._constants.items()}

    def set(self, **values: Any) -> "Model":
        """Change constants. A value is a Brian2 quantity, text such as "1.5mS/cm2", or a bare number
        in the unit written on the constant's line (ms for times)."""
        changed = {name: self._constant(name).line_with(value) for name, value in values.items()}
        return replace(self, _lines=tuple(changed.get(line.name, line) for line in self._lines))

    def add(self, current: str | Path) -> "Model":
        """Attach a current, by shipped name or path. Its file defines `I_name`, outward positive."""
        label, text = Files().read(current, ".eqs")
        return self._with_current(label, parse_lines(label, text))

    def neuron_group(self, size: int = 1, **options: Any) -> brian2.NeuronGroup:
        """An ordinary NeuronGroup at rest, on the current device. Each constant is a variable per cell.

        `options` go to `brian2.NeuronGroup`. The default method is rk4 (heun with noise), which needs
        a step of about 0.02 ms or less. A cell with a kinetic scheme, other states that read each other,
        compartments or a reset gets the stable method "staggered".
        """
        return neuron_group(self._lines, self._values, size, options)

    @cached_property
    def _by_name(self) -> dict[str, Line]:
        return {line.name: line for line in self._lines}

    @cached_property
    def _constants(self) -> dict[str, Constant]:
        return {line.name: constant_of(line) for line in self._lines if line.is_constant}

    @property
    def _values(self) -> dict[str, float]:
        """The constants in SI units."""
        return {name: constant.in_si for name, constant in self._constants.items()}

    @property
    def _states(self) -> list[str]:
        return [line.name for line in self._lines if line.is_state]

    @cached_property
    def _formulas(self) -> dict[str, sympy.Expr]:
        """Each line's right side in SI units, in terms of states and constants alone."""
        return expand(self._lines)

    def _constant(self, name: str) -> Constant:
        if name in self._by_name and name not in self._constants:
            raise InputError(f"'{name}' is computed in {self._by_name[name].where}, so it cannot be set.")
        if name not in self._constants:
            raise unknown("constant", name, self._constants)
        return self._constants[name]

    def _capacitance(self) -> str:
        in_dv_dt = reachable(self._lines, self._by_name["v"].uses, through_states=False)
        found = [n for n, line in self._by_name.items() if n in in_dv_dt and line.dimensions == _CAPACITANCE]
        if len(found) != 1 and "C" not in found:
            raise InputError(
                f"{self._by_name['v'].where}: to take an added current, dv/dt must divide by a capacitance "
                "line such as 'C = 1*uF/cm**2 : farad/meter**2'."
            )
        return "C" if "C" in found else found[0]

    def _with_current(self, label: str, lines: Sequence[Line], *, announce: bool = False) -> "Model":
        if any(line.name == "v" for line in lines):
            raise InputError(f"{label} defines v, so it is a cell, not a current. A cell goes with --model.")
        currents = currents_to_attach(label, lines)
        membrane = self._by_name["v"]
        added = " - ".join(f"{line.name}/{self._capacitance()}" for line in currents)
        extended = replace(membrane, expression=f"{membrane.expression} - {added}")
        cell = [extended if line is membrane else line for line in self._lines]
        model = build_model(self.name, [*cell, *lines])
        if announce:
            notice_once(f"Attached {', '.join(line.name for line in currents)} from {label}.")
        for surprise in surprises(lines, currents, model._lines):
            notice_once(surprise)
        return model


def build_model(name: str, lines: Sequence[Line]) -> Model:
    if not any(line.name == "v_spike" for line in lines):
        lines = [*lines, _USUAL_SPIKE_THRESHOLD]
    check(name, tuple(lines))
    for doubt in doubts(lines):
        notice_once(doubt)
    return Model(name, tuple(lines))


def read_model(files: Files, name: str | Path, *, beside: str = "") -> Model:
    label, text = files.read(name, ".eqs", beside=beside)
    return build_model(label, parse_lines(label, text))


def load_model(name: str | Path) -> Model:
    """Read and check a cell, by shipped name (see `bgbrian model list`) or path."""
    return read_model(Files(), name)
