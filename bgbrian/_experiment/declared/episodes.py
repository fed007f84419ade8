"""Trials of a study that an agent steers step by step: what it may set, what it sees, and its reward."""

import copy
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bgbrian._engine.stepper import Stepper
from bgbrian._engine.sweep import Outcome, one_after_another
from bgbrian._experiment.declared.design import Design, design
from bgbrian._experiment.declared.recording import steps_per_sample
from bgbrian._experiment.declared.scores import Condition
from bgbrian._experiment.grid import require_few_conditions
from bgbrian._experiment.request import listed
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import ControllerEntry
from bgbrian._messages import InputError, unknown
from bgbrian._model.circuit import Population
from bgbrian._model.controller import build_controller
from bgbrian._model.files import blaming
from bgbrian._model.lines import parse_lines
from bgbrian._model.units import to_number
from bgbrian._signals.times import require_positive

Reward = Mapping[str, float] | Callable[[Condition], float]
_IMAGE_HEIGHT, _IMAGE_WIDTH = 240, 320
# The agent sets a stimulus through a controller whose outputs are constants.
_OUTPUT_LINES = {"amplitude": "amplitude = 1 : 1", "frequency": "frequency = {frequency!r}*Hz : hertz"}


class Episodes:
    """An episode settles as the study declares, takes steps from there, and ends at the study's duration."""

    def __init__(
        self,
        runs: Sequence[Run],
        copies: int,
        actions: Mapping[str, Any],
        reward: Reward,
        observe: str | Sequence[str] | None,
        step_ms: float,
        window_ms: float | None,
        jobs: int | None,
        most_steps: int | None,
    ) -> None:
        require_positive(step_ms=step_ms, window_ms=step_ms if window_ms is None else window_ms)
        self._run, self._ranges = _with_actions(_one_condition(runs), actions, step_ms)
        require_few_conditions(copies)
        dt_ms = self._run["dt"]
        if not math.isclose(steps := step_ms / dt_ms, round(steps)):
            raise InputError(f"step_ms must be a whole number of the study's steps of {dt_ms:g} ms.")
        self._copies, self._reward, self._step_ms, self._jobs = copies, reward, step_ms, jobs
        self._window_steps = math.ceil(round((window_ms or step_ms) / step_ms, 6))
        # One more, for a pulse that lasts into the window.
        self._recent: deque[Outcome] = deque(maxlen=self._window_steps + 1)
        self._stepper: Stepper | None = None
        self._design = planned = self._plan(0)
        self._settle_ms = max(round(planned.run["settle"] / dt_ms) * dt_ms, self._window_steps * step_ms)
        if self._settle_ms + step_ms > planned.run["duration"]:
            raise InputError("The study's duration leaves no step after the settling and the first window.")
        self._end_ms = min(self._run["duration"], self._settle_ms + (most_steps or math.inf) * step_ms)
        self._observed = listed(list(planned.traces) or self._cells if observe is None else observe)
        self.width = sum(map(self._width_of, self._observed))
        if not self.width:
            raise InputError("observe names nothing.")
        if not (callable(reward) or isinstance(reward, Mapping)):
            raise InputError("reward must be a dictionary of weights by score, or a function.")
        for name in [] if callable(reward) else reward:
            if name not in planned.scores:
                raise InputError(f"reward: {unknown('score', name, planned.scores)}")

    @property
    def time_ms(self) -> float:
        return self._stepper.time_ms if self._stepper else 0.0

    @property
    def is_over(self) -> bool:
        return self.time_ms + self._step_ms > self._end_ms + 1e-6

    def of_one_trial(self) -> "Episodes":
        """The same episodes for a single copy, with a program of their own."""
        single = copy.copy(self)
        single._copies, single._stepper, single._recent = 1, None, self._recent.copy()
        return single

    def checked(self, actions: Any) -> np.ndarray:
        """The actions as an array with a row for each copy."""
        actions = np.asarray(actions, float)
        if actions.shape != (self._copies, len(self._ranges)) or not np.isfinite(actions).all():
            raise InputError(f"Each action must be an array of {len(self._ranges)} finite numbers.")
        return actions

    def begin(self, seed: int) -> np.ndarray:
        self.close()
        self._design = self._plan(seed)
        self._stepper = Stepper(replace(self._design.sweep(), adjustable=list(self._ranges)), self._jobs)
        unseen_ms = self._settle_ms - self._window_steps * self._step_ms
        if unseen_ms > self._run["dt"] / 2:
            self._stepper.advance(unseen_ms)
        self._recent.clear()
        self._recent.extend(self._stepper.advance(self._step_ms) for _ in range(self._window_steps))
        return self._observations()

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The observations, the rewards, and the scores behind those."""
        if not self._stepper or self.is_over:
            raise InputError("No episode is under way. Call reset first.")
        columns = zip(self._ranges.items(), self.checked(actions).T, strict=True)
        self._stepper.set({name: np.interp(own, (-1, 1), span)[:, None] for (name, span), own in columns})
        self._recent.append(self._stepper.advance(self._step_ms))
        start_ms = self.time_ms - self._window_steps * self._step_ms
        conditions = list(self._design.conditions(one_after_another(self._recent), start_ms, self.time_ms))
        if callable(self._reward):
            return self._observations(), np.array([float(self._reward(one)) for one in conditions]), {}
        scores = {name: self._scores(name, conditions) for name in self._reward}
        rewards = sum(
            (weight * scores[name] for name, weight in self._reward.items()), np.zeros(self._copies)
        )
        return self._observations(), rewards, scores

    def rasters(self) -> np.ndarray:
        """An RGB image for each copy: the last window's spikes in black, with a band for each population."""
        images = np.full((self._copies, _IMAGE_HEIGHT, _IMAGE_WIDTH, 3), 255, np.uint8)
        window_ms, height = self._window_steps * self._step_ms, _IMAGE_HEIGHT // len(self._cells)
        for band, name in enumerate(self._cells):
            images[:, band * height : (band + 1) * height] -= 25 * (band % 2)
            size = self._run.circuit.populations[name].size
            for step in list(self._recent)[-self._window_steps :]:
                spikes = step.spikes[name]
                columns = _IMAGE_WIDTH * (1 + (spikes.time_ms - self.time_ms) / window_ms)
                tops = band * height + spikes.cell.astype(int) * height // size
                rows = tops + np.arange(max(1, height // size))[:, None]
                images[spikes.copy, rows, columns.astype(int).clip(0, _IMAGE_WIDTH - 1)] = 0
        return images

    def close(self) -> None:
        if self._stepper:
            self._stepper.close()
        self._stepper = None

    @property
    def _cells(self) -> list[str]:
        return [name for name, one in self._run.circuit.populations.items() if not one.is_controller]

    def _plan(self, seed: int) -> Design:
        run = replace(self._run, _request=replace(self._run._request, seed=seed), notes=[])
        return design(run, run.grid(*run._entry.axes, trial=np.arange(self._copies)))

    def _scores(self, name: str, conditions: Sequence[Condition]) -> np.ndarray:
        score = self._design.scores[name]
        with blaming(f"{score.where}, over a window_ms of {self._window_steps * self._step_ms:g}"):
            values = [score.of(condition) for condition in conditions]
            if score.against or isinstance(values[0], tuple) or not np.isfinite(values).all():
                raise InputError("a reward needs one finite number for each window.")
        return np.array(values)

    def _width_of(self, name: str) -> int:
        traces, run = self._design.traces, self._run
        if name in run.circuit.populations:
            return 1
        if name not in traces:
            raise InputError(
                f"observe: {unknown('entry of [record] or population', name, [*traces, *self._cells])}"
            )
        samples = self._step_ms / (steps_per_sample(run) * run["dt"])
        if not math.isclose(samples, round(samples)):
            raise InputError(
                f"step_ms must be a whole number of the study's samples of {run['sample']:g} ms."
            )
        probe = traces[name].probe
        cells = run.circuit.populations[probe.variable.partition(".")[0]].size
        return round(samples) * (cells if probe.weights is None else probe.weights.shape[0])

    def _observations(self) -> np.ndarray:
        """The last step's samples of each trace, and each population's rate in Hz."""
        last, parts = self._recent[-1], []
        for name in self._observed:
            if name in last.traces:
                parts.append(
                    last.traces[name].reshape(self._copies, -1) / self._design.traces[name].unit.in_si
                )
            else:
                counts = np.bincount(last.spikes[name].copy, minlength=self._copies)[:, None]
                parts.append(1e3 * counts / self._run.circuit.populations[name].size / self._step_ms)
        return np.hstack(parts).astype(np.float32)


def _one_condition(runs: Sequence[Run]) -> Run:
    run, study = runs[0], runs[0]._entry.study
    if not study or study.compare:
        raise InputError(
            f"The experiment '{run.experiment}' has code or [compare]. An environment needs a plain study."
        )
    if swept := [*run._point, *(name for name in sorted(run._entry.axes) if len(run[name]) > 1)]:
        raise InputError(
            f"An environment has one condition. Give one value in 'set' for: {', '.join(swept)}."
        )
    scores = {name: _without_settling(entry) for name, entry in study.scores.items()}
    return replace(run, _entry=replace(run._entry, study=replace(study, scores=scores)))


def _without_settling(score: Any) -> Any:
    """A reward scores its window, wherever the study would begin."""
    return (
        {key: value for key, value in score.items() if key != "settle"} if isinstance(score, dict) else score
    )


def _with_actions(run: Run, actions: Mapping[str, Any], step_ms: float) -> tuple[Run, dict[str, list[float]]]:
    """The run with a controller for each stimulus that the agent sets, and the ranges by constant."""
    study, ranges = run._entry.study, {}
    assert study
    if not actions:
        raise InputError("actions names nothing to set.")
    pulsed = {name: entry for name, entry in study.stimuli.items() if entry.waveform == "pulses"}
    of_stimuli = {
        alias: (name, key)
        for name, entry in pulsed.items()
        for key in _OUTPUT_LINES.keys() & entry.numbers.keys()
        for alias in (f"{name}.{key}", entry.numbers[key])
    }
    outputs: dict[str, list[str]] = {}
    for action, span in actions.items():
        if np.shape(span) != (2,):
            raise InputError(f"actions: {action} needs its lowest and its highest value.")
        if action not in of_stimuli and action.partition(".")[0] in study.stimuli:
            raise InputError(f"actions: {unknown('action', action, of_stimuli)}")
        if action not in of_stimuli:
            address = ".".join(run.circuit.locate(action, or_else=list(of_stimuli)))
            ranges[address] = [run.circuit.constant(action).parse(end) for end in span]
            continue
        name, key = of_stimuli[action]
        setting = pulsed[name].numbers[key]
        full = float(np.ravel(run[setting])[0]) if key == "amplitude" else 1
        if (
            not full
            or "times" in pulsed[name].options
            or name in [c.stimulus for c in study.controllers.values()]
        ):
            raise InputError(f"actions: {name} must have an amplitude and a frequency, and no controller.")
        unit = run._settings[setting].unit
        scale = unit.in_si if key == "frequency" else 1 / full
        ranges[f"{name}_agent.{key}"] = [scale * to_number(action, end, unit) for end in span]
        outputs.setdefault(name, []).append(key)
    for name, keys in outputs.items():
        run = _with_agent(run, name, keys, step_ms)
    return run, ranges


def _with_agent(run: Run, stimulus: str, outputs: Sequence[str], step_ms: float) -> Run:
    study, name = run._entry.study, f"{stimulus}_agent"
    assert study
    setting = study.stimuli[stimulus].numbers["frequency"]
    frequency = float(np.ravel(run[setting])[0] * run._settings[setting].unit.in_si)
    if not frequency and "frequency" not in outputs:
        raise InputError(f"actions: {setting} is 0, so {stimulus} has no pulses. Give it a value in 'set'.")
    # Its clock must strike as each step begins.
    steps = [round(ms / run["dt"]) for ms in (step_ms, run["settle"])]
    text = "\n".join(_OUTPUT_LINES[key] for key in outputs).format(frequency=frequency)
    text += f"\nsample_interval = {math.gcd(*steps) * run['dt']!r}*ms : second"
    agent = Population(build_controller(name, parse_lines(name, text), []), is_controller=True)
    study = replace(study, controllers={**study.controllers, name: ControllerEntry("", stimulus, {})})
    circuit = replace(run.circuit, populations={**run.circuit.populations, name: agent})
    return replace(run, circuit=circuit, _entry=replace(run._entry, study=study))
