"""The imported text against the sources as NEURON runs them, under a family of voltage steps."""

from dataclasses import dataclass

import numpy as np

from bgbrian._nmodl.clamp import Equations
from bgbrian._nmodl.expressions import Symbol
from bgbrian._nmodl.notices import zero_factors
from bgbrian._nmodl.reference import Reference
from bgbrian._nmodl.section import OF_HOST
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

# Values by the section's names, before, during and after one step.
Sweep = list[dict[str, float]]


@dataclass(frozen=True)
class Comparison:
    """One current, concentration or reversal potential, in NEURON's unit, with a row for each step."""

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


def compare(translation: Translation, text: str, reference: Reference) -> list[Comparison]:
    """`text` is the equation file as it was written."""
    equations, sweeps = Equations(text), _sweeps(translation)
    start = equations.start(_held(translation, sweeps[0][0]))
    imported = [_solve(translation, equations, start, sweep) for sweep in sweeps]
    exact = _in_neuron(translation, reference, sweeps, start, use_tables=False)
    tabled = _in_neuron(translation, reference, sweeps, start, use_tables=True) if reference.has_table else {}
    comparisons = []
    for name, line in _outputs(translation).items():
        is_current = name in translation.joined.dynamics.currents
        unit = CURRENT_DENSITY if is_current else translation.units[Symbol(name)]
        traces = np.array([traces[line] for traces in imported]) / float(unit.quantity)
        label = "mA/cm²" if is_current else unit.factor[1:]
        comparisons.append(Comparison(line, label, traces, exact[name], tabled.get(name)))
    return comparisons


def stepped_inputs(translation: Translation) -> list[str]:
    """The calcium and the currents that come from outside the files."""
    inputs, section = translation.joined.inputs, translation.section
    names = [name for ion in section.ions.values() for name in (ion.current, ion.current + OF_HOST)]
    # NEURON's eca would not follow a cai that is only a constant, since no run can change that.
    if "cai" in inputs and (inputs["cai"].tie or not ("eca" in inputs and inputs["eca"].formula)):
        names.append("cai")
    return [name for name in inputs if name in names and not inputs[name].formula]


def tried_constants(translation: Translation) -> list[str]:
    """Those that are given TRIAL_VALUE, since at 0 there would be nothing to compare."""
    inputs, switched_off = translation.joined.inputs, zero_factors(translation.joined)
    return [
        name
        for name, value in inputs.items()
        if (value.is_missing or name in switched_off)
        and translation.section.mechanism(name.partition("@")[2]).is_settable(name.partition("@")[0])
    ]


def _outputs(translation: Translation) -> dict[str, str]:
    """The line for each value that is compared. Those are also the reversal potentials that Nernst gives."""
    joined, names = translation.joined, translation.names
    reversals = [ion.reversal for ion in translation.section.ions.values() if ion.reversal in joined.inputs]
    shared = [*joined.dynamics.written, *(name for name in reversals if joined.inputs[name].formula)]
    currents = {name: names[current] for name, current in joined.dynamics.currents.items()}
    return currents | {name: names[Symbol(name)] for name in shared}


def _sweeps(translation: Translation) -> list[Sweep]:
    inputs, stepped = translation.joined.inputs, stepped_inputs(translation)
    resting = {
        name: value.value
        for name, value in inputs.items()
        if name in stepped or (value.tie and name != "area")
    }
    resting |= dict.fromkeys(tried_constants(translation), TRIAL_VALUE)
    sweeps = []
    for voltage, factor in zip(STEPS_MV, _INPUT_FACTORS, strict=True):
        raised = {name: resting[name] * factor for name in stepped}
        sweeps.append([resting | {"v": HOLD_MV}, resting | raised | {"v": voltage}, resting | {"v": TAIL_MV}])
    return sweeps


def _held(translation: Translation, values: dict[str, float]) -> dict[str, float]:
    """In the text's terms. Whatever else the host supplies has its typical value."""
    tied = {name: value.value for name, value in translation.joined.inputs.items() if value.tie}
    return {"v": values["v"] * 1e-3} | translation.in_si(tied | values)


def _solve(
    translation: Translation, equations: Equations, state: dict[str, float], sweep: Sweep
) -> dict[str, np.ndarray]:
    stretches = []
    for held, times_ms in zip(sweep, _SAMPLES_MS, strict=True):
        lines = equations.follow(_held(translation, held), state, list(times_ms * 1e-3))
        state = {name: lines[name][-1] for name in equations.states}
        stretches.append({name: np.broadcast_to(value, times_ms.shape) for name, value in lines.items()})
    return {name: np.concatenate([lines[name] for lines in stretches]) for name in stretches[0]}


def _in_neuron(
    translation: Translation,
    reference: Reference,
    sweeps: list[Sweep],
    start: dict[str, float],
    *,
    use_tables: bool,
) -> dict[str, np.ndarray]:
    # The text does not solve INITIAL's system of equations for the holding voltage, so NEURON gets its start.
    solved = [part.dynamics for part in translation.joined.parts if part.dynamics.system_solved_at]
    steady = [Symbol(name) for dynamics in solved for name in dynamics.rates]
    names, units = translation.names, translation.units
    recorded = {name: reference.name(name) for name in _outputs(translation)}
    request = {
        "clamps": "voltage",
        "start": reference.named({s.name: start[names[s]] / float(units[s].quantity) for s in steady}),
        "sweeps": [[reference.named(held) for held in sweep] for sweep in sweeps],
        "times": [list(times) for times in _SAMPLES_MS],
        "recorded": list(recorded.values()),
    }
    answer = reference.run(request, use_tables=use_tables)
    return {name: np.array([sweep[in_hoc] for sweep in answer]) for name, in_hoc in recorded.items()}
