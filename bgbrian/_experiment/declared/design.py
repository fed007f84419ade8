"""A study's declaration, worked out for a grid of conditions: what to simulate, and how to score it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._engine.memory import require_room
from bgbrian._engine.runner import require_room_to_run
from bgbrian._engine.sweep import Feedback, Outcome, Probe, Sweep
from bgbrian._experiment.declared.recording import Trace, read_traces, sampled_times_ms
from bgbrian._experiment.declared.scores import Condition, Score, read_scores
from bgbrian._experiment.declared.stimuli import Stimuli, Train, build_stimuli, pulses_of
from bgbrian._experiment.grid import Grid, require_few_conditions
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import ControllerEntry, Study
from bgbrian._messages import InputError

_TAKEN_NAMES = ("population", "index", "spike", "spike_time", "time_ms", "trial")
_BYTES_PER_VALUE, _BYTES_PER_ROW = 24, 32  # while traces are turned into a table, whose rows they may share


@dataclass(frozen=True)
class Design:
    """`controllers` are those of the study that the run's circuit holds."""

    run: Run
    study: Study
    grid: Grid
    trials: np.ndarray
    controllers: Mapping[str, ControllerEntry]
    stimuli: Stimuli
    traces: Mapping[str, Trace]
    scores: Mapping[str, Score]

    def sweep(self) -> Sweep:
        return self.run._sweep(
            self.grid,
            inputs=self.stimuli.inputs,
            probes={name: trace.probe for name, trace in self.traces.items()},
            sample_ms=self.run["sample"],
            trials=self.trials,
            feedback={name: self._feedback(name, entry) for name, entry in self.controllers.items()},
        )

    def simulate(self, **changes: Any) -> Outcome:
        """`changes` are to fields of the sweep."""
        silent = self._silent_condition()
        for score in self.scores.values():
            score.try_out(silent)
        return self.run._simulate(replace(self.sweep(), **changes))

    def scored(self, outcome: Outcome) -> dict[str, xr.DataArray]:
        values: dict[str, list[Any]] = {name: [] for name in self.scores}
        for condition in self.conditions(outcome, self.run["settle"], self.run["duration"]):
            for name, score in self.scores.items():
                values[name].append(score.of(condition))
        return {name: score.labelled(name, self.grid, values[name]) for name, score in self.scores.items()}

    def conditions(self, outcome: Outcome, start_ms: float, end_ms: float) -> Iterator[Condition]:
        sizes = {name: population.size for name, population in self.run.circuit.populations.items()}
        for row, settings in enumerate(self.grid._records):
            spikes = {name: outcome.spikes[name].of_cells(row, size) for name, size in sizes.items()}
            traces = {
                name: outcome.traces[name][row] / trace.unit.in_si for name, trace in self.traces.items()
            }
            trains = self.trains(outcome, row)
            onsets = {name: train.onsets_ms for name, train in trains.items()}
            pulses = self._pulses(trains, row)
            yield Condition(settings, spikes, traces, outcome.time_ms, onsets, start_ms, end_ms, pulses)

    def trains(self, outcome: Outcome, row: int) -> dict[str, Train]:
        """By stimulus, as declared or as a controller timed it."""
        trains = {name: rows[row] for name, rows in self.stimuli.trains.items()}
        for name, entry in self.controllers.items():
            pulses = outcome.spikes[name]
            span = slice(*pulses.copy.searchsorted([row, row + 1]))
            assert pulses.amplitude is not None
            trains[entry.stimulus] = Train(pulses.time_ms[span], pulses.amplitude[span])
        return trains

    def _silent_condition(self) -> Condition:
        """For trying the scores before anything is simulated."""
        times = sampled_times_ms(self.run) if self.traces else np.empty(0)
        start_ms, end_ms = self.run["settle"], self.run["duration"]
        spikes = {name: [np.empty(0)] for name in self.run.circuit.populations}
        flat = {name: np.zeros((1, len(times))) for name in self.traces}
        trains = {entry.stimulus: Train(np.empty(0)) for entry in self.controllers.values()}
        trains |= {name: rows[0] for name, rows in self.stimuli.trains.items()}
        onsets = {name: train.onsets_ms for name, train in trains.items()}
        return Condition({}, spikes, flat, times, onsets, start_ms, end_ms, self._pulses(trains, 0))

    def _pulses(self, trains: Mapping[str, Train], row: int) -> dict[str, Any]:
        pulses = {}
        for name, entry in self.study.stimuli.items():
            if entry.waveform == "pulses":
                shape = (self.stimuli.numbers[name][key][row] for key in ("width", "amplitude", "gap"))
                pulses[name] = pulses_of(entry, trains[name], *shape)
        return pulses

    def _feedback(self, name: str, entry: ControllerEntry) -> Feedback:
        numbers = self.stimuli.numbers[entry.stimulus]
        in_seconds = {key: 1e-3 * numbers[key] for key in ("width", "gap", "start", "stop")}
        in_seconds["stop"] = np.where(numbers["stop"], in_seconds["stop"], 1e20)
        return Feedback(
            reads={signal: self._sensor(name, recorded) for signal, recorded in entry.reads.items()},
            drives=self.stimuli.amplitudes[entry.stimulus],
            pulses={"frequency": numbers["frequency"], **in_seconds},
            biphasic=self.study.stimuli[entry.stimulus].options.get("biphasic", False),
        )

    def _sensor(self, controller: str, recorded: str) -> Probe:
        probe = self.traces[recorded].probe
        where = f"{self.run._entry.label}, [controllers.{controller}]"
        if not self.run.circuit.has(probe.variable):
            raise InputError(f"{where}: {recorded} is a line of synapses, and only cells can be sensed.")
        source = self.run.circuit.populations[probe.variable.partition(".")[0]]
        weights = np.eye(source.size) if probe.weights is None and source.size == 1 else probe.weights
        if source.is_controller:
            raise InputError(f"{where}: {recorded} is a line of a controller, and only cells can be sensed.")
        if weights is None or weights.shape[0] != 1:
            raise InputError(
                f"{where}: {recorded} must be one trace: a mean, a sum, or the line of one cell."
            )
        return replace(probe, weights=weights)


def design(run: Run, grid: Grid, given: Mapping[str, Sequence[Train]] | None = None) -> Design:
    """`given` trains replace those that their stimulus declares."""
    study, label = run._entry.study, run._entry.label
    assert study
    if run["settle"] >= run["duration"]:
        raise InputError(f"{label}: settle ({run['settle']:g} ms) must be shorter than the duration.")
    _refuse_idle_settings(run, study)
    trials = grid["trial"] if "trial" in grid.coords else np.zeros(len(grid), int)
    controllers = {
        name: entry for name, entry in study.controllers.items() if name in run.circuit.populations
    }
    controlled = [entry.stimulus for entry in controllers.values()]
    stimuli = build_stimuli(run, study, grid, trials, controlled, given or {})
    traces = read_traces(run, study)
    scores = read_scores(run, study, grid, traces, [*stimuli.trains, *controlled])
    names = [*traces, *scores]
    taken = [*_TAKEN_NAMES, *grid.coords, *run.circuit.populations.keys() & traces.keys()]
    for name in [name for name in names if name in taken or names.count(name) > 1]:
        raise InputError(f"{label}: '{name}' already names something in the results. Choose another name.")
    return Design(run, study, grid, trials, controllers, stimuli, traces, scores)


def require_room_for_study(run: Run, *, is_saved: bool) -> None:
    """Refuse a declared experiment that is too large, before anything is built for each of its conditions."""
    study = run._entry.study
    if not study:
        return
    axes = [] if study.compare else [name for name in run._values if name in run._entry.axes]
    copies = math.prod(len(run[name]) for name in axes) * run["trials"]
    require_few_conditions(copies)
    if study.compare:  # it keeps the traces of one trial only
        return

    def samples_of(traces: Mapping[str, Trace]) -> float:
        probes = {name: trace.probe for name, trace in traces.items()}
        sweep = Sweep(run.circuit, run["duration"], run["dt"], copies, probes=probes, sample_ms=run["sample"])
        return copies * require_room_to_run(sweep, run["duration"])

    traces = read_traces(run, study)
    samples_of(traces)
    kept = {name: samples_of({name: trace}) for name, trace in traces.items() if trace.keep and is_saved}
    rows = max((samples / len(traces[name].cells or [0]) for name, samples in kept.items()), default=0)
    values = sum(kept.values())
    require_room(_BYTES_PER_VALUE * values + _BYTES_PER_ROW * rows, f"Saving {values:,.0f} recorded samples")


def _refuse_idle_settings(run: Run, study: Study) -> None:
    """A misspelt constant under [settings] would be swept without any effect."""
    if study.draw or any(isinstance(entry, dict) and "function" in entry for entry in study.scores.values()):
        return  # the user's code may read any
    read = {name for stimulus in study.stimuli.values() for name in stimulus.numbers.values()}
    for name in sorted(run._assigned | run._entry.axes | run._point.keys()):
        setting = run._settings.get(name)
        if setting and not (setting.constant or setting.choices or name in read or study.holds_for_all(name)):
            raise InputError(
                f"{run._entry.label}, [settings.{name}] has no effect on the experiment '{run.experiment}': "
                "it is no constant of the circuit, and no stimulus reads it."
            )
