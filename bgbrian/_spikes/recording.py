"""A spike train that is ready to play back."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Origin:
    """How a source was read. Reports and saved results repeat it."""

    variable: str = ""
    time_unit: str = ""
    labels: str = ""  # what the source says of the units, such as `good` or `GPi`
    stretches: int = 1  # trials or observed intervals, played one after another


@dataclass(frozen=True, eq=False)
class Recording:
    """Spike times on a clock that starts at zero, as `read_spikes` returns them.

    The clock runs only while the cell was observed: gaps and the time between trials are cut out.

    Attributes:
        times_ms: Sorted times. Merged units may fire at the same instant.
        end_ms: How long the recording lasts.
        name: A short label for figures.
        start_ms: The time on the source's own clock that became zero.
        units: The names of the units that were read, where the source names them.
    """

    times_ms: np.ndarray
    end_ms: float
    name: str
    start_ms: float = field(default=0.0, kw_only=True)
    units: tuple[str, ...] = field(default=(), kw_only=True)
    _origin: Origin = field(default=Origin(), kw_only=True, repr=False)
    _joins_ms: tuple[float, ...] = field(default=(), kw_only=True, repr=False)  # where gaps were cut out

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the times to the nanosecond, so a train has one checksum in every format."""
        nanoseconds = np.rint(np.asarray(self.times_ms) * 1e6).astype("<i8")
        return hashlib.sha256(nanoseconds.data).hexdigest()


def origin_in_words(recording: Recording) -> str:
    """Empty for a recording that was not read from anywhere."""
    origin = recording._origin
    if not origin.time_unit:
        return ""
    parts = [origin.variable or "the only series of times"]
    if recording.units:
        labels = f" ({origin.labels})" if origin.labels else ""
        parts.append(f"{'units' if recording.units[1:] else 'unit'} {abridged(recording.units)}{labels}")
    parts.append(f"times in {origin.time_unit}")
    if origin.stretches > 1:
        parts.append(f"{origin.stretches} observed stretches joined into {recording.end_ms / 1e3:.6g} s")
    return "; ".join(parts)


def abridged(names: Iterable[str], most: int = 6) -> str:
    distinct = [name for name in dict.fromkeys(names) if name]
    more = f" and {len(distinct) - most} more" if distinct[most:] else ""
    return ", ".join(distinct[:most]) + more
