"""The DBS trains that the settings describe."""

from functools import cache

import numpy as np

from bgbrian import InputError
from bgbrian.protocols import Pulses, dbs_times
from bgbrian.study import Grid, Run, notice_once

NO_PULSES = Pulses([], 1)


def trains(run: Run, grid: Grid, population: str, seed: list[int]) -> np.ndarray:
    """Each row's `Pulses` into one population. Rows that agree share theirs."""
    ratio, biphasic = run.unit_ratio("i_dbs", f"{population}.I_app"), run["dbs_shape"] == "biphasic"

    @cache
    def pulses(amplitude: float, frequency: float, width: float, trial: int) -> Pulses:
        length = 2 * width + run["dbs_gap"] if biphasic else width
        onsets = _onsets(run, frequency, width, length, [*seed, int(trial)])
        if (frequency or len(run["dbs_times"])) and not (onsets < run["duration"]).any():
            notice_once("No DBS pulse falls within the run. Check dbs_on, dbs_off, dbs_times and duration.")
        return Pulses(onsets, width, amplitude=ratio * amplitude, biphasic=biphasic, gap_ms=run["dbs_gap"])

    frequency = 1e3 / grid["dbs_period"] if goes_by_period(run, grid) else grid["f_dbs"]
    reached = (grid["stimulated"] == 1) & (grid["target"] == population) & (grid["i_dbs"] != 0)
    trial = grid["trial"] * (run["dbs_irregularity"] > 0)
    rows = zip(reached, grid["i_dbs"], frequency, grid["dbs_width"], trial, strict=True)
    return np.array([pulses(*key) if on else NO_PULSES for on, *key in rows])


def goes_by_period(run: Run, grid: Grid) -> bool:
    return "dbs_period" in grid.table and not (run.was_set("f_dbs") or grid["f_dbs"].any())


def _onsets(run: Run, frequency: float, width: float, length: float, seed: list[int]) -> np.ndarray:
    on, off, given = run["dbs_on"], run["dbs_off"] or np.inf, np.sort(run["dbs_times"])
    if off <= on:
        raise InputError(f"dbs_off ({off:g} ms) must come after dbs_on ({on:g} ms), or be 0 for never.")
    regular = frequency > 0 and not len(given)
    interval = 1e3 / frequency if regular else np.diff(given).min(initial=np.inf)
    if length > interval + 1e-9:
        raise InputError(f"A DBS pulse of {length:g} ms does not fit in its interval of {interval:g} ms.")
    if not regular:
        return given[(given >= on) & (given < off)]
    first = on + max(interval / 2 - width, 0)  # in the authors' files each pulse ends at half a period
    return dbs_times(
        frequency,
        run["duration"],
        on_ms=min(first, off),
        off_ms=off,
        irregularity=run["dbs_irregularity"],
        seed=seed,
    )
