"""The relay cell in Arbor, as a vectorised NMODL mechanism that is generated from the same equations."""

import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import arbor
import numpy as np
import sympy
from arbor import units
from measuring import measured
from relay_mechanism import EVENTS, VARYING, event_times, nmodl, parts_of

from bgbrian._model.model import Model

# Arbor has no rate tables, so each step computes the columns. Its cnexp lets no state read another,
# so the calcium reads copies.
_MECHANISM = """
NEURON {{ POINT_PROCESS relay  NONSPECIFIC_CURRENT i  RANGE {varying} }}
PARAMETER {{ {parameters} }}
ASSIGNED {{ m_T_now h_T_now }}
STATE {{ {states} s_cortex }}
INITIAL {{
    {initial}
    s_cortex = 0
}}
BREAKPOINT {{
    SOLVE gates METHOD cnexp
    {conductances}
    i = {current}
    m_T_now = m_T
    h_T_now = h_T
}}
DERIVATIVE gates {{
    {rates}
    {derivatives}
}}
FUNCTION exprel(x) {{ exprel = 1/exprelr(x) }}
NET_RECEIVE(kind) {{
    {events}
}}
"""


def _with_copies(derivative: str) -> str:
    return re.sub(r"\b[mh]_T\b", r"\g<0>_now", derivative) if derivative.startswith("Ca") else derivative


def _mechanism(model: Model) -> str:
    parts, constants = parts_of(model), [name for name in VARYING if name != "s_cortex"]

    def computed(columns: dict[str, sympy.Expr]) -> str:
        shared, values = sympy.cse(list(columns.values()), sympy.numbered_symbols("part"))
        lines = {**{str(name): value for name, value in shared}, **dict(zip(columns, values, strict=True))}
        return "\n".join(
            [f"LOCAL {', '.join(lines)}", *(f"{k} = {nmodl(value)}" for k, value in lines.items())]
        )

    text = _MECHANISM.format(
        varying=", ".join(constants),
        parameters="\n".join(f"{name} = 0" for name in constants),
        states=" ".join(parts.start),
        initial="\n".join(f"{name} = {value!r}" for name, value in parts.start.items()),
        current=parts.current,
        derivatives="\n".join(map(_with_copies, parts.derivatives)),
        events="\n".join(f"if (kind == {kind}) {{ {event} }}" for kind, event in enumerate(EVENTS)),
        **{name: computed(columns) for name, columns in parts.columns.items()},
    )
    text = text.replace("\n + ", " + ").replace("1.0/exprel(", "exprelr(")
    return re.sub(r"holds\(([^>]*) > 0\)", r"step(\1)", text)


@cache
def _catalogue(model: Model) -> Any:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mod").mkdir()
        (folder / "mod/relay.mod").write_text(_mechanism(model))
        builder = Path(sys.executable).with_name("arbor-build-catalogue")
        command = [builder, "relay", "mod", "--cxx", os.environ.get("CXX", "g++")]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return arbor.load_catalogue(str(folder / "relay-catalogue.so"))


class _Recipe(arbor.recipe):
    def __init__(self, job: Any) -> None:
        super().__init__()
        self.job, self.properties = job, arbor.neuron_cable_properties()
        self.properties.catalogue.extend(_catalogue(job.model), "")
        self.properties.set_property(Vm=parts_of(job.model).rest_mv * units.mV)
        self.schedules = [
            arbor.explicit_schedule([t * units.ms for t in times]) for times in event_times(job)
        ]

    def num_cells(self) -> int:
        return len(self.job.g_exc)

    def cell_kind(self, cell: int) -> Any:
        return arbor.cell_kind.cable

    def global_properties(self, kind: Any) -> Any:
        return self.properties

    def cell_description(self, cell: int) -> Any:
        tree, radius = arbor.segment_tree(), 5 / np.pi
        tree.append(arbor.mnpos, arbor.mpoint(0, 0, 0, radius), arbor.mpoint(10, 0, 0, radius), tag=1)
        constants = {"recruitment": self.job.recruitment[cell], "g_exc": 10 * self.job.g_exc[cell]}
        threshold = 1e3 * self.job.model._values["v_spike"] * units.mV
        decor = arbor.decor().place("(location 0 0.5)", arbor.synapse("relay", constants), "relay")
        decor.place("(location 0 0.5)", arbor.threshold_detector(threshold), "detector")
        return arbor.cable_cell(tree, decor, discretization=arbor.cv_policy_single())

    def event_generators(self, cell: int) -> list[Any]:
        return [arbor.event_generator("relay", kind, times) for kind, times in enumerate(self.schedules)]


def in_arbor(job: Any, dt_ms: float) -> tuple[list[np.ndarray], float]:
    recipe, context = _Recipe(job), arbor.context(threads=1)
    one_group = {arbor.cell_kind.cable: arbor.partition_hint(cpu_group_size=recipe.num_cells())}
    simulation = arbor.simulation(recipe, context, arbor.partition_load_balance(recipe, context, one_group))
    simulation.record(arbor.spike_recording.local)
    with measured() as cost:
        simulation.run(job.duration_ms * units.ms, dt_ms * units.ms)
    spikes = simulation.spikes()
    return [spikes["time"][spikes["source"]["gid"] == k] for k in range(recipe.num_cells())], cost.python_s
