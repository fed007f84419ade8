"""Text files: decoding them, finding their layout, and cutting them into cells."""

import io
import re
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import cells, spike2, table
from bgbrian._spikes.dialect import Dialect, find_dialect
from bgbrian._spikes.heading import Heading, find_heading
from bgbrian._spikes.train import MAX_BYTES, Train, check_bytes, check_count
from bgbrian._text import decode

_COMMENT_LINE = re.compile(r'^[ \t"]*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)(.*)', re.MULTILINE)  # not #DIV/0!
_END_OF_LINE_COMMENT = re.compile(r"[ \t](?:#|%|//)[ \t].*|(?<=\d)[ \t]+#.*")
_SEPARATOR_LINE = re.compile(r'\A"?sep=.*', re.IGNORECASE)
_LINES_SAMPLED = 1000
_MOST_ROWS_OF_TRAINS = 5000
_CHARACTERS_SAMPLED = 100_000


def read_text(path: Path) -> list[Train]:
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(path.stat().st_size or MAX_BYTES + 1)
    check_bytes(len(data))  # a pipe has no size
    text = decode(data)
    del data
    if "\0" in text or re.search("[\x01-\x08\x0e-\x19]", text[:4096]):
        raise InputError("It is not text, nor any of the formats that `bgbrian spikes --help` lists.")
    check_count(text.count("\n"))
    if channels := spike2.read_channels(text):
        return channels
    text, comments = _without_comments(text)
    sample = _first_lines(text)
    if not sample:
        raise InputError("The file is empty, apart from comments." if comments else "The file is empty.")

    dialect = find_dialect(list(sample.values()))
    rows = {number: dialect.split(line) for number, line in sample.items()}
    _check_line_ends(rows)
    heading = find_heading(rows, comments.values(), dialect.split)
    body = text.split("\n", heading.first_line - 1)[-1]
    del text
    widths = [len(row) for number, row in rows.items() if number >= heading.first_line]
    trains = _read_rows(body, dialect, heading) if _may_run_along_rows(widths, heading) else []
    return trains or table.read_table(_read_cells(body, dialect, heading, widths), heading)


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    """The text with its comments blanked, so that lines keep their numbers, and the opening comments."""
    text = _SEPARATOR_LINE.sub("", text)
    last = max(text.rfind(mark) for mark in ("#", "%", "//"))
    if last < 0:
        return text, {}
    end = text.find("\n", last) + 1 or len(text)
    opening = (_COMMENT_LINE.match(line) for line in text[: min(end, _CHARACTERS_SAMPLED)].split("\n"))
    comments = {number: match[1] for number, match in enumerate(opening, 1) if match}
    return _END_OF_LINE_COMMENT.sub("", _COMMENT_LINE.sub("", text[:end])) + text[end:], comments


def _first_lines(text: str) -> dict[int, str]:
    """The first lines that hold anything, by line number. Very long ones are cut at a separator."""
    lines, number, position = {}, 1, 0
    for match in islice(re.finditer(r"^[^\n\w?]*[\w?].*", text, re.MULTILINE), _LINES_SAMPLED):
        number += text.count("\n", position, match.start())
        position, line = match.start(), match[0]
        if len(line) > _CHARACTERS_SAMPLED:
            line = line[:_CHARACTERS_SAMPLED].rstrip("0123456789.eE+-")
        lines[number] = line
    return lines


def _check_line_ends(rows: dict[int, list[str]]) -> None:
    """Several names and then all the numbers, on one line, were a table."""
    (number, row), *others = rows.items()
    are_numbers = [cells.is_number(cell) for cell in row if cell]
    if not others and not any(are_numbers[:2]) and sum(are_numbers) > len(are_numbers) / 2:
        raise InputError(
            f"Line {number} has several names and then all the values, so its line ends seem to be missing. "
            "Export it again, or give each row a line."
        )


def _may_run_along_rows(widths: list[int], heading: Heading) -> bool:
    is_wide_or_uneven = max(widths) > len(widths) or len(set(widths)) > 1
    return len(heading.names) <= 1 and max(widths) > 1 and is_wide_or_uneven


def _read_rows(body: str, dialect: Dialect, heading: Heading) -> list[Train]:
    """One train on one line, one wrapped over several, or one unit to a line. Empty otherwise."""
    lines = {number: line for number, line in enumerate(body.split("\n"), heading.first_line) if line.strip()}
    if len(lines) > _MOST_ROWS_OF_TRAINS:
        return []
    trains = []
    for number, line in lines.items():
        column = dialect.as_column(line.replace('"', ""))
        check_count(column.count("\n"))
        row = _parse(column, replace(dialect, separator="\x1f"), 1)[0].dropna()
        name = str(row.iloc[0]) if len(row) > 1 and not cells.is_number(row.iloc[0]) else ""
        row.index = pd.Index(np.full(len(row), number))
        if len(row):
            trains.append(
                heading.train(row.iloc[1 if name else 0 :], name, heading.name(0), padded=len(lines) > 1)
            )
    return table.from_rows(trains)


def _read_cells(body: str, dialect: Dialect, heading: Heading, widths: list[int]) -> pd.DataFrame:
    width = max(*widths, len(heading.names))
    is_aligned = dialect.separator == " " and min(widths) < width and not heading.has_labels
    try:
        frame = (_read_aligned_columns if is_aligned else _parse)(body, dialect, width)
    except pd.errors.ParserError as error:
        where = re.search(r"(?:line|row) (\d+)", str(error))
        line = heading.first_line + int(where[1]) - ("line" in where[0]) if where else heading.first_line
        cause = "an unclosed quote" if "EOF" in str(error) else "a value beyond the last column"
        raise InputError(f"At line {line}, there is {cause}.") from None
    frame.index += heading.first_line
    return frame


def _read_aligned_columns(body: str, dialect: Dialect, width: int) -> pd.DataFrame:
    """Where blanks both separate cells and stand for empty ones, only position tells the column."""
    if all(line.count(" ") == width - 1 for line in body.split("\n") if line.strip()):
        return _parse(body.replace(" ", "\t"), replace(dialect, separator="\t"), width)
    frame = pd.read_fwf(
        io.StringIO(body), header=None, dtype=str, skip_blank_lines=False, infer_nrows=body.count("\n") + 1
    )
    if frame.shape[1] != width:
        raise InputError(
            "Its lines hold different numbers of values and do not line up, so the columns cannot be "
            "told apart. Separate them with tabs or commas."
        )
    return frame.replace(",", ".", regex=True)


def _parse(body: str, dialect: Dialect, width: int) -> pd.DataFrame:
    """One row for each line. A column that is not all numbers comes back as text."""
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            decimal=dialect.decimal,
            names=range(width),
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
        )
    for position in frame.columns[[dtype.kind not in "iuf" for dtype in frame.dtypes]]:
        frame[position] = cells.tidy(frame[position], dialect.decimal)
    return frame
