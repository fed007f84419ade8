"""Putting spike times in order, and telling them from values that are something else."""

import numpy as np

from bgbrian._messages import InputError, notice
from bgbrian._spikes import clock, names, shapes
from bgbrian._spikes.train import Train

_SORT_THEM = "If they are spike times, sort them first."


def check_name(name: str, *, longest_voltage: int) -> None:
    """Refuse a name of intervals, or one of voltages that has at most so many words."""
    if names.is_intervals(name):
        raise InputError(f"'{name}' holds intervals, not spike times. Their cumulative sum gives the times.")
    if names.is_voltage(name) and len(names.words(name)) <= longest_voltage:
        raise InputError(f"'{name}' holds voltages, not spike times. Detect the spikes first.")


def check_are_times(train: Train, tick_ms: float | None) -> None:
    if train.fault:
        raise InputError(train.refusal)
    values = train.values
    finite = np.isfinite(values)
    if not finite.all():
        position = int(finite.argmin())
        raise InputError(f"At {train.place(position)}, {values[position]} is not a time.")
    check_name(train.name, longest_voltage=2)
    if shapes.is_counts(values):
        raise InputError("These are a few small whole numbers, as in a binned train, not spike times.")
    falls = values[1:] < values[:-1]
    if not falls.any():
        return
    first = int(falls.argmax()) + 1
    disorder = f"they first fall at {train.place(first)}, from {values[first - 1]:g} to {values[first]:g}"
    if falls.sum() > 1 and np.mean(values < 0) > 0.2:
        raise InputError(
            f"These look like voltages, not spike times: many are negative, and {disorder}. "
            "Detect the spikes first."
        )
    if len(values) >= 8 and 0.2 < falls.mean() < 0.8 and not _could_be_shuffled_times(values, tick_ms):
        raise InputError(
            f"These look like intervals or voltages, not spike times: they rise and fall, and {disorder}. "
            f"The cumulative sum of intervals gives times. {_SORT_THEM}"
        )


def _could_be_shuffled_times(values: np.ndarray, tick_ms: float | None) -> bool:
    """Times spread evenly over a recording, at a rate a cell can reach. Intervals crowd around one value."""
    ordered = np.sort(values)
    if ordered[-1] <= 0 or clock.rate_per_tick(values) * 1e3 / (tick_ms or 1e3) > clock.FASTEST_HZ / 2:
        return False
    distance = np.abs(ordered / ordered[-1] - np.linspace(1 / len(values), 1, len(values))).max()
    return bool(distance < max(0.12, 1.63 / np.sqrt(len(values))))  # Kolmogorov-Smirnov at 1%


def check_is_no_time_axis(train: Train) -> None:
    """A model cell or a test train may be perfectly regular, but not at the rate of a sampled signal."""
    if len(train.values) < shapes.LONG or not shapes.is_time_axis(train.values):
        return
    rate = 1e3 / np.median(np.diff(train.values))
    subject = f"The times of {train.name!r}" if train.name else "Its times"
    regular = f"{subject} are evenly spaced, at {rate:.4g} Hz"
    if rate > 0.999 * clock.FASTEST_HZ / 2:
        raise InputError(f"{regular}. That is the time axis of a sampled signal, not spike times.")
    notice(f"{regular}. Check that they are spikes, and not a stimulus or a time axis.")


def mended(train: Train) -> np.ndarray:
    """The train's values, sorted and each once."""
    values = train.values
    falls = values[1:] < values[:-1]
    if falls.any():
        notice(f"times are out of order, first at {train.place(int(falls.argmax()) + 1)}; sorted.")
        values = np.sort(values)
    repeats = values[1:] == values[:-1]
    if repeats.any():
        of_unit = f" of '{train.name}'" if train.name else ""
        notice(
            f"dropped {repeats.sum():,} duplicate time(s){of_unit}, "
            f"the first being {values[repeats.argmax()]:.10g}."
        )
        values = values[np.concatenate([[True], ~repeats])]
    return values
