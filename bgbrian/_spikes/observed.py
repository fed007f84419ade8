"""Time that was not observed is cut out of a recording, since a gap would be played as a silence.

Stretches are arrays with a row of start and stop for each, in order and not overlapping.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from bgbrian._messages import InputError, notice
from bgbrian._spikes.train import Train

ALWAYS = np.array([[-np.inf, np.inf]])
_BETWEEN_TRIALS_MS = 1.0  # keeps them apart, and is cut out again


def stretches(intervals: ArrayLike) -> np.ndarray:
    """From intervals in any order, which may touch or overlap."""
    intervals = np.asarray(intervals, float).reshape(-1, 2)
    if not np.all(intervals[:, 0] <= intervals[:, 1]):
        raise InputError("One of its observed intervals has no start or stop, or stops before it starts.")
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    reach = np.maximum.accumulate(stops)
    opens = np.append(True, starts[1:] > reach[:-1] + 1e-9)[: len(starts)]
    return np.column_stack([starts[opens], reach[np.roll(opens, -1)]])


def outside(excluded: np.ndarray) -> np.ndarray:
    return np.concatenate([[-np.inf], excluded.ravel(), [np.inf]]).reshape(-1, 2)


def in_common(several: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(_intersection, several, ALWAYS)


def _intersection(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    lows = np.searchsorted(second[:, 1], first[:, 0], "right")
    highs = np.searchsorted(second[:, 0], first[:, 1], "left")
    shared = [
        (max(start, other_start), min(stop, other_stop))
        for (start, stop), low, high in zip(first, lows, highs, strict=True)
        for other_start, other_stop in second[low:high]
    ]
    return np.array(shared).reshape(-1, 2)


def contains(observed: np.ndarray, times: np.ndarray) -> np.ndarray:
    stretch = np.searchsorted(observed[:, 0], times, "right") - 1
    return (stretch >= 0) & (times <= observed[stretch, 1])


def joined(times: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times, and each stretch's end, on a clock that starts at zero and runs only while observing."""
    ends = np.cumsum(observed[:, 1] - observed[:, 0])
    if len(observed) == 1:
        return times - observed[0, 0], ends
    stretch = np.searchsorted(observed[:, 0], times, "right") - 1
    return times - observed[stretch, 0] + np.append(0, ends)[stretch], ends


def trials_in_turn(trains: list[Train]) -> list[Train]:
    """Trains in ms, with their trials one after another and not on top of each other."""
    trials = defaultdict(list)
    for train in trains:
        trials[train.trial].append(train)
    if len(trials) <= 1:
        return trains
    if "" in trials:
        raise InputError("Trains that are cut into trials cannot be merged with a continuous one.")
    _point_out_missing(list(trials))
    typical_interval = _mean_interval(list(trials.values()))
    moved, windows, clock = [], [], 0.0
    for name in sorted(trials, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)):
        start, stop = _window(trials[name], typical_interval)
        moved += [replace(train, values=train.values - start + clock) for train in trials[name]]
        windows.append((clock, stop - start + clock))
        clock = windows[-1][1] + _BETWEEN_TRIALS_MS
    observed = np.array(windows)
    return [replace(train, observed=observed) for train in moved]


def _point_out_missing(trials: list[str]) -> None:
    numbers = [int(name) for name in trials if name.isdecimal()]
    if len(numbers) == len(trials) and (missing := max(numbers) - min(numbers) + 1 - len(numbers)) > 0:
        notice(
            f"{missing} of the trials from {min(numbers)} to {max(numbers)} were not chosen or hold no "
            "spike, and are left out. If the cell was silent in them, it seems to fire faster than it does."
        )


def _mean_interval(trials: list[list[Train]]) -> float:
    spikes = [np.concatenate([train.values for train in trial]) for trial in trials]
    return sum(map(np.ptp, spikes)) / max(1, sum(len(times) - 1 for times in spikes)) or 1.0


def _window(trial: list[Train], typical_interval: float) -> tuple[float, float]:
    """Where the file gives no bounds, only the time among the spikes is known to have been observed."""
    if trial[0].observed is not None:
        return trial[0].observed[0, 0], trial[0].observed[-1, 1]
    first, last = min(train.values[0] for train in trial), max(train.values[-1] for train in trial)
    return first - typical_interval / 2, last + typical_interval / 2
