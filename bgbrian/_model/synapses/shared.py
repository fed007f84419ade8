"""The older key `on_spike`, under which all synapses onto a cell share one set of states in that cell."""

from contextlib import suppress
from dataclasses import replace

from bgbrian._messages import InputError, unknown
from bgbrian._model.attach import currents_to_attach
from bgbrian._model.model import Model
from bgbrian._model.synapses.events import parse_statements
from bgbrian._model.synapses.file import SynapseFile
from bgbrian._model.synapses.names import suffixed_names
from bgbrian._model.synapses.placement import Placement, place
from bgbrian._model.synapses.synapse import POST, WEIGHT, Synapse
from bgbrian._model.synapses.text import SynapseText, read_text_of
from bgbrian._remembered import remembered


@remembered
def place_shared(
    file: SynapseFile, on_spike: str, projection: str, source: Model, target: Model
) -> tuple[SynapseText, Placement, bool]:
    """Also says whether `on_pre` would give the same result."""
    if any("v_pre" in line.uses for line in file.lines):
        raise InputError("a synapse that reads v_pre takes no on_spike. Write on_pre in its place.")
    statements = parse_statements("on_spike", on_spike)
    states = [line.name for line in file.lines if line.is_state]
    readable = [*states, *(line.name for line in file.lines if line.is_constant), WEIGHT]
    for statement in statements:
        if statement.target not in states:
            raise InputError(
                f"on_spike may change only the synapse's states, and '{statement.target}' is none. "
                "on_pre may change more."
            )
        line = statement.assignment
        for name in sorted((line.uses - {*readable}) | (line.calls - {"exp", "clip"})):
            raise unknown("name in on_spike", name, [*readable, "exp", "clip"])

    is_exact = False
    with suppress(InputError):  # the checks of the cell that takes the lines will name the mistake
        text = read_text_of(replace(file, on_pre=on_spike), projection, source, target)
        placement = place(text, projection, source, target, recurrent=False, has_own_delays=False)
        is_exact = not (placement.synapse.reduced().lines or placement.source_lines)
        if is_exact and WEIGHT in text.synapse.uses:  # the same, and each synapse's states can be recorded
            return text, placement, True

    names = suffixed_names(file.lines, projection)
    lines = [line.renamed(names | {"v_post": "v"}) for line in file.lines]
    in_target = {name: new + POST for name, new in names.items()}
    synapse = Synapse(on_pre=tuple(statement.renamed(in_target) for statement in statements))
    currents = tuple(line.name for line in currents_to_attach(file.label, lines))
    return SynapseText(synapse, currents, {}, names), Placement((), lines, synapse), is_exact
