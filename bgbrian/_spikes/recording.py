"""A spike train that is ready to play back."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Recording:
    """Spike times on a clock that starts at zero, as `read_spikes` returns them.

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

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the times to the nanosecond, so a train has one checksum in every format."""
        nanoseconds = np.rint(np.asarray(self.times_ms) * 1e6).astype("<i8")
        return hashlib.sha256(nanoseconds.data).hexdigest()
