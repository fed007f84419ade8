"""Stimuli in continuous time. A simulation takes each step's exact mean, so no charge depends on the step."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bgbrian._messages import InputError
from bgbrian._signals.times import checked_times, require_bare, require_positive


class Stimulus:
    """A waveform, in the unit of the constant that it is added to. Stimuli add with `+`.

    A subclass outside this module defines `mean`.
    """

    def mean(self, edges_ms: ArrayLike) -> np.ndarray:
        """The exact mean between each two neighbouring times."""
        edges = np.asarray(edges_ms, float)
        return np.diff(self._integral(edges)) / np.diff(edges)

    def _integral(self, times_ms: np.ndarray) -> np.ndarray:
        """Up to each of the sorted times, from any fixed start."""
        raise NotImplementedError

    def __add__(self, other: "Stimulus") -> "Stimulus":
        return _Sum((self, other))


@dataclass(frozen=True, eq=False)
class _Sum(Stimulus):
    parts: tuple[Stimulus, ...]

    def mean(self, edges_ms: ArrayLike) -> np.ndarray:
        return np.sum([part.mean(edges_ms) for part in self.parts], axis=0)


def _latest(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For sorted times, the index of the last event at or before each. Times far outnumber events."""
    first, last = np.searchsorted(events, times[[0, -1]], side="right")
    changes = np.searchsorted(times, events[first:last])
    return np.repeat(np.arange(first - 1, last), np.diff(changes, prepend=0, append=len(times)))


@dataclass(frozen=True, eq=False)
class Steps(Stimulus):
    """Zero at first, then `levels[k]` from `times_ms[k]` on."""

    times_ms: ArrayLike
    levels: ArrayLike

    def __post_init__(self) -> None:
        times, levels = checked_times("times_ms", self.times_ms, sort=False), np.asarray(self.levels, float)
        if levels.shape != times.shape or not np.isfinite(levels).all():
            raise InputError("Steps needs one finite level for each time.")
        if (np.diff(times) < 0).any():
            raise InputError("The times of Steps must be in rising order.")
        require_bare(levels=self.levels)
        object.__setattr__(self, "times_ms", times)

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        times, levels = np.asarray(self.times_ms), np.asarray(self.levels, float)
        # The appended piece is the one that index -1 finds: the time before the first step.
        before = np.concatenate([[0], np.cumsum(np.diff(times) * levels[:-1])])[: len(times)]
        return np.append(times, 0), np.append(levels, 0), np.append(before, 0)

    def _integral(self, times_ms: np.ndarray) -> np.ndarray:
        starts, levels, before = self._pieces
        piece = _latest(starts[:-1], times_ms)
        return before[piece] + levels[piece] * (times_ms - starts[piece])


@dataclass(frozen=True, eq=False)
class Pulses(Stimulus):
    """Rectangular pulses, such as DBS or cortical input. Pulses that overlap add up.

    A biphasic pulse is charge-balanced: `gap_ms` after its end follows an equal phase of opposite sign.
    `amplitude` is one for all, or one for each onset.
    """

    onsets_ms: ArrayLike
    width_ms: float
    _: KW_ONLY
    amplitude: ArrayLike = 1.0
    biphasic: bool = False
    gap_ms: float = 0.0

    def __post_init__(self) -> None:
        onsets = checked_times("onsets_ms", self.onsets_ms, sort=False)
        require_bare(amplitude=self.amplitude, gap_ms=self.gap_ms)
        require_positive(width_ms=self.width_ms)
        if not (0 <= self.gap_ms < np.inf and np.isfinite(self.amplitude).all()):
            raise InputError("Pulses needs a finite amplitude, and a gap_ms of 0 or more.")
        if np.shape(self.amplitude) not in ((), onsets.shape):
            raise InputError("Pulses needs one amplitude, or one for each onset.")
        order = np.argsort(onsets, kind="stable")
        object.__setattr__(self, "onsets_ms", onsets[order])
        if np.ndim(self.amplitude):
            object.__setattr__(self, "amplitude", np.asarray(self.amplitude, float)[order])

    def _mean_square(self, start_ms: float, end_ms: float) -> float:
        return float(Steps(self._steps.times_ms, np.square(self._steps.levels)).mean([start_ms, end_ms])[0])

    @cached_property
    def _steps(self) -> Steps:
        offsets, jumps = [0, self.width_ms], [1, -1]
        if self.biphasic:
            offsets += [self.width_ms + self.gap_ms, 2 * self.width_ms + self.gap_ms]
            jumps += [-1, 1]
        onsets = np.asarray(self.onsets_ms, float)
        times = np.add.outer(onsets, offsets).ravel()
        order = np.argsort(times, kind="stable")
        if np.ndim(self.amplitude):
            return Steps(times[order], np.cumsum(np.outer(np.asarray(self.amplitude), jumps).ravel()[order]))
        return Steps(times[order], np.multiply(self.amplitude, np.cumsum(np.tile(jumps, len(onsets))[order])))

    def _integral(self, times_ms: np.ndarray) -> np.ndarray:
        return self._steps._integral(times_ms)


@dataclass(frozen=True, eq=False)
class Sine(Stimulus):
    """`amplitude * sin(2 pi frequency t + phase)`, with the phase in radians."""

    frequency_hz: float
    _: KW_ONLY
    amplitude: float = 1.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        require_positive(frequency_hz=self.frequency_hz)
        require_bare(amplitude=self.amplitude)

    def _integral(self, times_ms: np.ndarray) -> np.ndarray:
        per_ms = 2e-3 * np.pi * self.frequency_hz
        return -self.amplitude / per_ms * np.cos(per_ms * times_ms + self.phase)


@dataclass(frozen=True, eq=False)
class Playback:
    """Spikes that each reset a synaptic state to 1. It then decays by its own ds/dt = -s/tau."""

    times_ms: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "times_ms", checked_times("times_ms", self.times_ms))


@dataclass(frozen=True, eq=False)
class Decay(Stimulus):
    """The state that a `Playback` drives: zero at first, then exp(-time since the last spike / tau)."""

    times_ms: np.ndarray
    tau_ms: float

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        before = np.concatenate([[0], np.cumsum(-np.expm1(-np.diff(self.times_ms) / self.tau_ms))])
        # Index -1 finds a spike infinitely long ago, whose whole area is taken off again.
        return np.append(self.times_ms, -np.inf), np.append(before[: len(self.times_ms)], -1)

    def _integral(self, times_ms: np.ndarray) -> np.ndarray:
        spikes, before = self._pieces
        spike = _latest(self.times_ms, times_ms)
        return self.tau_ms * (before[spike] + 1 - np.exp((spikes[spike] - times_ms) / self.tau_ms))
