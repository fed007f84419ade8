"""The units tables of an NWB file, with the intervals in which each unit was observed."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes import observed
from bgbrian._spikes.train import Train, as_text, check_count

_MAIN_TABLE = "units"
_DESCRIBING = ("unit_name", "location", "quality")


def is_nwb(file: h5py.File) -> bool:
    return "nwb_version" in file.attrs or f"{_MAIN_TABLE}/spike_times_index" in file


def read_nwb(file: h5py.File) -> list[Train]:
    tables = _units_tables(file)
    if not tables:
        raise InputError(
            "This NWB file has no units table with spike times. Its spikes may not be sorted yet."
        )
    check_count(sum(file[path]["spike_times"].size for path in tables))
    valid = _valid_time(file)
    trains = []
    for path in tables:
        for train in _read_table(file[path], valid):
            if path != _MAIN_TABLE and len(tables) > 1:
                train = replace(train, name=f"{path}:{train.name}")
            if path != _MAIN_TABLE and _MAIN_TABLE in tables:
                train = train.set_aside("not in the main units table")
            trains.append(train)
    return trains


def _units_tables(file: h5py.File) -> list[str]:
    paths: list[str] = []
    file.visit(paths.append)
    groups = [path.removesuffix("/spike_times") for path in paths if path.endswith("/spike_times")]
    return [group for group in groups if "id" in file[group] and file[group]["spike_times"].size]


def _valid_time(file: h5py.File) -> np.ndarray | None:
    invalid = file.get("intervals/invalid_times")
    if invalid is None or not len(invalid["start_time"]):
        return None
    return observed.outside(
        observed.stretches(np.column_stack([invalid["start_time"], invalid["stop_time"]]))
    )


def _read_table(table: h5py.Group, valid: np.ndarray | None) -> list[Train]:
    descriptions = [_rows(table, column) for column in _DESCRIBING if column in table]
    intervals = _rows(table, "obs_intervals") if "obs_intervals" in table else None
    variable = f"{table.name.lstrip('/')}/spike_times"
    trains = []
    for row, (unit_id, times) in enumerate(zip(table["id"][()], _rows(table, "spike_times"), strict=True)):
        limits = [] if valid is None else [valid]
        if intervals is not None and len(intervals[row]):
            limits.append(observed.stretches(intervals[row]))
        remark = " ".join(as_text(item) for rows in descriptions for item in np.ravel(rows[row])).strip()
        train = Train(np.atleast_1d(times), str(unit_id), 1e3, remark=remark, variable=variable)
        trains.append(replace(train, observed=observed.in_common(limits)) if limits else train)
    return trains


def _rows(table: h5py.Group, column: str) -> Any:
    """A column's entry for each unit. Any column may be ragged, and then has an index of its rows' ends."""
    values = table[column][()]
    if f"{column}_index" in table:
        ends = table[f"{column}_index"][()].astype(np.int64)
        if len(ends) != len(table["id"]) or np.any(np.diff(ends) < 0) or ends[-1] != len(values):
            raise InputError(f"Its units table is damaged: {column}_index does not match {column}.")
        return np.split(values, ends[:-1])
    if len(values) != len(table["id"]):
        raise InputError(f"Its units table is damaged: {column} does not have a row for each unit.")
    return values
