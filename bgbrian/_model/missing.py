"""The units that undefined names must have, so that a message can give the lines to add."""

import ast
import re
from collections.abc import Sequence
from typing import Any

import brian2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS

from bgbrian._model.lines import WHITE_NOISE, Line

_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
_KEEP_THEIR_UNIT = ("abs", "clip", "floor", "ceil")
# Where the equations fix only a ratio, such as g/C, a customary name settles it.
_CUSTOMARY = {
    r"[Cc]_?m?|C_\w+": brian2.farad,
    r"tau\w*": brian2.second,
    r"g_?[A-Za-z]\w*": brian2.siemens,
    r"[Rr]_?m?": brian2.ohm,
    r"[EVv]_?\w+": brian2.volt,
}


def implied_dimensions(lines: Sequence[Line], missing: Sequence[str]) -> dict[str, Any]:
    """For those of the `missing` names whose dimensions follow from the lines."""
    system = _System(lines, missing)
    for line in lines:
        system.equate(system.of(line.tree), system.known(line.dimensions / brian2.second.dim**line.is_state))
    per_area = any("meter" in line.unit for line in lines)
    for pattern, unit in _CUSTOMARY.items():
        for name in [name for name in missing if re.fullmatch(pattern, name)]:
            is_density = per_area and unit in (brian2.farad, brian2.siemens)
            if name not in system.solved():
                system.equate(
                    system.of(ast.Name(name)), system.known((unit / brian2.meter ** (2 * is_density)).dim)
                )
    return system.solved()


class _System:
    """A dimension is a vector: the powers of the missing names, and then those of the base units."""

    def __init__(self, lines: Sequence[Line], missing: Sequence[str]) -> None:
        self._missing, self._rows = list(missing), [np.zeros(len(missing) + len(_BASE_UNITS))]
        self._dimensions = {name: unit.dim for name, unit in DEFAULT_UNITS.items()}
        self._dimensions |= {"t": brian2.second.dim, "dt": brian2.second.dim}
        self._dimensions |= {line.name: line.dimensions for line in lines}

    def known(self, dimensions: Any) -> np.ndarray:
        return np.append(np.zeros(len(self._missing)), [dimensions.get_dimension(key) for key in _BASE_UNITS])

    def equate(self, one: np.ndarray, other: np.ndarray) -> None:
        self._rows.append(one - other)

    def of(self, node: ast.expr) -> np.ndarray:
        none = 0 * self._rows[0]
        match node:
            case ast.Name(id=name) if name in self._missing:
                return np.eye(len(none))[self._missing.index(name)]
            case ast.Name(id=name) if WHITE_NOISE.fullmatch(name):
                return self.known(brian2.second.dim**-0.5)
            case ast.Name(id=name) if name in self._dimensions:
                return self.known(self._dimensions[name])
            case ast.UnaryOp(operand=operand):
                return self.of(operand)
            case ast.BinOp(left=a, op=ast.Mult() | ast.Div() | ast.FloorDiv() as op, right=b):
                return self.of(a) + (1 if isinstance(op, ast.Mult) else -1) * self.of(b)
            case ast.BinOp(left=a, op=ast.Pow(), right=b):
                try:
                    return self.of(a) * float(ast.literal_eval(b))
                except (TypeError, ValueError):
                    return self._alike([a, b], none)
            case ast.BinOp(left=a, right=b):
                return self._alike([b], self.of(a))
            case ast.Compare(left=a, comparators=others):
                self._alike(others, self.of(a))
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return self.of(argument) / 2
            case ast.Call(func=ast.Name(id=name), args=[first, *others]) if name in _KEEP_THEIR_UNIT:
                return self._alike(others, self.of(first))
            case ast.Call(func=ast.Name(id="sign" | "timestep")):
                pass
            case ast.Call(args=parts) | ast.BoolOp(values=parts):
                self._alike(parts, none)
        return none

    def _alike(self, nodes: Sequence[ast.expr], dimension: np.ndarray) -> np.ndarray:
        for node in nodes:
            if ast.unparse(node) not in ("0", "inf", "-inf"):  # Brian2 gives these any unit
                self.equate(self.of(node), dimension)
        return dimension

    def solved(self) -> dict[str, Any]:
        matrix, sides = np.split(np.array(self._rows), [len(self._missing)], axis=1)
        inverse = np.linalg.pinv(matrix)
        powers, is_fixed = -inverse @ sides, np.isclose(np.diag(inverse @ matrix), 1)
        if not np.allclose((matrix @ powers + sides)[matrix.any(axis=1)], 0):
            return {}  # the units contradict each other
        return {
            name: brian2.units.fundamentalunits.get_or_create_dimension(row.round(6) + 0.0)
            for name, row, fixed in zip(self._missing, powers, is_fixed, strict=True)
            if fixed
        }
