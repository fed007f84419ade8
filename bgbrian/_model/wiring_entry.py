"""Reading the keys `hears`, `weights` and `delay` of a projection."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bgbrian._messages import InputError, unknown
from bgbrian._model.files import Files, check_table
from bgbrian._model.spread import is_spread, read_spread
from bgbrian._model.units import parse_unit
from bgbrian._model.wiring import Wiring, WiringRule

_RULES: dict[str, Any] = {
    "offsets": list,
    "probability": (int, float),
    "count": int,
    "permutations": int,
    "file": str,
}
_READABLE = dict.fromkeys(("i", "j", "N_pre", "N_post"), "1")
_COLUMNS = ("source", "target", "weight", "delay")


def read_rule(
    files: Files, where: str, entry: Mapping[str, Any], source_size: int, target_size: int
) -> WiringRule:
    hears = entry.get("hears", "one_to_one")
    if isinstance(hears, dict):
        rule = _from_table(files, entry, source_size, target_size)
    else:
        rule = WiringRule(_listed(entry["source"], _rows(hears, source_size, target_size), source_size))
    longest = np.bincount(rule.listed.targets).max() if rule.listed else rule.count + rule.permutations
    spreads = {}
    for key, field, unit in (("weights", "weights", parse_unit("")), ("delay", "delays", parse_unit("ms"))):
        value = entry.get(key)
        if isinstance(value, list) and (len(value) != longest or not all(map(_is_finite, value))):
            raise InputError(
                f"{key} must hold one number for each place in the longest list of hears."
                + (" With a probability, give an expression." if rule.probability else "")
            )
        if value is not None and (key == "weights" or is_spread(value, unit)):
            spreads[field] = read_spread(where, key, value, unit, _READABLE)
    if "delay" in entry and rule.listed and rule.listed.delays_ms is not None:
        raise InputError("the file gives the delays, so delay would have no effect.")
    return replace(rule, **spreads)  # type: ignore[arg-type]


def _is_finite(value: Any) -> bool:
    return isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value))


def _from_table(files: Files, entry: Mapping[str, Any], source_size: int, target_size: int) -> WiringRule:
    hears = entry["hears"]
    check_table("hears", hears, _RULES | {"share": (int, float)})
    if len(hears.keys() & _RULES.keys()) != 1:
        raise InputError(f"hears needs just one of: {', '.join(_RULES)}.")
    ((kind, value),) = [(key, hears[key]) for key in _RULES if key in hears]
    for key in ("share", "probability"):
        if not 0 <= hears.get(key, 1) <= 1:
            raise InputError(f"hears.{key} must lie between 0 and 1, not {hears[key]}.")
    if kind in ("offsets", "permutations") and source_size != target_size:
        raise InputError(f"hears.{kind} needs equal sizes, not {source_size} and {target_size}.")
    most = source_size - (entry["source"] == entry["target"])
    if kind in ("count", "permutations") and not 1 <= value <= (most if kind == "count" else source_size):
        raise InputError(f"hears.{kind} must lie between 1 and {most}, the cells that there are to hear.")
    share = hears.get("share", 1.0)
    if kind == "offsets":
        if not value or not all(type(offset) is int for offset in value):
            raise InputError("hears.offsets must be a list of whole numbers.")
        targets = np.repeat(np.arange(target_size), len(value))
        sources = (targets + np.tile(value, target_size)) % source_size
        return WiringRule(Wiring(sources, targets, np.ones(len(targets))), share=share)
    if kind == "file":
        return WiringRule(_from_csv(*files.read_data(value), source_size, target_size), share=share)
    return WiringRule(share=share, **{kind: value})


def _rows(hears: Any, source_size: int, target_size: int) -> list[list[int]]:
    if hears == "one_to_one":
        if source_size != target_size:
            raise InputError(
                f"one_to_one needs equal sizes, not {source_size} and {target_size}. Give 'hears'."
            )
        return [[cell] for cell in range(target_size)]
    if hears == "all":
        return [list(range(source_size))] * target_size
    if isinstance(hears, str):
        raise unknown("wiring", hears, ["one_to_one", "all"])
    if len(hears) != target_size or not all(isinstance(row, list) for row in hears) or not any(hears):
        raise InputError(f"hears must hold one list of sources for each of the {target_size} target cells.")
    return hears


def _listed(population: str, rows: list[list[int]], source_size: int) -> Wiring:
    for target, row in enumerate(rows):
        for source in row:
            if type(source) is not int or not 0 <= source < source_size:
                raise InputError(
                    f"cell {target} hears {source!r}, but the indices of {population} run from 0 to "
                    f"{source_size - 1}."
                )
    targets = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Wiring(np.array([source for row in rows for source in row]), targets, np.ones(len(targets)))


def _from_csv(label: str, text: str, source_size: int, target_size: int) -> Wiring:
    """A row for each synapse, under a heading that names the columns."""
    lines = text.split("\n")
    heading = next(
        (k for k, line in enumerate(lines[:50]) if {"source", "target"} <= set(_words(line))), None
    )
    if heading is None:
        raise InputError(f"{label} needs a heading such as: {','.join(_COLUMNS)}. The last two are optional.")
    separator = next((mark for mark in ";\t,|" if mark in lines[heading]), r"\s+")
    options = {
        "sep": separator,
        "dtype": str,
        "skip_blank_lines": False,
        "skipinitialspace": True,
        "index_col": False,
    }
    try:
        table = pd.read_csv(io.StringIO("\n".join(lines[heading:])), keep_default_na=False, **options)
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"Cannot read {label} as a table: {error}") from None
    table = table.fillna("").map(str.strip).rename(columns=lambda name: name.strip().lower())
    table = table.loc[
        (table != "").any(axis=1) & ~table.iloc[:, 0].str.startswith("#"),
        (table != "").any() | table.columns.isin(_COLUMNS),
    ]
    if table.empty or not {"source", "target"} <= set(table.columns):
        raise InputError(f"{label} holds no synapses.")
    columns = {}
    limits = {"source": (0, source_size - 1), "target": (0, target_size - 1), "delay": (0, np.inf)}
    for name in table.columns:
        if name not in _COLUMNS:
            raise InputError(f"{label}: {unknown('column', name, _COLUMNS)}")
        written = table[name] if separator == "," else table[name].str.replace(",", ".")
        numbers = pd.to_numeric(written, errors="coerce").to_numpy(float)
        low, high = limits.get(name, (-np.inf, np.inf))
        is_index = name in ("source", "target")
        fits = (
            np.isfinite(numbers)
            & (numbers >= low)
            & (numbers <= high)
            & ((numbers == np.floor(numbers)) | (not is_index))
        )
        if not fits.all():
            row = table.index[fits.argmin()]
            wanted = (
                f"a cell from 0 to {high}"
                if is_index
                else "a number" + " of ms, 0 or more" * (name == "delay")
            )
            raise InputError(
                f"{label}, line {heading + row + 2}: {name} must be {wanted}, not '{table[name][row]}'."
            )
        columns[name] = numbers.astype(int) if is_index else numbers
    return Wiring(
        columns["source"], columns["target"], columns.get("weight", np.ones(len(table))), columns.get("delay")
    )


def _words(line: str) -> list[str]:
    return "".join(letter if letter.isalnum() else " " for letter in line.lower()).split()
