"""Stepping the amplitude with the state carried over, and scoring the second half of each step."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from bgbrian import InputError
from bgbrian.protocols.pyragas._methods import Stimulated
from bgbrian.study import Probe

DIRECTIONS = ["rising", "falling"]
_KEPT_MAXIMA = 24
_BLOCKS_PER_CYCLE, _LONGEST_BLOCK_MS = 4, 0.5
_FEWEST_CYCLES = 6
_SCORES = {
    "peak": ("mV", "highest v"),
    "spread": ("mV", "range of the cycles' peaks, which is 0 under 1:1 locking"),
    "output": ("1", "highest value of the synaptic variable"),
    "maxima": ("mV", "local maxima of v, evenly taken from the lowest to the highest"),
}


def climb(cell: Stimulated, amplitudes: xr.DataArray, *, output: str = "") -> xr.Dataset:
    """`amplitudes` has the axes frequency, direction and level. A falling cell takes the last level first."""
    run, frequencies = cell.run, amplitudes.frequency.values
    if run["hold"] * frequencies.min() < 1e3 * _FEWEST_CYCLES:
        needed = 1e3 * _FEWEST_CYCLES / frequencies.min()
        raise InputError(
            f"hold must last {_FEWEST_CYCLES} cycles, which is {needed:.4g} ms at {frequencies.min():g} Hz."
        )
    steps = np.array([cell.step_ms(frequency) for frequency in frequencies])
    probes = {"v": Probe("v", "max")} | ({"output": Probe(output, "max")} if output else {})
    ordered = amplitudes.transpose("frequency", "direction", "level")
    parts = [_climb_at(cell, ordered[steps == step], step, probes) for step in dict.fromkeys(steps)]
    return xr.concat(parts, "frequency")


def both_ways(amplitudes: xr.DataArray) -> xr.DataArray:
    return amplitudes.expand_dims(direction=DIRECTIONS)


def _climb_at(
    cell: Stimulated, amplitudes: xr.DataArray, step_ms: float, probes: Mapping[str, Probe]
) -> xr.Dataset:
    run, count, hold = cell.run, amplitudes.sizes["level"], cell.run["hold"]
    grid = run.grid(frequency=amplitudes.frequency.values, direction=amplitudes.direction.values)
    orders = [np.arange(count)[:: -1 if direction == "falling" else 1] for direction in grid["direction"]]
    rows = zip(grid["frequency"], amplitudes.values.reshape(-1, count), orders, strict=True)
    # The maximum of each short block holds every peak exactly, at a fraction of a trace's size.
    outcome = run.simulate(
        grid,
        duration_ms=hold * count,
        dt_ms=step_ms,
        inputs={"I_app": [cell.forcing(frequency, levels[order], hold) for frequency, levels, order in rows]},
        probes=probes,
        sample_ms=min(1e3 / grid["frequency"].max() / _BLOCKS_PER_CYCLE, _LONGEST_BLOCK_MS),
    )
    # The last block of a step may reach into the next one.
    bounds = np.searchsorted(outcome.time_ms, hold * (np.arange(count)[:, None] + [0.5, 1])) - [0, 1]
    scores: dict[str, list] = {name: [] for name in _SCORES if name != "output" or name in probes}
    for copy, order in enumerate(orders):
        cycle = int(np.ceil(1e3 / grid["frequency"][copy] / outcome.time_ms[1])) + 1
        for start, stop in bounds[order]:
            v = 1e3 * outcome.traces["v"][copy, 0, start:stop]
            maxima = np.append(v[find_peaks(v)[0]], v.max())
            scores["peak"].append(v.max())
            scores["spread"].append(np.ptp(maximum_filter1d(v, cycle)[cycle // 2 : -cycle // 2]))
            scores["maxima"].append(np.quantile(maxima, np.linspace(0, 1, _KEPT_MAXIMA), method="nearest"))
            if "output" in probes:
                scores["output"].append(outcome.traces["output"][copy, 0, start:stop].max())
    results = xr.Dataset()
    for name, values in scores.items():
        units, long_name = _SCORES[name]
        axes = {"level": np.arange(count)} | (
            {"maximum": np.arange(_KEPT_MAXIMA)} if name == "maxima" else {}
        )
        results[name] = grid.label(
            np.reshape(values, (len(grid), *map(len, axes.values()))), units, long_name, **axes
        )
    return results


def longest_run(holds: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The first and last of the `values` in the longest unbroken stretch where `holds`."""
    edges = np.nonzero(np.diff(np.concatenate([[0], holds, [0]])))[0].reshape(-1, 2)
    if not len(edges):
        return np.nan, np.nan
    start, stop = edges[np.argmax(np.diff(edges))]
    return values[start], values[stop - 1]


def lowest_level(holds: xr.DataArray, values: xr.DataArray, units: str, long_name: str) -> xr.DataArray:
    """Where that stretch of levels begins. It is undefined if no level lies below it."""

    def lowest(holds: np.ndarray, values: np.ndarray) -> float:
        found = longest_run(holds, values)[0]
        return found if found > values[0] else np.nan

    found = xr.apply_ufunc(lowest, holds, values, input_core_dims=[["level"]] * 2, vectorize=True)
    found.attrs = {"units": units, "long_name": long_name}
    return found
