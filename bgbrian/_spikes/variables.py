"""Finding spike trains among the variables of a MATLAB, NumPy or HDF5 file.

The variables arrive as nested dicts, lists, strings and arrays. They hold more than spikes, so each is
ranked, and only the best rank counts as the file's units. The others can still be chosen by name.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import cells, names, table
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.train import Train

_ABOUT_SPIKES = re.compile("spike|spk|unit|neuron|cluster", re.IGNORECASE)
_NAME_FIELD = re.compile(r"(u|unit|cell|neuron)?_?(name|label|title)s?", re.IGNORECASE)
_AREA_FIELD = re.compile(r"(brain)?_?(area|region|location)", re.IGNORECASE)
_RATE_FIELD = re.compile(r"fs|sr|srate|sampl(e|ing)_?(rate|freq(uency)?)", re.IGNORECASE)
_UNIT_FIELD = re.compile(r"(time_?)?units?", re.IGNORECASE)
_MOST_COLUMNS = 2000


class _Rank(IntEnum):
    NUMBERS = 0
    TIMES = 1
    SPIKE_TIMES = 2


_Found = tuple[_Rank, Train]


def find_trains(variables: Any) -> list[Train]:
    found = list(_search(variables, "", ""))
    best = max((rank for rank, _ in found), default=_Rank.NUMBERS)
    return [replace(train, is_aside=rank < best) for rank, train in found]


def _search(value: Any, path: str, key: str) -> Iterator[_Found]:
    """`key` is the last name on the path, and says most about the value."""
    if isinstance(value, dict):
        yield from _search_fields(value, path)
    elif isinstance(value, list):
        for number, item in enumerate(value):
            yield from _search(item, f"{path}[{number}]", key)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        value = value.squeeze()
        if value.ndim <= 1 or not value.size:
            yield from _vector(value.ravel(), path, key)
        elif value.ndim == 2:
            yield from _matrix(value, path, key)


def _rank(path: str, looks_like_times: bool) -> _Rank:
    if not looks_like_times:
        return _Rank.NUMBERS
    return _Rank.SPIKE_TIMES if _ABOUT_SPIKES.search(path) else _Rank.TIMES


def _vector(values: np.ndarray, path: str, key: str) -> Iterator[_Found]:
    in_cell = path.endswith("]")
    if len(values) < 2 and path and not in_cell and not (names.is_time(key) and _ABOUT_SPIKES.search(path)):
        return  # a setting
    values = values.astype(float, copy=False)
    is_labels = names.is_label(key) and not in_cell and not np.any(values != np.rint(values))
    is_other = is_labels or names.is_voltage(key) or names.is_intervals(key)
    holds_units = in_cell and names.is_label(key)
    looks_like_times = not is_other and (names.is_time(key) or holds_units or cells.mostly_rises(values))
    yield _rank(path, looks_like_times), names.labelled_train(values, path, key)


def _matrix(values: np.ndarray, path: str, key: str) -> Iterator[_Found]:
    if min(values.shape) > _MOST_COLUMNS or "wave" in key.lower():
        return
    heading = Heading(tick_ms=names.tick_ms(key), place="row")
    values = values.T if values.shape[1] > values.shape[0] else values
    try:
        trains = table.read_table(pd.DataFrame(values, index=pd.RangeIndex(1, len(values) + 1)), heading)
    except InputError:
        if not path:
            raise
        return
    rank = _rank(path, all(cells.mostly_rises(train.values) for train in trains))
    for train in trains:
        yield (
            rank,
            replace(train, name=f"{path}[{train.name}]" if path and train.name else path or train.name),
        )


def _search_fields(fields: dict[str, Any], path: str) -> Iterator[_Found]:
    name, area, unit = (_field(fields, pattern) for pattern in (_NAME_FIELD, _AREA_FIELD, _UNIT_FIELD))
    rate = _field(fields, _RATE_FIELD)
    time_keys = [key for key in fields if names.is_time(key)]
    for key, value in fields.items():
        if _is_axis_of_a_signal(value, fields):
            continue
        inner_path = f"{path}.{key}" if path else key
        labels = _labels_of(value, fields) if key in time_keys else []
        found = list(_labelled(value, labels, key) if labels else _search(value, inner_path, key))
        has_names = (
            isinstance(name, list) and len(name) == len(found) and all(isinstance(n, str) for n in name)
        )
        for number, (rank, train) in enumerate(found):
            suffix = f".{key}" if len(time_keys) > 1 or key not in time_keys else ""
            if has_names and isinstance(value, list):
                train = replace(train, name=name[number] + suffix)
            elif isinstance(name, str) and name and train.name == inner_path:
                train = replace(train, name=name + suffix)
            if isinstance(area, str):
                train = replace(train, remark=train.remark or area)
            if train.in_samples and isinstance(rate, np.ndarray) and rate.size == 1 and rate.item() > 0:
                train = replace(train, tick_ms=1e3 / rate.item(), in_samples=False)
            elif isinstance(unit, str) and train.tick_ms is None and not train.in_samples:
                train = replace(train, tick_ms=names.tick_ms(unit))
            yield rank, train


def _field(fields: dict[str, Any], pattern: re.Pattern[str]) -> Any:
    return next((value for key, value in fields.items() if pattern.fullmatch(key)), None)


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 1 and value.size in value.shape


def _is_axis_of_a_signal(value: Any, fields: dict[str, Any]) -> bool:
    if not _is_vector(value) or value.dtype.kind not in "iuf":
        return False
    has_signal = any(
        isinstance(other, np.ndarray)
        and other.dtype.kind in "iuf"
        and value.size in other.shape
        and not names.is_label(key)
        and not cells.mostly_rises(other.ravel())
        for key, other in fields.items()
        if other is not value
    )
    return has_signal and cells.is_time_axis(value.ravel().astype(float))


def _labels_of(times: Any, fields: dict[str, Any]) -> list[np.ndarray]:
    """The variables that say which unit fired each of `times`, such as `i` beside `t`."""
    if not _is_vector(times) or times.dtype.kind not in "iuf":
        return []
    candidates = [
        np.array(value) if isinstance(value, list) and all(isinstance(v, str) for v in value) else value
        for key, value in fields.items()
        if names.is_label(key)
    ]
    return [value.ravel() for value in candidates if _is_vector(value) and value.size == times.size]


def _labelled(times: np.ndarray, labels: list[np.ndarray], key: str) -> Iterator[_Found]:
    columns = dict(enumerate([*labels, times.ravel()]))
    frame = pd.DataFrame(columns, index=pd.RangeIndex(1, times.size + 1))
    for train in table.read_table(frame, Heading(("unit",) * len(labels) + (key,), place="value")):
        yield _Rank.SPIKE_TIMES, train
