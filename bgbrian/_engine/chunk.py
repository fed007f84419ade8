"""One chunk of a sweep as flat arrays for Brian2, and Brian2's flat results as an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bgbrian._engine.network import group_name, synapses_name
from bgbrian._engine.plan import GroupPlan, ProjectionPlan, readout_name
from bgbrian._engine.prepare import Prepared
from bgbrian._engine.sweep import Outcome, sorted_spikes
from bgbrian._messages import SimulationError


class Diverged(SimulationError):
    """Its arguments are the copy, the population and the cell."""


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
                shared = name in group.constants and name not in group.per_cell
                own[name] = array.ravel()[:1] if shared else self._per_cell(group, array)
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
        prepared, copies = self.prepared, self.prepared.copies
        numbers = prepared.sample_numbers(steps)
        times = numbers * prepared.sample_every * prepared.dt_ms
        spikes, traces = {}, {}
        for group in prepared.plan.groups:
            used = len(copies) * group.size
            bad = ~(np.abs(results[f"{group.name}.v"]) < 1) | (results[f"{group.name}.diverged"] != 0)
            if bad[:used].any():
                slot, cell = divmod(int(bad.argmax()), group.size)
                raise Diverged(int(copies[slot]), group.name, cell)
            index = results[f"{group.name}.cell"]
            real = index < used
            slots, cells = np.divmod(index[real], group.size)
            spikes[group.name] = sorted_spikes(
                copies[slots], cells, results[f"{group.name}.time"][real] * 1e3
            )
            for number, probe in enumerate(group.probes):
                rows = prepared.plan.sizes.get(readout_name(group.name, number), group.size)
                samples = results[f"{group.name}.bg_probe{number}"].reshape(
                    len(times), -1 if len(times) else len(copies) * rows
                )
                trace = (
                    samples[:, : len(copies) * rows]
                    .T.reshape(len(copies), rows, len(times))
                    .astype(float, order="C")
                )
                if probe.mode in ("mean", "smooth"):
                    trace[..., numbers > 0] /= prepared.sample_every
                if probe.mode == "smooth" and len(times) > 2 and not steps.start:
                    # The first whole triangle stands in for the partial ones.
                    trace[..., :2] = trace[..., 2:3]
                traces[f"{group.name}.{number}"] = trace
        return Outcome(copies, spikes, traces, times)

    def _per_slot(self, array: np.ndarray, width: int) -> np.ndarray:
        rows = np.broadcast_to(array, (len(self.prepared.copies), width))
        return np.pad(rows, ((0, self.slots - len(rows)), (0, 0)), mode="edge")

    def _per_cell(self, group: GroupPlan, array: np.ndarray) -> np.ndarray:
        cells = self._per_slot(array, group.size).ravel()
        return np.pad(cells, (0, group.padded_size(self.slots) - len(cells)), mode="edge")
