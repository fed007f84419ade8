"""Making a synapse's file into the checked synapse of one projection."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from bgbrian._messages import InputError, notice_once
from bgbrian._model.attach import currents_to_attach
from bgbrian._model.checks import CURRENTS
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model
from bgbrian._model.spiking import INITIAL
from bgbrian._model.synapses.checks import check_synapse
from bgbrian._model.synapses.events import parse_statements
from bgbrian._model.synapses.file import PATHWAYS, SynapseFile
from bgbrian._model.synapses.names import as_graded, names_in_cells, suffixed_names
from bgbrian._model.synapses.synapse import (
    POST,
    WEIGHT,
    Synapse,
)
from bgbrian._model.synapses.voltages import has_pure_v, with_voltages_as_v
from bgbrian._remembered import remembered

SUMMED = "summed"
# Whether a state needs moving between spikes follows from the text, so these say nothing new.
_TIMING_FLAGS = ("event-driven", "clock-driven")


@dataclass(frozen=True)
class SynapseText:
    """A checked synapse that still holds its constants.

    `currents` are its lines that are subtracted in the target's dv/dt. `summed` gives each line that is
    flagged (summed) the target's constant which it replaces. `names` translates the file's names.
    """

    synapse: Synapse
    currents: tuple[str, ...]
    summed: Mapping[str, str]
    names: Mapping[str, str]

    @property
    def effects(self) -> list[str]:
        return [*self.currents, *self.summed]


@remembered
def read_text_of(file: SynapseFile, projection: str, source: Model, target: Model) -> SynapseText:
    """The file as the synapse of this projection between these cells, with each name resolved and checked."""
    if has_pure_v(source) or has_pure_v(target):  # the units tell which v the text means
        with suppress(InputError):
            return _read(file, projection, source, target, v_is_pure=False)
    return _read(file, projection, source, target, v_is_pure=True)


def _read(
    file: SynapseFile, projection: str, source: Model, target: Model, *, v_is_pure: bool
) -> SynapseText:
    on_pre, on_post = (parse_statements(key, getattr(file, key)) for key in PATHWAYS)
    parsed = with_voltages_as_v(Synapse(file.lines, on_pre, on_post), source, target, v_is_pure=v_is_pure)
    on_pre, on_post, written = parsed.on_pre, parsed.on_post, parsed.written
    lines, starts = _with_written_constants_as_states(parsed.lines, written)
    lines = [replace(line, flags=tuple(f for f in line.flags if f not in _TIMING_FLAGS)) for line in lines]
    summed = {}  # by a new name, as `x_post` is what other lines call the target's x
    for number, line in enumerate(lines):
        if SUMMED in line.flags:
            constant = _summed_constant(line, target)
            lines[number] = replace(line.without_flag(SUMMED), name=f"{constant}_{SUMMED}")
            summed[lines[number].name] = constant

    names = suffixed_names(lines, projection)
    if written:
        lines = _without_own_weight(lines)
        names = {name: new for name, new in names.items() if name not in (WEIGHT, WEIGHT + INITIAL)}
    else:
        lines = as_graded(lines, source)
    names |= names_in_cells(lines, on_pre, on_post, names, source, target)
    synapse = Synapse(tuple(lines), on_pre, on_post).renamed(names)
    check_synapse(file.label, synapse, source, target)

    replaced = {names[name]: constant for name, constant in summed.items()}
    others = [line for line in synapse.lines if line.name not in replaced]
    currents = _currents(file.label, others, synapse.needed_for(replaced) | _read_at_spikes(synapse))
    return SynapseText(synapse, currents, replaced, names | {key: names[new] for key, new in starts.items()})


def _with_written_constants_as_states(
    lines: Sequence[Line], written: Collection[str]
) -> tuple[list[Line], dict[str, str]]:
    """A constant that a spike changes is a state that stands still. Also gives the name of each start."""
    changed, starts = [], {}
    for line in lines:
        if line.is_constant and line.name in written and line.name != WEIGHT:
            unit = "1" if line.unit in ("integer", "boolean") else line.unit
            starts[line.name] = line.name + INITIAL
            changed.append(Line(line.name, True, f"0*({unit})/second", unit, line.where))
            if all(other.name != starts[line.name] for other in lines):
                changed.append(replace(line, name=starts[line.name], flags=()))
        else:
            changed.append(line)
    return changed, starts


def _without_own_weight(lines: Sequence[Line]) -> list[Line]:
    """A file may declare `weight : 1` as a Brian2 model would, or let it follow a differential equation."""
    for line in lines:
        is_declared = line.is_state or line.expression == "0"
        if line.name == WEIGHT + INITIAL or (line.name == WEIGHT and not (is_declared and line.unit == "1")):
            raise InputError(
                f"{line.where}: each synapse's weight is a pure number that the projection's key 'weights' "
                "gives. Remove this line, or rename it."
            )
    return [line for line in lines if line.name != WEIGHT or line.is_state]


def _summed_constant(line: Line, target: Model) -> str:
    name = line.name.removesuffix(POST)
    if name == line.name or line.is_state:
        raise InputError(f"{line.where}: a line that is (summed) must read 'name_post = ...'.")
    if name not in target._constants:
        raise InputError(
            f"{line.where}: a sum takes the place of a constant of the target, such as '{name} : "
            f"{line.unit}', and "
            + ("this one is computed already." if name in target._by_name else "it has none.")
        )
    if target._by_name[name].dimensions != line.dimensions:
        raise InputError(
            f"{line.where}: unit mismatch. The target's {name} is in {target._by_name[name].unit}."
        )
    return name


def _read_at_spikes(synapse: Synapse) -> set[str]:
    return reachable(synapse.lines, Synapse((), synapse.on_pre, synapse.on_post).uses - synapse.written)


def _currents(label: str, lines: Sequence[Line], read_elsewhere: Collection[str]) -> tuple[str, ...]:
    """As in an added file, except that an `I_name` which only serves a spike or a sum is none."""
    candidates = [line for line in lines if line.is_state or line.name not in read_elsewhere]
    has_current = any(line.name.startswith("I_") for line in candidates)
    currents = tuple(line.name for line in currents_to_attach(label, candidates)) if has_current else ()
    read = {name for line in lines for name in line.uses - {line.name}}.union(read_elsewhere, currents)
    for line in lines:
        if line.dimensions in CURRENTS and line.name not in read and not line.name.endswith(INITIAL):
            notice_once(f"{line.where}: {line.name} is not attached, as only names that start with I_ are.")
    return currents
