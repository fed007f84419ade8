"""How likely a variable is to hold spike times, by its name, its values and its neighbours."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from bgbrian._spikes import fields, labels, names, shapes
from bgbrian._spikes.fields import Clock, Fields
from bgbrian._spikes.stored import Unread

_AXIS = "is evenly spaced: the time axis of a sampled signal, such as voltages"


class Rank(IntEnum):
    NUMBERS = 0
    TIMES = 1
    SPIKE_TIMES = 2


@dataclass(frozen=True)
class Place:
    """Where a value lies in the file."""

    path: str = ""
    key: str = ""  # the last name on the path, which says most about the value
    parent: Fields = field(default_factory=dict)  # the struct or group that has this key
    beside: Fields = field(default_factory=dict)  # its other fields, or their items in parallel cell arrays
    clock: Clock = field(default_factory=Clock)
    title: str = ""  # the name that the file gives to this train
    suffix: str = ""  # tells it from other fields under that title
    unit_id: str = ""
    area: str = ""
    is_matrix: bool = False

    @property
    def name(self) -> str:
        return self.title + self.suffix if self.title else self.path

    @property
    def neighbours(self) -> Fields:
        return {key: value for key, value in self.beside.items() if key != self.key}

    @property
    def in_cell(self) -> bool:
        return self.path.endswith("]")


def rank_of_times(place: Place) -> Rank:
    if names.is_about_spikes(place.key):
        return Rank.SPIKE_TIMES
    # Not every field of a struct called `spikes` is spikes.
    is_its_times = names.is_time(place.key) or not fields.time_keys(place.parent)
    return Rank.SPIKE_TIMES if names.is_about_spikes(place.path) and is_its_times else Rank.TIMES


def looks_like_times(values: np.ndarray, place: Place, columns: list[labels.Column]) -> bool:
    key = place.key
    if names.is_measurement(key):
        return False
    if names.is_time(key):
        has_twin_in_order = any(
            names.is_time(one.title) and shapes.mostly_rises(one.values) for one in columns
        )
        return not (has_twin_in_order and names.other_words(key)) or labels.are_in_order(values, columns)
    is_whole = shapes.is_whole(values)
    if is_whole and len(values) > 2 and shapes.is_labels(values):
        return False
    if names.is_label(key) or names.is_trial(key):  # `units{1}` is a unit's times, but `unit` numbers them
        describes_times = any(names.is_time(column.title) for column in columns)
        return (place.in_cell and not describes_times) or (not is_whole and shapes.mostly_rises(values))
    cell_arrays = [place.beside[name] for name in fields.time_keys(place.beside)]
    has_one_for_each_unit = any(
        isinstance(cells, list) and len(cells) == len(values) for cells in cell_arrays
    )
    return not has_one_for_each_unit and labels.are_in_order(values, [] if is_whole else columns)


def pickled_rival(values: np.ndarray, place: Place) -> str:
    """A neighbour that cannot be read, and may label these values or be the spikes in their place."""
    for name, value in place.neighbours.items():
        size = value.pickled_size if isinstance(value, Unread) else None
        if size == len(values) or (size and names.is_time(name) and not names.is_about_spikes(place.key)):
            return name
    return ""


def why_sampled(values: np.ndarray, place: Place, columns: list[labels.Column]) -> str:
    """What the vector is, if it is a sampled signal or the time axis of one."""
    key = place.key
    if names.is_about_spikes(key):
        voltages = [column for column in columns if names.is_voltage(column.title)]
        return _AXIS if labels.sampled_signal(values, voltages) else ""
    if shapes.is_time_axis(values) and _has_something_to_time(values, place):
        return _AXIS
    signals = [one for one in columns if names.is_voltage(one.title) or not shapes.mostly_rises(one.values)]
    if not names.is_voltage(key) and labels.sampled_signal(values, signals):
        return _AXIS
    axes = [one for one in columns if names.is_time(one.title) and not names.is_about_spikes(one.title)]
    if (
        len(values) >= shapes.LONG
        and not names.is_time(key)
        and any(shapes.is_time_axis(one.values) for one in axes)
    ):
        return "is a sampled signal, such as voltages. Detect the spikes first"
    return ""


def may_be_time_axis(values: np.ndarray, place: Place) -> bool:
    """If nothing lies beside it that it could time, it may also be the spikes of a model cell."""
    is_named_so = names.is_time(place.key) and not names.is_about_spikes(place.path)
    return is_named_so and len(values) >= shapes.LONG and shapes.is_time_axis(values)


def _has_something_to_time(axis: np.ndarray, place: Place) -> bool:
    arrays = {key: value for key, value in place.neighbours.items() if isinstance(value, np.ndarray)}
    signals = [
        array
        for key, array in arrays.items()
        if array.size
        and len(axis) in array.shape
        and not (names.is_label(key) and array.min() == array.max())
    ]
    return any(array.size > 4 * len(axis) or may_be_time_axis(axis, place) for array in signals)
