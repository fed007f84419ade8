"""One chunk of a sweep as flat arrays for Brian2, and Brian2's flat results as an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgbrian._engine.assembly import emitter_name, group_name, synapses_name
from bgbrian._engine.plan import (
    ControllerPlan,
    GroupPlan,
    SumPlan,
    SynapsePlan,
    readout_name,
)
from bgbrian._engine.prepare import Prepared
from bgbrian._engine.stimulator import FAULTS
from bgbrian._engine.sweep import EACH, Outcome, Spikes, sorted_spikes
from bgbrian._engine.synapses.each_step import variables_of
from bgbrian._engine.synapses.start import at_synapses
from bgbrian._engine.synapses.variables import LAG, NUMBER, OWN, WEIGHT
from bgbrian._messages import SimulationError
from bgbrian._model.sources import POISSON
from bgbrian._model.wiring import Wiring

_ROUNDING = 1e-6  # steps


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
            if group.source == POISSON:
                flat[f"{emitter_name(group.name)}.is_logged"] = np.array(
                    [group.name not in prepared.unheeded]
                )
        for name, (cells, times_ms) in prepared.played.items():
            flat |= {
                f"{emitter_name(name)}.played_cells": cells,
                f"{emitter_name(name)}.played_times": 1e-3 * times_ms,
            }
        for name in prepared.plan.sizes.keys() - {group.name for group in prepared.plan.groups}:
            flat[f"{group_name(name)}.bg_sample_every"] = np.array([prepared.sample_every])
        for summed in prepared.plan.sums:
            flat |= self._sum_variables(summed)
        for synapses in prepared.plan.synapses:
            flat |= self._synapse_variables(synapses)
        return flat

    def wiring(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each synapse's source and target, among the cells of all slots."""
        sizes, wiring = self.prepared.plan.sizes, {}
        for name, ends in self._ends.items():
            wires, (slots, _) = self.prepared.wiring[name], self._places[name]
            sources, targets = (
                (self._per_synapse(name, cells) + slots * sizes[end]).astype(np.int32)
                for cells, end in zip((wires.sources, wires.targets), ends, strict=True)
            )
            wiring[name] = sources, targets
        return wiring

    @property
    def work_per_step(self) -> int:
        """The cells, and the synapses that are moved in every step."""
        plan = self.prepared.plan
        moved = [pathway.name for pathway in plan.synapses if pathway.rates or pathway.outputs]
        return plan.cells_per_copy * self.slots + sum(len(self._places[name][0]) for name in moved)

    @property
    def _ends(self) -> dict[str, tuple[str, str]]:
        plan = self.prepared.plan
        return {each.name: (each.source, each.target) for each in plan.sums} | {
            each.name: each.ends for each in plan.synapses
        }

    @cached_property
    def _places(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each of the program's synapses as its slot and its number in the wiring.

        Those with statements are sorted by source and delay, so that a spike reaches neighbours.
        """
        places = {}
        for name in self._ends:
            wires = self.prepared.wiring[name]
            numbers = np.atleast_2d(np.arange(wires.sources.shape[-1]))
            if any(pathway.name == name for pathway in self.prepared.plan.synapses):
                keys = [wires.sources] if wires.delays_ms is None else [wires.delays_ms, wires.sources]
                numbers = np.atleast_2d(np.lexsort(np.broadcast_arrays(*keys)))
            is_used = ~np.isnan(at_synapses(np.atleast_2d(wires.weights), numbers))
            is_used, numbers = (self._per_slot(array, numbers.shape[1]) for array in (is_used, numbers))
            places[name] = np.nonzero(is_used)[0].astype(np.int32), numbers[is_used].astype(np.int32)
        return places

    def _per_synapse(self, name: str, array: np.ndarray) -> np.ndarray:
        """`array` broadcasts to (copies, synapses)."""
        (slots, numbers), array = self._places[name], np.atleast_2d(array)
        return array[np.minimum(slots, len(array) - 1), numbers * (array.shape[1] > 1)]

    def _own_delays(self, wires: Wiring) -> np.ndarray:
        """In seconds. Nothing later than the end needs keeping."""
        delays_ms = np.zeros((1, 1)) if wires.delays_ms is None else wires.delays_ms
        return 1e-3 * np.minimum(delays_ms, self.prepared.steps * self.prepared.dt_ms + 1)

    def _sum_variables(self, summed: SumPlan) -> dict[str, np.ndarray]:
        wires = self.prepared.wiring[summed.name]
        flat = {WEIGHT: self._per_synapse(summed.name, wires.weights)}
        if summed.has_delays:
            flat[LAG] = self._per_synapse(summed.name, self._own_delays(wires))
            flat[NUMBER] = np.arange(len(flat[LAG]))
        return {f"{synapses_name(summed.name)}.{name}": array for name, array in flat.items()}

    def _synapse_variables(self, pathway: SynapsePlan) -> dict[str, np.ndarray]:
        prepared, owner = self.prepared, synapses_name(pathway.name)
        wires, (slots, _) = prepared.wiring[pathway.name], self._places[pathway.name]
        flat = dict.fromkeys(variables_of(pathway), np.zeros(len(slots)))
        flat |= {
            name: self._per_synapse(pathway.name, array)
            for name, array in prepared.synapse_values[pathway.name].items()
        }
        for number, rows in enumerate(pathway.probe_rows):
            flat[f"{OWN}row{number}"] = flat[f"{OWN}row{number}"] + slots * rows
        delays = self._own_delays(wires)
        if pathway.delay and wires.delays_ms is None:
            delays = at_synapses(prepared.values[pathway.ends[0]][pathway.delay], wires.sources)
        if pathway.delays_source:
            flat |= {LAG: self._per_synapse(pathway.name, delays), NUMBER: np.arange(len(slots))}
        flat = {f"{owner}.{name}": array for name, array in flat.items()}
        if pathway.on_pre or pathway.on_post:
            flat[f"{owner}_queue.delays"] = self._per_synapse(pathway.name, delays)
        return flat

    def outcome(self, results: Mapping[str, np.ndarray], steps: range) -> Outcome:
        prepared = self.prepared
        # A controller that fails takes its cells with it.
        for group in sorted(prepared.plan.groups, key=lambda group: not isinstance(group, ControllerPlan)):
            self._require_sound(group, results)
        numbers = prepared.sample_numbers(steps)
        spikes = {group.name: self._spikes(group, results, steps) for group in prepared.plan.groups}
        traces = {}
        for group in prepared.plan.groups:
            for index, probe in enumerate(group.probes):
                rows = prepared.plan.sizes.get(readout_name(group.name, index), group.size)
                samples = results[f"{group.name}.bg_probe{index}"]
                traces[f"{group.name}.{index}"] = self._trace(samples, rows, probe.mode, numbers)
        for pathway in prepared.plan.synapses:
            traces |= self._synaptic_traces(pathway, results, numbers)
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
        if group.source:
            for cell in np.flatnonzero(
                results.get(f"{name}.diverged", np.empty(0))[: len(copies) * group.size]
            ):
                what = f"The rate of {name} is not a number, or gives over a million spikes in a step,"
                raise Diverged(int(copies[cell // group.size]), what, False)
            return
        bad = ~(np.abs(results[f"{name}.v"]) < 1) | (results[f"{name}.diverged"] != 0)
        if bad[: len(copies) * group.size].any():
            slot, cell = divmod(int(bad.argmax()), group.size)
            what = f"Cell {cell} of {name} diverged (v is beyond 1 V or not a number)"
            raise Diverged(int(copies[slot]), what, True)

    def _spikes(self, group: GroupPlan, results: Mapping[str, np.ndarray], steps: range) -> Spikes:
        if group.name in self.prepared.played:
            cells, times_ms = self.prepared.played[group.name]
            edges = (np.array([steps.start, steps.stop]) - _ROUNDING) * self.prepared.dt_ms
            played, count = slice(*times_ms.searchsorted(edges)), len(self.prepared.copies)
            copy = self.prepared.copies.repeat(played.stop - played.start)
            return sorted_spikes(copy, np.tile(cells[played], count), np.tile(times_ms[played], count))
        copies, index = self.prepared.copies, results[f"{group.name}.cell"]
        real, values = index < len(copies) * group.size, [1e3 * results[f"{group.name}.time"]]
        if isinstance(group, ControllerPlan):
            values.append(results[f"{group.name}.amplitude"])
            real &= values[-1] != 0
        slots, cells = np.divmod(index[real], group.size)
        return sorted_spikes(copies[slots], cells, *(column[real] for column in values))

    def _synaptic_traces(
        self, pathway: SynapsePlan, results: Mapping[str, np.ndarray], numbers: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A place that only other copies have a synapse in is NaN."""
        wires, copies, traces = self.prepared.wiring[pathway.name], len(self.prepared.copies), {}
        is_absent = np.broadcast_to(np.isnan(wires.weights), (copies, wires.sources.shape[-1]))
        for number, (probe, rows) in enumerate(zip(pathway.probes, pathway.probe_rows, strict=True)):
            key = f"{pathway.name}.synapses{number}"
            traces[key] = self._trace(results[key], rows, "sample", numbers)
            if probe.weights == EACH:
                traces[key][is_absent] = np.nan
        if pathway.gives_weights:
            weights = np.full((self.slots, is_absent.shape[1]), np.nan)
            weights[self._places[pathway.name]] = results[f"{pathway.name}.final weights"]
            delays = np.nan if wires.delays_ms is None else wires.delays_ms
            table = np.stack(
                np.broadcast_arrays(wires.sources, wires.targets, weights[:copies], delays), axis=-1
            )
            traces[f"{pathway.name}.final weights"] = np.where(is_absent[..., None], np.nan, table)
        return traces

    def _trace(self, recorded: np.ndarray, rows: int, mode: str, numbers: np.ndarray) -> np.ndarray:
        copies = len(self.prepared.copies)
        if not len(numbers):
            return np.empty((copies, rows, 0))
        samples = recorded.reshape(len(numbers), -1)[:, : copies * rows]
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
