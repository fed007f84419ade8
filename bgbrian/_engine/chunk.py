"""One chunk of a sweep as flat arrays for Brian2, and Brian2's flat results as an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bgbrian._engine.network import group_name, synapses_name
from bgbrian._engine.plan import ControllerPlan, GroupPlan, ProjectionPlan, readout_name
from bgbrian._engine.prepare import Prepared
from bgbrian._engine.stimulator import FAULTS
from bgbrian._engine.sweep import Outcome, Spikes, sorted_spikes
from bgbrian._messages import SimulationError


class Diverged(SimulationError):
    """Its arguments are the copy, what happened, and whether it may be for too long a step."""


@dataclass(frozen=True)
class Chunk:
    """Some copies of a sweep, in a program that has room for `slots` copies. Spare slots repeat the last."""

    prepared: Prepared
    slots: int

    def variables(self) -> dict[str, np.ndarray]:
        """Each Brian2 variable's starting values, by `<owner>.<name>`."""
        prepared = self.prepared
        flat = {"bg_clock.dt": np.array([prepared.dt_ms * 1e-3])}
        for group in prepared.plan.groups:
            own = {"bg_sample_every": np.array([prepared.sample_every])}
            for name, array in prepared.values[group.name].items():
                own[name] = array.ravel()[:1] if name in group.uniform else self._per_cell(group, array)
            for index, probe in enumerate(group.probes):
                if probe.mode == "max":
                    own[f"bg_probe{index}"] = self._per_cell(group, np.array(-np.inf))
            flat |= {f"{group_name(group.name)}.{name}": array for name, array in own.items()}
        for plan in prepared.plan.projections:
            owner, projection, wiring = synapses_name(plan.name), plan.projection, prepared.wiring[plan.name]
            flat[f"{owner}.weight"] = np.nan_to_num(self._per_slot(wiring.weights, plan.size)).ravel()
            if plan.readout_rows:
                flat[f"{group_name(plan.name)}.bg_sample_every"] = np.array([prepared.sample_every])
            elif wiring.delays_ms is not None:
                delays = 1e-3 * self._per_slot(wiring.delays_ms, plan.size).ravel()
                graded = {f"{owner}.lag": delays, f"{owner}.number": np.arange(len(delays))}
                flat |= graded if projection.output else {f"{owner}_pre.delay": delays}
            elif projection.on_spike and projection.delay:
                by_source = flat[f"{group_name(projection.source)}.{projection.delay}"]
                flat[f"{owner}_pre.delay"] = by_source[self._ends(plan)[0]]
        return flat

    def wiring(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {plan.name: self._ends(plan) for plan in self.prepared.plan.projections}

    def _ends(self, plan: ProjectionPlan) -> tuple[np.ndarray, np.ndarray]:
        """A synapse that its copy does not use goes to the spare cell, which comes after all copies."""
        sizes, wiring, slot = (
            self.prepared.plan.sizes,
            self.prepared.wiring[plan.name],
            np.arange(self.slots)[:, None],
        )
        sources = self._per_slot(wiring.sources, plan.size) + slot * sizes[plan.projection.source]
        targets = self._per_slot(wiring.targets, plan.size) + slot * sizes[plan.projection.target]
        targets[np.isnan(self._per_slot(wiring.weights, plan.size))] = (
            self.slots * sizes[plan.projection.target]
        )
        return sources.ravel().astype(np.int32), targets.ravel().astype(np.int32)

    def outcome(self, results: Mapping[str, np.ndarray], steps: range) -> Outcome:
        prepared = self.prepared
        # A controller that fails takes its cells with it.
        for group in sorted(prepared.plan.groups, key=lambda group: not isinstance(group, ControllerPlan)):
            self._require_sound(group, results)
        numbers = prepared.sample_numbers(steps)
        spikes = {group.name: self._spikes(group, results) for group in prepared.plan.groups}
        traces = {
            f"{group.name}.{index}": self._trace(group, index, results, numbers)
            for group in prepared.plan.groups
            for index in range(len(group.probes))
        }
        return Outcome(prepared.copies, spikes, traces, numbers * prepared.sample_every * prepared.dt_ms)

    def _require_sound(self, group: GroupPlan, results: Mapping[str, np.ndarray]) -> None:
        name, copies = group.name, self.prepared.copies
        if isinstance(group, ControllerPlan):
            for slot in np.flatnonzero(results[f"{name}.fault"][: len(copies)]):
                fault, time = (
                    FAULTS[int(results[f"{name}.fault"][slot]) - 1],
                    results[f"{name}.fault_time"][slot],
                )
                raise Diverged(
                    int(copies[slot]), f"At {1e3 * time:g} ms the controller {name} {fault}", False
                )
            return
        bad = ~(np.abs(results[f"{name}.v"]) < 1) | (results[f"{name}.diverged"] != 0)
        if bad[: len(copies) * group.size].any():
            slot, cell = divmod(int(bad.argmax()), group.size)
            what = f"Cell {cell} of {name} diverged (v is beyond 1 V or not a number)"
            raise Diverged(int(copies[slot]), what, True)

    def _spikes(self, group: GroupPlan, results: Mapping[str, np.ndarray]) -> Spikes:
        copies, index = self.prepared.copies, results[f"{group.name}.cell"]
        real, values = index < len(copies) * group.size, [1e3 * results[f"{group.name}.time"]]
        if isinstance(group, ControllerPlan):
            values.append(results[f"{group.name}.amplitude"])
            real &= values[-1] != 0
        slots, cells = np.divmod(index[real], group.size)
        return sorted_spikes(copies[slots], cells, *(column[real] for column in values))

    def _trace(
        self, group: GroupPlan, index: int, results: Mapping[str, np.ndarray], numbers: np.ndarray
    ) -> np.ndarray:
        copies, mode = len(self.prepared.copies), group.probes[index].mode
        rows = self.prepared.plan.sizes.get(readout_name(group.name, index), group.size)
        if not len(numbers):
            return np.empty((copies, rows, 0))
        samples = results[f"{group.name}.bg_probe{index}"].reshape(len(numbers), -1)[:, : copies * rows]
        trace = samples.T.reshape(copies, rows, len(numbers)).astype(float, order="C")
        if mode in ("mean", "smooth"):
            trace[..., numbers > 0] /= self.prepared.sample_every
        if mode == "smooth" and len(numbers) > 2 and not numbers[0]:
            trace[..., :2] = trace[..., 2:3]  # the first whole triangle stands in for the partial ones
        return trace

    def values_of(self, group: GroupPlan, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Values for the cells of the whole sweep, as this chunk's variables."""
        copies = self.prepared.copies
        return {
            f"{group_name(group.name)}.{name}": self._per_cell(
                group, array[copies] if len(array) > 1 else array
            )
            for name, array in values.items()
        }

    def _per_slot(self, array: np.ndarray, width: int) -> np.ndarray:
        rows, copies = np.empty((self.slots, width), array.dtype), len(self.prepared.copies)
        rows[:copies] = array
        rows[copies:] = rows[copies - 1]
        return rows

    def _per_cell(self, group: GroupPlan, array: np.ndarray) -> np.ndarray:
        cells = self._per_slot(array, group.size).ravel()
        return np.append(cells, cells[-1:].repeat(group.padded_size(self.slots) - len(cells)))
