"""What stands above a table's data: titles, comments and the names of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import cells, names
from bgbrian._spikes.train import Train


@dataclass(frozen=True)
class Heading:
    names: tuple[str, ...] = ()
    first_line: int = 1  # of the data
    tick_ms: float | None = None  # from a title or comment
    place: str = "line"
    sample_rate: float | None = None  # from a title or comment

    @property
    def has_labels(self) -> bool:
        return any(map(names.is_label, self.names))

    def name(self, position: int) -> str:
        return self.names[position] if position < len(self.names) else ""

    def train(self, column: pd.Series, name: str, title: str, *, padded: bool) -> Train:
        """The times in a column whose header is `title`."""
        column = cells.numbers(column, padded=padded, place=self.place)
        train = names.labelled_train(column.to_numpy(float), name, title)
        tick = train.tick_ms or (None if train.in_samples else self.tick_ms)
        where = {"lines": column.index, "place_name": self.place, "variable": title}
        return replace(train, tick_ms=tick, sample_rate=self.sample_rate, **where)


def find_heading(
    rows: dict[int, list[str]], comments: Iterable[str] = (), split: Callable[[str], list[str]] = str.split
) -> Heading:
    """The heading of a table, from its first rows by line number."""
    rows = {number: _trimmed(row) for number, row in rows.items() if any(row)}
    first = _first_data_line(rows)
    above = [row for number, row in rows.items() if number < first]
    width = max(len(row) for number, row in rows.items() if number >= first)
    comments = list(comments)
    remarks = [" ".join(row) for row in above] + comments
    ticks = {tick for remark in remarks if (tick := names.stated_tick_ms(remark))}

    header = above[-1] if above and (len(above[-1]) >= width or _names_a_time(above[-1])) else []
    if len(above) > 1 and _is_row_of_units(above[-1]) and len(above[-2]) >= len(above[-1]):
        units = above[-1] + [""] * len(above[-2])
        header = [f"{name} {unit}".strip() for name, unit in zip(above[-2], units, strict=False)]
    elif header and len(header) > width and _is_sentence(header, width):
        header = [" ".join(header)] if not any(map(cells.is_number, header)) else []
    if len(header) > width and any(map(cells.is_number, header)) and not all(map(cells.is_number, header)):
        header = []  # a title
    if not header and comments:  # numpy.savetxt writes its header as a comment
        last = _trimmed(split(comments[-1].strip()))
        if len(last) == width and _names_a_time(last) and not re.search(r"[:=]", comments[-1]):
            header = last
    rates = {rate for remark in remarks if (rate := names.stated_sample_rate(remark))}
    tick, rate = (stated.pop() if len(stated) == 1 else None for stated in (ticks, rates))
    return Heading(_joined_with_units(header), first, tick, sample_rate=rate)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((position + 1 for position, cell in enumerate(row) if cell), default=0)]


def _text_positions(row: list[str]) -> frozenset[int]:
    return frozenset(position for position, cell in enumerate(row) if cell and not cells.is_number(cell))


def _first_data_line(rows: dict[int, list[str]]) -> int:
    """The first row with numbers where most rows have them."""
    numeric = {number: row for number, row in rows.items() if any(map(cells.is_number, row))}
    if not numeric:
        if len(rows) < 2:
            raise InputError("There are no spike times in it: it holds no number.")
        number, row = list(rows.items())[1]
        raise InputError(f"It holds no number. At line {number}, {' '.join(row)[:40]!r} is not one.")
    usual = Counter(map(_text_positions, reversed(numeric.values()))).most_common(1)[0][0]
    first = next(number for number, row in numeric.items() if _text_positions(row) <= usual)

    # A header further down shows that the rows above it were titles that happen to hold numbers.
    opening = list(rows.items())[:20]
    headers = [n for n, row in opening if n > first and n not in numeric and _names_a_time(row)]
    before = [row for number, row in opening if number < first]
    if headers and headers[0] < max(numeric) and not (before and _names_a_time(before[-1])):
        return next(number for number in numeric if number > headers[0])
    later = [row for number, row in numeric.items() if number > first]
    if first == min(rows) and later and _numbers_its_columns(numeric[first], later[0]):
        return next(number for number in numeric if number > first)
    above = [number for number in rows if number < first]
    while len(above) > 1 and all(map(cells.is_failed_number, rows[above[-1]] + rows[above[-2]])):
        above.pop()
    if above and _is_faulty_data(rows[above[-1]], rows[first], usual, rows[above[-2]] if above[1:] else []):
        return above[-1]
    for number, row in opening:  # a mistyped first time must not pass for a title
        if number < first and any(
            re.fullmatch(r"\d+[.,]\w{1,12}", row[p]) for p in _text_positions(row) - usual
        ):
            return number
    return first


def _is_faulty_data(row: list[str], below: list[str], usual: frozenset[int], over: list[str]) -> bool:
    """A first row with one bad or empty cell, which must not be lost by passing for the header."""
    faults = _text_positions(row) - usual
    if any(cells.is_failed_number(row[position]) for position in faults):
        return True
    if len(row) > len(below) or len(faults) > 1 or _names_a_time(row) or _is_row_of_units(row):
        return False
    numbers = [cell for cell in row if cells.is_number(cell)]
    # Over a single column, `Spike times` may be a title and the next line the unit's name.
    is_header = len(below) > 1 or (
        bool(over) and " " not in over[0].split(" (")[0] and over[0].lower() != "spikes"
    )
    is_under_a_header = is_header and len(over) == len(below) and _names_a_time(over)
    return is_under_a_header or len(numbers) > 1 or any(re.search("[.,]", cell) for cell in numbers)


def _numbers_its_columns(row: list[str], next_row: list[str]) -> bool:
    """A header of `0,1,2` above times, as pandas writes for columns without names."""
    filled = [cell for cell in row if cell]
    counts = any(filled == [str(first + n) for n in range(len(filled))] for first in (0, 1))
    below = [cell for cell, name in zip(next_row, row, strict=False) if name]
    return len(row) > 1 and counts and all(re.search("[.,]", cell) for cell in below)


def _names_a_time(row: list[str]) -> bool:
    return any(map(names.is_time, row)) and not any(map(cells.is_number, row))


def _is_row_of_units(row: list[str]) -> bool:
    found = [names.words(cell) for cell in row]
    return all(len(words) <= 1 for words in found) and any(map(names.tick_ms, row))


def _is_sentence(header: list[str], width: int) -> bool:
    """Words that a separator has cut up, rather than the names of columns that have no spikes."""
    return width == 1 and not any(map(names.is_label, header)) and sum(map(names.is_time, header)) > 0


def _joined_with_units(header: list[str]) -> tuple[str, ...]:
    """Where blanks separate columns, `time (ms)` arrives as two cells."""
    joined: list[str] = []
    for cell in header:
        if joined and cell[:1] in ("(", "["):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return tuple(joined)
