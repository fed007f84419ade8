"""Trains that a file holds beside its units: the times of stimuli, and second copies of the same spikes."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from bgbrian._spikes import names, shapes
from bgbrian._spikes.train import COPY, Train

_COMPARED = 2000
_MOST_COPIES = 20  # more variables of one length are units with a set number of spikes


def without_events(trains: list[Train]) -> list[Train]:
    """Set aside what is named as a stimulus, and as an event of any kind if other trains remain."""
    units = [train for train in trains if not train.is_aside]
    events = {train for train in units if names.is_event(train.name or train.variable)}
    events -= {train for train in events if train.labelled_by and _is_an_epoch(train, units)}
    if len(events) == len(units):
        events = {train for train in events if names.is_stimulus(train.name or train.variable)}
    return [train.set_aside("named as a stimulus or event") if train in events else train for train in trains]


def as_pulses(train: Train) -> Train:
    """Pulses may be named as a stimulus or be evenly spaced, and their trials keep their times."""
    is_fit = bool(train.aside_for) or names.is_event(train.name or train.variable)
    if is_fit and not (train.fault or train.aside_for.startswith(COPY)):
        train = replace(train, is_aside=False, aside_for="")
    return replace(train, trial="")


def _is_an_epoch(train: Train, units: list[Train]) -> bool:
    """Spikes labelled `stim`, between those labelled `before` and `after`, are spikes."""
    first, last = train.values.min(), train.values.max()
    others = [other.values for other in units if other is not train and other.variable == train.variable]
    return bool(others) and all(values.max() < first or values.min() > last for values in others)


def without_copies(trains: list[Train]) -> list[Train]:
    """Of variables that hold the same spikes, keep the one that says most about them."""
    variables = defaultdict(list)
    for train in trains:
        if not train.is_aside:
            variables[train.family].append(train)
    by_count = defaultdict(list)
    for name, members in variables.items():
        by_count[sum(len(train.values) for train in members)].append(name)

    originals: dict[str, str] = {}
    for count, rivals in by_count.items():
        if count < 4 or not 2 <= len({names.unnumbered(name) for name in rivals}) <= _MOST_COPIES:
            continue
        rivals.sort(key=lambda name: _merit(name, variables[name]), reverse=True)
        intervals = {name: _intervals(variables[name]) for name in rivals}
        for better, worse in combinations(rivals, 2):
            if better in originals or names.unnumbered(better) == names.unnumbered(worse):
                continue  # cell1 and cell2 are two cells, even if a model makes them fire alike
            if any(map(_are_proportional, intervals[better], intervals[worse])):
                originals.setdefault(worse, better)
    return [
        train.as_copy_of(originals[train.family]) if train.family in originals else train for train in trains
    ]


def _merit(name: str, members: list[Train]) -> tuple[float, ...]:
    longest = max(members, key=lambda train: len(train.values))
    has_fractions = not shapes.is_whole(longest.values)
    magnitude = np.round(np.log10(np.abs(longest.values).max() or 1))  # seconds before ms
    return len(members), longest.tick_ms is not None, has_fractions, -magnitude, names.is_time(name)


def _intervals(members: list[Train]) -> tuple[np.ndarray, np.ndarray]:
    """In the order stored, which survives cutting into trials, and sorted, which survives pooling."""
    values = np.concatenate([train.values for train in members]).astype(float)
    return np.diff(values[:_COMPARED]), np.diff(np.sort(values)[:_COMPARED])


def _are_proportional(first: np.ndarray, second: np.ndarray) -> bool:
    """Up to rounding, and far more closely than two cells with the same rate could be."""
    longer = (second >= np.median(second)) & (second > 0)
    if not longer.any() or not np.isfinite(first + second).all():
        return False
    scale = np.median(first[longer] / second[longer])
    spread = np.median(np.abs(first - np.median(first)))
    tolerance = (0.15 if len(first) >= 10 else 0.005) * spread
    if not 0.01 < scale < 100:  # another time unit, which shows in a regular train too
        tolerance = max(tolerance, 1e-6 * np.median(first))
    elif spread <= 1e-6 * np.median(first):
        return False
    return bool(scale > 0 and np.mean(np.abs(first - scale * second) < tolerance) >= 0.8)
