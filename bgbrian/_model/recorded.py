"""Spike and pulse times that a circuit or a study names: a list in ms, or a file."""

import json
import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._messages import InputError, reworded
from bgbrian._model.files import Files, check_table, native_path
from bgbrian._model.units import parse_unit, to_number
from bgbrian._spikes import Recording
from bgbrian._spikes.merge import origin_of
from bgbrian._spikes.read import read_spikes_for_command, read_trains
from bgbrian._spikes.recording import origin_in_words

_KEYS: dict[str, Any] = {
    "file": str,
    "unit": (str, int, list),
    "time_unit": str,
    "sample_rate": (int, float),
    "start": (int, float, str),
}
_OPTION = re.compile(r"(?<= )--(unit|time-unit|sample-rate|start)\b(?: (NAME|HZ|all|-?\d+s)\b)?")
_EXAMPLES = {"unit": '"NAME"', "time_unit": '"ms"', "sample_rate": "30000", "start": '"0s"'}
_ONLY_TIMES = " For pulses, keep only the times in the file: their amplitude and width are the stimulus's."


def with_folder(times: Any, folder: Path) -> Any:
    """`times` with its file, if any, counted from the folder."""
    times = {"file": times} if isinstance(times, str) else times
    is_file = isinstance(times, dict) and isinstance(times.get("file"), str)
    return times | {"file": str(folder / times["file"])} if is_file else times


def read_times(files: Files, key: str, times: Any, *, of_pulses: bool = False) -> Recording:
    """The times that the TOML key `key` gives: a list in ms, or a table that names a file.

    A file's times are kept with the files' texts, so that a run can be repeated without it.
    """
    if isinstance(times, list):
        listed = np.sort([to_number(key, time, parse_unit("ms")) for time in times])
        if (listed < 0).any():
            raise InputError(f"{key}: a time cannot be negative.")
        return Recording(listed, math.inf, "")
    check_table(key, times, _KEYS, ["file"])
    times = times | {"file": str(native_path(times["file"]))}
    as_recording = json.dumps(times, sort_keys=True)
    label = f"{as_recording} (pulses)" if of_pulses else as_recording
    if files.are_saved and not files.has(label) and files.has(as_recording):
        label = as_recording  # where the first releases kept pulses too
    if not files.has(label):
        with reworded(partial(_in_keys, Path(times["file"]).name)):
            files.texts[label] = _as_text(times, of_pulses)
    saved = json.loads(files.texts[label])
    return Recording(np.array(saved["times_ms"], float), saved["end_ms"], saved["name"])


def _as_text(entry: Mapping[str, Any], of_pulses: bool) -> str:
    options = {key: entry[key] for key in ("unit", "time_unit", "sample_rate") if key in entry}
    start_ms = to_number("start", entry["start"], parse_unit("ms")) if "start" in entry else None
    if of_pulses:
        recording = _read_pulses(entry["file"], start_ms, options)
    else:
        recording = read_spikes_for_command(entry["file"], start_ms=start_ms, **options)
    name = f"{recording.name} ({origin_in_words(recording)})"
    return json.dumps({"name": name, "end_ms": recording.end_ms, "times_ms": recording.times_ms.tolist()})


def _read_pulses(path: str, start_ms: float | None, options: Mapping[str, Any]) -> Recording:
    """Pulses come when their file says. Unlike a recording, they are never shifted, and no pause is cut."""
    with reworded(lambda message: message + _ONLY_TIMES * ("time axis" in message)):
        trains, name = read_trains(path, **options, of_pulses=True)
    times_ms = np.unique(np.concatenate([train.values for train in trains]))
    if start_ms is None and times_ms[0] < 0:
        raise InputError(f"{name}: a pulse comes at {times_ms[0]:g} ms. Say with --start which time is zero.")
    times_ms = times_ms[times_ms >= (start_ms or 0)] - (start_ms or 0)
    units = tuple(train.name for train in trains if train.name)
    return Recording(times_ms, times_ms.max(initial=0), name, units=units, _origin=origin_of(trains, 1))


def _in_keys(file_name: str, message: str) -> str:
    """The readers name a command's options, which in a TOML file are keys beside the file's name."""
    advice, newline, listing = message.partition("\n")
    if not (first := _OPTION.search(advice)):
        return message

    def as_key(option: re.Match[str]) -> str:
        key, value = option[1].replace("-", "_"), option[2]
        return key if not value else f"{key} = {value}" if value == "HZ" else f'{key} = "{value}"'

    key = first[1].replace("-", "_")
    example = f'{{ file = "{file_name}", {key} = {_EXAMPLES[key]} }}'
    return f"{_OPTION.sub(as_key, advice)} The key goes beside the file, as in {example}.{newline}{listing}"
