"""The text of the equation file: a block for each current and each gate, with the constants that it reads."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from bgbrian._model.ions import FILLS
from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import Expression, Named, Number, Symbol, V, symbols_in, walk
from bgbrian._nmodl.joining import Joined
from bgbrian._nmodl.printer import Printer
from bgbrian._nmodl.section import Section
from bgbrian._nmodl.states import blocks_of
from bgbrian._nmodl.units import CURRENT_DENSITY, MS, MV, Unit

SPIKE_MV = -20
_WIDTH = 110
_ALIGNED_UP_TO = 92


class _Row(NamedTuple):
    equation: str
    unit: Unit
    remark: str = ""


_Block = tuple[str, list[_Row]]


class Layout:
    def __init__(
        self,
        section: Section,
        joined: Joined,
        names: Mapping[Expression, str],
        units: Mapping[Expression, Unit],
    ) -> None:
        self._section, self._joined, self._names, self._units = section, joined, names, units
        self._inputs = joined.inputs
        self._printer = Printer(names, units)
        self._written: set[Expression] = {V, *map(Symbol, [*joined.dynamics.rates, *joined.dynamics.written])}

    def blocks(self) -> list[str]:
        host, parts = self._section.host, self._joined.parts
        membrane = [] if host else self._membrane()
        tied = self._rows(Symbol(name) for name, value in self._inputs.items() if value.tie)
        if host and host.rest_mv:
            tied.append(_Row(f"{self._names[V]} = {host.absolute('v')}", MV))
        shared = self._rows(Symbol(name) for name in sorted(self._inputs, key=_by_ion) if "@" not in name)
        blocks = [("The membrane", membrane), ("What the mechanisms share", shared)][: 0 if host else 2]
        for part in parts:
            source = part.mechanism.source
            heading = "" if host and len(parts) == 1 else f"{source.path.name}. {source.title}".strip()
            (title, rows), *others = [b for b in self._mechanism(part.dynamics) if b[1]] or [("", [])]
            blocks += [(f"{heading}\n{title}".strip(), rows), *others]
        if host:
            blocks += [("Shared values", shared), ("From the cell", tied), ("Into the cell", self._inflows())]
        return [
            "\n".join([*map(comment, title.splitlines()), _aligned(rows)]) for title, rows in blocks if rows
        ]

    def _membrane(self) -> list[_Row]:
        currents = [self._names[current] for current in self._joined.dynamics.currents.values()]
        equation = f"dv/dt = ({' - '.join(['I_app', *currents])}) / C"
        return [
            _Row(textwrap.fill(equation, _ALIGNED_UP_TO, subsequent_indent=" " * 9), MV),
            _Row("I_app = 0*uA/cm**2", CURRENT_DENSITY),
            *self._rows(Symbol(name) for name in ("cm", "area", "v_init") if name in self._inputs),
            _Row(f"v_spike = {SPIKE_MV}*mV", MV, "an upward crossing counts as a spike"),
        ]

    def _inflows(self) -> list[_Row]:
        host, suffix = self._section.host, self._section.mechanisms[0].suffix
        assert host
        if not self._joined.dynamics.currents:
            remark = "a pool carries no charge, but --add takes a current"
            return [_Row(f"I_{suffix} = 0*mA/cm**2", CURRENT_DENSITY, remark)]
        return [
            _Row(f"{self._names[current][2:]}{FILLS}{pool} = {self._names[current]}", CURRENT_DENSITY)
            for ion in self._section.ions.values()
            for current in self._joined.currents_of(ion.current)
            for pool in host.fillable_pools(ion)
        ]

    def _mechanism(self, dynamics: Dynamics) -> list[_Block]:
        def is_temperature_factor(part: Expression) -> bool:
            symbols = symbols_in(part)
            return isinstance(part, Named) and "celsius" in symbols and not symbols & dynamics.varying

        temperature = self._rows(walk(filter(is_temperature_factor, walk(dynamics.formulas))))
        blocks = [
            (f"The current {_in_source(name)}", self._rows(walk([value])))
            for name, value in dynamics.currents.items()
        ]
        for states in blocks_of(dynamics):
            kind = "state" if len(states) == 1 else "coupled states"
            blocks.append((f"The {kind} {', '.join(map(_in_source, states))}", self._state_rows(states)))
        blocks += [
            (f"The ion's {name}", self._rows(walk([value]))) for name, value in dynamics.written.items()
        ]
        return [*blocks, ("Temperature", temperature)]

    def _state_rows(self, states: Sequence[str]) -> list[_Row]:
        dynamics = self._joined.dynamics
        rates, starts = [], []
        formulas = [dynamics.rates[state] for state in states]
        for state in states:
            name, unit = self._names[Symbol(state)], self._units[Symbol(state)]
            rates.append(_Row(f"d{name}/dt = {self._printer.code(dynamics.rates[state], unit / MS)}", unit))
            if start := dynamics.starts.get(state):
                starts.append(_Row(f"{name}_initial = {self._printer.code(start, unit)}", unit))
                formulas.append(start)
        return [*rates, *self._rows(walk(formulas)), *starts]

    def _rows(self, parts: Iterable[Expression]) -> list[_Row]:
        """Lines for those that have none yet: formulas, and then constants."""
        new = [part for part in parts if isinstance(part, Symbol | Named) and part not in self._written]
        self._written.update(new)
        return [self._row(part) for part in sorted(new, key=lambda part: isinstance(part, Symbol))]

    def _row(self, part: Symbol | Named) -> _Row:
        name, unit = self._names[part], self._units[part]
        if isinstance(part, Named):
            return _Row(f"{name} = {self._printer.code(part.value, unit)}", unit)
        value = self._inputs[part.name]
        code = value.tie or self._printer.code(value.formula or Number(value.value), unit)
        return _Row(f"{name} = {code}", unit, value.remark)


def _in_source(name: str) -> str:
    return name.partition("@")[0]


def _by_ion(name: str) -> tuple[bool, str]:
    """The temperature first, and then `cai` beside `eca` and `ica`."""
    return name != "celsius", name[1:] if name[0] in "ei" else name


def comment(text: str) -> str:
    lines = textwrap.wrap(_printable(text), _WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f"# {line}" for line in lines)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _aligned(rows: Sequence[_Row]) -> str:
    width = max((len(row.equation) for row in rows if len(row.equation) <= _ALIGNED_UP_TO), default=0)
    return "\n".join(
        f"{row.equation:<{width}} : {row.unit.declaration}"
        + (f"  # {_printable(row.remark)}" if row.remark else "")
        for row in rows
    )
