"""Deciding what a recording's numbers mean as times, and where it starts and ends."""

import math
import numbers
import statistics

import numpy as np

from bgbrian._messages import InputError, notice
from bgbrian._spikes import names, shapes
from bgbrian._spikes.train import Train

# Read as milliseconds, a train at the lower bound would sustain 500 Hz, which no cell does.
SLOWEST_HZ = 0.5
FASTEST_HZ = 1000.0
_LONGEST_MS = 1e12  # 30 years; beyond it nanoseconds overflow the checksum's integers
_KEPT_SILENCE_MS = 10_000.0
_NAME_THE_UNIT = "Give --time-unit s, ms or us, or --sample-rate HZ for sample numbers."


def given_tick_ms(time_unit: str | None, sample_rate: float | None) -> float | None:
    if time_unit is not None and sample_rate is not None:
        raise InputError("Give either --time-unit or --sample-rate, not both.")
    if sample_rate is not None:
        if not isinstance(sample_rate, numbers.Real) or not 0 < sample_rate < math.inf:
            raise InputError(f"--sample-rate must be a positive number of Hz, not {sample_rate}.")
        return 1e3 / float(sample_rate)
    if time_unit is None:
        return None
    tick = names.TICK_MS.get("".join(names.words(str(time_unit))))
    if tick is None:
        raise InputError(f"--time-unit must be s, ms or us, not '{time_unit}'.")
    return tick


def ticks_ms(chosen: list[Train], others: list[Train], given: float | None) -> list[tuple[float, str]]:
    """What a value of 1 stands for in each chosen train, and that in words with how it is known.

    `others` share their source, and so their clock.
    """
    stated = [train.tick_ms or _tick_at_nearby_rate(train) for train in chosen]
    if given is not None:
        if other := next((tick for tick in stated if tick and not math.isclose(tick, given)), None):
            notice(f"it gives times in {_describe(other)}, but {_describe(given)} are used as asked.")
        return [(given, f"{_describe(given)} (as asked)")] * len(chosen)
    unstated = [train for train, tick in zip(chosen, stated, strict=True) if tick is None]
    if any(train.in_samples for train in unstated):
        raise InputError("Its times are sample numbers. Give their rate with --sample-rate HZ.")
    if unstated:
        rate = _plausible_rate_in_seconds(unstated, others)
        notice(f"no time unit is given. Assuming seconds ({rate:.3g} Hz); --time-unit changes that.")
    how = ["as stated" if train.tick_ms or train.in_samples else "assumed" for train in chosen]
    if inferred := [tick for tick, basis in zip(stated, how, strict=True) if tick and basis == "assumed"]:
        notice(
            "its times are whole numbers beside a sampling rate. "
            f"Assuming {_describe(inferred[0])}; --time-unit changes that."
        )
    ticks = [tick or 1e3 for tick in stated]
    return [(tick, f"{_describe(tick)} ({basis})") for tick, basis in zip(ticks, how, strict=True)]


def _tick_at_nearby_rate(train: Train) -> float | None:
    """Whole numbers beside a sampling rate are sample numbers, unless no cell could fire so fast."""
    if train.sample_rate is None:
        return None
    is_possible = rate_per_tick(train.values) * train.sample_rate < FASTEST_HZ / 2
    are_samples = train.in_samples or (shapes.is_whole(train.values) and is_possible)
    return 1e3 / train.sample_rate if are_samples else None


def rate_per_tick(values: np.ndarray) -> float:
    """Spikes per unit of the values; 0 where there are too few to tell."""
    span = float(values.max()) - float(values.min()) if len(values) else 0.0
    return (len(values) - 1) / span if 0 < span < math.inf else 0.0


def _plausible_rate_in_seconds(chosen: list[Train], others: list[Train]) -> float:
    rate = rate_per_tick(max(chosen, key=lambda train: len(train.values)).values)
    typical = statistics.median_low(rate_per_tick(train.values) for train in chosen + others)
    if any(SLOWEST_HZ <= candidate <= FASTEST_HZ * 1.001 for candidate in (rate, typical)):
        return rate
    if not rate:
        raise InputError(f"It has no time unit, and too few spikes to tell. {_NAME_THE_UNIT}")
    readings = f"{rate:.3g} Hz in seconds"
    if rate < SLOWEST_HZ:
        readings += f", {rate * 1e3:.3g} Hz in ms or {rate * 1e6:.3g} Hz in us"
    raise InputError(f"It has no time unit, and its rate would be {readings}. {_NAME_THE_UNIT}")


def _describe(tick: float) -> str:
    return next(
        (name for name, ms in names.TICK_MS.items() if ms == tick), f"samples at {1e3 / tick:.10g} Hz"
    )


def default_start_ms(times_ms: np.ndarray, stated_ms: float) -> float:
    """Where playback starts when the user does not say: never in a long silence without a word."""
    first = float(times_ms[0])
    silence = first - stated_ms
    if silence < 0 or silence >= _KEPT_SILENCE_MS:
        start = math.floor(first / 1e3) * 1e3
        notice(
            f"the first spike is at {first / 1e3:.3f} s, so {start / 1e3:.0f} s is taken as "
            "time zero; --start changes that."
        )
        return start
    if stated_ms:
        notice(f"it starts at {stated_ms / 1e3:g} s, which is taken as time zero.")
    mention_silence(times_ms, stated_ms)
    return stated_ms


def mention_silence(times_ms: np.ndarray, start_ms: float) -> None:
    silence = times_ms[0] - start_ms
    if silence > 1e3 and silence > min(np.diff(times_ms).max(initial=0), _KEPT_SILENCE_MS):
        notice(
            f"there is no spike in the first {silence / 1e3:.4g} s. "
            f"--start {math.floor(times_ms[0] / 1e3)}s skips that silence."
        )


def default_end_ms(times_ms: np.ndarray) -> float:
    """The next whole second if the cell has been silent for that long before, or else the last spike."""
    last = float(times_ms[-1])
    whole = math.ceil(last / 1e3) * 1e3
    return whole if whole - last <= np.diff(times_ms).max(initial=0) else last


def check_length(times_ms: np.ndarray) -> None:
    span = float(times_ms[-1]) - float(times_ms[0])
    if not span < _LONGEST_MS:
        raise InputError(f"It would last {span / 1e3:.3g} s. {_NAME_THE_UNIT}")
