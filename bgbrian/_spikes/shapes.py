"""What a series of numbers looks like, whatever it is called."""

import numpy as np
import pandas as pd

LONG = 50  # from this many values on, no cell is perfectly regular by chance
_SAMPLED = 10_000  # enough values to judge by


def is_whole(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    return all(bool(np.all(part == np.rint(part))) for part in (values[:100], values))  # fractions show early


def mostly_rises(values: np.ndarray) -> bool:
    """Whether values could be times in order, allowing for a few that are misplaced."""
    if values.dtype.kind not in "biuf":
        return False
    falls = np.count_nonzero(values[1:] < values[:-1])
    return bool(falls <= 0.1 * len(values) and (len(values) < 2 or values.max() > values.min()))


def is_time_axis(values: np.ndarray) -> bool:
    """Whether values step evenly. A long axis may have pauses, or be printed with too few digits."""
    if values.dtype.kind not in "iuf":
        return False
    values = values[:_SAMPLED].astype(float)
    if len(values) < 5 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    if steps.min() > 0 and steps.max() < 1.05 * steps.min():
        return True
    usual = np.median(steps)
    if len(values) < LONG or usual <= 0:
        return False
    if np.mean(np.abs(steps - usual) < 0.01 * usual) >= 0.95:
        return True
    if len(np.unique(np.round(steps / usual, 3))) != 2:
        return False
    last_digit = np.ptp(steps)  # rounding leaves two steps, which differ by this
    drift = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return bool(drift <= 1.01 * last_digit and np.round(usual / last_digit, 2) % 1 == 0)


def is_smooth(values: np.ndarray) -> bool:
    """Whether each value is close to the last, as in a sampled signal and unlike the heights of spikes."""
    values = values[:_SAMPLED].astype(float)
    return len(values) >= LONG and bool(np.mean(np.diff(values) ** 2) < 0.1 * values.var())


def is_counts(values: np.ndarray) -> bool:
    """Whether values are a few small whole numbers over and over, as in a binned train."""
    if values.size <= 4 or not is_whole(values) or values.min() < 0:
        return False
    return bool(values.max() <= 1 or (values.min() == 0 and values.max() < min(100, values.size / 4)))


def is_labels(values: np.ndarray) -> bool:
    """Whether values are few and come back, as the labels of units do."""
    distinct = len(pd.unique(values))
    if values.dtype.kind not in "iuf" or (is_whole(values) and values.min() >= -1):
        return distinct <= 0.6 * len(values) or distinct < len(values) < 20
    return distinct <= 0.7 * np.sqrt(len(values))  # any rounded measurement repeats now and then


def restarts(values: np.ndarray) -> np.ndarray:
    """The positions at which times begin anew, if they are several trains one after another."""
    starts = np.flatnonzero(values[1:] < values[:-1]) + 1
    if not 0 < len(starts) <= len(values) / 10:
        return starts[:0]
    first, last = np.append(0, starts), np.append(starts, len(values)) - 1
    shared_time = np.minimum(values[last[:-1]], values[last[1:]]) - np.maximum(
        values[first[:-1]], values[starts]
    )
    overlaps = shared_time > 0.25 * np.ptp(values)
    are_copies = len(pd.unique(values)) <= 0.5 * len(values)
    return (
        starts if overlaps.mean() >= 0.5 and np.median(last - first) >= 4 and not are_copies else starts[:0]
    )
