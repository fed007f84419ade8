"""The stimulated cell: its current, the step that this needs, and its averaged twin."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import brian2
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian import InputError, Model
from bgbrian.analysis import Waveform, average, follow_equilibria, resting_potential
from bgbrian.protocols import Stimulus, rebound_responses
from bgbrian.study import COLOURS, Circuit, Grid, Outcome, Population, Probe, Run, time_coord

BLUE, VERMILION, GREEN = COLOURS[:3]
RIPPLE = "A_hfs"  # the constant that `average` adds
_CURRENT_IN_SI = float(brian2.uA / brian2.cm**2)
VOLTAGE = {"v": Probe("v")}
TIME_LABEL, VOLTAGE_LABEL, RIPPLE_LABEL = "time (ms)", "v (mV)", "A (mV)"
FEWEST_STEPS = 16  # in a cycle. With fewer, the steps can miss a sine's peak by 2% or more.


@dataclass(frozen=True, eq=False)
class Forcing(Stimulus):
    """A periodic current. Its next amplitude begins with the first whole cycle after each `hold_ms`."""

    shape: Waveform
    frequency_hz: float
    amplitudes: np.ndarray
    hold_ms: float = 0.0

    def mean(self, edges_ms: ArrayLike) -> np.ndarray:
        edges, per_ms = np.asarray(edges_ms, float), 1e-3 * self.frequency_hz
        cycles = per_ms * edges
        changes = np.ceil(np.round(per_ms * self.hold_ms * np.arange(1, len(self.amplitudes)), 9))
        amplitude = self.amplitudes[np.searchsorted(changes, cycles, side="right")]
        ripple = self.shape.ripple(cycles) - self.shape.ripple(np.zeros(1))
        return np.diff(amplitude / (2 * np.pi * per_ms) * ripple) / np.diff(edges)


def cell_of(run: Run) -> tuple[str, Model]:
    if run.circuit.cell_count != 1:
        raise InputError(f"This experiment takes one cell, and the circuit has {run.circuit.cell_count}.")
    ((name, population),) = run.circuit.populations.items()
    return name, population.model


def _point_out_a_rest(run: Run) -> None:
    """The paper's cells fire by themselves, which is all that makes their silence a block."""
    rest_mv = 1e3 * resting_potential(cell_of(run)[1]) if run.changes() else np.nan
    if np.isfinite(rest_mv):
        run.notes.append(
            f"Without stimulation this cell has a stable rest, at {round(rest_mv, 1) + 0:g} mV. It need not "
            "fire at all, so its silence is no sign of a block by the current."
        )


@dataclass(frozen=True)
class Stimulated:
    """Amplitudes are in uA/cm2, frequencies in Hz, and the ripple A in mV."""

    run: Run
    waveform: str

    @classmethod
    def of(cls, run: Run, waveform: str = "") -> "Stimulated":
        _point_out_a_rest(run)
        return cls(run, waveform or run["waveform"])

    @cached_property
    def shape(self) -> Waveform:
        return Waveform.of(self.waveform, self.run["pulse_share"])

    @property
    def model(self) -> Model:
        return cell_of(self.run)[1]

    @property
    def spike_mv(self) -> float:
        return 1e3 * float(self.model.constants["v_spike"])

    def current_per_mv(self, frequency: Any) -> Any:
        """The amplitude that gives A = 1 mV."""
        return 2e-3 * np.pi * frequency * float(self.model.capacitance) / _CURRENT_IN_SI

    def step_ms(self, frequency: float) -> float:
        """The user's step if it resolves the current, else the longest one that does so well."""
        run = self.run
        cycle_ms = 1e3 / frequency * (2 * run["pulse_share"] if self.waveform == "biphasic" else 1)
        own = run["dt"] if run.was_set("dt") else min(run["dt"], cycle_ms / run["steps_per_cycle"])
        if own * FEWEST_STEPS > cycle_ms * (1 + 1e-9):
            raise InputError(
                f"A step of {own:g} ms is too coarse for a {self.waveform} current at {frequency:g} Hz, "
                f"which needs {cycle_ms / FEWEST_STEPS:.4g} ms or less. Unless dt is set, the step "
                "follows the frequency."
            )
        return own

    def forcing(self, frequency: float, amplitudes: ArrayLike, hold_ms: float = 0.0) -> Forcing:
        in_model_unit = _CURRENT_IN_SI / self.run.circuit.constant("I_app").unit.in_si
        return Forcing(self.shape, frequency, in_model_unit * np.atleast_1d(amplitudes), hold_ms)

    def timing(self, frequency: float) -> dict[str, float]:
        if self.run["duration"] < 4 * max(self.run["sample"], self.run["dt"]):
            raise InputError("duration must be at least four times as long as sample and dt.")
        sample_ms = min(self.run["sample"], 1e3 / frequency / FEWEST_STEPS)
        return {"dt_ms": self.step_ms(frequency), "sample_ms": sample_ms}

    def simulate(self, grid: Grid, amplitudes: ArrayLike, *, also: Stimulus | None = None) -> Outcome:
        currents: list[Any] = list(
            map(self.forcing, grid["frequency"], np.broadcast_to(amplitudes, len(grid)))
        )
        inputs = {"I_app": [current + also if also else current for current in currents]}
        return self.run.simulate(grid, inputs=inputs, probes=VOLTAGE, **self.timing(grid["frequency"].max()))

    def spikes(self, outcome: Outcome, copy: int) -> np.ndarray:
        """The ripple carries v across the threshold several times in one spike. The first time counts."""
        (crossings,) = outcome.spikes.values()
        return rebound_responses(crossings.of(copy), gap_ms=self.run["spike_gap"])

    def late_spikes(self, outcome: Outcome) -> list[np.ndarray]:
        """Each copy's, in the second half of the run."""
        trains = (self.spikes(outcome, copy) for copy in outcome.copies)
        return [train[train >= self.run["duration"] / 2] for train in trains]

    def averaged(self, form: str) -> Model:
        run = self.run
        return average(
            self.model, self.waveform, form=form, nodes=run["nodes"], pulse_share=run["pulse_share"]
        )

    def simulate_averaged(self, grid: Grid, ripple_mv: ArrayLike, frequency: float) -> Outcome:
        """At the sample times that `simulate` has for this frequency."""
        circuit = Circuit({cell_of(self.run)[0]: Population(self.averaged(self.run["form"]))})
        return self.run.simulate(
            grid, circuit=circuit, constants={RIPPLE: ripple_mv}, probes=VOLTAGE, **self.timing(frequency)
        )


def voltage(grid: Grid, outcome: Outcome, long_name: str = "membrane potential") -> xr.DataArray:
    return grid.label(1e3 * outcome.traces["v"][:, 0], "mV", long_name, time_ms=time_coord(outcome.time_ms))


def mean_interval(spikes_ms: np.ndarray) -> float:
    return float(np.diff(spikes_ms).mean()) if len(spikes_ms) > 1 else np.nan


def second_half(traces: xr.DataArray) -> xr.DataArray:
    return traces.isel(time_ms=slice(traces.sizes["time_ms"] // 2, None))


def resting_branch(run: Run, averaged: Model, top_mv: float) -> xr.Dataset:
    return noted(run, follow_equilibria(averaged, RIPPLE, 0, top_mv))


def noted(run: Run, branch: xr.Dataset) -> xr.Dataset:
    if branch.stalled:
        run.notes.append(branch.ending)
    return branch


def stabilising_hopf(branch: xr.Dataset) -> xr.Dataset | None:
    """The first Hopf point beyond which the equilibrium is stable."""
    (found,) = np.nonzero((branch.bifurcation.values[:-1] == "hopf") & branch.stable.values[1:])
    return branch.isel(point=found[0]) if len(found) else None


def ripple_at(point: xr.Dataset | None) -> float:
    return np.nan if point is None else float(point.parameter)


def in_words(value: Any, unit: str) -> str:
    return f"{float(value):.5g} {unit}" if np.isfinite(float(value)) else "not found"
