"""One unit's times as its source holds them. Every reader returns a list of these."""

import importlib
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgbrian._messages import InputError

MAX_SPIKES = 100_000_000
MAX_BYTES = 2**30  # for formats that must be loaded whole
COPY = "a copy of "
SORTERS_LABEL = "kilosort:"  # before a label such as `good` that no curator gave


@dataclass(frozen=True, eq=False)
class Train:
    values: np.ndarray
    name: str = ""
    tick_ms: float | None = None  # what a value of 1 stands for, if the source says
    in_samples: bool = False  # the source says that these are sample numbers, but not their rate
    lines: Any = None  # each value's line or row number, indexed by position
    place_name: str = "line"
    is_aside: bool = False  # probably not a unit, such as task events: read only when named
    start_ms: float | None = None
    end_ms: float | None = None
    is_merged: bool = False  # equal times are then different units' spikes, not duplicates
    remark: str = ""  # shown beside the name when units are listed
    aside_for: str = ""  # why it is set aside, where the user should hear of it
    fault: str = ""  # why these are no spike times. It continues a sentence that the name begins
    variable: str = ""  # the variable, column or channel that holds the values
    labelled_by: str = ""  # those that tell its units apart
    trial: str = ""  # if the source is cut into trials, each with a clock of its own
    observed: np.ndarray | None = None  # rows of start and stop in the unit of the values, if stated
    sample_rate: float | None = None  # stated nearby, but perhaps for a signal
    time_unit: str = ""  # in words, once the values have been turned into ms

    @property
    def family(self) -> str:
        """The variable, as one for all the items of a cell or struct array."""
        return re.sub(r"\[\d+\]", "", self.variable)

    @property
    def refusal(self) -> str:
        return f"'{self.name}' {self.fault}." if self.name else f"It {self.fault}."

    def set_aside(self, reason: str) -> "Train":
        return replace(self, name=self.name or self.variable, is_aside=True, aside_for=reason)

    def as_copy_of(self, original: str) -> "Train":
        return self.set_aside(COPY + original)

    def refused(self, fault: str) -> "Train":
        return replace(self, is_aside=True, fault=fault)

    def place(self, position: int) -> str:
        """Where the user can find a value."""
        place = f"value {position + 1}" if self.lines is None else f"{self.place_name} {self.lines[position]}"
        return f"{place} of '{self.name}'" if self.name else place


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_count(count: int) -> None:
    if count > MAX_SPIKES:
        raise InputError(
            f"It holds {count:,} values in all, and the limit is {MAX_SPIKES:,}. "
            "Export only the units you need."
        )


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"It is too large: {size / 2**30:.1f} GiB, and the limit for this format is "
            f"{MAX_BYTES / 2**30:g} GiB. Export only the units you need."
        )


def optional_package(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading this format needs another package: pip install {name}") from None


def split_by_label(codes: np.ndarray) -> list[np.ndarray]:
    """The positions that share each code, in order of code and then of position."""
    if not len(codes):
        return []
    if codes.min() >= 0 and codes.max() < 2**16:
        codes = codes.astype(np.uint16)  # NumPy sorts 16-bit keys in linear time
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
