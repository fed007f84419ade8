"""A cell model: checked equation text whose constants can be changed by name."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import brian2
import sympy

from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.attach import currents_to_attach, surprises
from bgbrian._model.capacitance import capacitance, capacitance_for
from bgbrian._model.checks import CURRENTS, check, doubts
from bgbrian._model.constants import Constant, constant_of
from bgbrian._model.files import Files
from bgbrian._model.from_brian2 import lines_of
from bgbrian._model.lines import Line, parse_lines
from bgbrian._model.plain_group import neuron_group
from bgbrian._model.steady import starting_state
from bgbrian._model.symbolic import expand, names_in, numeric
from bgbrian._model.units import Unit, parse_unit
from bgbrian._model.voltage_name import with_voltage_as_v

_USUAL_SPIKE_THRESHOLD = Line("v_spike", False, "-20*mV", "volt", "the default threshold")


@dataclass(frozen=True, repr=False)
class Model:
    """A cell's equations. Get one from `load_model`. Methods return a new model and leave this one alone."""

    name: str
    _lines: tuple[Line, ...]

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self._states)}>"

    @classmethod
    def from_brian2(
        cls,
        equations: str | brian2.Equations,
        namespace: Mapping[str, Any] | None = None,
        *,
        threshold: str | None = None,
        reset: str | None = None,
        refractory: Any = None,
    ) -> "Model":
        """A cell from the arguments of a `brian2.NeuronGroup`.

        What the text does not define is taken from `namespace`, or without one from the caller's variables.
        """
        if namespace is None:
            caller = sys._getframe(1)
            namespace = {**caller.f_globals, **caller.f_locals}
        lines = lines_of("the equations", equations, namespace, threshold, reset, refractory)
        return build_model("from Brian2", lines)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the equations as an `.eqs` file, which `load_model` and the commands take."""
        path = Path(path)
        try:
            if path.exists() and not overwrite and path.read_bytes() != self.text.encode():
                raise InputError(
                    f"{path} exists, and holds something else. Pass overwrite=True to replace it."
                )
            path.write_bytes(self.text.encode())
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None

    @property
    def text(self) -> str:
        """The assembled equations, as `brian2.Equations` takes them."""
        return "\n".join(line.text for line in self._lines) + "\n"

    @property
    def constants(self) -> dict[str, brian2.Quantity]:
        """Everything that can be set or swept, with its value."""
        return {name: brian2.Quantity(c.in_si, dim=c.unit.dimensions) for name, c in self._constants.items()}

    @property
    def capacitance(self) -> brian2.Quantity:
        """The capacitance per area by which dv/dt divides, whatever its name."""
        per_area = (brian2.farad / brian2.meter**2).dim
        code = capacitance(self._lines, per_area)
        if not code:
            raise InputError(
                f"{self._by_name['v'].where}: here dv/dt must divide by a capacitance per area, in a line "
                "such as 'C = 1*uF/cm**2 : farad/meter**2'."
            )
        return brian2.Quantity(self._at_start(code), dim=per_area)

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
        return neuron_group(self._lines, self._values, size, options)[0]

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

    def _at_start(self, code: str) -> float:
        """The value of Brian2 code in the cell's starting state, in SI units."""
        formula = expand([*self._lines, Line("bg_value", False, code, "1", "")])["bg_value"]
        is_constant = names_in(formula) <= self._values.keys()
        state = {} if is_constant else starting_state(self._lines, self._values)
        return numeric([formula])(self._values | state).item()

    def _current_scale(self) -> tuple[float, Unit]:
        """The capacitance in SI units, and the unit of currents. A cell without one is given 1 uF/cm2."""
        for current, customary in zip(CURRENTS, ("uA/cm2", "pA"), strict=True):
            if code := capacitance(self._lines, current * brian2.second.dim / brian2.volt.dim):
                written = [one.unit for one in self._constants.values() if one.unit.dimensions == current]
                return self._at_start(code), written[0] if written else parse_unit(customary)
        return 0.01, parse_unit("uA/cm2")

    def _with_current(self, label: str, lines: Sequence[Line], *, announce: bool = False) -> "Model":
        if any(line.name == "v" for line in lines):
            raise InputError(f"{label} defines v, so it is a cell, not a current. A cell goes with --model.")
        currents = currents_to_attach(label, lines)
        membrane = self._by_name["v"]
        added = " - ".join(f"{line.name}/{capacitance_for(line, self._lines, lines)}" for line in currents)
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
    return build_model(label, with_voltage_as_v(parse_lines(label, text)))


def load_model(name: str | Path) -> Model:
    """Read and check a cell, by shipped name (see `bgbrian model list`) or path."""
    return read_model(Files(), name)
