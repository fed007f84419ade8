"""Finding the units in a table: one to a column, one to a row, or a column of times beside their labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bgbrian._messages import InputError, notice
from bgbrian._spikes import cells, names
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.train import Train, check_count, split_by_label

_MOST_UNITS = 100_000


def read_table(frame: pd.DataFrame, heading: Heading) -> list[Train]:
    """`frame` has the columns 0, 1, ... and line numbers as its index."""
    filled = frame.notna()
    frame = frame.loc[filled.any(axis=1), [p for p in frame.columns if filled[p].any() or heading.name(p)]]
    columns = list(frame.columns)
    if len(columns) > 1 and _is_row_count(frame[columns[0]], heading.name(columns[0]), len(columns)):
        del columns[0]
    if len(columns) == 1:
        return [_only_train(frame[columns[0]], heading)]

    named_times = [p for p in columns if names.is_time(heading.name(p))]
    labels = [p for p in columns if _is_named_label(frame[p], heading.name(p))]
    if not labels and not named_times:
        labels = _unnamed_labels(frame[columns], heading)
    rest = [p for p in columns if p not in labels and not cells.is_text(frame[p])]
    if not rest and not named_times:
        raise InputError("None of its columns holds times.")
    if labels:
        time = max(named_times or rest[:1], key=lambda p: names.tick_ms(heading.name(p)) is not None)
        return _by_label(frame, time, labels + _trials(frame, time, labels, heading), heading)
    return _by_column(frame, sorted({*rest, *named_times}), named_times, heading)


def from_rows(rows: list[Train]) -> list[Train]:
    """Rows of times as one train if each takes up where the last ended, or else as one unit each.

    Empty if the rows are not in order, and so are no trains.
    """
    if len(rows) <= 1:
        return rows
    if not all(cells.mostly_rises(row.values) for row in rows):
        return []
    values = np.concatenate([row.values for row in rows])
    if not any(row.name for row in rows) and np.all(values[1:] >= values[:-1]):
        return [replace(rows[0], values=values, lines=None)]
    if max(len(row.values) for row in rows) <= len(rows) and _first_values_rise(rows):
        return []  # ragged columns
    if all(len(row.values) == 3 and not np.any(row.values[:2] % 1) for row in rows):
        return []  # channel, unit, time
    return [replace(row, name=row.name or str(number)) for number, row in enumerate(rows)]


def _first_values_rise(rows: list[Train]) -> bool:
    return cells.mostly_rises(np.array([row.values[0] for row in rows if len(row.values)]))


def _only_train(column: pd.Series, heading: Heading) -> Train:
    title = heading.name(int(column.name))
    if names.is_intervals(title):
        raise InputError(f"'{title}' holds intervals, not spike times. Their cumulative sum gives the times.")
    if names.is_voltage(title):
        raise InputError(f"'{title}' holds voltages, not spike times. Detect the spikes first.")
    return heading.train(column, "" if names.is_time(title) else title, title, padded=False)


def _is_row_count(column: pd.Series, title: str, width: int) -> bool:
    if column.dtype.kind not in "iuf" or len(column) < 2 or column.iloc[0] not in (0, 1):
        return False
    names_units = names.is_label(title) and title.lower() not in ("index", "id")
    return not names_units and not names.is_time(title) and bool(np.all(np.diff(column) == 1))


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" or (column.dtype.kind == "f" and bool((column == column.round()).all()))


def _is_named_label(column: pd.Series, title: str) -> bool:
    return names.is_label(title) and (column.dtype.kind != "f" or _is_whole(column.dropna()))


def _unnamed_labels(frame: pd.DataFrame, heading: Heading) -> list[int]:
    """Columns of names or of small whole numbers: those before the times, or else the one after them."""
    has_fractions = any(
        column.dtype.kind == "f" and not _is_whole(column.dropna()) for _, column in frame.items()
    )

    def is_label(column: pd.Series) -> bool:
        if cells.is_text(column):
            return True
        if column.dtype.kind == "O":
            column = pd.to_numeric(column, errors="coerce").dropna()
        if not _is_whole(column) or column.min() < -1:
            return False
        distinct = column.nunique()
        is_short = len(column) < 20 and column.max() < 1000
        return distinct <= 0.6 * len(column) or (is_short and (has_fractions or distinct < len(column)))

    labels = []
    for position, column in frame.items():
        if names.is_voltage(heading.name(position)) or not is_label(column):
            break
        labels.append(position)
    if len(labels) == frame.shape[1]:
        labels.pop()
    if not labels and frame.shape[1] <= 3 and not _is_evenly_spaced(frame.iloc[:, 0]):
        labels = [position for position in frame.columns[1:] if is_label(frame[position])]
    return labels


def _trials(frame: pd.DataFrame, time: int, labels: list[int], heading: Heading) -> list[int]:
    """The trial column, if times start again in each trial and so must not be pooled unasked."""
    trials = [p for p in frame.columns if names.is_trial(heading.name(p))][:1]
    if not trials or frame[time].dtype.kind not in "iuf":
        return []
    steps = frame.groupby(labels)[time].diff() if labels else frame[time].diff()
    return trials if (steps < 0).any() else []


def _by_label(frame: pd.DataFrame, time: int, labels: list[int], heading: Heading) -> list[Train]:
    check_count(len(frame))
    for position in [*labels, time]:
        if frame[position].hasnans:
            missing = "time" if position == time else "unit"
            raise InputError(
                f"At {heading.place} {frame[position].isna().idxmax()}, the {missing} is missing."
            )
    title = heading.name(time)
    if names.is_intervals(title) or names.is_voltage(title):
        _only_train(frame[time], heading)
    whole = heading.train(frame[time], "", title, padded=False)
    codes = np.zeros(len(frame), np.int64)
    for position in labels:
        part, distinct = pd.factorize(frame[position], sort=True)
        codes = codes * len(distinct) + part
    if len(pd.unique(codes)) > _MOST_UNITS:
        raise InputError(
            f"Its labels name more than {_MOST_UNITS:,} units. Add a header such as 'unit,time'."
        )
    label_values = [frame[position].to_numpy() for position in labels]
    lines = frame.index.to_numpy()
    return [
        replace(
            whole,
            values=whole.values[rows],
            lines=lines[rows],
            name=":".join(str(values[rows[0]]).removesuffix(".0") for values in label_values),
        )
        for rows in split_by_label(codes)
    ]


def _by_column(
    frame: pd.DataFrame, columns: list[int], named_times: list[int], heading: Heading
) -> list[Train]:
    if len(named_times) == 1 and (trials := _trials(frame, named_times[0], [], heading)):
        return _by_label(frame, named_times[0], trials, heading)
    trains = {
        p: heading.train(frame[p], heading.name(p) or str(p), heading.name(p), padded=True) for p in columns
    }
    check_count(sum(len(train.values) for train in trains.values()))
    rising = [
        p for p in columns if cells.mostly_rises(trains[p].values) and not names.is_trial(heading.name(p))
    ]
    times = sorted({*rising, *named_times} - {p for p in columns if names.is_voltage(heading.name(p))})
    if len(times) != 1 or (not named_times and frame[columns].isna().any(axis=None)):
        return list(trains.values())
    others = [f"'{heading.name(p) or p}'" for p in frame.columns if p != times[0]]
    if len(columns) > 1 and _is_evenly_spaced(frame[times[0]]):
        raise InputError(
            f"From {heading.place} {frame.index[0]} on, times are evenly spaced with a value beside each. "
            "That is a sampled signal, such as voltages, not spike times. Detect the spikes first."
        )
    notice(f"Reading column '{trains[times[0]].name}' as one unit, and ignoring {', '.join(others[:5])}.")
    return [_only_train(frame[times[0]], heading)]


def _is_evenly_spaced(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and cells.is_time_axis(column.to_numpy(float))


def read_grid(frame: pd.DataFrame, heading: Heading) -> list[Train]:
    """A sheet or matrix, whose trains may run along its rows as well as down its columns."""
    if len(heading.names) <= 1 and frame.shape[1] > len(frame):
        rows = [row.dropna() for _, row in frame.iterrows()]
        titles = [str(row.iloc[0]) if len(row) and not cells.is_number(row.iloc[0]) else "" for row in rows]
        rows = [cells.tidy(row.iloc[1 if title else 0 :]) for row, title in zip(rows, titles, strict=True)]
        heading_of_row = replace(heading, place="column")
        trains = from_rows(
            [
                heading_of_row.train(
                    row.set_axis(row.index + 1), title, title or heading.name(0), padded=True
                )
                for row, title in zip(rows, titles, strict=True)
            ]
        )
        if trains:
            return trains
    return read_table(frame, heading)
