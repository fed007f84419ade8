"""Reading a table of synapses: a row for each, under a heading that names the columns."""

import csv
import io
import re

import numpy as np
import pandas as pd

from bgbrian._messages import InputError, unknown
from bgbrian._model.files import blaming
from bgbrian._model.units import parse_unit, to_number
from bgbrian._model.wiring import Wiring

_COLUMNS = ("source", "target", "weight", "delay")
_LINES_ABOVE_HEADING = 50
_ROW_NUMBERS = re.compile(r"|index|unnamed: \d+")  # as pandas and R name them
_WITH_UNIT = re.compile(r"(weight|delay)[\s_/(\[]+(?:in[\s_])?(.+?)[)\]]?", re.IGNORECASE)


def read_wiring_table(label: str, text: str, source_size: int, target_size: int) -> Wiring:
    """`label` names the file in messages. Delays are in ms, unless their heading has another unit."""
    lines = text.split("\n")
    first_line, separator, titles = _heading(label, lines)
    table = _cells(label, lines[first_line - 1 :], first_line, separator, len(titles))
    if table.empty:
        raise InputError(f"{label} holds no synapses.")
    limits = {"source": source_size - 1, "target": target_size - 1}
    columns: dict[str, np.ndarray] = {}
    for position, cells in table.items():
        title = titles[position] if position < len(titles) else ""
        if not position and _ROW_NUMBERS.fullmatch(title.lower()):
            continue
        if not (title.lower().startswith(_COLUMNS) or (cells != "").any()):
            continue
        if not title:
            _refuse_stray_value(label, cells[cells != ""], separator)
        with blaming(label):
            name, factor = _name_and_factor(title)
        if name in columns:
            raise InputError(f"{label} has two columns of {name}.")
        columns[name] = factor * _numbers(label, name, cells, limits.get(name))
    sources, targets = columns["source"].astype(int), columns["target"].astype(int)
    return Wiring(sources, targets, columns.get("weight", np.ones(len(table))), columns.get("delay"))


def _heading(label: str, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of the line after it, its separator, and its titles."""
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADING], start=1):
        line = line.removeprefix("#").lstrip(" ")  # numpy.savetxt writes it as a comment
        separator = next((mark for mark in ";\t,|" if mark in line), " ")
        if separator == " ":
            line = re.sub(r" +(?=[(\[])", "", line)
        cells = next(csv.reader([line.rstrip()[:10_000]], delimiter=separator, skipinitialspace=True), [])
        titles = [cell.strip() for cell in cells]
        is_prose = separator == " " and not all(title.lower().startswith(_COLUMNS) for title in titles)
        if {"source", "target"} <= set(map(str.lower, titles)) and not is_prose:
            return number + 1, separator, titles
    raise InputError(f"{label} needs a heading such as: {','.join(_COLUMNS)}. The last two are optional.")


def _cells(label: str, lines: list[str], first_line: int, separator: str, width: int) -> pd.DataFrame:
    """The rows that hold anything, as text and by line number, with a column for every value in them."""
    rows = ["" if line.lstrip(' \t"').startswith("#") else line for line in lines]
    counts = (len(row.split()) if separator == " " else row.count(separator) + 1 for row in rows)
    columns = range(max(width, *counts, 0))
    if len(columns) > 1000:
        raise InputError(f"{label} has a row of {len(columns):,} values. Give each synapse a line.")
    try:
        table = pd.read_csv(
            io.StringIO("\n".join([*rows, "\n"])),
            sep=r"\s+" if separator == " " else separator,
            names=columns,
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        raise InputError(f"{label} has a quote that is never closed.") from None
    table = table.fillna("").apply(lambda cells: cells.str.strip()).set_axis(table.index + first_line)
    return table[(table != "").any(axis=1)]


def _refuse_stray_value(label: str, strays: pd.Series, separator: str) -> None:
    advice = " Write decimals with a point, or separate the columns with semicolons." * (separator == ",")
    fault = f"the heading names no column for the value '{strays.iloc[0]}'"
    raise InputError(f"{label}, line {strays.index[0]}: {fault}.{advice}")


def _name_and_factor(title: str) -> tuple[str, float]:
    """`Delay (s)` gives delay, and the 1000 that turns its values into ms."""
    match = _WITH_UNIT.fullmatch(title)
    name = (match[1] if match else title).lower()
    if name not in _COLUMNS:
        raise unknown("column", title, _COLUMNS)
    if match and name == "weight":
        raise InputError(
            f"a weight is a pure factor, so '{title}' has no meaning. Give the unit to the synapse."
        )
    return name, to_number(title, f"1 {match[2].lower()}", parse_unit("ms")) if match else 1.0


def _numbers(label: str, name: str, cells: pd.Series, last_cell: int | None) -> np.ndarray:
    written = cells.str.replace(",", ".")
    numbers = pd.to_numeric(written, errors="coerce").to_numpy(float)
    fits, wanted = np.isfinite(numbers), "a number"
    if name == "delay":
        fits, wanted = fits & (numbers >= 0), "a number, 0 or more"
    elif last_cell is not None:
        fits &= (numbers >= 0) & (numbers <= last_cell) & (numbers == np.floor(numbers))
        wanted = f"a cell from 0 to {last_cell}"
    if not fits.all():
        line = cells.index[fits.argmin()]
        raise InputError(f"{label}, line {line}: {name} must be {wanted}, not '{cells[line]}'.")
    return written.to_numpy(object).astype(float)  # pandas's own conversion can miss the last digit
