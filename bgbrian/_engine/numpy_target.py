"""A chunk on Brian2's numpy target, for machines without a compiler."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from brian2.devices.device import RuntimeDevice

from bgbrian._engine.assembly import BY_ROUTINE, CATCHING_UP, synapses_name
from bgbrian._engine.chunk import Chunk
from bgbrian._engine.isolation import own_device
from bgbrian._engine.network import assemble
from bgbrian._engine.routines.routine import Routine
from bgbrian._engine.routines.sources import PoissonSource


class NumpyProgram:
    """It calls the code objects itself, as `Network.run` would generate them again for every stretch."""

    steps_at_once = 256

    def __init__(self, chunk: Chunk, decays: np.ndarray) -> None:
        self._decays, self._levels = decays, np.zeros(len(decays))
        with own_device(RuntimeDevice()):
            self._assembly = assembly = assemble(chunk.prepared.plan, chunk.slots, compiled=False)
            for name, (sources, targets) in chunk.wiring().items():
                if len(sources):
                    assembly.owners[synapses_name(name)].connect(i=sources, j=targets, namespace={})
            self._routines = assembly.routines
            self.write(chunk.variables())
            schedule = assembly.schedule()
        self._catching_up = [work for work, every in schedule if every == CATCHING_UP]
        self._schedule = [
            (work.step if isinstance(work, Routine) else work, every and self._array(every))
            for work, every in schedule
            if every not in (BY_ROUTINE, CATCHING_UP)
        ]
        self._inputs = [(self._array(values), self._array(channels)) for values, channels in assembly.inputs]
        for routine in self._routines.values():
            routine.start()

    def _array(self, address: str) -> np.ndarray:
        return self._assembly.variable(address).get_value()

    def write(self, arrays: Mapping[str, Any]) -> None:
        for address, values in arrays.items():
            owner, name = address.split(".")
            if owner in self._routines:
                setattr(self._routines[owner], name, values)
            else:
                self._array(address)[:] = values

    def run(self, steps: int, changes: np.ndarray) -> None:
        step, t, dt = (self._array(f"bg_clock.{name}") for name in ("timestep", "t", "dt"))
        offsets = changes["step"] - step.astype(np.uint32)
        by_step = np.split(changes, offsets.searchsorted(np.arange(1, steps)))
        with np.errstate(all="ignore"):
            for code_object in [] if steps else self._catching_up:
                code_object()
            for now in by_step[:steps]:
                self._levels *= self._decays
                self._levels[now["channel"]] = now["level"]
                for values, channels in self._inputs:
                    values[:] = self._levels[channels]
                for code_object, every in self._schedule:
                    if every is None or step[0] % every[0] == 0:
                        code_object()
                step += 1
                t[:] = step * dt

    def ask_for_results(self) -> Callable[[], dict[str, np.ndarray]]:
        sources = [routine for routine in self._routines.values() if isinstance(routine, PoissonSource)]
        logs = {f"{source.name}.{key}": log for source in sources for key, log in source.take_log().items()}
        results = {
            key: logs[address] if address in logs else self._array(address).copy()
            for key, address in (self._assembly.results | self._assembly.kept).items()
        }
        for monitor in self._assembly.monitors:
            monitor.resize(0)
            monitor.variables["N"].set_value(0)
        return lambda: results

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {address: self._array(address) for address in self._assembly.changing}
        state |= {name: routine.memory for name, routine in self._routines.items()}
        state |= {name: vars(line) for name, line in self._assembly.delay_lines.items()}
        return copy.deepcopy(state | {"inputs.levels": self._levels})

    def restore(self, state: Mapping[str, Any]) -> None:
        state = copy.deepcopy(state)
        self.write({address: state[address] for address in self._assembly.changing if address in state})
        for name, routine in self._routines.items():
            routine.memory = state[name]
        for name, line in self._assembly.delay_lines.items():
            vars(line).update(state[name])
        self._levels = state["inputs.levels"]

    def close(self) -> None:
        """There is no process to end."""
