"""Running a chunk on Brian2's numpy target, for machines without a compiler."""

from collections.abc import Callable, Iterator

import brian2
import numpy as np
from brian2.devices.device import RuntimeDevice

from bgbrian._engine.chunk import Chunk
from bgbrian._engine.isolation import own_device
from bgbrian._engine.network import assemble, synapses_name
from bgbrian._engine.sweep import Outcome

_STEPS_PER_REPORT = 256


def run(chunk: Chunk, report_steps: Callable[[int], None]) -> Outcome:
    prepared = chunk.prepared

    def rows() -> Iterator[np.ndarray]:
        for block in chunk.input_blocks():
            for part in np.split(block, range(_STEPS_PER_REPORT, len(block), _STEPS_PER_REPORT)):
                report_steps(len(part))
                yield from part

    with own_device(RuntimeDevice()), np.errstate(all="ignore"):
        assembly = assemble(prepared.plan, chunk.slots, prepared.dt_ms, rows(), compiled=False)
        for name, (sources, targets) in chunk.wiring().items():
            assembly.owners[synapses_name(name)].connect(i=sources, j=targets, namespace={})
        for address, values in chunk.variables().items():
            assembly.variable(address).set_value(values)
        for owner in assembly.owners.values():
            owner._check_for_invalid_states = lambda: None  # it only warns; the outcome raises instead
        assembly.network.run(prepared.steps * prepared.dt_ms * brian2.ms, namespace={})
        return chunk.outcome(
            {key: np.array(variable.get_value()) for key, variable in assembly.results.items()}
        )
