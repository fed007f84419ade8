"""Which currents of an added file enter dv/dt, and what a user should know about them."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from brian2 import volt

from bgbrian._messages import InputError
from bgbrian._model.checks import CURRENTS
from bgbrian._model.lines import Line, reachable
from bgbrian._model.symbolic import expand, is_linear, names_in, numeric, to_sympy
from bgbrian._model.voltage_name import VOLTAGE_NAMES
from bgbrian._remembered import remembered

_BEYOND_REVERSAL = np.linspace(-0.3, 0.3, 121) + 1.23e-5


def currents_to_attach(label: str, lines: Sequence[Line]) -> list[Line]:
    """Each `I_name`, unless it is a part of another one, or a constant that some line reads."""
    named = [line for line in lines if line.name.startswith("I_")]
    if not named:
        raise InputError(f"{label} defines no current. It needs a line 'I_name = ... : amp/meter**2'.")
    read = {name for line in lines for name in line.uses - {line.name}}
    candidates = [
        line
        for line in named
        if line.name not in read or (line.dimensions in CURRENTS and not line.is_constant)
    ]
    if any(line.dimensions in CURRENTS for line in candidates):  # then I_ratio = 2 : 1 is none
        candidates = [line for line in candidates if line.dimensions in CURRENTS or not line.is_constant]
    parts = {part for line in named for part in _parts_of(line, lines)}
    currents = [line for line in candidates if line.name not in parts] or named
    for line in currents:
        if line.dimensions not in CURRENTS:
            raise InputError(f"{line.where}: unit mismatch. {line.name} must be in amp/meter**2 or in amp.")
    return currents


def surprises(added: Sequence[Line], attached: Sequence[Line], cell: Sequence[Line]) -> Iterator[str]:
    """`cell` is the whole cell, with the added lines."""
    names = [line.name for line in attached]
    read = {name for line in cell for name in line.uses - {line.name}}
    for line in added:
        if line.name in names:
            for other in attached:
                if other is not line and line.name in reachable(added, other.uses, through_states=False):
                    yield (
                        f"{line.where}: {line.name} is attached in its own right, and {other.name} reads it "
                        "too."
                    )
            if _looks_inward_positive(line, cell):
                yield (
                    f"{line.where}: {line.name} falls as v rises, so it looks inward-positive. An added "
                    "current "
                    "is subtracted in dv/dt and must be outward-positive: write g*(v - E), not g*(E - v)."
                )
        elif line.dimensions in CURRENTS and line.name not in read:
            yield f"{line.where}: {line.name} is not attached, as only names that start with I_ are."
        elif line.name.startswith("I_") and line.dimensions in CURRENTS and not line.is_constant:
            wholes = [whole.name for whole in attached if line.name in _parts_of(whole, added)]
            yield f"{line.where}: {line.name} acts only as a part of {' and '.join(wholes or names)}."


def _parts_of(whole: Line, lines: Sequence[Line]) -> set[str]:
    """The currents that this one is a weighted sum of, or reshapes without a driving force of its own.

    One that only opens its gates is no part.
    """
    currents = {line.name: line for line in lines if line.dimensions in CURRENTS and line is not whole}
    try:
        formula = to_sympy(whole.tree)
    except (KeyError, SyntaxError, TypeError):
        return set()  # the checks name the mistake
    read = reachable([line for line in lines if line.name not in currents], whole.uses, through_states=False)
    is_driven = not read.isdisjoint(VOLTAGE_NAMES)
    direct = {
        name
        for name in read & currents.keys()
        if not is_driven or (name in whole.uses and is_linear(formula, [name]))
    }
    others = [line for line in lines if line is not whole]
    return direct.union(*(_parts_of(currents[name], others) for name in direct))


@remembered
def _looks_inward_positive(current: Line, cell: Sequence[Line]) -> bool:
    """Whether it is positive far below any reversal potential and negative far above, with its gates ajar."""
    formula = sympy.Symbol(current.name) if current.is_state else expand(cell)[current.name]
    if "v" not in names_in(formula):
        return False
    values = {}
    for line in cell:
        if line.is_constant:
            is_switched_off = line.dimensions != volt.dim and float(to_sympy(line.tree)) == 0
            values[line.name] = 0.01 if is_switched_off else float(to_sympy(line.tree))
        elif line.is_state:
            values[line.name] = -0.06 if line.dimensions == volt.dim else 1e-4
    flowing = numeric([formula])(values | {"v": _BEYOND_REVERSAL})[..., 0]
    flowing = flowing[np.isfinite(flowing) & (flowing != 0)]
    return len(flowing) > 1 and flowing[0] > 0 > flowing[-1]
