"""The relay cell in NEURON, as an NMODL mechanism with rate tables, generated from the same equations."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from measuring import measured
from relay_mechanism import EVENTS, VARYING, event_times, nmodl, parts_of

from bgbrian._model.model import Model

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


def _mechanism(model: Model) -> str:
    parts, procedures = parts_of(model), []
    for name, columns in parts.columns.items():
        body = "\n".join(f"{column} = {nmodl(value)}" for column, value in columns.items())
        table = f"TABLE {', '.join(columns)} FROM -120 TO 60 WITH 3600"
        procedures.append(f"PROCEDURE {name}(v) {{\n{table}\n{body}\n}}")
    return _MECHANISM.format(
        varying=", ".join(VARYING),
        parameters="\n".join(f"{name} = 0" for name in VARYING),
        columns="\n".join(column for columns in parts.columns.values() for column in columns),
        states=" ".join(parts.start),
        initial="\n".join(f"{name} = {value!r}" for name, value in parts.start.items()),
        current=parts.current,
        derivatives="\n".join(parts.derivatives),
        procedures="\n".join(procedures),
        events="\n".join(f"if (kind == {kind}) {{ {event} }}" for kind, event in enumerate(EVENTS)),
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
    h = _loaded(job.model)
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
        for kind, times in enumerate(event_times(job)):
            events.append((h.NetCon(None, cell), times))
            events[-1][0].weight[0] = kind
    h.dt, h.secondorder = dt_ms, 2
    h.CVode().queue_mode(1, 0)
    runner = h.ParallelContext()
    runner.set_maxstep(10)
    h.finitialize(parts_of(job.model).rest_mv)
    for connection, times in events:
        for time in times:
            connection.event(time)
    with measured() as cost:
        runner.psolve(job.duration_ms)
    return [np.array(train) - dt_ms / 2 for train in trains], cost.python_s
