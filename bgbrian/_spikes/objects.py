"""Spikes that are already in Python: arrays, Brian2 and Neo objects. Neither library is imported here."""

import numbers
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes.recording import Recording
from bgbrian._spikes.train import Train, check_count, split_by_label


def parts(source: Any, *, as_units: bool) -> list[Any]:
    """The sources to merge. With `as_units`, a list of Neo trains is one source to choose units from."""
    if not isinstance(source, list | tuple) or all(_is_one_time(item) for item in source):
        return [source]
    if as_units and all(_is(item, "neo", "SpikeTrain") for item in source):
        return [_by_name(source)]
    return [part for item in source for part in parts(item, as_units=as_units)]


def name_of(source: Any) -> str:
    if isinstance(source, Recording) or _is(source, "neo", "SpikeTrain"):
        return str(source.name or "spike train")
    return source.name if _is(source, "brian2", "SpikeMonitor") else "spike times"


def read_object(source: Any) -> list[Train]:
    if isinstance(source, Recording):
        return [_read_recording(source)]
    if _is(source, "brian2", "SpikeMonitor"):
        return _read_monitor(source)
    if _is(source, "neo", "SpikeTrain"):
        start, end = (float(bound.rescale("ms")) for bound in (source.t_start, source.t_stop))
        return [replace(_read_times(source), name=str(source.name or ""), start_ms=start, end_ms=end)]
    if _is(source, "neo.core.spiketrainlist", "SpikeTrainList"):
        source = _by_name(source)
    if isinstance(source, Mapping) and source:
        return [replace(read_object(times)[0], name=str(name)) for name, times in source.items()]
    return [_read_times(source)]


def _is(value: Any, module: str, class_name: str) -> bool:
    """An object of a library's class can exist only if the library has been imported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], class_name))


def _is_one_time(value: Any) -> bool:
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _by_name(spike_trains: Any) -> dict[str, Any]:
    by_name = {str(train.name or number): train for number, train in enumerate(spike_trains)}
    return by_name if len(by_name) == len(spike_trains) else {str(n): t for n, t in enumerate(spike_trains)}


def _read_recording(recording: Recording) -> Train:
    edges = [0, *recording._joins_ms, np.inf]
    return Train(
        np.asarray(recording.times_ms, float),
        tick_ms=1.0,
        end_ms=recording.end_ms,
        is_merged=True,
        variable=recording._origin.variable,
        time_unit=recording._origin.time_unit,
        observed=np.column_stack([edges[:-1], edges[1:]]) if recording._joins_ms else None,
    )


def _read_monitor(monitor: Any) -> list[Train]:
    if not monitor.record:
        raise InputError("The monitor kept no spike times, as it was made with record=False.")
    cells, seconds = np.asarray(monitor.i[:]), np.asarray(monitor.t_[:])
    end_ms = 1e3 * float(monitor.clock.t_[:])
    spikes = {cells[positions[0]]: seconds[positions] for positions in split_by_label(cells)}
    return [
        Train(spikes.get(cell, seconds[:0]), str(cell), 1e3, end_ms=end_ms)
        for cell in range(len(monitor.source))
    ]


def _read_times(times: Any) -> Train:
    if isinstance(times, list | tuple) and any(isinstance(time, np.ndarray) for time in times):
        singles = [_read_times(time) for time in times]  # NumPy would drop the units of [1*ms, 2*ms]
        if all(single.tick_ms for single in singles):
            return Train(np.concatenate([single.values * single.tick_ms for single in singles]), tick_ms=1.0)
        if any(single.tick_ms for single in singles):
            raise InputError("Some times have a unit and some have none.")
    if _is(times, "brian2.core.variables", "VariableView"):
        times = times[:]
    tick = _tick_ms(times)
    try:
        values = np.atleast_1d(np.squeeze(np.asarray(times)))
    except ValueError:
        values = np.array([None])
    if values.dtype.kind == "m":
        values, tick = values / np.timedelta64(1, "ms"), 1.0
    if values.dtype.kind not in "iuf":
        raise InputError(
            f"This {type(times).__name__} does not hold spike times. "
            "Give a path, an array of numbers, a Neo SpikeTrain or a Brian2 SpikeMonitor."
        )
    if values.ndim > 1:
        raise InputError(f"An array of times has one dimension, and this one has the shape {values.shape}.")
    check_count(values.size)
    return Train(values.astype(float, copy=False), tick_ms=tick)


def _tick_ms(times: Any) -> float | None:
    if _is(times, "brian2", "Quantity"):
        if times.dim is not sys.modules["brian2"].second.dim:
            raise InputError(f"These are not times: their unit is {times.dim!r}.")
        return 1e3
    if _is(times, "quantities", "Quantity"):
        try:
            return float(times.units.rescale("ms"))
        except ValueError:
            raise InputError(f"These are not times: their unit is {times.dimensionality}.") from None
    return None
