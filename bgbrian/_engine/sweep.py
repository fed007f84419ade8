"""What the engine is asked to simulate, and what it gives back."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import ArrayLike

from bgbrian._model.circuit import Circuit
from bgbrian._model.stepping import FAST_METHOD

MEAN, SUM, EACH = "mean", "sum", "each"  # over the synapses of a projection
# The mode that gives a projection's weights at the end. In place of samples it has these columns.
FINAL: Final = "final"
FINAL_COLUMNS = ("source", "target", "weight", "delay")


@dataclass(frozen=True)
class Probe:
    """A line of the model to record: its value at each sample, or its mean or maximum since the last one.

    `smooth` is the mean under a triangle two intervals wide, which aliases far less than the plain mean.
    With `weights` of shape (rows, cells), the program keeps those weighted sums and no trace for each cell.
    A line of synapses also takes "mean" or "sum" as its `weights`.
    """

    variable: str
    mode: Literal["sample", "mean", "max", "smooth", "final"] = "sample"
    weights: Any = None  # an array, dense or sparse


@dataclass(frozen=True)
class Feedback:
    """What a controller senses, and where its pulses go.

    `reads` has a weighted sum for each of its signals. `drives` gives constants their pulses' amplitude,
    laid out as in `Sweep`. `pulses` has each copy's frequency, width, gap, start and stop, in SI units.
    """

    reads: Mapping[str, Probe]
    drives: Mapping[str, ArrayLike]
    pulses: Mapping[str, ArrayLike]
    biphasic: bool = False


@dataclass(frozen=True)
class Sweep:
    """Independent copies of a circuit. Names are those of `Circuit.locate`.

    Each value below is one for all, one per copy, or an array of shape (copies or 1, cells).
    `constants` are in each constant's own unit, and `initial` states are in SI units.
    `inputs` adds a stimulus to a constant, or drives a synaptic state with a `Playback`.
    """

    circuit: Circuit
    duration_ms: float
    dt_ms: float
    copies: int = 1
    constants: Mapping[str, ArrayLike] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, ArrayLike] = field(default_factory=dict)
    probes: Mapping[str, Probe] = field(default_factory=dict)
    sample_ms: float = 0.0  # rounded to whole steps
    method: str = FAST_METHOD
    seed: int = 0
    trials: ArrayLike | None = None  # copies of one trial share their draws. By default only noise differs
    adjustable: Sequence[str] = ()  # constants that stay variables of the code, whatever their values here
    feedback: Mapping[str, Feedback] = field(default_factory=dict)  # for each controller of the circuit
    is_steered: bool = False  # whether any constant may be changed as it runs
    refinement: int = 1  # divides the step, and leaves the sample times alone
    labels: Sequence[str] = ()  # each copy's condition, for error messages
    unheeded: frozenset[str] = frozenset()  # populations whose spikes nobody reads, so that none are kept


@dataclass(frozen=True)
class Spikes:
    """One population's spikes, ordered by copy, cell and time. A controller's pulses have amplitudes."""

    copy: np.ndarray
    cell: np.ndarray
    time_ms: np.ndarray
    amplitude: np.ndarray | None = None

    @property
    def _columns(self) -> list[np.ndarray]:
        return [self.copy, self.cell, self.time_ms, *([] if self.amplitude is None else [self.amplitude])]

    @cached_property
    def _key(self) -> np.ndarray:
        return self.copy.astype(np.int64) << 32 | self.cell

    def of(self, copy: int, cell: int = 0) -> np.ndarray:
        key = int(copy) << 32 | int(cell)
        start, stop = np.searchsorted(self._key, [key, key + 1])
        return self.time_ms[start:stop]

    def of_cells(self, copy: int, count: int) -> list[np.ndarray]:
        edges = np.searchsorted(self._key, (int(copy) << 32) + np.arange(count + 1))
        return [self.time_ms[start:stop] for start, stop in itertools.pairwise(edges)]


@dataclass(frozen=True)
class Outcome:
    """The results of the listed copies. Traces have the shape (copies, cells, samples), in SI units."""

    copies: np.ndarray
    spikes: Mapping[str, Spikes]
    traces: Mapping[str, np.ndarray]
    time_ms: np.ndarray

    def part(self, first: int, stop: int) -> "Outcome":
        """These copies, numbered from 0."""
        kept = self.without(np.setdiff1d(self.copies, np.arange(first, stop)))
        spikes = {
            name: replace(fired, copy=fired.copy - np.int32(first)) for name, fired in kept.spikes.items()
        }
        return replace(kept, copies=kept.copies - first, spikes=spikes)

    def without(self, copies: np.ndarray) -> "Outcome":
        kept = ~np.isin(self.copies, copies)
        spikes = {}
        for name, own in self.spikes.items():
            keep = ~np.isin(own.copy, copies)
            spikes[name] = Spikes(*(column[keep] for column in own._columns))
        return Outcome(self.copies[kept], spikes, {k: v[kept] for k, v in self.traces.items()}, self.time_ms)


def sorted_spikes(copy: np.ndarray, cell: np.ndarray, *values: np.ndarray) -> Spikes:
    """Each cell's spikes must already be in order of time."""
    order = np.argsort(copy.astype(np.int64) << 32 | cell, kind="stable")
    return Spikes(
        copy[order].astype(np.int32), cell[order].astype(np.int32), *(column[order] for column in values)
    )


def join(parts: Sequence[Outcome]) -> Outcome:
    if len(parts) == 1:
        return parts[0]
    copies = np.sort(np.concatenate([part.copies for part in parts]))
    traces = {}
    for name, first in parts[0].traces.items():
        traces[name] = np.empty((len(copies), *first.shape[1:]))
        for part in parts:
            traces[name][np.searchsorted(copies, part.copies)] = part.traces[name]
    return Outcome(copies, _all_spikes(parts), traces, parts[0].time_ms)


def one_after_another(stretches: Sequence[Outcome]) -> Outcome:
    """Stretches of the same copies, as one."""
    if len(stretches) == 1:
        return stretches[0]
    traces = {
        name: np.concatenate([one.traces[name] for one in stretches], -1) for name in stretches[0].traces
    }
    times = np.concatenate([one.time_ms for one in stretches])
    return Outcome(stretches[0].copies, _all_spikes(stretches), traces, times)


def _all_spikes(parts: Sequence[Outcome]) -> dict[str, Spikes]:
    spikes = {}
    for name in parts[0].spikes:
        columns = zip(*(part.spikes[name]._columns for part in parts), strict=True)
        spikes[name] = sorted_spikes(*map(np.concatenate, columns))
    return spikes
