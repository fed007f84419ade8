"""An imported cell in the engine against its section in NEURON, under steps of current."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgbrian._experiment.study_keys import DEFAULT_STEP_MS
from bgbrian._messages import SimulationError
from bgbrian._model.model import Model
from bgbrian._nmodl.layout import SPIKE_MV
from bgbrian._nmodl.reference import Reference
from bgbrian._signals.stimuli import Steps
from bgbrian._sweep import sweep

SPIKE_TOLERANCE_MS, _VOLTAGE_TOLERANCE_MV = 1.0, 0.5
DURATION_MS, SAMPLE_MS = 500, 0.1
_ONSET_MS, _RELEASE_MS = 50, 250
_DENSITIES = 2 ** np.arange(-4, 8.1, 0.5)  # in uA/cm2
_MORE_SPIKES, _DEEPEST_MV = 5, -100  # most TABLEs end there
_OUR_STEPS_MS = [DEFAULT_STEP_MS / 2**halvings for halvings in range(5)]
# NEURON's step shrinks until that moves its spikes by less than this share of the tolerance.
_NEURON_STEPS_MS, _SETTLED = (0.004, 0.001, 0.00025), 0.2


@dataclass(frozen=True)
class CurrentStep:
    density: float  # in uA/cm2
    onset_ms: float
    offset_ms: float


@dataclass(frozen=True)
class Response:
    dt_ms: float
    spikes_ms: np.ndarray
    v_mv: np.ndarray

    def distance(self, other: "Response") -> float:
        """In tolerances: of the spike times, or without spikes of v. It is infinite if the counts differ."""
        if len(self.spikes_ms) != len(other.spikes_ms):
            return np.inf
        if len(self.spikes_ms):
            return float(abs(self.spikes_ms - other.spikes_ms).max() / SPIKE_TOLERANCE_MS)
        return float(abs(self.v_mv - other.v_mv).max() / _VOLTAGE_TOLERANCE_MV)

    def difference(self, other: "Response") -> str:
        distance = self.distance(other)
        if np.isinf(distance):
            return f"{len(self.spikes_ms)} spikes against {len(other.spikes_ms)}"
        if len(self.spikes_ms):
            return f"{distance * SPIKE_TOLERANCE_MS:.3f} ms in a spike time"
        return f"{distance * _VOLTAGE_TOLERANCE_MV:.3f} mV in v"


@dataclass(frozen=True)
class FiringComparison:
    """Both lists go to ever finer time steps: `imported` from the default one until it agrees."""

    step: CurrentStep
    imported: list[Response]
    neuron: list[Response]
    neuron_with_tables: Response | None

    @property
    def agrees(self) -> bool:
        return self.imported[-1].distance(self.neuron[-1]) <= 1

    @property
    def verdict(self) -> str:
        step, neuron, last = self.step, self.neuron[-1], self.imported[-1]
        released = (neuron.spikes_ms > step.offset_ms).sum()
        lines = [
            f"{step.density:.3g} uA/cm2 from {step.onset_ms:g} to {step.offset_ms:g} ms "
            f"{'agrees with' if self.agrees else 'DIFFERS FROM'} NEURON, "
            f"which gives {len(neuron.spikes_ms)} spike{'s' * (len(neuron.spikes_ms) != 1)}"
            + (f", {released} of them after the step." if step.density < 0 and released else "."),
            f"At the default step, the largest difference is {self.imported[0].difference(neuron)}.",
        ]
        if len(self.imported) > 1:
            advice = f" Run it with --set dt={last.dt_ms:g} or less." * self.agrees
            lines.append(f"At {last.dt_ms:g} ms it is {last.difference(neuron)}.{advice}")
        if self.neuron[-2].distance(neuron) > _SETTLED:
            lines.append(
                f"NEURON has not settled: steps of {self.neuron[-2].dt_ms:g} and {neuron.dt_ms:g} ms "
                f"differ by {self.neuron[-2].difference(neuron)}."
            )
        if self.neuron_with_tables:
            lines.append(f"With NEURON's TABLEs on, it is {last.difference(self.neuron_with_tables)}.")
        return "\n    ".join(lines)


def compare_firing(cell: Model, reference: Reference) -> list[FiringComparison]:
    return [compare_step(cell, reference, step) for step in _telling_steps(cell)]


def compare_step(cell: Model, reference: Reference, step: CurrentStep) -> FiringComparison:
    neuron: list[Response] = []
    for dt_ms in _NEURON_STEPS_MS:
        neuron.append(_in_neuron(reference, step, dt_ms, use_tables=False))
        if len(neuron) > 1 and neuron[-2].distance(neuron[-1]) <= _SETTLED:
            break
    imported = []
    for dt_ms in _OUR_STEPS_MS:
        imported.append(_in_engine(cell, step, dt_ms))
        if imported[-1].distance(neuron[-1]) <= 1:
            break
    tabled = _in_neuron(reference, step, neuron[-1].dt_ms, use_tables=True) if reference.has_table else None
    return FiringComparison(step, imported, neuron, tabled)


def _telling_steps(cell: Model) -> list[CurrentStep]:
    """The weakest step that clearly speeds the cell up, twice that, and a deep pull with its release."""

    def driving(density: float) -> CurrentStep:
        return CurrentStep(density, _ONSET_MS, DURATION_MS - _ONSET_MS)

    def pulling(density: float) -> CurrentStep:
        return CurrentStep(-density, _ONSET_MS, _RELEASE_MS)

    def weakest(step_of: Callable[[float], CurrentStep], is_enough: Callable[[Response], bool]) -> int:
        for index, density in enumerate(_DENSITIES):
            try:
                if is_enough(_in_engine(cell, step_of(density))):
                    return index
            except SimulationError:
                return max(index - 1, 0)
        return len(_DENSITIES) - 1

    wanted = len(_in_engine(cell, driving(0)).spikes_ms) + _MORE_SPIKES
    # A cell that cannot fire is driven no further than to a mean of -20 mV.
    drive = weakest(driving, lambda response: len(response.spikes_ms) >= wanted or response.v_mv.mean() > -20)
    late = slice(round((_ONSET_MS + 10) / SAMPLE_MS), round(_RELEASE_MS / SAMPLE_MS))
    too_deep = weakest(pulling, lambda response: bool(response.v_mv[late].min() < _DEEPEST_MV))
    tonic, deep = (float(f"{_DENSITIES[index]:.2g}") for index in (drive, max(too_deep - 1, 0)))
    return [driving(tonic), driving(2 * tonic), pulling(deep)]


def _in_engine(cell: Model, step: CurrentStep, dt_ms: float = DEFAULT_STEP_MS) -> Response:
    drive = {"I_app": Steps([step.onset_ms, step.offset_ms], [step.density, 0])}
    results = sweep(
        cell, duration_ms=DURATION_MS, inputs=drive, record="v", sample_ms=SAMPLE_MS, dt_ms=dt_ms, jobs=1
    )
    spikes = results.spike_time.values
    return Response(dt_ms, spikes[np.isfinite(spikes)], results.v.values)


def _in_neuron(reference: Reference, step: CurrentStep, dt_ms: float, *, use_tables: bool) -> Response:
    request = {
        "clamps": "current",
        "sweeps": [vars(step)],
        "dt_ms": dt_ms,
        "sample_ms": SAMPLE_MS,
        "samples": round(DURATION_MS / SAMPLE_MS),
        "v_init": reference.v_init_mv,
        "threshold_mv": SPIKE_MV,
    }
    (answer,) = reference.run(request, use_tables=use_tables)
    return Response(dt_ms, np.array(answer["spikes"]), np.array(answer["v"]))
