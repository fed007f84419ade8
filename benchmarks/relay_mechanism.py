"""The relay cell's equations as pieces of NMODL, for NEURON and for Arbor."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy

from bgbrian._model.model import Model
from bgbrian._model.steady import starting_state
from bgbrian._model.stepping.statements import Table
from bgbrian._model.symbolic import names_in, to_brian2

VARYING = ("recruitment", "g_exc", "s_cortex")
EVENTS = ("s_PD = 1", "s_DBS = 1", "s_cortex = 1", "s_cortex = 0")


@dataclass(frozen=True)
class Parts:
    """`columns` has the functions of v that the `rates` and the `conductances` read."""

    rest_mv: float
    start: dict[str, float]
    derivatives: list[str]
    current: str
    columns: dict[str, dict[str, sympy.Expr]]


def event_times(job: Any) -> list[np.ndarray]:
    """For each of `EVENTS`."""
    onsets = job.inputs.onsets(0)
    return [times[times < job.duration_ms] for times in (job.inputs.gpi_ms, job.dbs_ms, onsets, onsets + 5)]


def nmodl(expression: sympy.Expr) -> str:
    in_volts = expression.xreplace({sympy.Symbol("v"): sympy.Symbol("v") / 1000})
    return to_brian2(in_volts).replace("**", "^").replace("int(", "holds(").replace(" + ", "\n + ")


@cache
def parts_of(model: Model) -> Parts:
    fixed = {sympy.Symbol(name): value for name, value in model._values.items() if name not in VARYING}
    rates = {name: model._formulas[name].xreplace(fixed) for name in model._states}
    # The A-current's gates are left out while g_A is 0, as in bgbrian.
    states = [name for name in rates if name != "v" and name in names_in(rates["v"])]
    tables = {"rates": Table(frozenset()), "conductances": Table(frozenset())}

    def look_up(table: str, expression: sympy.Expr) -> str:
        return nmodl(tables[table].look_up(expression, whole=True)).replace("bg_column", f"{table}_")

    derivatives = []
    for name in states:
        state = sympy.Symbol(name)
        gain, loss = rates[name].xreplace({state: 0}), rates[name].diff(state)
        derivatives.append(
            f"{name}' = ({look_up('rates', gain / 1000)}) + ({look_up('rates', loss / 1000)})*{name}"
        )
    # On 100 um2 of membrane, nA are mA/cm2.
    current = look_up("conductances", -0.1 * model._values["C"] * rates["v"])
    columns = {
        name: {f"{name}_{index}": value for index, value in enumerate(table._columns)}
        for name, table in tables.items()
    }
    start = starting_state(model._lines, model._values)
    return Parts(1e3 * float(start["v"]), {k: float(start[k]) for k in states}, derivatives, current, columns)
