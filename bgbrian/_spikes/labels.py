"""Telling which unit, and which trial, each spike belongs to, from the values that lie beside the times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bgbrian._messages import InputError, notice
from bgbrian._spikes import names, shapes
from bgbrian._spikes.train import Train, split_by_label

_MOST_UNITS = 100_000
_MOST_COLUMNS_OF_CODES = 4  # more are a waveform


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each spike: a column of a table, a variable, or a file."""

    title: str
    values: np.ndarray
    leads: bool = False  # it stands before the times, where tables put what a spike belongs to
    is_label: bool = False  # whatever its title

    @cached_property
    def is_declared(self) -> bool:
        return self.is_label or are_named_labels(self.title, self.values)


def are_named_labels(title: str, values: np.ndarray) -> bool:
    """Whether the title names labels and the values fit: not all missing, nor a number for each spike."""
    if not names.is_label(title) or not len(present := values[~pd.isna(values)]):
        return False
    is_serial = names.may_number_spikes(title) and len(pd.unique(present)) == len(values) > 1
    return not is_serial and (values.dtype.kind != "f" or shapes.is_whole(present))


def columns_of(title: str, value: object, count: int) -> list[Column]:
    """The variable as a column, if it has an entry for each of `count` spikes."""
    if isinstance(value, list) and len(value) == count and all(isinstance(item, str) for item in value):
        return [Column(title, np.array([item.strip() or None for item in value], object))]
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or count < 2:
        return []
    value = value.squeeze()
    if value.ndim == 2 and count in value.shape and value.size <= _MOST_COLUMNS_OF_CODES * count:
        value = value[:, 0] if len(value) == count else value[0]  # of Spike2's four codes, the first sorts
    return [Column(title, value)] if value.shape == (count,) else []


def from_boundaries(title: str, value: object, times: np.ndarray) -> list[Column]:
    """Labels for trains stored one after another, if the variable gives their lengths or their ends."""
    if (
        not isinstance(value, np.ndarray)
        or not 1 < value.size <= len(times) / 2
        or not shapes.is_whole(value)
    ):
        return []
    sizes = value.ravel().astype(np.int64)
    for ends in (np.cumsum(sizes), sizes[1:] if sizes[0] == 0 else sizes, np.append(sizes[1:], len(times))):
        counts = np.diff(ends, prepend=0)
        if ends[-1] == len(times) and counts.min() >= 0:
            falls = np.flatnonzero(times[1:] < times[:-1]) + 1
            if len(falls) and np.isin(falls, ends).all():
                return [Column(title, np.repeat(np.arange(len(counts)), counts), is_label=True)]
    return []


def sampled_signal(times: np.ndarray, beside: Sequence[Column]) -> Column | None:
    """The column of which `times` are the time axis, if they are one."""
    declared = [column for column in beside if column.is_declared or names.is_trial(column.title)]
    numbers = [column for column in beside if column not in declared and column.values.dtype.kind in "biuf"]
    signals = [one for one in numbers if not (names.is_time(one.title) and shapes.mostly_rises(one.values))]
    signals = [one for one in signals if not names.may_number_spikes(one.title)]
    if not signals:
        return None
    groups = split_by_label(_codes(declared, len(times)))
    is_even = all(shapes.is_time_axis(times[rows]) for rows in groups)
    for column in signals:
        is_voltage = names.is_voltage(column.title)
        if is_even and (is_voltage or len(times) >= shapes.LONG or column.values.min() < column.values.max()):
            return column
        if is_voltage and shapes.is_smooth(column.values[groups[0]]):  # a solver's steps may be uneven
            return column
    return None


def are_in_order(times: np.ndarray, beside: Sequence[Column]) -> bool:
    """Whether values rise, at least within each unit and trial."""
    if shapes.mostly_rises(times):
        return True
    labels = [column for column in beside if column.is_declared or may_be_labels(column)]
    codes = _codes(labels, len(times))
    steps = _steps_within(times, codes)
    return bool(labels and len(steps) and np.mean(steps < 0) <= 0.1 and steps.max() > 0)


def split(whole: Train, beside: Sequence[Column]) -> list[Train]:
    """A train for each unit and trial, named by its labels. Empty if nothing beside the times labels them."""
    trial_column = next((c for c in beside if names.is_trial(c.title) and not pd.isna(c.values).any()), None)
    units = _unit_labels(whole, [column for column in beside if column is not trial_column], trial_column)
    trials = [trial_column] if trial_column and _are_apart(whole.values, units, trial_column) else []
    if not units and not trials:
        return []
    for column in units:
        if (missing := pd.isna(column.values)).any():
            raise InputError(f"At {whole.place(int(missing.argmax()))}, the unit is missing.")
    codes = _codes(units + trials, len(whole.values))
    if codes.max() >= _MOST_UNITS:
        raise InputError(
            f"Its labels name more than {_MOST_UNITS:,} units. Add a header such as 'unit,time'."
        )
    lines = np.arange(1, len(codes) + 1) if whole.lines is None else np.asarray(whole.lines)
    return [
        replace(
            whole,
            values=whole.values[rows],
            lines=lines[rows],
            place_name="value" if whole.lines is None else whole.place_name,
            name=_name(units + trials, rows[0]),
            trial=_name(trials, rows[0]),
            labelled_by=" and ".join(column.title for column in units + trials),
        )
        for rows in split_by_label(codes)
    ]


def _name(labels: Sequence[Column], row: int) -> str:
    return ":".join(str(column.values[row]).removesuffix(".0") for column in labels)


def _codes(labels: Sequence[Column], count: int) -> np.ndarray:
    """0, 1, ... for the combinations of labels, in their order."""
    codes = np.zeros(count, np.int64)
    for number, column in enumerate(labels):
        part, distinct = pd.factorize(column.values, sort=True)
        part = part.clip(0)  # a missing label is reported later, if the column is used
        codes = pd.factorize(codes * len(distinct) + part, sort=True)[0] if number else part
    return codes


def _steps_within(times: np.ndarray, codes: np.ndarray) -> np.ndarray:
    order = np.argsort(codes, kind="stable")
    return np.diff(times[order].astype(float))[np.diff(codes[order]) == 0]


def may_be_labels(column: Column) -> bool:
    if names.is_measurement(column.title) or names.is_time(column.title):
        return False
    present = column.values[~pd.isna(column.values)]
    if len(present) < 0.9 * len(column.values):
        return False
    is_padded_train = present.dtype.kind in "iuf" and present[-1] == 0 and _rises_until_zeros(present)
    return shapes.is_labels(present) and not is_padded_train


def _rises_until_zeros(values: np.ndarray) -> bool:
    values = values[: np.count_nonzero(values)]
    return bool(values.all() and np.all(values[1:] > values[:-1]))


def _unit_labels(whole: Train, beside: Sequence[Column], trials: Column | None) -> list[Column]:
    """The columns that are named as labels, and those that look like labels and tell more spikes apart."""
    times = whole.values
    chosen = [column for column in beside if column.is_declared]
    candidates = [column for column in beside if column not in chosen and may_be_labels(column)]
    if len(candidates) > 2 * _MOST_COLUMNS_OF_CODES:
        candidates = [column for column in candidates if column.leads]
    names_units = any(names.is_unit(column.title) for column in chosen)
    for column in candidates:
        coarse, fine = _codes(chosen, len(times)), _codes([*chosen, column], len(times))
        if fine.max() == coarse.max() or not shapes.is_labels(fine):
            continue
        if not names_units:
            chosen.append(column)
        elif _overlap_in_time(times, coarse, fine):  # otherwise it marks epochs, such as a drug's
            within_trials = _codes([*chosen, trials], len(times)) if trials else coarse
            if column.leads or names.is_site(column.title) or _steps_within(times, within_trials).min() < 0:
                chosen.append(column)
            else:
                notice(
                    f"'{column.title}' has few values, as labels have, but is not used to tell units apart."
                )
    return [column for column in beside if column in chosen]


def _overlap_in_time(times: np.ndarray, coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Whether the fine groups take turns within a coarse one, rather than follow one another."""
    in_order = fine[np.lexsort((times, coarse))]
    return bool(np.count_nonzero(np.diff(in_order)) > fine.max())


def _are_apart(times: np.ndarray, units: Sequence[Column], trials: Column) -> bool:
    """Whether times start again in each trial, or time is missing between trials."""
    if np.any(_steps_within(times, _codes(units, len(times))) < 0):
        return True
    groups = split_by_label(_codes([trials], len(times)))
    spikes = sorted((np.sort(times[rows]) for rows in groups), key=lambda trial: trial[0])
    gaps = [later[0] - earlier[-1] for earlier, later in pairwise(spikes)]
    longest_interval = max(np.diff(trial).max(initial=0) for trial in spikes)
    return bool(gaps) and bool(min(gaps) < 0 or 0 < 2 * longest_interval < np.median(gaps))
