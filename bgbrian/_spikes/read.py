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
from bgbrian._spikes import clock, mend, objects
from bgbrian._spikes.choose import check_known, choose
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
    sources = [_open(part) for part in objects.parts(source, as_units=bool(wanted))]
    label = sources[0].name if len(sources) == 1 else f"{len(sources)} sources"
    with _about(label):
        check_known([train for opened in sources for train in opened.trains], wanted)
    trains = [train for opened in sources for train in _trains_in_ms(opened, wanted, given_tick)]
    return _merge(trains, label, start_ms)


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


def _open(source: Any) -> _Source:
    if isinstance(source, str | os.PathLike):
        from bgbrian._spikes.files import read_file  # its libraries take a second to import

        path = Path(source).expanduser()
        with _about(os.fspath(source)):
            return _Source(path.absolute().name, read_file(path), is_file=True)
    name = objects.name_of(source)
    with _about(name):
        return _Source(name, objects.read_object(source), is_file=False)


def _trains_in_ms(source: _Source, wanted: list[str], given_tick: float | None) -> list[Train]:
    if not source.is_file and all(train.tick_ms for train in source.trains):
        given_tick = None  # a quantity's unit cannot be a wrong label
    with _about(source.name):
        chosen = [train for train in choose(source.trains, wanted, source.name) if len(train.values)]
        for train in chosen:
            mend.check_are_times(train, given_tick or train.tick_ms)
        others = list({train for train in source.trains if not train.is_aside} - set(chosen))
        ticks = clock.ticks_ms(chosen, others, given_tick, source.name)
    converted = []
    for train, tick in zip(chosen, ticks, strict=True):
        with np.errstate(over="ignore"):
            times = (train.values if train.is_merged else mend.mended(train, source.name)) * tick
        rate = 1e3 * clock.rate_per_tick(times)
        if given_tick and len(times) >= 10 and not 0 < rate < 2 * clock.FASTEST_HZ:
            notice(f"{source.name}: the rate comes to {rate:.3g} Hz. Check --time-unit or --sample-rate.")
        relabelled = train.tick_ms is not None and not math.isclose(tick, train.tick_ms)
        bounds: dict[str, Any] = {"start_ms": None, "end_ms": None} if relabelled else {}
        converted.append(replace(train, values=times, tick_ms=1.0, lines=None, **bounds))
    return converted


def _merge(trains: list[Train], label: str, start_ms: float | None) -> Recording:
    if not trains:
        raise InputError(f"{label}: There are no spikes in it, or none in the chosen unit.")
    times = np.concatenate([train.values for train in trains])
    if len(trains) > 1:
        times.sort(kind="stable")
    clock.check_length(times, label)
    if all(train.end_ms is not None for train in trains):
        end_ms = max(times[-1], *(train.end_ms for train in trains))
    else:
        end_ms = max(clock.default_end_ms(times), *(train.end_ms or -math.inf for train in trains))
    if start_ms is None:
        start_ms = clock.default_start_ms(times, min(train.start_ms or 0.0 for train in trains), label)
    elif start_ms > times[-1]:
        raise InputError(
            f"{label}: The start, {start_ms / 1e3:g} s, is after the last spike, at {times[-1] / 1e3:g} s."
        )
    else:
        times = times[np.searchsorted(times, start_ms) :]
        clock.mention_silence(times, start_ms, label)
    times -= start_ms
    times.flags.writeable = False
    units = tuple(train.name for train in trains if train.name)
    if units and units != (label,):
        label += f" ({' + '.join(units)})" if len(units) <= 3 else f" ({len(units)} units)"
    return Recording(times, float(end_ms - start_ms), label, start_ms=float(start_ms), units=units)
