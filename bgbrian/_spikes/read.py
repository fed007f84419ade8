"""From any source of spikes to one `Recording`."""

import inspect
import math
import numbers
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._messages import InputError, notice, reworded, with_keywords
from bgbrian._spikes import asides, clock, mend, objects, observed
from bgbrian._spikes.choose import check_known, choose
from bgbrian._spikes.merge import merge
from bgbrian._spikes.recording import Recording
from bgbrian._spikes.train import Train


@dataclass(frozen=True)
class _Source:
    name: str
    trains: list[Train]
    is_file: bool


@reworded(with_keywords("read_spikes", "unit", "time_unit", "sample_rate", start_ms="--start"))
def read_spikes(
    source: Any,
    *,
    unit: str | int | Iterable[str | int] | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    start_ms: float | None = None,
) -> Recording:
    """Read a spike train as it was saved.

    Args:
        source: A file or Phy folder, a Neo SpikeTrain, a Brian2 SpikeMonitor or Quantity, an array, a
            `Recording`, or a list of these to merge.
        unit: The unit to read, or several to merge. `"all"` and patterns such as `"sig001*"` work too.
        time_unit: `"s"`, `"ms"` or `"us"`, where the source does not say.
        sample_rate: In Hz, where the times are sample numbers.
        start_ms: The time on the source's clock that becomes zero. Earlier spikes are left out.
            By default it is the source's own start, unless the first spike comes 10 s or more after that.

    Raises:
        InputError: The source cannot be read without guessing. The message says what is missing.
    """
    if start_ms is not None and not (isinstance(start_ms, numbers.Real) and math.isfinite(start_ms)):
        raise InputError(f"start_ms must be a plain, finite number of ms, not {start_ms!r}.")
    if isinstance(source, Recording) and start_ms is None:
        return source
    trains, label = read_trains(source, unit, time_unit, sample_rate)
    with _about(label):
        return merge(trains, label, start_ms)


read_spikes_for_command = inspect.unwrap(read_spikes)  # its messages name only a command's options


def read_trains(
    source: Any, unit: Any = None, time_unit: Any = None, sample_rate: Any = None, *, of_pulses: bool = False
) -> tuple[list[Train], str]:
    """The chosen trains in ms, still on the source's clock, and a label for the source."""
    given_tick = clock.given_tick_ms(time_unit, sample_rate)
    several = isinstance(unit, Iterable) and not isinstance(unit, str)
    wanted = [str(name).strip() for name in (unit if several else [unit]) if name is not None]
    sources = [_open(part, wanted, of_pulses) for part in objects.parts(source, as_units=bool(wanted))]
    label = sources[0].name if len(sources) == 1 else f"{len(sources)} sources"
    with _about(label):
        check_known([train for opened in sources for train in opened.trains], wanted)
    trains = []
    for opened in sources:
        with _about(opened.name):
            trains += _trains_in_ms(opened, wanted, given_tick, of_pulses)
    if not trains:
        raise InputError(f"{label}: There are no spikes in it, or none in the chosen unit.")
    return trains, label


def _about(source: str) -> AbstractContextManager[None]:
    return reworded(lambda message: f"{source}: {message}")


def _open(source: Any, wanted: list[str], of_pulses: bool) -> _Source:
    if not isinstance(source, str | os.PathLike):
        with _about(name := objects.name_of(source)):
            return _Source(name, objects.read_object(source), is_file=False)
    from bgbrian._spikes.files import read_file  # its libraries take a second to import

    path = Path(source).expanduser()
    with _about(os.fspath(source)):
        trains = read_file(path, wanted)
    name = path.absolute().name.encode(errors="backslashreplace").decode()  # as valid Unicode
    return _Source(name, list(map(asides.as_pulses, trains)) if of_pulses else trains, is_file=True)


def _trains_in_ms(
    source: _Source, wanted: list[str], given_tick: float | None, of_pulses: bool
) -> list[Train]:
    if not source.is_file and all(train.tick_ms for train in source.trains):
        given_tick = None  # a quantity's unit cannot be a wrong label
    picked = choose(source.trains, wanted)
    others = list({train for train in source.trains if not train.is_aside} - set(picked))
    filled = [train for train in picked if len(train.values) or train.fault]
    chosen = [replace(train, values=train.values.astype(float, copy=False)) for train in filled]
    for train in chosen:
        mend.check_are_times(train, given_tick or train.tick_ms)
    ticks = clock.ticks_ms(chosen, others, given_tick)
    converted = [_in_ms(train, *tick) for train, tick in zip(chosen, ticks, strict=True)]
    if of_pulses:  # which may be as fast and as regular as a time axis
        return converted
    for train in converted:
        rate = 1e3 * clock.rate_per_tick(train.values)
        if given_tick and len(train.values) >= 10 and not 0 < rate < 2 * clock.FASTEST_HZ:
            notice(f"the rate comes to {rate:.3g} Hz. Check --time-unit or --sample-rate.")
    if source.is_file and converted:
        mend.check_is_no_time_axis(max(converted, key=lambda train: len(train.values)))
    return observed.trials_in_turn(converted)


def _in_ms(train: Train, tick: float, time_unit: str) -> Train:
    if train.tick_ms is not None and not math.isclose(tick, train.tick_ms):
        train = replace(train, start_ms=None, end_ms=None)
    with np.errstate(over="ignore"):
        return replace(
            train,
            values=(train.values if train.is_merged else mend.mended(train)) * tick,
            observed=None if train.observed is None else train.observed * tick,
            tick_ms=1.0,
            time_unit=train.time_unit or time_unit,
            lines=None,
        )
