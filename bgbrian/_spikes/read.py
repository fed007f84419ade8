"""From any source of spikes to one `Recording`."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._messages import InputError, notice
from bgbrian._spikes import clock, mend, objects, observed
from bgbrian._spikes.choose import check_known, choose
from bgbrian._spikes.merge import merge
from bgbrian._spikes.recording import Recording
from bgbrian._spikes.train import Train


@dataclass(frozen=True)
class _Source:
    name: str
    trains: list[Train]
    is_file: bool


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
    given_tick = clock.given_tick_ms(time_unit, sample_rate)
    if start_ms is not None and not (isinstance(start_ms, numbers.Real) and math.isfinite(start_ms)):
        raise InputError(f"start_ms must be a plain, finite number of ms, not {start_ms!r}.")
    wanted = _unit_names(unit)
    if isinstance(source, Recording) and start_ms is None:
        return source
    sources = [_open(part, wanted) for part in objects.parts(source, as_units=bool(wanted))]
    label = sources[0].name if len(sources) == 1 else f"{len(sources)} sources"
    with _about(label):
        check_known([train for opened in sources for train in opened.trains], wanted)
    trains = [train for opened in sources for train in _trains_in_ms(opened, wanted, given_tick)]
    return merge(trains, label, start_ms)


def _unit_names(unit: Any) -> list[str]:
    if unit is None:
        return []
    several = isinstance(unit, Iterable) and not isinstance(unit, str)
    return [str(name).strip() for name in (unit if several else [unit])]


@contextmanager
def _about(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def _open(source: Any, wanted: list[str]) -> _Source:
    if isinstance(source, str | os.PathLike):
        from bgbrian._spikes.files import read_file  # its libraries take a second to import

        path = Path(source).expanduser()
        with _about(os.fspath(source)):
            name = path.absolute().name.encode(errors="backslashreplace").decode()  # as valid Unicode
            return _Source(name, read_file(path, wanted), is_file=True)
    name = objects.name_of(source)
    with _about(name):
        return _Source(name, objects.read_object(source), is_file=False)


def _trains_in_ms(source: _Source, wanted: list[str], given_tick: float | None) -> list[Train]:
    if not source.is_file and all(train.tick_ms for train in source.trains):
        given_tick = None  # a quantity's unit cannot be a wrong label
    with _about(source.name):
        picked = choose(source.trains, wanted, source.name)
        others = list({train for train in source.trains if not train.is_aside} - set(picked))
        chosen = [
            replace(train, values=train.values.astype(float, copy=False))
            for train in picked
            if len(train.values) or train.fault
        ]
        for train in chosen:
            mend.check_are_times(train, given_tick or train.tick_ms)
        ticks = clock.ticks_ms(chosen, others, given_tick, source.name)
    converted = [
        _in_ms(train, tick, time_unit, source.name)
        for train, (tick, time_unit) in zip(chosen, ticks, strict=True)
    ]
    for train in converted:
        rate = 1e3 * clock.rate_per_tick(train.values)
        if given_tick and len(train.values) >= 10 and not 0 < rate < 2 * clock.FASTEST_HZ:
            notice(f"{source.name}: the rate comes to {rate:.3g} Hz. Check --time-unit or --sample-rate.")
    if source.is_file and converted:
        fullest = max(converted, key=lambda train: len(train.values))
        mend.check_is_no_time_axis(fullest.values, fullest.name, source.name)
    with _about(source.name):
        return observed.trials_in_turn(converted)


def _in_ms(train: Train, tick: float, time_unit: str, source: str) -> Train:
    if train.tick_ms is not None and not math.isclose(tick, train.tick_ms):
        train = replace(train, start_ms=None, end_ms=None)
    with np.errstate(over="ignore"):
        return replace(
            train,
            values=(train.values if train.is_merged else mend.mended(train, source)) * tick,
            observed=None if train.observed is None else train.observed * tick,
            tick_ms=1.0,
            time_unit=train.time_unit or time_unit,
            lines=None,
        )
