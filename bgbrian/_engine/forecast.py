"""Telling the user early how long a long job will take."""

from time import monotonic

from bgbrian._messages import notice

_WATCHED_S = 3.0
_LONG_S = 60.0


class Forecast:
    """Says once how long `job` will take, if that is long.

    Its clock starts at the first progress, so that compiling does not pass for the pace of the work.
    """

    def __init__(self, job: str) -> None:
        self._job, self._is_said = job, False
        self._first: tuple[float, float] | None = None

    def update(self, fraction_done: float) -> None:
        self._first = first_s, first_fraction = self._first or (monotonic(), fraction_done)
        watched_s, progress = monotonic() - first_s, fraction_done - first_fraction
        if self._is_said or watched_s < _WATCHED_S or progress <= 0:
            return
        remaining_s = watched_s * (1 - fraction_done) / progress
        if remaining_s >= _LONG_S:
            self._is_said = True
            notice(f"{self._job} will take about {_in_words(remaining_s)} more.")


def _in_words(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
