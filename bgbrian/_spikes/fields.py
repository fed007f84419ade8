"""What the fields of a struct, group or file say about the times among them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgbrian._spikes import names, observed, shapes
from bgbrian._spikes.train import Train

_NAME = re.compile(r"(u|unit|cell|neuron)?_?(name|label|title)s?", re.IGNORECASE)
_AREA = re.compile(r"(brain)?_?(area|region|location)", re.IGNORECASE)
_TRIAL_BOUNDS = re.compile(r"trial_?(times?|bounds|windows?|intervals)", re.IGNORECASE)
_OBSERVED = re.compile(r"obs(erved|ervation)?_?intervals|time_?support", re.IGNORECASE)
_SETTINGS = re.compile(
    r"(file_?)?(info|meta(data)?|par(ams?|ameters)?|settings|header|hdr|cfg)", re.IGNORECASE
)
# Spike2's export, in which `units` are those of the waveforms, and pynapple's.
_LAYOUTS_IN_SECONDS = ({"title", "resolution", "length"}, {"t", "start", "end", "type"})
_LONGEST_SERIES = 50

Fields = Mapping[str, Any]


@dataclass(frozen=True)
class Clock:
    """What is stated about times. It holds for everything further in, until something nearer is stated."""

    unit: str = ""
    sample_rate: float | None = None

    def within(self, fields: Fields, of: str = "") -> "Clock":
        """`of` names a variable, whose own statements are such as `times_unit` beside `times`."""
        if of:
            fields = {key[len(of) :]: value for key, value in fields.items() if key.startswith(of)}
        else:
            blocks = [value for key, value in fields.items() if _SETTINGS.fullmatch(key)]
            fields = {
                k: v for block in [*blocks, fields] if isinstance(block, dict) for k, v in block.items()
            }
        units = [
            value for key, value in fields.items() if names.is_time_unit_field(key) and isinstance(value, str)
        ]
        rates = [
            _number(value) for key, value in fields.items() if names.is_rate_field(key, of_variable=bool(of))
        ]
        if any(layout <= fields.keys() for layout in _LAYOUTS_IN_SECONDS):
            units.append("s")
        unit = next((unit for unit in units if of or names.is_time_unit(unit)), "")
        rate = next(filter(None, rates), None)
        return Clock(unit or self.unit, rate or self.sample_rate)

    def applied_to(self, train: Train) -> Train:
        """A unit in the variable's own name comes first."""
        if names.is_voltage(self.unit):
            return train.refused(f"is in {self.unit}, so it holds voltages. Detect the spikes first")
        if train.tick_ms is None and not train.in_samples:
            stated = names.labelled_train(train.values, "", self.unit)
            train = replace(train, tick_ms=stated.tick_ms, in_samples=stated.in_samples)
        return replace(train, sample_rate=self.sample_rate)


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        return names.stated_sample_rate(f"fs {value}")
    is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
    return float(value.item()) if is_number and 0 < value.item() < np.inf else None


def _field(fields: Fields, pattern: re.Pattern[str]) -> Any:
    return next((value for key, value in fields.items() if pattern.fullmatch(key)), None)


def title(fields: Fields) -> str:
    return name if isinstance(name := _field(fields, _NAME), str) else ""


def titles(fields: Fields, count: int) -> list[str]:
    """The names of `count` trains that one of the fields holds, if another gives them."""
    listed = _field(fields, _NAME)
    is_complete = isinstance(listed, list) and len(listed) == count
    return listed if is_complete and all(isinstance(name, str) for name in listed) else []


def area(fields: Fields) -> str:
    return name if isinstance(name := _field(fields, _AREA), str) else ""


def unit_ids(fields: Fields, count: int) -> list[str]:
    """The numbers by which the file knows the `count` units of a cell array."""
    for key, value in fields.items():
        is_whole = isinstance(value, np.ndarray) and value.size == count > 1 and shapes.is_whole(value)
        if names.is_unit(key) and is_whole and len(np.unique(value)) == count:
            return [str(int(number)) for number in value.ravel()]
    return []


def describing(fields: Fields) -> Fields:
    """The fields that may say something about the others. A long series of like ones is just the units."""
    lengths = {
        key: value.size for key, value in fields.items() if isinstance(value, np.ndarray) and value.size > 1
    }
    by_name, by_length = Counter(map(names.unnumbered, fields)), Counter(lengths.values())
    return {
        key: value
        for key, value in fields.items()
        if names.is_label(key)
        or max(by_name[names.unnumbered(key)], by_length[lengths.get(key, 0)]) <= _LONGEST_SERIES
    }


def time_keys(fields: Fields) -> list[str]:
    return [
        key
        for key, value in fields.items()
        if names.is_time(key) and not isinstance(value, str) and not holds_intervals(key, value)
    ]


def of_item(fields: Fields, number: int, count: int) -> dict[str, Any]:
    """Cell arrays of one length run in parallel, so an item's neighbours are their items of that number."""
    return {
        key: value[number] for key, value in fields.items() if isinstance(value, list) and len(value) == count
    }


def holds_intervals(key: str, value: Any) -> bool:
    return _is_pairs(value) and bool(_TRIAL_BOUNDS.fullmatch(key) or _OBSERVED.fullmatch(key))


def starts_and_ends(fields: Fields) -> np.ndarray | None:
    """The rows of `start` and `end`, if those fields bound intervals that follow one another."""
    bounds = [np.ravel(fields[key]) for key in ("start", "end") if isinstance(fields.get(key), np.ndarray)]
    pairs = np.column_stack(bounds) if bounds[1:] and len(bounds[0]) == len(bounds[1]) > 0 else None
    return pairs if pairs is not None and np.all(pairs.ravel()[1:] >= pairs.ravel()[:-1]) else None


def _is_pairs(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] == 2


def observed_around(times: np.ndarray, fields: Fields) -> np.ndarray | None:
    """The stretches in which the times were observed, if the fields beside them say."""
    if _is_pairs(intervals := _field(fields, _OBSERVED)) and len(intervals):
        return observed.stretches(intervals)
    bounds = starts_and_ends(fields)
    if bounds is None or not observed.contains(bounds, times).all():
        return None  # bounds with spikes between them are those of a stimulus or a task
    is_mere_span = len(bounds) == 1 and np.isin(bounds, times).all()  # what pynapple saves if not told
    return None if is_mere_span else observed.stretches(bounds)


def with_trial_bounds(trains: list[Train], fields: Fields) -> list[Train]:
    """FieldTrip's `trialtime` has each trial's start and stop, in the row of its number."""
    bounds = _field(fields, _TRIAL_BOUNDS)
    if not _is_pairs(bounds) or not all(train.trial.isdigit() for train in trains):
        return trains
    first = min(1, *(int(train.trial) for train in trains))
    windows = [bounds[int(train.trial) - first :][:1].astype(float) for train in trains]
    for train, window in zip(trains, windows, strict=True):
        if not (len(window) and window[0, 0] <= train.values.min() <= train.values.max() <= window[0, 1]):
            return trains  # they are on another clock
    return [replace(train, observed=window) for train, window in zip(trains, windows, strict=True)]
