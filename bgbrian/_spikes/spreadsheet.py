"""Excel workbooks. Formulas are never evaluated: their saved values are read."""

import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bgbrian._messages import InputError, notice
from bgbrian._spikes import cells, table
from bgbrian._spikes.heading import find_heading
from bgbrian._spikes.train import Train, check_bytes, optional_package

_ROWS_SAMPLED = 1000


def read_xlsx(path: Path) -> list[Train]:
    openpyxl = optional_package("openpyxl")
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles, which are unused
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: rows for sheet in workbook.worksheets if (rows := _rows(sheet))}

    found, faults = {}, []
    for title, rows in sheets.items():
        try:
            found[title] = _read_sheet(rows)
        except InputError as error:
            if (
                any(isinstance(cell, int | float) for row in rows.values() for cell in row)
                or len(sheets) == 1
            ):
                faults.append(f"Sheet '{title}': {error}")
    if faults and not found:
        raise InputError(faults[0])
    for fault in faults:
        notice(f"skipped a sheet. {fault}")
    if len(found) == 1 and not faults:
        return next(iter(found.values()))
    return [
        replace(train, name=f"{title}:{train.name}" if train.name else title)
        for title, trains in found.items()
        for train in trains
    ]


def _rows(sheet: Any) -> dict[int, tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong extent
    return {
        number: row
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1)
        if any(cell is not None for cell in row) and not str(row[0]).startswith("# ")
    }


def _read_sheet(rows: dict[int, tuple[Any, ...]]) -> list[Train]:
    sample = {
        number: ["" if cell is None else str(cell).strip() for cell in rows[number]]
        for number in list(rows)[:_ROWS_SAMPLED]
    }
    heading = replace(find_heading(sample), place="row")
    data = {number: row for number, row in rows.items() if number >= heading.first_line}
    width = max([len(heading.names), *map(len, data.values())])
    padded = [row + (None,) * (width - len(row)) for row in data.values()]
    frame = pd.DataFrame(padded, index=list(data), columns=range(width), dtype=object)
    for position in frame.columns:
        has_commas = any(
            isinstance(cell, str) and "," in cell and "." not in cell for cell in frame[position]
        )
        frame[position] = cells.tidy(frame[position], "," if has_commas else ".")
    return table.read_grid(frame, heading)
