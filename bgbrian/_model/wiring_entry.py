"""Reading the keys `hears`, `weights` and `delay` of a projection."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bgbrian._messages import InputError, unknown
from bgbrian._model.files import Files, check_table
from bgbrian._model.spread import is_spread, read_spread
from bgbrian._model.units import parse_unit
from bgbrian._model.wiring import Wiring, WiringRule
from bgbrian._model.wiring_table import read_wiring_table

_RULES: dict[str, Any] = {
    "offsets": list,
    "probability": (int, float),
    "count": int,
    "permutations": int,
    "file": str,
}
_READABLE = dict.fromkeys(("i", "j", "N_pre", "N_post"), "1")
_MOST_LISTED = 100_000_000  # synapses of one projection, which need over 20 GB to run


def read_rule(
    files: Files, where: str, entry: Mapping[str, Any], source_size: int, target_size: int
) -> WiringRule:
    hears = entry.get("hears", "one_to_one")
    if isinstance(hears, dict):
        rule = _from_table(files, entry, source_size, target_size)
    elif isinstance(hears, str):
        rule = WiringRule(_named(hears, source_size, target_size))
    else:
        rule = WiringRule(_listed(entry["source"], hears, source_size, target_size))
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
        targets = _each_target(target_size, len(value))
        sources = (targets + np.tile(value, target_size)) % source_size
        return WiringRule(Wiring(sources, targets, np.ones(len(targets))), share=share)
    if kind == "file":
        return WiringRule(read_wiring_table(*files.read_data(value), source_size, target_size), share=share)
    return WiringRule(share=share, **{kind: value})


def _each_target(target_size: int, times: int) -> np.ndarray:
    """The targets of the synapses, if each cell hears so many sources."""
    if target_size * times > _MOST_LISTED:
        raise InputError(
            f"hears makes {target_size * times:,} synapses, and the limit is {_MOST_LISTED:,}. "
            "Use fewer cells, or let each hear only some, as with hears = { count = 100 }."
        )
    return np.repeat(np.arange(target_size), times)


def _named(hears: str, source_size: int, target_size: int) -> Wiring:
    if hears == "one_to_one":
        if source_size != target_size:
            raise InputError(
                f"one_to_one needs equal sizes, not {source_size} and {target_size}. Give 'hears'."
            )
        cells = _each_target(target_size, 1)
        return Wiring(cells, cells.copy(), np.ones(target_size))
    if hears != "all":
        raise unknown("wiring", hears, ["one_to_one", "all"])
    targets = _each_target(target_size, source_size)
    return Wiring(np.tile(np.arange(source_size), target_size), targets, np.ones(len(targets)))


def _listed(population: str, rows: list[Any], source_size: int, target_size: int) -> Wiring:
    if len(rows) != target_size or not all(isinstance(row, list) for row in rows) or not any(rows):
        raise InputError(f"hears must hold one list of sources for each of the {target_size} target cells.")
    for target, row in enumerate(rows):
        for source in row:
            if type(source) is not int or not 0 <= source < source_size:
                raise InputError(
                    f"cell {target} hears {source!r}, but the indices of {population} run from 0 to "
                    f"{source_size - 1}."
                )
    targets = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Wiring(np.array([source for row in rows for source in row]), targets, np.ones(len(targets)))
