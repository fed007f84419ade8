"""The relay cell in NEURON, as an NMODL mechanism with rate tables, generated from the same equations."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from measuring import measured

from bgbrian._model.model import Model
from bgbrian._model.steady import starting_state
from bgbrian._model.stepping.statements import Table
from bgbrian._model.symbolic import names_in, to_brian2

_VARYING = ("recruitment", "g_exc", "s_cortex")
_EVENTS = ("s_PD = 1", "s_DBS = 1", "s_cortex = 1", "s_cortex = 0")
_MECHANISM = """
NEURON {{ POINT_PROCESS Relay  NONSPECIFIC_CURRENT i  RANGE {varying}  THREADSAFE }}
PARAMETER {{ {parameters} }}
ASSIGNED {{ v i {columns} }}
STATE {{ {states} }}
INITIAL {{ {initial} }}
BREAKPOINT {{
    SOLVE gates METHOD cnexp
    conductances(v)
    i = {current}
}}
DERIVATIVE gates {{
    rates(v)
    {derivatives}
}}
{procedures}
FUNCTION exprel(x) {{ if (fabs(x) < 1e-6) {{ exprel = 1 + x/2 }} else {{ exprel = (exp(x) - 1)/x }} }}
FUNCTION holds(x) {{ holds = x }}
NET_RECEIVE(kind) {{ {events} }}
"""


def _nmodl(expression: sympy.Expr) -> str:
    in_volts = expression.xreplace({sympy.Symbol("v"): sympy.Symbol("v") / 1000})
    return to_brian2(in_volts).replace("**", "^").replace("int(", "holds(").replace(" + ", "\n + ")


def _mechanism(model: Model) -> str:
    fixed = {sympy.Symbol(name): value for name, value in model._values.items() if name not in _VARYING}
    rates = {name: model._formulas[name].xreplace(fixed) for name in model._states}
    # The A-current's gates are left out while g_A is 0, as in bgbrian.
    states = [name for name in rates if name != "v" and name in names_in(rates["v"])]
    tables = {"rates": Table(frozenset()), "conductances": Table(frozenset())}
    names = {"rates": "a", "conductances": "b"}

    def look_up(table: str, expression: sympy.Expr) -> str:
        return _nmodl(tables[table].look_up(expression, whole=True)).replace(
            "bg_column", f"column_{names[table]}"
        )

    derivatives = []
    for name in states:
        state = sympy.Symbol(name)
        gain, loss = (
            look_up("rates", part / 1000)
            for part in (rates[name].xreplace({state: 0}), rates[name].diff(state))
        )
        derivatives.append(f"{name}' = ({gain}) + ({loss})*{name}")
    # On 100 um2 of membrane, nA are mA/cm2.
    current = look_up("conductances", -0.1 * model._values["C"] * rates["v"])
    procedures, columns = [], []
    for name, table in tables.items():
        own = {f"column_{names[name]}{index}": value for index, value in enumerate(table._columns)}
        body = "\n".join(f"{column} = {_nmodl(value)}" for column, value in own.items())
        procedures.append(
            f"PROCEDURE {name}(v) {{\nTABLE {', '.join(own)} FROM -120 TO 60 WITH 3600\n{body}\n}}"
        )
        columns += own
    start = starting_state(model._lines, model._values)
    return _MECHANISM.format(
        varying=", ".join(_VARYING),
        parameters="\n".join(f"{name} = 0" for name in _VARYING),
        columns="\n".join(columns),
        states=" ".join(states),
        initial="\n".join(f"{name} = {float(start[name])!r}" for name in states),
        current=current,
        derivatives="\n".join(derivatives),
        procedures="\n".join(procedures),
        events="\n".join(f"if (kind == {kind}) {{ {event} }}" for kind, event in enumerate(_EVENTS)),
    )


@cache
def _loaded(model: Model) -> Any:
    import neuron

    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "relay.mod").write_text(_mechanism(model))
        search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(
            ["nrnivmodl"],
            cwd=folder,
            check=True,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"PATH": search_path},
        )
        neuron.load_mechanisms(folder)
    return neuron.h


def in_neuron(job: Any, dt_ms: float) -> tuple[list[np.ndarray], float]:
    h, onsets = _loaded(job.model), job.inputs.onsets(0)
    alive, trains, events = [], [], []
    for recruitment, g_exc in zip(job.recruitment, job.g_exc, strict=True):
        soma = h.Section()
        soma.L, soma.diam = 10, 10 / np.pi
        cell = h.Relay(soma(0.5))
        cell.recruitment, cell.g_exc = recruitment, 10 * g_exc
        detector = h.NetCon(soma(0.5)._ref_v, None, sec=soma)
        detector.threshold = 1e3 * job.model._values["v_spike"]
        trains.append(h.Vector())
        detector.record(trains[-1])
        alive += [soma, cell, detector]
        for kind, times in enumerate([job.inputs.gpi_ms, job.dbs_ms, onsets, onsets + 5]):
            events.append((h.NetCon(None, cell), times[times < job.duration_ms]))
            events[-1][0].weight[0] = kind
    h.dt, h.secondorder = dt_ms, 2
    h.CVode().queue_mode(1, 0)
    runner = h.ParallelContext()
    runner.set_maxstep(10)
    h.finitialize(1e3 * float(starting_state(job.model._lines, job.model._values)["v"]))
    for connection, times in events:
        for time in times:
            connection.event(time)
    with measured() as cost:
        runner.psolve(job.duration_ms)
    return [np.array(train) - dt_ms / 2 for train in trains], cost.python_s
