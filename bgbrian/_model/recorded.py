"""Spike and pulse times that a circuit or a study names: a list in ms, or a recording."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._messages import InputError
from bgbrian._model.files import Files, check_table
from bgbrian._model.units import parse_unit, to_number
from bgbrian._spikes import Recording, read_spikes
from bgbrian._spikes.recording import origin_in_words

_KEYS: dict[str, Any] = {
    "file": str,
    "unit": (str, int, list),
    "time_unit": str,
    "sample_rate": (int, float),
    "start": (int, float, str),
}


def with_folder(times: Any, folder: Path) -> Any:
    """`times` with its file, if any, counted from the folder."""
    times = {"file": times} if isinstance(times, str) else times
    is_file = isinstance(times, dict) and isinstance(times.get("file"), str)
    return times | {"file": str(folder / times["file"])} if is_file else times


def read_times(files: Files, key: str, times: Any) -> Recording:
    """A recording's times are kept with the files' texts, so that a run can be repeated without it."""
    if isinstance(times, list):
        listed = np.sort([to_number(key, time, parse_unit("ms")) for time in times])
        if (listed < 0).any():
            raise InputError(f"{key}: a time cannot be negative.")
        return Recording(listed, math.inf, "")
    check_table(key, times, _KEYS, ["file"])
    label = json.dumps(times, sort_keys=True)
    if label not in files.texts:
        files.texts[label] = _as_text(times)
    saved = json.loads(files.texts[label])
    return Recording(np.array(saved["times_ms"], float), saved["end_ms"], saved["name"])


def _as_text(entry: Mapping[str, Any]) -> str:
    options = {key: entry[key] for key in ("unit", "time_unit", "sample_rate") if key in entry}
    start_ms = to_number("start", entry["start"], parse_unit("ms")) if "start" in entry else None
    recording = read_spikes(entry["file"], start_ms=start_ms, **options)
    name = f"{recording.name} ({origin_in_words(recording)})"
    return json.dumps({"name": name, "end_ms": recording.end_ms, "times_ms": recording.times_ms.tolist()})
