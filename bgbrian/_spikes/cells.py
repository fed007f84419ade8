"""The cells of a table, as numbers where they are numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bgbrian._messages import InputError

_NUMBER = re.compile(r"[-+]?((\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|inf|nan)", re.IGNORECASE)
_GROUPED = {".": r"[-+]?\d{1,3}([,' \u202f]\d{3})+(\.\d*)?", ",": r"[-+]?\d{1,3}([.' \u202f]\d{3})+(,\d*)?"}
_SECTIONS = " The times begin anew there, as under a second header. Give each unit a column or a file."
_PADDING = ["nan", "na", "n/a", "#n/a", "null", "none", "-", "--"]


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def is_failed_number(cell: str) -> bool:
    """What a spreadsheet or script leaves where it could not compute a value. It is never a name."""
    return bool(re.fullmatch(r"#\S+[!?]|#N/A|Err:\d+|NA|N/A|null|None", cell, re.IGNORECASE))


def tidy(column: pd.Series, decimal: str = ".") -> pd.Series:
    """A column of mixed cells as numbers if all are, or else as trimmed text. Empty cells are NaN."""
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct, dtype=object).map(lambda cell: _plain(cell, decimal))
    values = pd.to_numeric(text, errors="coerce")
    if values.count() == text.count():
        return pd.Series(np.append(values.to_numpy(float), np.nan)[codes], column.index)
    return pd.Series(np.append(text.to_numpy(object), np.nan)[codes], column.index, dtype=object)


def _plain(cell: Any, decimal: str) -> str | None:
    text = str(cell).replace("\u00a0", " ").strip()
    if isinstance(cell, str) and text[:1] in tuple("+-0123456789,'"):
        bare = text.removeprefix("'")  # a spreadsheet's mark for a number kept as text
        if re.fullmatch(_GROUPED[decimal], bare):
            bare = re.sub(rf"[^-+\deE{decimal}]", "", bare)
        if is_number(bare):
            return bare.replace(decimal, ".")
    return text or None


def is_text(column: pd.Series) -> bool:
    """Whether the column holds names, rather than numbers with perhaps a faulty cell."""
    if column.dtype.kind in "iuf":
        return False
    first = column.dropna().head(200)
    first = first[~first.str.lower().isin(_PADDING)]
    return 2 * sum(map(is_number, first)) < len(first)


def numbers(column: pd.Series, *, padded: bool, place: str = "line") -> pd.Series:
    """The column without its empty cells. If `padded`, NaN or zeros may fill its end."""
    column = column.dropna() if column.hasnans else column
    if column.dtype.kind not in "iuf":
        values = pd.to_numeric(column, errors="coerce")
        faulty = values.isna().to_numpy()
        if padded:
            filler = column.str.lower().isin(_PADDING).to_numpy()
            faulty = faulty & ~np.logical_and.accumulate(filler[::-1])[::-1]
        if faulty.any():
            position = faulty.argmax()
            before, after = values.iloc[:position].dropna(), values.iloc[position:].dropna()
            begins_anew = len(before) and len(after) and after.iloc[0] < before.iloc[-1]
            raise InputError(
                f"At {place} {column.index[position]}, {column.iloc[position][:40]!r} is not a number."
                + (_SECTIONS if begins_anew else "")
            )
        column = values.dropna()
    if padded and len(column) > 1 and column.iloc[-1] == 0:
        column = column.iloc[: len(np.trim_zeros(column.to_numpy(), "b"))]
    return column
