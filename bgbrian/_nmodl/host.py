"""The cell that a mechanism will join: where the values that it reads come from, and which names are free."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import brian2

from bgbrian._messages import InputError
from bgbrian._model.checks import check
from bgbrian._model.files import read_text, shipped
from bgbrian._model.lines import parse_lines
from bgbrian._model.model import Model
from bgbrian._nmodl.mechanism import Ion, Mechanism
from bgbrian._nmodl.units import CURRENT_DENSITY, MM, MV, ONE, Unit, declared_unit

_NEURON_DEFAULTS = {
    "ena": 50.0, "nai": 10.0, "nao": 140.0,
    "ek": -77.0, "ki": 54.4, "ko": 2.5,
    "eca": 132.4579341637009, "cai": 5e-5, "cao": 2.0,
}  # fmt: skip
_DEFAULT_SECTION = {"diam": (500.0, "um"), "area": (157079.63267948967, "um2")}
# Names that mean something to a cell, whether or not it uses them.
_SPECIAL = re.compile(r"I_.*|.*_initial|.*_after_spike|v_spike|refractory_period|area|V|Vm")


@dataclass(frozen=True)
class Input:
    """A value that the mechanism reads. With a `tie` the cell supplies it, and `value` is a typical one."""

    value: float
    unit: Unit
    remark: str = ""
    tie: str = ""
    notice: str = ""
    is_missing: bool = False


class Host:
    def __init__(self, model: Model, label: str) -> None:
        self.model, self.label = model, label
        self._lines = {line.name: line for line in parse_lines(label, model.text)}

    def inputs(self, mechanism: Mechanism, names: Iterable[str], celsius: float | None) -> dict[str, Input]:
        return {name: self._input(mechanism, name, celsius) for name in names}

    def taken_names(self) -> set[str]:
        """Those of every shipped cell too, so that one import serves them all."""
        paths = [path for path in shipped(".eqs").values() if path.parent.name == "cells"]
        return {line.name for path in paths for line in parse_lines(path.name, read_text(path))} | set(
            self._lines
        )

    def _input(self, mechanism: Mechanism, name: str, celsius: float | None) -> Input:
        if name == "celsius":
            return _temperature(mechanism, celsius)
        if name in _DEFAULT_SECTION:
            value, unit = _DEFAULT_SECTION[name]
            if name == "area" and name in self._lines:
                return Input(value, declared_unit(unit), tie=name, notice="area is the cell's.")
            advice = f"{name} is that of NEURON's default section, {value:.6g} {unit}. Edit it to suit."
            return Input(value, declared_unit(unit), "NEURON's default section", notice=advice)
        for ion in mechanism.ions:
            if name in ion.reads or (ion.follows_nernst and name in (ion.inside, ion.outside)):
                return self._ion_input(mechanism, ion, name)
            for concentration in ion.written_concentrations:
                if name == ion.start_of(concentration):
                    value = _NEURON_DEFAULTS.get(concentration, 1.0)
                    advice = (
                        f"{concentration} starts at NEURON's default, {value:g} mM, unless you set {name}."
                    )
                    return Input(value, MM, "NEURON's default", notice=advice)
        return _parameter(mechanism, name)

    def _ion_input(self, mechanism: Mechanism, ion: Ion, name: str) -> Input:
        if name == ion.current:
            currents = self._currents_of(ion)
            if not currents:
                raise InputError(
                    f"{ion.where}: the file reads {name}, but {self.label} has no such current. "
                    f"Import a channel that writes {name} first, and name it with --add."
                )
            tie = " + ".join(currents)
            return Input(-1e-4, CURRENT_DENSITY, tie=tie, notice=f"{name} is the cell's {tie}.")
        unit = MV if name == ion.reversal else MM
        declared = mechanism.parameters.get(name)
        in_file = declared.value if declared else None
        default = _NEURON_DEFAULTS.get(name, 0.0 if unit is MV else 1.0)
        value = default if in_file is None else in_file
        shown = f"{value:g} {unit.factor[1:]}"
        if tie := self._counterpart(ion, name, unit):
            constant = self.model.constants.get(tie)
            unused = "" if in_file is None else f" The file's own {shown} is not used, nor is it by NEURON."
            typical = value if constant is None else float(constant / unit.quantity)
            return Input(typical, unit, tie=tie, notice=f"{name} is the cell's {tie}.{unused}")
        origin = "NEURON's default" if in_file is None else "the file's value"
        advice = f"{name} is fixed at {origin}, {shown}, since {self.label} has no counterpart."
        return Input(value, unit, origin, notice=advice)

    def _counterpart(self, ion: Ion, name: str, unit: Unit) -> str:
        patterns = {
            ion.reversal: f"E_?{ion.name}",
            ion.inside: f"{ion.name}(_in|_?i)?",
            ion.outside: f"{ion.name}_?o(ut)?",
        }
        fitting = [
            line for line in self._lines.values() if line.dimensions == brian2.get_dimensions(unit.quantity)
        ]
        pools = [line.name for line in fitting if line.is_state and re.fullmatch(f"{name}(_.+)?", line.name)]
        counterparts = [
            line.name for line in fitting if re.fullmatch(patterns[name], line.name, re.IGNORECASE)
        ]
        return pools[-1] if pools else next(iter(counterparts), "")

    def _currents_of(self, ion: Ion) -> list[str]:
        """Those named after the ion, and those that fill the cell's own pool of it."""
        symbol = ion.name.capitalize()
        in_pool = self._lines[symbol].uses if symbol in self._lines else frozenset()
        currents = [
            name
            for name in self._lines
            if re.fullmatch(f"I_{symbol}(_.+)?", name)
            or (name.startswith("I_") and name in in_pool)
            or (symbol, name) == ("Ca", "I_T")
        ]
        return [name for name in currents if not any(name in self._lines[other].uses for other in currents)]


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


def _temperature(mechanism: Mechanism, celsius: float | None) -> Input:
    if celsius is not None:
        return Input(celsius, ONE, "degrees Celsius")
    declared = mechanism.parameters.get("celsius")
    hint = ""
    if declared and declared.value is not None:
        hint = f" The file says {declared.value:g}, but NEURON ignores that, and the model's script sets it."
    raise InputError(
        f"{mechanism.where('celsius')}: this depends on the temperature. Give it with --celsius.{hint}"
    )


def _parameter(mechanism: Mechanism, name: str) -> Input:
    declared = mechanism.declarations.get(name)
    unit = declared_unit(declared.unit) if declared else ONE
    if declared is None or declared.value is None:
        advice = f"{name} has no value in the file, so it is 0, as in NEURON. The model's script may set it."
        return Input(0.0, unit, "no value in the source", notice=advice, is_missing=True)
    unit_in_words = declared.unit if unit == ONE and declared.unit != "1" else ""
    return Input(declared.value, unit, "; ".join(filter(None, [unit_in_words, declared.remark])))
