"""Finding spike trains among the variables of a MATLAB, NumPy or HDF5 file.

The variables arrive as nested dicts, lists, strings and arrays. They hold more than spikes, so each is
ranked, and only the best rank counts as the file's units. The others can still be chosen by name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import asides, fields, labels, names, observed, shapes, table
from bgbrian._spikes.fields import Clock, Fields
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.stored import Unread
from bgbrian._spikes.train import Train

_MOST_COLUMNS = 2000
_BINNED = "holds a few small whole numbers, as a binned train or labels do"
_SIGNAL = "is a sampled signal, such as voltages. Detect the spikes first"


class _Rank(IntEnum):
    NUMBERS = 0
    TIMES = 1
    SPIKE_TIMES = 2


@dataclass(frozen=True)
class _Place:
    """Where a value lies in the file."""

    path: str = ""
    key: str = ""  # the last name on the path, which says most about the value
    parent: Fields = field(default_factory=dict)  # the struct or group that has this key
    beside: Fields = field(default_factory=dict)  # its other fields, or their items in parallel cell arrays
    clock: Clock = field(default_factory=Clock)
    title: str = ""  # the name that the file gives to this train
    unit_id: str = ""
    area: str = ""
    is_matrix: bool = False

    @property
    def in_cell(self) -> bool:
        return self.path.endswith("]")


@dataclass(frozen=True)
class _Candidate:
    rank: _Rank
    train: Train
    place: _Place
    columns: list[labels.Column] = field(default_factory=list)


def find_trains(variables: Any) -> list[Train]:
    candidates = list(_search(variables, _Place()))
    best = _best_rank(candidates)
    places = {}
    for candidate in candidates:
        if candidate.rank == best and not candidate.train.is_aside:
            places |= dict.fromkeys(_by_label(candidate), candidate.place)
        else:
            places[replace(candidate.train, is_aside=True)] = candidate.place
    trains = asides.without_copies(list(places))
    is_one_variable = len({train.family for train in trains if not train.is_aside}) == 1
    return [
        _named(train, place, is_one_variable) for train, place in zip(trains, places.values(), strict=True)
    ]


def _best_rank(candidates: list[_Candidate]) -> _Rank:
    best = max((one.rank for one in candidates if not one.train.is_aside), default=_Rank.NUMBERS)
    holds_samples = any(one.train.fault and one.train.values.size >= shapes.LONG for one in candidates)
    is_named = any(
        names.is_time(one.place.key) for one in candidates if one.rank == best and not one.train.fault
    )
    # Among sampled or binned data, what is not even in order is no more likely to be spikes.
    return _Rank.TIMES if holds_samples and best == _Rank.NUMBERS and not is_named else best


def _by_label(candidate: _Candidate) -> list[Train]:
    whole = replace(candidate.train, values=candidate.train.values.astype(float, copy=False))
    trains = labels.split(whole, candidate.columns) if len(whole.values) else []
    if len(trains) == 1 and candidate.place.title:
        return [whole]
    titles = fields.titles(candidate.place.beside, len(trains))
    if titles and not trains[0].trial and [train.name for train in trains] == [*map(str, range(len(trains)))]:
        trains = [replace(train, name=title) for train, title in zip(trains, titles, strict=True)]
    return fields.with_trial_bounds(trains, candidate.place.parent) if trains else [whole]


def _named(train: Train, place: _Place, is_one_variable: bool) -> Train:
    """Labels alone name the units of a file's only variable. Otherwise their variable comes first."""
    is_sole_unit = is_one_variable and not train.is_aside
    if place.is_matrix:
        return train
    if train.labelled_by:
        needs_no_prefix = is_sole_unit and not place.title and "[" not in place.path
        prefix = "" if needs_no_prefix else place.title or place.unit_id or place.path
        return replace(train, name=f"{prefix}:{train.name}" if prefix else train.name)
    if place.unit_id and not place.title and is_sole_unit:
        return replace(train, name=place.unit_id)
    return train


def _search(value: Any, place: _Place) -> Iterator[_Candidate]:
    if isinstance(value, dict):
        yield from _search_fields(value, place)
    elif isinstance(value, list):
        yield from _search_items(value, place)
    elif isinstance(value, Unread):
        yield _refused(np.empty(0), place, value.reason)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        value = value.squeeze()
        if value.ndim <= 1 or not value.size:
            yield from _vector(value.ravel(), place)
        elif value.ndim == 2:
            yield from _matrix(value, place)


def _search_fields(struct: dict[str, Any], place: _Place) -> Iterator[_Candidate]:
    clock, title, area = place.clock.within(struct), fields.title(struct), fields.area(struct) or place.area
    for key, value in struct.items():
        if isinstance(value, np.ndarray | list | dict | Unread) and not fields.holds_intervals(key, value):
            path = f"{place.path}.{key}" if place.path else key
            is_titled = title and isinstance(value, np.ndarray)
            yield from _search(
                value,
                _Place(
                    path,
                    key,
                    struct,
                    struct,
                    clock.within(struct, of=key),
                    title + _suffix(key, struct) if is_titled else "",
                    area=area,
                ),
            )


def _search_items(items: list[Any], place: _Place) -> Iterator[_Candidate]:
    titles, unit_ids = fields.titles(place.beside, len(items)), fields.unit_ids(place.beside, len(items))
    for number, item in enumerate(items):
        if isinstance(item, str):
            continue
        beside = fields.of_item(place.beside, number, len(items))
        inner = replace(
            place,
            path=f"{place.path}[{number}]",
            beside=beside,
            title=titles[number] + _suffix(place.key, place.parent) if titles else "",
            unit_id=unit_ids[number] if unit_ids else "",
            area=fields.area(beside) or place.area,
        )
        yield from _search(item, inner)


def _time_keys(struct: Fields) -> list[str]:
    return [
        key
        for key, value in struct.items()
        if names.is_time(key) and not isinstance(value, str) and not fields.holds_intervals(key, value)
    ]


def _suffix(key: str, struct: Fields) -> str:
    """A struct's title belongs to its only field of times. Other fields add their own name."""
    return "" if _time_keys(struct) == [key] else f".{key}"


def _refused(values: np.ndarray, place: _Place, reason: str) -> _Candidate:
    return _Candidate(_Rank.NUMBERS, Train(values, place.title or place.path).refused(reason), place)


def _rank_of_times(place: _Place) -> _Rank:
    if names.is_about_spikes(place.key):
        return _Rank.SPIKE_TIMES
    # Not every field of a struct called `spikes` is spikes.
    is_its_times = names.is_time(place.key) or not _time_keys(place.parent)
    return _Rank.SPIKE_TIMES if names.is_about_spikes(place.path) and is_its_times else _Rank.TIMES


def _vector(values: np.ndarray, place: _Place) -> Iterator[_Candidate]:
    key = place.key
    is_spike_times = names.is_time(key) and names.is_about_spikes(place.path)
    if len(values) < 2 and place.path and not place.in_cell and not is_spike_times:
        return  # a setting
    others = {name: value for name, value in place.beside.items() if name != key}
    is_whole = shapes.is_whole(values)
    if is_whole and shapes.is_counts(values):
        yield _refused(values, place, _BINNED)
        return
    columns = [one for name, value in others.items() for one in labels.columns_of(name, value, len(values))]
    if place.path and (reason := _sampled(values, place, others, columns)):
        yield _refused(values, place, reason)
        return

    train = replace(names.labelled_train(values, place.title or place.path, key), variable=place.path)
    train = replace(place.clock.applied_to(train), remark=place.area, trial=_trial_on(place.path))
    if (intervals := fields.observed_intervals(place.beside)) is not None:
        train = replace(train, observed=observed.stretches(intervals))
    if not _looks_like_times(values, place, columns, is_whole):
        yield _Candidate(_Rank.NUMBERS, train, place)
        return
    if not any(column.is_declared for column in columns):
        columns += [
            one for name, value in others.items() for one in labels.from_boundaries(name, value, values)
        ]
    has_labels = names.is_time(key) and not names.is_stimulus(key) and any(c.is_declared for c in columns)
    yield _Candidate(_Rank.SPIKE_TIMES if has_labels else _rank_of_times(place), train, place, columns)


def _trial_on(path: str) -> str:
    """`trials[3].spikes` is one trial."""
    match = re.search(r"(?:trial|sweep)s?\[(\d+)\]", path, re.IGNORECASE)
    return match[1] if match else ""


def _looks_like_times(
    values: np.ndarray, place: _Place, columns: list[labels.Column], is_whole: bool
) -> bool:
    key = place.key
    if names.is_measurement(key) and not names.is_time(key):
        return False
    if names.is_time(key):
        has_better_twin = any(names.is_time(one.title) and shapes.mostly_rises(one.values) for one in columns)
        return not has_better_twin or labels.are_in_order(values, columns)
    if names.is_label(key) or names.is_trial(key):
        return not (is_whole and (not place.in_cell or shapes.is_labels(values))) and (
            place.in_cell or shapes.mostly_rises(values)
        )
    cell_counts = [
        len(place.beside[name]) for name in _time_keys(place.beside) if isinstance(place.beside[name], list)
    ]
    if len(values) in cell_counts or (is_whole and len(values) > 2 and shapes.is_labels(values)):
        return False  # one value for each unit, or labels that are in order
    return labels.are_in_order(values, [] if is_whole else columns)


def _sampled(values: np.ndarray, place: _Place, others: Fields, columns: list[labels.Column]) -> str:
    """Why the vector is a signal or its time axis, if it is."""
    if names.is_about_spikes(place.key) and not any(names.is_voltage(one.title) for one in columns):
        return ""
    is_long, is_axis = len(values) >= shapes.LONG, shapes.is_time_axis(values)
    axis = "is evenly spaced: the time axis of a sampled signal, such as voltages"
    if is_axis and is_long and names.is_time(place.key) and not names.is_about_spikes(place.path):
        return axis if others or "." in place.path else ""
    signals = [one for one in columns if not shapes.mostly_rises(one.values) or names.is_voltage(one.title)]
    channels = [one for one in others.values() if isinstance(one, np.ndarray) and one.size > 4 * len(values)]
    if is_axis and any(len(values) in matrix.shape for matrix in channels):
        return axis
    if signals and not names.is_voltage(place.key) and labels.sampled_signal(values, signals):
        return axis
    axes = [one for one in columns if names.is_time(one.title) and not names.is_about_spikes(one.title)]
    has_axis = (
        is_long and not names.is_time(place.key) and any(shapes.is_time_axis(one.values) for one in axes)
    )
    return _SIGNAL if has_axis else ""


def _matrix(values: np.ndarray, place: _Place) -> Iterator[_Candidate]:
    if min(values.shape) > _MOST_COLUMNS or "wave" in place.key.lower():
        return
    if shapes.is_counts(values):
        yield _refused(values.ravel(), place, _BINNED)
        return
    heading = Heading(tick_ms=names.tick_ms(place.key), place="row")
    values = values.T if values.shape[1] > values.shape[0] else values
    try:
        trains = table.read_table(pd.DataFrame(values, index=pd.RangeIndex(1, len(values) + 1)), heading)
    except InputError as error:
        if not place.path:
            raise
        yield _refused(np.empty(0), place, f"cannot be read as a table. {str(error).rstrip('.')}")
        return
    are_times = all(shapes.mostly_rises(train.values) for train in trains) and not names.is_measurement(
        place.key
    )
    for train in trains:
        name = f"{place.path}[{train.name}]" if place.path and train.name else place.path or train.name
        train = replace(train, name=name, variable=place.path, remark=place.area)
        rank = _rank_of_times(place) if are_times else _Rank.NUMBERS
        yield _Candidate(rank, place.clock.applied_to(train), replace(place, is_matrix=True))
