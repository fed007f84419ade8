"""Finding spike trains among the variables of a MATLAB, NumPy or HDF5 file.

The variables arrive as nested dicts, lists, strings and arrays. They hold more than spikes, so each is
ranked, and only the best rank counts as the file's units. The others can still be chosen by name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import asides, fields, labels, names, ranking, shapes, table
from bgbrian._spikes.fields import Fields
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.ranking import Place, Rank
from bgbrian._spikes.stored import Unread
from bgbrian._spikes.train import Train

_MOST_COLUMNS = 2000
_FEW = 8
_BINNED = "holds a few small whole numbers, as a binned train or labels do"


@dataclass(frozen=True)
class _Candidate:
    rank: Rank
    train: Train
    place: Place
    columns: list[labels.Column] = field(default_factory=list)


def find_trains(variables: Any) -> list[Train]:
    candidates = _without_settings_of_signals(list(_search(variables, Place())))
    # A lone variable is tried whatever it looks like, which gives the more exact refusal.
    best = max(
        [Rank.TIMES if candidates[1:] else Rank.NUMBERS, *(candidate.rank for candidate in candidates)]
    )
    places: dict[Train, Place] = {}
    for candidate in candidates:
        if candidate.rank == best and not candidate.train.is_aside:
            places |= dict.fromkeys(_split(candidate), candidate.place)
        else:
            places[replace(candidate.train, is_aside=True)] = candidate.place
    trains = asides.without_copies(list(places))
    is_one_variable = len({train.family for train in trains if not train.is_aside}) == 1
    return [
        _named(train, place, is_one_variable) for train, place in zip(trains, places.values(), strict=True)
    ]


def _without_settings_of_signals(candidates: list[_Candidate]) -> list[_Candidate]:
    """Sampled and binned data come with windows, bin edges and indices, which rise as times do."""
    if not any(one.rank == Rank.NUMBERS and len(one.train.values) >= shapes.LONG for one in candidates):
        return candidates

    def is_setting(candidate: _Candidate) -> bool:
        values = candidate.train.values
        if names.is_time(candidate.place.key):
            return len(values) < _FEW and not labels.are_in_order(values, candidate.columns)
        is_one_of_several = candidate.place.in_cell or candidate.place.is_matrix
        return not is_one_of_several and (len(values) < _FEW or shapes.is_time_axis(values))

    return [
        replace(one, rank=Rank.NUMBERS) if one.rank == Rank.TIMES and is_setting(one) else one
        for one in candidates
    ]


def _split(candidate: _Candidate) -> list[Train]:
    whole = replace(candidate.train, values=candidate.train.values.astype(float, copy=False))
    trains = labels.split(whole, candidate.columns) if len(whole.values) else []
    if len(trains) == 1 and candidate.place.title:
        return [whole]
    titles = fields.titles(candidate.place.beside, len(trains))
    if titles and not trains[0].trial and [train.name for train in trains] == [*map(str, range(len(trains)))]:
        trains = [replace(train, name=title) for train, title in zip(trains, titles, strict=True)]
    return fields.with_trial_bounds(trains, candidate.place.parent) if trains else [whole]


def _named(train: Train, place: Place, is_one_variable: bool) -> Train:
    """Labels alone name the units of a file's only variable. Otherwise their variable comes first."""
    is_sole_unit = is_one_variable and not train.is_aside
    if place.is_matrix:
        return train
    if train.labelled_by:
        item = place.path if "[" in place.path else ""
        prefix = (place.title or place.unit_id or item) if is_sole_unit else place.name
        return replace(train, name=f"{prefix}:{train.name}" if prefix else train.name)
    if place.unit_id and not place.title and is_sole_unit:
        return replace(train, name=place.unit_id)
    return train


def _search(value: Any, place: Place) -> Iterator[_Candidate]:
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


def _search_fields(struct: dict[str, Any], place: Place) -> Iterator[_Candidate]:
    beside = fields.describing(struct)
    clock, title, area = place.clock.within(beside), fields.title(beside), fields.area(beside) or place.area
    time_keys = fields.time_keys(struct)
    for key, value in struct.items():
        if fields.holds_intervals(key, value):
            continue
        inner = Place(
            path=f"{place.path}.{key}" if place.path else key,
            key=key,
            parent=beside,
            beside=beside,
            clock=clock.within({**beside, **_statements_on(key, struct)}, of=key),
            title=title if isinstance(value, np.ndarray) else "",
            suffix="" if time_keys == [key] else f".{key}",
            area=area,
        )
        yield from _search(value, inner)


def _statements_on(key: str, struct: Fields) -> Fields:
    """Attributes of one of a long series of units, which `fields.describing` leaves out."""
    statements = (
        f"{key}_{attribute}" for attribute in ("unit", "units", "time_unit", "fs", "rate", "sampling_rate")
    )
    return {name: struct[name] for name in statements if name in struct}


def _search_items(items: list[Any], place: Place) -> Iterator[_Candidate]:
    titles, unit_ids = fields.titles(place.beside, len(items)), fields.unit_ids(place.beside, len(items))
    for number, item in enumerate(items):
        if isinstance(item, str):
            continue
        beside = fields.of_item(place.beside, number, len(items))
        inner = replace(
            place,
            path=f"{place.path}[{number}]",
            beside=beside,
            title=titles[number] if titles else "",
            unit_id=unit_ids[number] if unit_ids else "",
            area=fields.area(beside) or place.area,
        )
        yield from _search(item, inner)


def _refused(values: np.ndarray, place: Place, reason: str) -> _Candidate:
    return _Candidate(Rank.NUMBERS, Train(values, place.name).refused(reason), place)


def _vector(values: np.ndarray, place: Place) -> Iterator[_Candidate]:
    key = place.key
    is_spike_times = names.is_time(key) and not names.other_words(key) and names.is_about_spikes(place.path)
    if len(values) < 2 and place.path and not place.in_cell and not is_spike_times:
        return  # a setting
    if len(values) and np.isnan(values).all():
        return  # how MATLAB marks a field that was not filled
    if key in ("start", "end") and fields.starts_and_ends(place.beside) is not None:
        bounds = Train(values, place.name).set_aside("bounds of intervals")
        yield _Candidate(Rank.NUMBERS, place.clock.applied_to(bounds), place)
        return
    if shapes.is_counts(values):
        yield _refused(values, place, _BINNED)
        return
    others = place.neighbours
    columns = [one for name, value in others.items() for one in labels.columns_of(name, value, len(values))]
    if place.path and (reason := ranking.why_sampled(values, place, columns)):
        yield _refused(values, place, reason)
        return

    train = replace(names.labelled_train(values, place.name, key), variable=place.path)
    train = replace(place.clock.applied_to(train), remark=place.area, trial=_trial_on(place.path))
    train = replace(train, observed=fields.observed_around(values, place.beside))
    if pickled := ranking.pickled_rival(values, place):
        train = train.set_aside(f"but '{pickled}' may hold the spikes or their labels")
    if train.fault or not ranking.looks_like_times(values, place, columns):
        yield _Candidate(Rank.NUMBERS, train, place)
        return
    if not any(column.is_declared for column in columns):
        if ranking.may_be_time_axis(values, place):
            yield _Candidate(
                Rank.NUMBERS, replace(train, aside_for="evenly spaced, as a time axis is"), place
            )
            return
        columns += [
            one for name, value in others.items() for one in labels.from_boundaries(name, value, values)
        ]
    has_labels = names.is_time(key) and not names.is_stimulus(key) and any(c.is_declared for c in columns)
    yield _Candidate(Rank.SPIKE_TIMES if has_labels else ranking.rank_of_times(place), train, place, columns)


def _trial_on(path: str) -> str:
    """`trials[3].spikes` is one trial."""
    match = re.search(r"(?:trial|sweep)s?\[(\d+)\]", path, re.IGNORECASE)
    return match[1] if match else ""


def _matrix(values: np.ndarray, place: Place) -> Iterator[_Candidate]:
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
    rising = sum(shapes.mostly_rises(train.values) for train in trains)
    are_times = 2 * rising > len(trains) and not names.is_measurement(place.key)
    for train in trains:
        name = f"{place.path}[{train.name}]" if place.path and train.name else place.path or train.name
        train = replace(train, name=name, variable=place.path, remark=place.area)
        train = place.clock.applied_to(train)
        rank = ranking.rank_of_times(place) if are_times and not train.fault else Rank.NUMBERS
        yield _Candidate(rank, train, replace(place, is_matrix=True))
