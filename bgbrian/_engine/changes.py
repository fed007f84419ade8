"""Stimuli as a list of changes, so that a pulse train costs nothing between its pulses.

A change gives a channel its mean over one step. Until the next change, each step multiplies that level by
the channel's decay. Changes depend on the step's number alone, and not on how a run is cut into stretches.
"""

import math
from collections.abc import Sequence

import numpy as np

from bgbrian._engine.inputs import Scaled
from bgbrian._signals.stimuli import Decay, Pulses, Steps, Stimulus, _Sum

# As in inputs.h. `step` has the lowest 32 bits of the step's number.
CHANGE = np.dtype([("step", np.uint32), ("channel", np.int32), ("level", np.float64)])
_CHANGES_AT_ONCE, _STEPS_AT_ONCE = 100_000, range(1024, 2**16)  # NumPy sorts 16 bits in linear time


class Changes:
    """Computes them for many steps at once, and hands them out in any portions."""

    def __init__(self, stimuli: Sequence[Stimulus], dt_ms: float) -> None:
        self._stimuli, self._dt_ms = stimuli, dt_ms
        listed = {channel: _listed(stimulus, dt_ms) for channel, stimulus in enumerate(stimuli)}
        self._smooth = [channel for channel, changes in listed.items() if changes is None]
        self._listed = {channel: changes for channel, changes in listed.items() if changes is not None}
        rates = [len(steps) / max(steps[-1], _STEPS_AT_ONCE.start) for steps, _ in self._listed.values()]
        per_step = len(self._smooth) + sum(rates)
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
            self._compute(self._span)
        return self._held[slice(*self._held_steps.searchsorted([first, stop]))]

    def _compute(self, span: range) -> None:
        parts = []
        for channel, (steps, levels) in self._listed.items():
            within = slice(*steps.searchsorted([span.start, span.stop]))
            parts.append((steps[within], channel, levels[within]))
        edges = np.arange(span.start, span.stop + 1) if self._smooth else np.empty(0, int)
        parts += [(edges[:-1], k, self._stimuli[k].mean(edges * self._dt_ms)) for k in self._smooth]
        if not parts:
            return
        each_steps, channels, each_levels = zip(*parts, strict=True)
        steps = np.concatenate(each_steps)
        order = np.argsort((steps - span.start).astype(np.uint16), kind="stable")
        self._held, self._held_steps = np.empty(len(order), CHANGE), steps[order]
        self._held["step"] = self._held_steps
        self._held["channel"] = np.repeat(np.array(channels, np.int32), list(map(len, each_steps)))[order]
        self._held["level"] = np.concatenate(each_levels)[order]


def _listed(stimulus: Stimulus, dt_ms: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The first step, each that holds a jump and each after one of those, with their means."""
    if (times_ms := _jumps_ms(stimulus)) is None:
        return None
    times_ms = np.clip(times_ms, 0, dt_ms * 2**52)
    steps = np.floor(times_ms / dt_ms).astype(np.int64)
    steps += ((steps + 1) * dt_ms <= times_ms).astype(int) - (steps * dt_ms > times_ms)  # against rounding
    steps = _distinct(np.concatenate([[0], steps, steps + 1]))
    # A mean up to the next listed step is that of the first step too, unless the level decays meanwhile.
    if type(stimulus) is not Decay:
        return steps, stimulus.mean(np.append(steps, steps[-1] + 1) * dt_ms)
    edges = _distinct(np.concatenate([steps, steps + 1]))
    return steps, stimulus.mean(edges * dt_ms)[edges.searchsorted(steps)]


def _distinct(steps: np.ndarray) -> np.ndarray:
    """As `np.unique`, but quick for a few sorted runs."""
    steps = np.sort(steps, kind="stable")
    return steps[np.append(True, steps[1:] != steps[:-1])]


def _jumps_ms(stimulus: Stimulus) -> np.ndarray | None:
    """None for a waveform that changes all the time, as any subclass may."""
    if type(stimulus) is Steps or type(stimulus) is Decay:
        return np.asarray(stimulus.times_ms, float)
    if type(stimulus) is Pulses:
        return _jumps_ms(stimulus._steps)
    if type(stimulus) is Scaled:
        return _jumps_ms(stimulus.stimulus)
    if type(stimulus) is _Sum:
        parts = [times for times in map(_jumps_ms, stimulus.parts) if times is not None]
        return np.concatenate(parts) if len(parts) == len(stimulus.parts) else None
    return None
