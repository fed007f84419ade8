"""From the chosen trains, in ms, to one recording on a clock that starts at zero."""

import math

import numpy as np

from bgbrian._messages import InputError, notice
from bgbrian._spikes import clock, observed
from bgbrian._spikes.recording import Origin, Recording, abridged
from bgbrian._spikes.train import Train


def merge(trains: list[Train], label: str, start_ms: float | None) -> Recording:
    times = np.concatenate([train.values for train in trains])
    if len(trains) > 1:
        times.sort(kind="stable")
    clock.check_length(times)
    stated = {id(train.observed): train.observed for train in trains if train.observed is not None}
    stretches = observed.in_common(stated.values())
    if stated:
        times = _while_observed(times, stretches)
    end_ms = stretches[-1, 1] if math.isfinite(stretches[-1, 1]) else _end_ms(trains, times)

    if start_ms is None:
        stated_start = min(train.start_ms or 0.0 for train in trains)
        start_ms = clock.default_start_ms(
            times, stretches[0, 0] if math.isfinite(stretches[0, 0]) else stated_start
        )
    elif start_ms > times[-1]:
        raise InputError(
            f"The start, {start_ms / 1e3:g} s, is after the last spike, at {times[-1] / 1e3:g} s."
        )
    else:
        times = times[np.searchsorted(times, start_ms) :]
        clock.mention_silence(times, start_ms)
    is_not_over = (stretches[:, 1] > start_ms) | (stretches[:, 1] >= times[0])
    stretches = stretches[is_not_over & (stretches[:, 0] <= end_ms)].clip(start_ms, end_ms)
    times, ends_ms = observed.joined(times, stretches)
    times.flags.writeable = False
    if len(stretches) > 1 and not all(train.is_merged for train in trains):
        notice(
            f"it was observed in {len(stretches)} stretches, which are joined into "
            f"{ends_ms[-1] / 1e3:.6g} s so that no gap passes for a silence."
        )

    units = tuple(train.name for train in trains if train.name)
    if units and units != (label,):
        kind = "trains" if trains[0].trial else "units"
        label += f" ({' + '.join(units)})" if len(units) <= 3 else f" ({len(units)} {kind})"
    return Recording(
        times,
        float(ends_ms[-1]),
        label,
        start_ms=float(stretches[0, 0]),
        units=units,
        _origin=origin_of(trains, len(stretches)),
        _joins_ms=tuple(ends_ms[:-1].tolist()),
    )


def _while_observed(times: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Merged units count as observed only while all of them were."""
    is_inside = observed.contains(stretches, times) if len(stretches) else np.zeros(len(times), bool)
    if not is_inside.any():
        raise InputError("No spike lies in the time in which every chosen unit was observed.")
    if not is_inside.all():
        notice(
            f"left out {np.count_nonzero(~is_inside):,} of {len(times):,} spikes, which lie outside "
            "the time in which every chosen unit was observed."
        )
    return times[is_inside]


def _end_ms(trains: list[Train], times: np.ndarray) -> float:
    stated = [train.end_ms for train in trains if train.end_ms is not None]
    end_ms = max([times[-1] if len(stated) == len(trains) else clock.default_end_ms(times), *stated])
    if stated and min(stated) < min(0.9 * end_ms, end_ms - 1e3):
        notice(
            f"one of them ends at {min(stated) / 1e3:g} s and the last at {end_ms / 1e3:g} s. "
            "What lies between lacks its spikes."
        )
    return end_ms


def origin_of(trains: list[Train], stretches: int) -> Origin:
    variables = abridged(train.variable for train in trains)
    labels = abridged(train.labelled_by for train in trains)
    return Origin(
        f"{variables or 'the times'}, split by {labels}" if labels else variables,
        abridged(train.time_unit for train in trains),
        abridged(train.remark for train in trains),
        stretches,
    )
