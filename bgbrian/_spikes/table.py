"""Finding the units in a table: one to a column, one to a row, or a column of times beside their labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bgbrian._messages import InputError, notice
from bgbrian._spikes import asides, cells, labels, mend, names, shapes
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.train import Train, check_count

_MOST_COLUMNS_BESIDE_LABELS = 200


def read_table(frame: pd.DataFrame, heading: Heading) -> list[Train]:
    """`frame` has the columns 0, 1, ... and line numbers as its index."""
    filled = frame.notna()
    frame = frame.loc[filled.any(axis=1), [p for p in frame.columns if filled[p].any() or heading.name(p)]]
    columns = list(frame.columns)
    if len(columns) > 1 and _is_row_count(frame[columns[0]], heading.name(columns[0])):
        del columns[0]
    if len(columns) == 1:
        return [_only_train(frame[columns[0]], heading)]

    heading, columns = _with_stated_clock(frame, columns, heading)
    named_times = [p for p in columns if names.is_time(heading.name(p))]
    declared = [p for p in columns if labels.are_named_labels(heading.name(p), frame[p].to_numpy())]
    if not declared and not named_times:
        declared = _unnamed_labels(frame[columns], heading)
    rest = [p for p in columns if p not in declared and not cells.is_text(frame[p])]
    rest = [p for p in rest if not (names.is_label(heading.name(p)) and _is_whole(frame[p].dropna()))]
    if not rest and not named_times:
        raise InputError("None of its columns holds times.")
    if trains := _by_label(frame[columns], named_times or rest, declared, heading):
        return trains
    return _by_column(frame, sorted({*rest, *named_times}), named_times, heading)


def _with_stated_clock(
    frame: pd.DataFrame, columns: list[int], heading: Heading
) -> tuple[Heading, list[int]]:
    """A column may give the time unit or the sampling rate on every row. It is then no column of data."""
    for position in columns[: len(heading.names)]:
        title, column = heading.name(position), frame[position].dropna()
        if not (names.is_time_unit_field(title) or names.is_rate_field(title)) or column.nunique() != 1:
            continue
        value = str(column.iloc[0])
        if tick := names.TICK_MS.get("".join(names.words(value))):
            heading = replace(heading, tick_ms=tick)
        elif rate := names.stated_sample_rate(f"{title} {value}"):
            heading = replace(heading, sample_rate=rate)
        else:
            continue
        columns = [other for other in columns if other != position]
    return heading, columns


def from_rows(rows: list[Train]) -> list[Train]:
    """Rows of times as one train if each takes up where the last ended, or else as one unit each.

    Empty if the rows are not in order, and so are no trains.
    """
    if len(rows) <= 1:
        return rows
    if not all(shapes.mostly_rises(row.values) for row in rows):
        return []
    values = np.concatenate([row.values for row in rows])
    if not any(row.name for row in rows) and np.all(values[1:] >= values[:-1]):
        return [replace(rows[0], values=values, lines=None)]
    first_values = np.array([row.values[0] for row in rows if len(row.values)])
    if max(len(row.values) for row in rows) <= len(rows) and shapes.mostly_rises(first_values):
        return []  # ragged columns
    if all(len(row.values) == 3 and not np.any(row.values[:2] % 1) for row in rows):
        return []  # channel, unit, time
    return [replace(row, name=row.name or str(number)) for number, row in enumerate(rows)]


def _only_train(column: pd.Series, heading: Heading) -> Train:
    title = heading.name(int(column.name))
    mend.check_name(title, longest_voltage=len(title))
    return heading.train(column, "" if names.is_time(title) else title, title, padded=False)


def _is_row_count(column: pd.Series, title: str) -> bool:
    if column.dtype.kind not in "iuf" or len(column) < 2 or column.iloc[0] not in (0, 1):
        return False
    names_units = names.is_label(title) and not names.may_number_spikes(title)
    return not names_units and not names.is_time(title) and bool(np.all(np.diff(column) == 1))


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and shapes.is_whole(column.to_numpy())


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

    positions: list[int] = []
    for position, column in frame.items():
        if names.is_voltage(heading.name(position)) or not is_label(column):
            break
        if positions and _is_evenly_spaced(_of_first_unit(frame, positions)[position]):
            break  # a time axis, over again for each cell
        positions.append(position)
    if len(positions) == frame.shape[1]:
        positions.pop()
    if not positions and frame.shape[1] <= 3 and not _is_evenly_spaced(frame.iloc[:, 0]):
        positions = [position for position in frame.columns[1:] if is_label(frame[position])]
    return positions


def _of_first_unit(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    opening = frame.head(100_000)
    rows = opening[(opening[positions] == opening[positions].iloc[0]).all(axis=1)]
    return rows if len(rows) >= shapes.LONG else rows.head(0)


def _by_label(
    frame: pd.DataFrame, possible_times: list[int], declared: list[int], heading: Heading
) -> list[Train]:
    """Empty if no column labels the times."""
    if not declared:  # the columns may then be units, of which only some are filled
        possible_times = [p for p in possible_times if frame[p].count() >= 0.9 * len(frame)]
        if not possible_times or len(possible_times) > _MOST_COLUMNS_BESIDE_LABELS:
            return []
    check_count(len(frame))
    titles = {p: heading.name(p) or f"column {p + 1}" for p in frame.columns}
    columns = {
        p: labels.Column(titles[p], frame[p].to_numpy(), is_label=p in declared) for p in frame.columns
    }
    titled = [p for p in possible_times if heading.name(p)]  # pandas leaves its index without a title
    time = _time_column(columns, titled or possible_times, declared)
    beside = [replace(column, leads=p < time) for p, column in columns.items() if p != time]
    has_trials = any(map(names.is_trial, heading.names))
    if not (declared or has_trials or any(map(labels.may_be_labels, beside))):
        return []
    if frame[time].hasnans:
        raise InputError(f"At {heading.place} {frame[time].isna().idxmax()}, the time is missing.")
    whole = replace(_only_train(frame[time], heading), name="", variable=titles[time])
    _refuse_samples(whole.values, beside, f"{heading.place} {frame.index[0]}")
    if len(declared) > 1 and not heading.names:  # channel and unit, as Plexon writes them
        beside = [column for column in beside if column.is_declared]
    return labels.split(whole, beside)


def _time_column(columns: dict[int, labels.Column], possible: list[int], declared: list[int]) -> int:
    """The first that has the plainest name for spike times, is in order, and gives its unit."""
    if len(possible) == 1:
        return possible[0]
    groups = [column for p, column in columns.items() if p in declared or names.is_trial(column.title)]

    def merit(position: int) -> tuple[int, ...]:
        title, values = columns[position].title, columns[position].values
        is_in_order = values.dtype.kind not in "iuf" or labels.are_in_order(values, groups)
        if names.is_time(title):
            return -names.other_words(title), is_in_order, names.tick_ms(title) is not None
        return is_in_order and not labels.may_be_labels(columns[position]), not names.is_trial(title)

    return max(possible[:_MOST_COLUMNS_BESIDE_LABELS], key=merit)


def _refuse_samples(times: np.ndarray, beside: list[labels.Column], where: str) -> None:
    if signal := labels.sampled_signal(times, beside):
        kind = "a sampled signal, such as voltages, not spike times. Detect the spikes first"
        if shapes.is_counts(signal.values):
            kind = "a binned train, not spike times. Save the times of its spikes"
        raise InputError(
            f"From {where} on, it has a time axis with a value of '{signal.title}' beside each time. "
            f"That is {kind}."
        )


def _by_column(
    frame: pd.DataFrame, columns: list[int], named_times: list[int], heading: Heading
) -> list[Train]:
    trains = {
        p: heading.train(frame[p], heading.name(p) or str(p), heading.name(p), padded=True) for p in columns
    }
    check_count(sum(len(train.values) for train in trains.values()))
    is_ragged = frame[columns].isna().any(axis=None)
    rising = {
        p for p in columns if shapes.mostly_rises(trains[p].values) and not names.is_trial(heading.name(p))
    }
    if is_ragged or rising.isdisjoint(named_times):
        rising |= set(named_times)
    rising |= {p for p in named_times[:1] if not names.other_words(heading.name(p))}
    rising -= {p for p in columns if named_times and not len(trains[p].values)} - set(named_times)
    times = [p for p in sorted(rising) if p in named_times or not names.is_measurement(heading.name(p))]
    beside = [labels.Column(trains[p].name, frame[p].to_numpy()) for p in columns if p not in times[:1]]
    is_axis_first = len(times) == 1 or (len(frame) >= shapes.LONG and times[:1] == named_times[:1])
    if times and is_axis_first and not is_ragged and frame[times[0]].dtype.kind in "iuf":
        _refuse_samples(frame[times[0]].to_numpy(), beside, f"{heading.place} {frame.index[0]}")
    if len(times) != 1 or (not named_times and is_ragged):
        return asides.without_copies(list(trains.values()))
    if others := [f"'{heading.name(p) or p}'" for p in frame.columns if p != times[0]]:
        notice(f"Reading column '{trains[times[0]].name}' as one unit, and ignoring {', '.join(others[:5])}.")
    title = heading.name(times[0]) or f"column {times[0] + 1}"
    return [replace(_only_train(frame[times[0]], heading), variable=title)]


def _is_evenly_spaced(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and shapes.is_time_axis(column.to_numpy(float))


def read_grid(frame: pd.DataFrame, heading: Heading) -> list[Train]:
    """A sheet or matrix, whose trains may run along its rows as well as down its columns."""
    if len(heading.names) <= 1 and frame.shape[1] > len(frame):
        rows = [row.dropna() for _, row in frame.iterrows()]
        titles = [str(row.iloc[0]) if len(row) and not cells.is_number(row.iloc[0]) else "" for row in rows]
        rows = [cells.tidy(row.iloc[1 if title else 0 :]) for row, title in zip(rows, titles, strict=True)]
        heading_of_row = replace(heading, place="column")
        along_rows = [
            heading_of_row.train(row.set_axis(row.index + 1), title, title or heading.name(0), padded=True)
            for row, title in zip(rows, titles, strict=True)
        ]
        if trains := from_rows(along_rows):
            return trains
    return read_table(frame, heading)
