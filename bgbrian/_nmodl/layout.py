"""The text of the equation file: a block for each current and each gate, with the constants that it reads."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import Expression, Named, Number, Symbol, V, symbols_in, walk
from bgbrian._nmodl.host import Input
from bgbrian._nmodl.printer import Printer
from bgbrian._nmodl.states import blocks_of
from bgbrian._nmodl.units import MS, Unit

_WIDTH = 110
_ALIGNED_UP_TO = 92


class _Row(NamedTuple):
    equation: str
    unit: Unit
    remark: str = ""


class Layout:
    def __init__(
        self,
        dynamics: Dynamics,
        inputs: Mapping[str, Input],
        names: Mapping[Expression, str],
        units: Mapping[Expression, Unit],
    ) -> None:
        self._dynamics, self._inputs, self._names, self._units = dynamics, inputs, names, units
        self._printer = Printer(names, units)
        self._written: set[Expression] = {V, *map(Symbol, dynamics.rates)}

    def blocks(self) -> list[str]:
        dynamics = self._dynamics
        everything = walk(dynamics.formulas)
        tied = self._rows([part for part in everything if isinstance(part, Symbol) and self._is_tied(part)])
        temperature = self._rows(walk(part for part in everything if self._is_temperature_factor(part)))
        blocks = [
            (f"The current {name}", self._rows(walk([value]))) for name, value in dynamics.currents.items()
        ]
        for states in blocks_of(dynamics):
            title = (
                f"The state {states[0]}" if len(states) == 1 else f"The coupled states {', '.join(states)}"
            )
            blocks.append((title, self._state_rows(states)))
        blocks += [
            (f"The concentration {name}", self._rows(walk([value])))
            for name, value in dynamics.concentrations.items()
        ]
        blocks += [("Temperature", temperature), ("From the cell", tied)]
        return [f"{comment(title)}\n{_aligned(rows)}" for title, rows in blocks if rows]

    def _is_tied(self, symbol: Symbol) -> bool:
        return symbol.name in self._inputs and bool(self._inputs[symbol.name].tie)

    def _is_temperature_factor(self, part: Expression) -> bool:
        symbols = symbols_in(part)
        return (
            isinstance(part, Symbol | Named) and "celsius" in symbols and not symbols & self._dynamics.varying
        )

    def _state_rows(self, states: Sequence[str]) -> list[_Row]:
        rates, starts = [], []
        formulas = [self._dynamics.rates[state] for state in states]
        for state in states:
            name, unit = self._names[Symbol(state)], self._units[Symbol(state)]
            rates.append(
                _Row(f"d{name}/dt = {self._printer.code(self._dynamics.rates[state], unit / MS)}", unit)
            )
            if start := self._dynamics.starts.get(state):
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
        return _Row(
            f"{name} = {value.tie or self._printer.code(Number(value.value), unit)}", unit, value.remark
        )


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
