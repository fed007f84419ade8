"""Rerunning a sample of an experiment at half the step, to see how far its scores move."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Outcome, Spikes, Sweep, join

_SAMPLE_SIZE = 64
_NOT_SCORES = {"spike", "time_ms"}


@dataclass
class StepCheck:
    """Run the experiment once with `first_pass`, and once more with `second_pass`."""

    resources: Callable[[], Resources]
    _outcomes: list[Outcome] = field(default_factory=list)
    _shifts: list[np.ndarray] = field(default_factory=list)
    _counts: list[tuple[int, int, int, int]] = field(default_factory=list)

    def first_pass(self, sweep: Sweep) -> Outcome:
        self._outcomes.append(simulate(sweep, self.resources()))
        return self._outcomes[-1]

    def second_pass(self, sweep: Sweep) -> Outcome:
        """The first pass's outcome, with the sampled conditions swapped for finer ones."""
        finer = replace(sweep, refinement=2 * sweep.refinement)
        earlier = self._outcomes.pop(0) if self._outcomes else None
        if earlier is None or len(earlier.copies) != sweep.copies:  # the experiment took another course
            return simulate(finer, self.resources())
        sample = np.sort(np.random.default_rng(sweep.seed).permutation(sweep.copies)[:_SAMPLE_SIZE])
        later = simulate(finer, self.resources(), only=sample)
        before = earlier.without(np.setdiff1d(earlier.copies, sample))
        self._shifts += [_shifts(before.spikes[name], later.spikes[name]) for name in later.spikes]
        spikes = [sum(len(own.time_ms) for own in outcome.spikes.values()) for outcome in (before, later)]
        self._counts.append((len(sample), sweep.copies, spikes[0], spikes[1]))
        return join([earlier.without(sample), later])

    def findings(self, coarse: xr.Dataset, fine: xr.Dataset) -> list[str]:
        if not self._counts:
            return ["Step check: this experiment takes no time steps."]
        sampled, total, before, after = np.sum(self._counts, axis=0)
        shifts = np.concatenate(self._shifts)
        lines = [
            f"Step check, {sampled} of {total} conditions at half the step: {before} spikes became {after}."
        ]
        if len(shifts):
            lines.append(
                f"  95% of spikes moved by at most {np.quantile(shifts, 0.95, method='higher'):.2g} ms."
            )
        scores = [name for name, own in coarse.data_vars.items() if own.dtype.kind in "fiu" and own.size]
        scores = [name for name in scores if not _NOT_SCORES & set(coarse[name].dims)]
        unchanged = [str(name) for name in scores if coarse[name].equals(fine[name])]
        lines += [
            f"  {name} {_movement(coarse[name], fine[name])}" for name in scores if name not in unchanged
        ]
        return lines + ([f"  Unchanged: {', '.join(unchanged)}."] if unchanged else [])


def _movement(coarse: xr.DataArray, fine: xr.DataArray) -> str:
    if coarse.shape != fine.shape:
        return f"has {fine.size} values in place of {coarse.size}."
    moved = np.abs(fine.values.astype(float) - coarse.values)
    unit = "" if coarse.attrs.get("units", "1") == "1" else f" {coarse.units}"
    changed = int((coarse.isnull().values != fine.isnull().values).sum())
    largest = f"moved by at most {np.nanmax(moved, initial=0):.3g}{unit}"
    return (
        f"{largest}, and is defined in only one of the runs at {changed} points."
        if changed
        else f"{largest}."
    )


def _shifts(before: Spikes, after: Spikes) -> np.ndarray:
    """From each spike to the nearest one that the same cell fires in the other run."""
    shifts = [np.empty(0)]
    for copy, cell in np.unique([before.copy, before.cell], axis=1).T:
        own, other = before.of(copy, cell), np.concatenate([[-np.inf], after.of(copy, cell), [np.inf]])
        later = np.searchsorted(other, own)
        shifts.append(np.minimum(other[later] - own, own - other[later - 1]))
    return np.concatenate(shifts)
