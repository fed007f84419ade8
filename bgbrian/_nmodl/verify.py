"""The imported text against the source as NEURON runs it, under a family of voltage steps."""

import os
import re
import shutil
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgbrian._messages import SimulationError
from bgbrian._nmodl.clamp import Equations
from bgbrian._nmodl.expressions import Symbol
from bgbrian._nmodl.scripts import run_script, run_tool
from bgbrian._nmodl.translate import Translation
from bgbrian._nmodl.units import CURRENT_DENSITY

TOLERANCE = 0.005
# Off round numbers, at which a rate without a guard is 0/0 in NEURON.
_OFFSET_MV = 0.137
HOLD_MV, TAIL_MV = -90 + _OFFSET_MV, -55 + _OFFSET_MV
STEPS_MV = np.arange(-100, 61, 20) + _OFFSET_MV
DURATIONS_MS = (20, 300, 80)
_SAMPLES_MS = [np.geomspace(0.005, duration, 70) for duration in DURATIONS_MS]
TIMES_MS = np.concatenate([sum(DURATIONS_MS[:index]) + times for index, times in enumerate(_SAMPLES_MS)])
# Calcium, and a current that fills a pool, rise by these factors during the steps.
_INPUT_FACTORS = np.geomspace(1, 200, len(STEPS_MV))
TRIAL_VALUE = 1e-3

# The copy that is built has a SUFFIX of ours, since NEURON refuses one that it has built in, such as hh.
_SUFFIX = "imported"
_CURRENT_SOURCE = """
NEURON {{ SUFFIX {current}source USEION {ion} WRITE {current} {valence} RANGE amount }}
PARAMETER {{ amount = 0 }}
ASSIGNED {{ {current} }}
BREAKPOINT {{ {current} = amount }}
"""

# The source's values, by its names, before, during and after one step.
Sweep = list[dict[str, float]]


@dataclass(frozen=True)
class Comparison:
    """One current or concentration, in NEURON's unit, with a row for each step."""

    name: str
    unit: str
    imported: np.ndarray
    neuron: np.ndarray
    neuron_with_tables: np.ndarray | None

    def difference(self, reference: np.ndarray) -> np.ndarray:
        """As a fraction of the peak. It is NaN if the reference never leaves 0."""
        with np.errstate(all="ignore"):
            return np.asarray((self.imported - reference) / abs(reference).max())

    @property
    def error(self) -> float:
        return float(abs(self.difference(self.neuron)).max())

    @property
    def error_with_tables(self) -> float | None:
        tabled = self.neuron_with_tables
        return None if tabled is None else float(abs(self.difference(tabled)).max())

    @property
    def verdict(self) -> str:
        if np.isnan(self.error):
            return f"{self.name} CANNOT BE COMPARED: in NEURON it is always 0, or not a number."
        outcome = "agrees with" if self.error <= TOLERANCE else "DIFFERS FROM"
        verdict = f"{self.name} {outcome} NEURON: the largest difference is {self.error:.3%} of its peak"
        if self.error_with_tables is None:
            return f"{verdict}."
        if np.isnan(self.error_with_tables):
            return f"{verdict}. With its TABLE on, NEURON gives no number."
        return f"{verdict}, and {self.error_with_tables:.3%} with NEURON's TABLE on."


def compare(translation: Translation, text: str) -> list[Comparison]:
    """`text` is the equation file as it was written."""
    equations, sweeps = Equations(text), _sweeps(translation)
    start = equations.start(_in_si(translation, sweeps[0][0]))
    imported = [_solve(translation, equations, start, sweep) for sweep in sweeps]
    with tempfile.TemporaryDirectory() as folder:
        _build(translation, Path(folder))
        exact = _run_neuron(translation, sweeps, start, Path(folder), use_tables=False)
        has_table = translation.mechanism.has_table
        tabled = _run_neuron(translation, sweeps, start, Path(folder), use_tables=True) if has_table else {}
    dynamics = translation.dynamics
    return [
        Comparison(
            translation.names[output],
            "mA/cm²" if name in dynamics.currents else "mM",
            np.array([traces[name] for traces in imported]),
            exact[name],
            tabled.get(name),
        )
        for name, output in (dynamics.currents | dynamics.concentrations).items()
    ]


def stepped_inputs(translation: Translation) -> list[str]:
    ions = translation.mechanism.ions
    read = [name for ion in ions for name in ion.reads if name in ("cai", ion.current)]
    return [name for name in translation.inputs if name in read]


def tried_constants(translation: Translation) -> list[str]:
    """Those that are given TRIAL_VALUE, since at 0 there would be nothing to compare."""
    inputs = translation.inputs
    return [name for name in inputs if inputs[name].is_missing or name in translation.zero_factors]


def _sweeps(translation: Translation) -> list[Sweep]:
    ion_names = [name for ion in translation.mechanism.ions for name in (*ion.reads, ion.inside, ion.outside)]
    resting = {name: value.value for name, value in translation.inputs.items() if name in ion_names}
    resting |= dict.fromkeys(tried_constants(translation), TRIAL_VALUE)
    sweeps = []
    for voltage, factor in zip(STEPS_MV, _INPUT_FACTORS, strict=True):
        raised = {name: resting[name] * factor for name in stepped_inputs(translation)}
        sweeps.append([resting | {"v": HOLD_MV}, resting | raised | {"v": voltage}, resting | {"v": TAIL_MV}])
    return sweeps


def _in_si(translation: Translation, values: dict[str, float]) -> dict[str, float]:
    names, units = translation.names, translation.units
    return {
        names[Symbol(name)]: value * float(units[Symbol(name)].quantity) for name, value in values.items()
    }


def _solve(
    translation: Translation, equations: Equations, state: dict[str, float], sweep: Sweep
) -> dict[str, np.ndarray]:
    stretches = []
    for held, times_ms in zip(sweep, _SAMPLES_MS, strict=True):
        lines = equations.follow(_in_si(translation, held), state, list(times_ms * 1e-3))
        state = {name: lines[name][-1] for name in equations.states}
        stretches.append({name: np.broadcast_to(value, times_ms.shape) for name, value in lines.items()})
    traces = {}
    for name, output in (translation.dynamics.currents | translation.dynamics.concentrations).items():
        in_si = np.concatenate([lines[translation.names[output]] for lines in stretches])
        # A concentration's SI unit is NEURON's mM.
        traces[name] = (
            in_si / float(CURRENT_DENSITY.quantity) if name in translation.dynamics.currents else in_si
        )
    return traces


def _build(translation: Translation, folder: Path) -> None:
    beside_python = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    builder = shutil.which("nrnivmodl", path=beside_python)
    if not builder:
        raise SimulationError("NEURON's nrnivmodl is not on the PATH, so the file cannot be built.")
    code = re.sub(r"\bSUFFIX\s+\w+", f"SUFFIX {_SUFFIX}", translation.mechanism.source.code, count=1)
    (folder / f"{_SUFFIX}.mod").write_text(code, "ascii", errors="ignore")
    for ion in translation.mechanism.ions:
        if ion.current in stepped_inputs(translation):
            valence = f"VALENCE {ion.valence:g}" if ion.valence else ""
            source = _CURRENT_SOURCE.format(ion=ion.name, current=ion.current, valence=valence)
            (folder / f"{ion.current}source.mod").write_text(source, "ascii")
    failure = (
        "NEURON could not build the file. That needs make and a C++ compiler, and a file that it accepts"
    )
    run_tool([builder], folder, failure, dict(os.environ))


def _run_neuron(
    translation: Translation, sweeps: list[Sweep], start: dict[str, float], folder: Path, *, use_tables: bool
) -> dict[str, np.ndarray]:
    mechanism, dynamics = translation.mechanism, translation.dynamics
    sourced = [ion.current for ion in mechanism.ions if ion.current in stepped_inputs(translation)]
    hoc_names = {
        name: f"{name}_{_SUFFIX}" for name in [*tried_constants(translation), *mechanism.nonspecific_currents]
    }
    recorded = {name: hoc_names.get(name, name) for name in dynamics.currents | dynamics.concentrations}
    hoc_names |= {current: f"amount_{current}source" for current in sourced}
    settings = {f"usetable_{_SUFFIX}": float(use_tables)}
    if "celsius" in translation.inputs:
        settings["celsius"] = translation.inputs["celsius"].value
    for ion in mechanism.ions:
        settings |= {
            ion.start_of(name): sweeps[0][0][name]
            for name in (ion.inside, ion.outside)
            if name in sweeps[0][0]
        }
    # Where the text starts steady in place of INITIAL's system of equations, NEURON must start there too.
    steady = [name for name in dynamics.rates if dynamics.system_solved_at and name not in dynamics.starts]
    request = {
        "mechanisms": [_SUFFIX, *(f"{current}source" for current in sourced)],
        "held_ions": [ion.name for ion in mechanism.ions if not ion.written_concentrations],
        "settings": settings,
        "start": {
            f"{name}_{_SUFFIX}": start[translation.names[Symbol(name)]]
            / float(translation.units[Symbol(name)].quantity)
            for name in steady
        },
        "sweeps": [
            [{hoc_names.get(name, name): value for name, value in held.items()} for held in sweep]
            for sweep in sweeps
        ],
        "times": [list(times) for times in _SAMPLES_MS],
        "recorded": list(recorded.values()),
    }
    answer = run_script("clamp", request, folder)
    traces = {name: np.array([sweep[hoc_name] for sweep in answer]) for name, hoc_name in recorded.items()}
    for current in traces.keys() & sourced:  # NEURON gives the ion's total
        supplied = np.array([[held[current] for held in sweep] for sweep in sweeps])
        traces[current] -= np.repeat(supplied, len(_SAMPLES_MS[0]), axis=1)
    return traces
