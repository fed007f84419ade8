"""The formats of acquisition systems, through Neo's raw readers.

They are listed one by one, because Neo's own choice of reader includes some that unpickle or download code.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._spikes import asides, observed
from bgbrian._spikes.train import Train, check_count, optional_package

NEURALYNX = (".nse", ".ntt")  # of its files, those that hold spikes


def _spike2_64_bit(rawio: Any, path: Path) -> Any:
    optional_package("sonpy")
    return rawio.CedRawIO(str(path))


READERS: dict[str, Callable[[Any, Path], Any]] = {
    ".smr": lambda rawio, path: rawio.Spike2RawIO(str(path), try_signal_grouping=False),
    ".smrx": _spike2_64_bit,
    ".nex": lambda rawio, path: rawio.NeuroExplorerRawIO(str(path)),
    ".plx": lambda rawio, path: rawio.PlexonRawIO(str(path), progress_bar=False),
    ".nev": lambda rawio, path: rawio.BlackrockRawIO(str(path)),
    **dict.fromkeys(
        NEURALYNX, lambda rawio, path: rawio.NeuralynxRawIO(str(path.parent), include_filenames=[path.name])
    ),
    ".tsq": lambda rawio, path: rawio.TdtRawIO(str(path)),
}
_SPIKES_IN_EVENT_CHANNELS = {".smr", ".smrx"}


def read_vendor_file(path: Path) -> list[Train]:
    optional_package("neo")
    with warnings.catch_warnings(action="ignore"):  # about analog signals, which are unused
        reader = READERS[path.suffix.lower()](optional_package("neo.rawio"), path)
        reader.parse_header()
        segments = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
        # Left to itself, Neo rounds a Neuralynx file's span inwards, which can lose the last spike.
        units = _units(reader, segments, (-1.0, 1e9) if path.suffix.lower() in NEURALYNX else (None, None))
        events = _events(reader, segments)
        if path.suffix.lower() not in _SPIKES_IN_EVENT_CHANNELS:
            events = [train.set_aside("events, not spikes") for train in events]
        trains = asides.without_copies(units + events)
        if len(segments) == 1:
            return trains
        # Sampling was paused between the segments.
        sampled = observed.stretches(
            [(reader.segment_t_start(*at), reader.segment_t_stop(*at)) for at in segments]
        )
        return [replace(train, observed=sampled) for train in trains]


def _units(reader: Any, segments: list[tuple[int, int]], span_s: tuple[Any, Any]) -> list[Train]:
    channels = reader.header["spike_channels"]
    check_count(sum(int(reader.spike_count(*at, index)) for at in segments for index in range(len(channels))))
    uses = Counter(channels["name"])
    trains = []
    first_named: dict[bytes, str] = {}  # a tetrode's unit is listed once for each of its wires
    for index, channel in enumerate(channels):
        ticks = [reader.get_spike_timestamps(*at, index, *span_s) for at in segments]
        seconds = np.concatenate([reader.rescale_spike_timestamp(part, "float64") for part in ticks])
        # Spike2 gives every sorted unit of a channel the channel's title, and its own code after a '#'.
        code = f":{channel['id'].rpartition('#')[2]}" if uses[channel["name"]] > 1 else ""
        if len(seconds):
            name = f"{channel['name'] or channel['id']}{code}"
            train = Train(seconds, name, 1e3, variable=f"channel {name}")
            original = first_named.setdefault(seconds.tobytes(), name)
            trains.append(train if original == name else train.as_copy_of(original))
    return trains


def _events(reader: Any, segments: list[tuple[int, int]]) -> list[Train]:
    trains = []
    for index, channel in enumerate(reader.header["event_channels"]):
        if channel["type"] not in (b"event", "event"):
            continue
        check_count(sum(int(reader.event_count(*at, index)) for at in segments))
        ticks = [reader.get_event_timestamps(*at, index)[0] for at in segments]
        seconds = np.concatenate([reader.rescale_event_timestamp(part, "float64", index) for part in ticks])
        if len(seconds):
            name = str(channel["name"] or channel["id"])
            trains.append(Train(seconds, name, 1e3, remark="events", variable=f"channel {name}"))
    return trains
