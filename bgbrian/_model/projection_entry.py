"""Reading one entry of a circuit's [projections], and joining its synapse to the cells at both ends."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import farad, meter

from bgbrian._messages import InputError, notice, unknown
from bgbrian._model.capacitance import capacitance
from bgbrian._model.cell_values import with_values
from bgbrian._model.circuit import Circuit, Projection
from bgbrian._model.constants import constant_of
from bgbrian._model.files import Files, dotted
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model, build_model
from bgbrian._model.spiking import INITIAL, start_line
from bgbrian._model.spread import is_spread, read_spread
from bgbrian._model.synapses.checks import unit_of
from bgbrian._model.synapses.file import PATHWAYS, SynapseFile, parse_synapse
from bgbrian._model.synapses.placement import Placement, place
from bgbrian._model.synapses.shared import place_shared
from bgbrian._model.synapses.synapse import POST, PRE, SOURCE_CONTEXT, TARGET_CONTEXT, WEIGHT
from bgbrian._model.synapses.text import SynapseText, read_text_of
from bgbrian._model.wiring import WiringRule
from bgbrian._model.wiring_entry import read_rule

PROJECTION_KEYS: dict[str, Any] = {
    **dict.fromkeys(("source", "target", "synapse", *PATHWAYS, "on_spike"), str),
    "set": dict,
    "vary": dict,
    "delay": (int, float, str, list),
    "hears": (list, str, dict),
    "weights": (list, str, int, float),
}
_WHOLE_UNITS = {"amp/meter**2": ("amp", "0*pA"), "siemens/meter**2": ("siemens", "0*nS")}
_RELEASED = "released"  # without other statements, each spike adds its weight to this state


def connect(files: Files, where: str, circuit: Circuit, name: str, entry: Mapping[str, Any]) -> Circuit:
    """The circuit with one more projection, whose constants get the suffix `_<name>`, as in `g_gpe_stn`."""
    for end in ("source", "target"):
        if entry[end] not in circuit.populations:
            raise unknown("population", entry[end], circuit.populations)
    if f"_{name}".endswith((PRE, POST)):
        raise InputError("Brian2 keeps the endings pre and post for itself. Choose another name.")
    source, target = circuit.populations[entry["source"]], circuit.populations[entry["target"]]
    rule = read_rule(files, where, entry, source.size, target.size)
    has_own_delays = bool(rule.delays or (rule.listed and rule.listed.delays_ms is not None))
    ends = {"recurrent": entry["source"] == entry["target"], "has_own_delays": has_own_delays}

    file, on_spike = _synapse_file(files, entry)
    file = _in_units_of(target.model, file)
    values = {table: dotted(entry.get(table, {})) for table in ("set", "vary")}
    file, values["set"] = _with_starts(where, file, values["set"])
    if on_spike:
        text, placement, is_exact = place_shared(file, on_spike, name, source.model, target.model)
        if not is_exact and _converges(rule, source.size):
            notice(
                f"{where}: with on_spike, all synapses onto a cell share one set of states, and here that "
                "changes the result. Write on_pre in its place, which gives each synapse its own."
            )
    else:
        text = read_text_of(file, name, source.model, target.model)
        placement = place(text, name, source.model, target.model, **ends)
    _require_sense(circuit, entry, text, placement, has_own_delays or "delay" in entry)
    is_weighted = rule.weights or (rule.listed and (rule.listed.weights != 1).any())
    if is_weighted and not placement.sums and WEIGHT not in placement.synapse.uses:
        key = "on_spike" if on_spike else "on_pre"
        notice(f"{where}: {key} does not read weight, so the weights have no effect.")

    delay = f"delay_{name}" if "delay" in entry and not rule.delays else ""
    projection = Projection(
        entry["source"], entry["target"], placement.synapse, placement.sums, placement.release, delay
    )
    circuit = _with_lines(circuit, name, projection, file.label or where, text, placement)
    circuit = circuit._with_projection(name, projection, rule)
    if delay:
        circuit = circuit.set({f"{projection.source}.{delay}": entry["delay"]})
    names = {key: placement.renamed.get(new, new) for key, new in text.names.items()}
    for table, assigned in values.items():
        circuit = _with_constants_set(where, circuit, projection, file, names, assigned, table == "vary")
    return circuit


def _synapse_file(files: Files, entry: Mapping[str, Any]) -> tuple[SynapseFile, str]:
    """With the projection's statements in place of the file's. Those of `on_spike` are given apart."""
    pathways = {key: entry[key] for key in PATHWAYS if key in entry}
    if "synapse" not in entry and not pathways:
        raise InputError("it has no 'synapse' and no 'on_pre', so nothing passes between the cells.")
    file = parse_synapse(*files.read(entry["synapse"], ".eqs")) if "synapse" in entry else SynapseFile()
    if on_spike := entry.get("on_spike", ""):
        if pathways:
            raise InputError(
                f"it has both on_spike and {next(iter(pathways))}. Move on_spike's statements to on_pre."
            )
        return replace(file, on_pre="", on_post=""), on_spike
    file = replace(file, **pathways)
    is_graded = any("v_pre" in line.uses for line in file.lines)
    if file.on_pre or is_graded or all(line.name != _RELEASED for line in file.lines):
        return file, ""
    release = f"{_RELEASED} += {WEIGHT}"
    return (replace(file, on_pre=release), "") if file.on_post else (file, release)


def _in_units_of(target: Model, file: SynapseFile) -> SynapseFile:
    """For a cell in pF that has no area, a file whose conductances per area are all 0 is read in nS."""
    lacks_area = all(line.dimensions != meter.dim**2 for line in (*target._lines, *file.lines))
    per_area = [line for line in file.lines if line.unit in _WHOLE_UNITS]
    is_unset = {constant_of(line).value for line in per_area if line.is_constant} == {0}
    if not (lacks_area and is_unset) or capacitance(target._lines, (farad / meter**2).dim):
        return file

    def whole(line: Line) -> Line:
        unit, zero = _WHOLE_UNITS[line.unit]
        return replace(line, unit=unit, expression=zero if line.is_constant else line.expression)

    return replace(file, lines=tuple(whole(line) if line in per_area else line for line in file.lines))


def _with_starts(
    where: str, file: SynapseFile, values: Mapping[str, Any]
) -> tuple[SynapseFile, dict[str, Any]]:
    """A line for each start that `values` sets, and the values that are left to set.

    Where spikes change a state, an expression for its start is evaluated for each synapse.
    """
    lines, remaining = {line.name: line for line in file.lines}, {}
    for key, value in values.items():
        state = lines.get(key.removesuffix(INITIAL))
        if key.endswith(INITIAL) and state and state.is_state:
            if key not in lines or not lines[key].is_constant:
                lines[key] = start_line(state)
            unit = constant_of(lines[key]).unit
            if (file.on_pre or file.on_post) and isinstance(value, str) and is_spread(value, unit):
                readable = dict.fromkeys([*SOURCE_CONTEXT, *TARGET_CONTEXT, WEIGHT], "1")
                readable |= {
                    line.name: line.unit for line in file.lines if line.is_constant and line.name != key
                }
                spread = read_spread(where, key, value, unit, readable)
                is_pure = unit_of(spread.expression, file.lines) == "1"
                in_unit = f"{spread.factor!r}*({spread.expression})*({state.unit})"
                lines[key] = start_line(state, in_unit if is_pure else spread.expression)
                continue
        remaining[key] = value
    return replace(file, lines=tuple(lines.values())), remaining


def _converges(rule: WiringRule, source_size: int) -> bool:
    """Whether a target cell may have several synapses."""
    if rule.listed:
        return bool(np.bincount(rule.listed.targets).max() > 1)
    return rule.count + rule.permutations > 1 or (rule.probability > 0 and source_size > 1)


def _require_sense(
    circuit: Circuit, entry: Mapping[str, Any], text: SynapseText, placement: Placement, is_delayed: bool
) -> None:
    source, target, synapse = entry["source"], entry["target"], text.synapse
    if not (text.effects or placement.synapse.acts):
        raise InputError(
            "it has no effect. It needs a current 'I_name = ... : amp/meter**2', or an on_pre that changes a "
            "cell or the weight."
        )
    if not synapse.statements and not any(name.endswith(PRE) for name in synapse.uses):
        raise InputError(
            "nothing in the synapse hears the source. Add an on_pre such as 's += weight', or read v_pre."
        )
    changes_target = text.effects or any(name.endswith(POST) for name in synapse.written)
    if circuit.populations[target].is_source and changes_target:
        raise InputError(f"{target} is a source of spikes, so it hears nothing.")
    for population, voltage in ((source, "v_pre"), (target, "v_post")):
        if circuit.populations[population].is_source and voltage in synapse.uses:
            raise InputError(
                f"{population} has spikes but no voltage for the synapse to read as {voltage}. "
                "Try the synapse 'exponential'."
            )
    in_current = reachable(synapse.lines, text.effects, through_states=False)
    is_delayed = is_delayed and not synapse.statements
    if is_delayed and placement.synapse.sums and any(name.endswith(PRE) for name in in_current):
        raise InputError(
            "a current that reads the source directly, as a gap junction's does, takes no delay."
        )


def _with_lines(
    circuit: Circuit, name: str, projection: Projection, label: str, text: SynapseText, placement: Placement
) -> Circuit:
    delay = (
        [Line(projection.delay, False, "0*ms", "second", f"projection {name}")] if projection.delay else []
    )
    source = _extended(circuit.populations[projection.source].model, [*delay, *placement.source_lines])
    circuit = circuit._with_model(projection.source, source)

    target = circuit.populations[projection.target].model
    already_there = placement.source_lines if projection.source == projection.target else ()
    lines = [line for line in placement.target_lines if line not in already_there]
    replaced = {
        constant: replace(target._by_name[constant], expression=line, flags=())
        for line, constant in text.summed.items()
    }
    if text.currents:
        # What no current reads comes after, or a constant that only spikes read might pass for a current.
        needed = reachable(lines, [*text.currents, *(line.name for line in lines if not line.is_constant)])
        target = target._with_current(label, [line for line in lines if line.name in needed])
        lines = [line for line in lines if line.name not in needed]
    target = replace(target, _lines=tuple(replaced.get(line.name, line) for line in target._lines))
    return circuit._with_model(projection.target, _extended(target, lines))


def _extended(model: Model, lines: list[Line]) -> Model:
    return build_model(model.name, [*model._lines, *lines]) if lines else model


def _with_constants_set(
    where: str,
    circuit: Circuit,
    projection: Projection,
    file: SynapseFile,
    names: Mapping[str, str],
    values: Mapping[str, Any],
    are_spreads: bool,
) -> Circuit:
    """`names` says what the cells call each of the file's constants."""
    ends = dict.fromkeys((projection.source, projection.target))
    for key in values:
        if not any(names.get(key) in circuit.populations[end].model._constants for end in ends):
            if any(line.name == key for line in file.lines):
                raise InputError(f"'{key}' is computed in {file.label}, so it cannot be set.")
            raise unknown("constant", key, [line.name for line in file.lines if line.is_constant])
    for end in ends:
        population = circuit.populations[end]
        held = {key: value for key, value in values.items() if names[key] in population.model._constants}
        own_names = {key: name for key, name in names.items() if name in population.model._by_name}
        circuit = circuit._with(end, with_values(where, population, held, own_names, are_spreads=are_spreads))
    return circuit
