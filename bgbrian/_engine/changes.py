"""Stimuli as a list of changes, so that a pulse train costs nothing between its pulses.

A change gives a channel its mean over one step. Until the next change, each step multiplies that level by
the channel's decay. Changes depend on the step's number alone, and not on how a run is cut into stretches.
"""

import math
from collections.abc import Sequence

import numpy as np

from bgbrian._engine.inputs import Scaled
from bgbrian._signals.stimuli import Decay, Impulses, Pulses, Steps, Stimulus, _Sum

CHANGE = np.dtype([("step", np.int64), ("channel", np.int64), ("level", np.float64)])  # as in inputs.h
_CHANGES_AT_ONCE, _STEPS_AT_ONCE = 300_000, range(1024, 2**20)


class Changes:
    """Computes them for many steps at once, and hands them out in any portions."""

    def __init__(self, stimuli: Sequence[Stimulus], dt_ms: float) -> None:
        self._stimuli, self._dt_ms = stimuli, dt_ms
        jumps = dict(enumerate(map(_jumps_ms, stimuli)))
        self._smooth = [channel for channel, times in jumps.items() if times is None]
        self._changing_steps = {
            channel: _steps_touched(times, dt_ms) for channel, times in jumps.items() if times is not None
        }
        per_step = len(self._smooth) + sum(
            len(steps) / max(steps[-1], _STEPS_AT_ONCE.start) for steps in self._changing_steps.values()
        )
        fitting = _CHANGES_AT_ONCE / max(per_step, 1e-9)
        self.steps_at_once = int(np.clip(fitting, _STEPS_AT_ONCE.start, _STEPS_AT_ONCE.stop))
        self._held, self._held_steps, self._span = np.empty(0, CHANGE), np.empty(0, int), range(0)

    @property
    def decays(self) -> np.ndarray:
        return np.array([math.exp(-self._dt_ms / s.tau_ms) if type(s) is Decay else 1 for s in self._stimuli])

    def between(self, first: int, stop: int) -> np.ndarray:
        """In order of their steps, of which there are at most `steps_at_once`."""
        if first not in self._span or stop > self._span.stop:
            # A user's own waveform need not be defined beyond the run.
            self._span = range(first, stop if self._smooth else first + self.steps_at_once)
            self._held = self._computed(self._span)
            self._held_steps = self._held["step"].copy()
        return self._held[slice(*self._held_steps.searchsorted([first, stop]))]

    def _computed(self, span: range) -> np.ndarray:
        edges = np.arange(span.start, span.stop + 1 if self._smooth else span.start + 1)
        smooth = np.empty((len(edges) - 1, len(self._smooth)), CHANGE)
        smooth["step"], smooth["channel"] = edges[:-1, None], self._smooth
        for column, channel in enumerate(self._smooth):
            smooth["level"][:, column] = self._stimuli[channel].mean(edges * self._dt_ms)
        if not self._changing_steps:
            return smooth.ravel()
        parts = [smooth.ravel(), *(self._at_jumps(channel, span) for channel in self._changing_steps)]
        changes = np.concatenate(parts)
        return changes.take(np.argsort(changes["step"], kind="stable"))

    def _at_jumps(self, channel: int, span: range) -> np.ndarray:
        steps = self._changing_steps[channel]
        steps = steps[slice(*steps.searchsorted([span.start, span.stop]))]
        changes = np.empty(len(steps), CHANGE)
        if len(steps):
            edges = np.union1d(steps, steps + 1)
            means = self._stimuli[channel].mean(edges * self._dt_ms)
            changes["step"], changes["channel"] = steps, channel
            changes["level"] = means[edges.searchsorted(steps)]
        return changes


def _jumps_ms(stimulus: Stimulus) -> np.ndarray | None:
    """None for a waveform that changes all the time, as any subclass may."""
    if type(stimulus) is Steps or type(stimulus) is Impulses or type(stimulus) is Decay:
        return np.asarray(stimulus.times_ms, float)
    if type(stimulus) is Pulses:
        return _jumps_ms(stimulus._steps)
    if type(stimulus) is Scaled:
        return _jumps_ms(stimulus.stimulus)
    if type(stimulus) is _Sum:
        parts = [times for times in map(_jumps_ms, stimulus.parts) if times is not None]
        return np.concatenate(parts) if len(parts) == len(stimulus.parts) else None
    return None


def _steps_touched(times_ms: np.ndarray, dt_ms: float) -> np.ndarray:
    """The first step, each that holds a jump, and each after one of those."""
    times_ms = np.clip(times_ms, 0, dt_ms * 2**52)
    steps = np.floor(times_ms / dt_ms).astype(np.int64)
    steps += ((steps + 1) * dt_ms <= times_ms).astype(int) - (steps * dt_ms > times_ms)  # against rounding
    return np.unique(np.concatenate([[0], steps, steps + 1]))
