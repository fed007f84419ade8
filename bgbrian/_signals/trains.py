"""Event times for DBS, cortical input and synthetic GPi bursts."""

from collections.abc import Callable, Sequence

import numpy as np

from bgbrian._messages import InputError
from bgbrian._signals.times import require_bare, require_positive

Seed = int | Sequence[int]
_MOST_EVENTS = 100_000_000


def dbs_times(
    frequency_hz: float,
    duration_ms: float,
    *,
    on_ms: float = 0.0,
    off_ms: float = np.inf,
    irregularity: float = 0.0,
    seed: Seed = 0,
) -> np.ndarray:
    """Pulse onsets in ms, the first at `on_ms`, and none from `off_ms` or `duration_ms` on.

    `irregularity` is the coefficient of variation of gamma-distributed intervals. 0 Hz gives no pulses.
    """
    require_positive(duration_ms=duration_ms)
    require_bare(frequency_hz=frequency_hz, on_ms=on_ms, off_ms=off_ms)
    if not (0 <= frequency_hz < np.inf and 0 <= irregularity < np.inf and 0 <= on_ms <= off_ms):
        raise InputError("DBS needs a frequency and irregularity of 0 or more, and 0 <= on_ms <= off_ms.")
    span = min(duration_ms, off_ms) - on_ms
    if frequency_hz == 0 or span <= 0:
        return np.empty(0)
    period = 1e3 / frequency_hz
    count = _expected_count(span, period)
    if irregularity == 0:
        times = np.arange(count) * 1e3 / frequency_hz
        return on_ms + times[times < span]
    random, shape = np.random.default_rng(seed), irregularity**-2
    return on_ms + np.append(0, _renewal(lambda: random.gamma(shape, period / shape, count), span))


def cortical_times(
    duration_ms: float, *, mean_interval_ms: float, min_interval_ms: float, seed: Seed = 0
) -> np.ndarray:
    """Pulse onsets in ms. Intervals are exponential, and raised to `min_interval_ms` where shorter."""
    require_positive(duration_ms=duration_ms, mean_interval_ms=mean_interval_ms)
    random, count = np.random.default_rng(seed), _expected_count(duration_ms, mean_interval_ms)
    return _renewal(
        lambda: np.maximum(random.exponential(mean_interval_ms, count), min_interval_ms), duration_ms
    )


def burst_times(
    duration_ms: float,
    *,
    burst_hz: float,
    period_jitter: float,
    duty: float,
    rate_in_burst_hz: float,
    gamma_shape: float,
    seed: Seed = 0,
) -> np.ndarray:
    """A synthetic bursting train: gamma intervals for the first `duty` of each jittered period.

    `period_jitter` is the period's coefficient of variation.
    """
    require_positive(duration_ms=duration_ms, burst_hz=burst_hz, rate_in_burst_hz=rate_in_burst_hz)
    random, interval = np.random.default_rng(seed), 1e3 / rate_in_burst_hz
    _expected_count(duration_ms, min(interval, 1e3 / burst_hz))
    bursts, start = [], 0.0
    while start < duration_ms:
        period = 1e3 / burst_hz * max(1 + period_jitter * random.standard_normal(), 0.1)
        later = _renewal(lambda: random.gamma(gamma_shape, interval / gamma_shape, 32), duty * period)
        bursts.append(start + np.append(0, later))
        start += period
    times = np.concatenate(bursts)
    return times[times < duration_ms]


def renewal_times(
    intervals: Callable[[int], np.ndarray], span_ms: float, usual_interval_ms: float
) -> np.ndarray:
    """Event times within the span, the first after one interval. `intervals(n)` draws n of them."""
    count = _expected_count(span_ms, usual_interval_ms)
    return _renewal(lambda: intervals(count), span_ms)


def _expected_count(span_ms: float, interval_ms: float) -> int:
    if span_ms / interval_ms > _MOST_EVENTS:
        raise InputError(
            f"An event every {interval_ms:g} ms for {span_ms:g} ms is over {_MOST_EVENTS:,} events."
        )
    return int(span_ms / interval_ms) + 2


def _renewal(draw_intervals: Callable[[], np.ndarray], span_ms: float) -> np.ndarray:
    intervals = draw_intervals()
    while intervals.sum() < span_ms:
        intervals = np.append(intervals, draw_intervals())
    times = np.cumsum(intervals)
    return times[times < span_ms]
