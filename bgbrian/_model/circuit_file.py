"""Reading a circuit from its TOML file. docs/circuits.md describes the format."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from brian2.utils.stringtools import get_identifiers, word_substitute

from bgbrian._messages import InputError, nearest, notice, unknown
from bgbrian._model.circuit import Circuit, Population, synapse_names
from bgbrian._model.files import Files, blaming, check_table, dotted, overlay, parse_toml, shipped
from bgbrian._model.lines import BUILT_IN_VALUES, Line, parse_lines
from bgbrian._model.model import Model, build_model, read_model
from bgbrian._model.recorded import read_times, with_folder
from bgbrian._model.spiking import INITIAL
from bgbrian._model.spread import is_spread, read_spread
from bgbrian._model.units import in_brian2_text
from bgbrian._model.wiring_entry import read_rule

LONE_CELL = "cell"  # the population of a circuit that is just a cell's file
_CIRCUIT_KEYS = {"extends": str, "populations": dict, "projections": dict}
_POPULATION_KEYS: dict[str, Any] = {
    "model": str,
    "size": int,
    "add": list,
    "set": dict,
    "vary": dict,
    "spikes": list,
}
_PROJECTION_KEYS: dict[str, Any] = {
    "source": str,
    "target": str,
    "synapse": str,
    "set": dict,
    "vary": dict,
    "on_spike": str,
    "delay": (int, float, str, list),
    "hears": (list, str, dict),
    "weights": (list, str, int, float),
}
_PLAYER = "recorded"
_RELEASED = "released"  # without on_spike, each spike adds its weight to this state


def is_cell_file(name: str | Path) -> bool:
    return Path(name).suffix.lower() == ".eqs" or (name in shipped(".eqs") and name not in shipped(".toml"))


def read_circuit(
    files: Files,
    name: str | Path,
    *,
    models: Mapping[str, str] | None = None,
    currents: Sequence[tuple[str, str]] = (),
) -> Circuit:
    """`models` swaps cell files, and `currents` adds currents, by population ("" for the only one)."""
    if is_cell_file(name):
        label, table = str(name), {"populations": {LONE_CELL: {"model": str(name)}}}
    else:
        label, table = _read_table(files, name, "", ())
    if not table.get("populations"):
        raise InputError(f"{label} has no [populations.NAME] entry.")
    names = list(table["populations"])
    models = {_population(owner, names, "--model"): path for owner, path in (models or {}).items()}
    currents = [(_population(owner, names, "--add"), path) for owner, path in currents]

    populations = {}
    for key, entry in table["populations"].items():
        required = [] if isinstance(entry, dict) and "spikes" in entry else ["model"]
        where = _checked(label, "populations", key, entry, _POPULATION_KEYS, required)
        added = [path for owner, path in currents if owner == key]
        populations[key] = _read_population(
            files, label if is_cell_file(name) else where, entry, models.get(key), added
        )

    circuit = Circuit(populations)
    for key, entry in table.get("projections", {}).items():
        where = _checked(label, "projections", key, entry, _PROJECTION_KEYS, ["source", "target", "synapse"])
        with blaming(where):
            circuit = _connect(files, where, circuit, key, entry)
    return circuit


def _read_population(
    files: Files, where: str, entry: Mapping[str, Any], other_model: str | None, currents: Sequence[str]
) -> Population:
    with blaming(where):
        trains = tuple(read_times(files, "spikes", times) for times in entry.get("spikes", []))
        size = entry.get("size", len(trains) if "spikes" in entry else 1)
        if size < 1:
            raise InputError("size must be at least 1.")
        if "spikes" in entry and ("model" in entry or size != len(trains)):
            raise InputError(
                "spikes makes one source for each train that it lists, so it takes no model or size."
            )
        original = read_model(files, entry.get("model", _PLAYER))
        added = [files.read(path, ".eqs") for path in entry.get("add", [])]
    model = read_model(files, other_model) if other_model else original
    for label, text in added:
        model = model._with_current(label, parse_lines(label, text))
    for label, text in [files.read(path, ".eqs") for path in currents]:
        model = model._with_current(label, parse_lines(label, text), announce=True)
    with blaming(where):
        population = _with_values(
            where,
            Population(model, size, trains=trains),
            _unless_edited(entry.get("set", {}), original, model),
        )
        return _with_values(where, population, entry.get("vary", {}), are_spreads=True)


def _with_values(
    where: str,
    population: Population,
    values: Mapping[str, Any],
    names: Mapping[str, str] | None = None,
    *,
    are_spreads: bool = False,
) -> Population:
    """`names` says what the entry's names are called in the cell."""
    names = names or {}
    for key, value in values.items():
        name = names.get(key, key)
        model = _with_start(population.model, name)
        unit, spreads = model._constant(name).unit, population.spreads
        if isinstance(value, list) and len(value) != population.size:
            raise InputError(f"{key} lists {len(value)} values for {population.size} cells.")
        if are_spreads or is_spread(value, unit):
            readable = {known: constant.line.unit for known, constant in model._constants.items()}
            renamed = word_substitute(value, names) if isinstance(value, str) else value
            spread = read_spread(where, name, renamed, unit, readable | {"i": "1", "N": "1"})
            if name in spread.reads and name not in population.model._constants:
                raise InputError(f"{key} reads itself, but has no value yet. Give it one under 'set'.")
            if are_spreads and name not in spread.reads:
                raise InputError(
                    f"under 'vary', {key} must be an expression that reads {key}. Others go under 'set'."
                )
            spreads += (spread,)
        else:
            model = model.set(**{name: value})
        population = replace(population, model=model, spreads=spreads)
    return population


def _with_start(model: Model, name: str) -> Model:
    """With a constant for `name`, if that is the start of a state."""
    state = model._by_name.get(name.removesuffix(INITIAL))
    if name in model._constants or not (name.endswith(INITIAL) and state and state.is_state):
        return model
    start = Line(name, False, in_brian2_text(0, state.dimensions), state.unit, state.where)
    return build_model(model.name, [*(line for line in model._lines if line.name != name), start])


def _read_table(files: Files, name: str | Path, beside: str, seen: tuple[str, ...]) -> tuple[str, dict]:
    label, text = files.read(name, ".toml", beside=beside)
    if label in seen or len(seen) > 20:
        raise InputError(f"{label} extends itself.")
    table = parse_toml(label, text)
    check_table(label, table, _CIRCUIT_KEYS)
    for section in ("populations", "projections"):
        for entry in table.get(section, {}).values():
            if isinstance(entry, dict):
                entry.update(_resolved_paths(entry, Path(label).parent))
    if "extends" in table:
        _, base = _read_table(files, table["extends"], label, (*seen, label))
        for section, defining in (("populations", "model"), ("projections", "source")):
            for key, entry in table.get(section, {}).items():
                meant = nearest(key, base.get(section, {}))
                if meant not in (None, key) and isinstance(entry, dict) and defining not in entry:
                    raise InputError(
                        f"{label}, [{section}.{key}] has no '{defining}'. Did you mean '{meant}'?"
                    )
        for key, entry in table.get("projections", {}).items():  # one rule replaces another whole
            if (
                isinstance(entry, dict)
                and "hears" in entry
                and isinstance(base.get("projections", {}).get(key), dict)
            ):
                base["projections"][key].pop("hears", None)
        table = overlay(base, table)
    return label, table


def _resolved_paths(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def resolve(name: Any) -> Any:
        if isinstance(name, list):
            return [resolve(str(item)) for item in name]
        return str(folder / name) if isinstance(name, str) and name not in shipped(".eqs") else name

    paths = {key: resolve(entry[key]) for key in ("model", "synapse", "add") if key in entry}
    if isinstance(entry.get("hears"), dict):
        paths["hears"] = with_folder(entry["hears"], folder)
    if isinstance(spikes := entry.get("spikes"), str | dict | list):
        paths["spikes"] = [
            with_folder(times, folder) for times in (spikes if isinstance(spikes, list) else [spikes])
        ]
    return paths


def _checked(label: str, section: str, key: str, entry: Any, types: Mapping, required: Sequence[str]) -> str:
    where = f"{label}, [{section}.{key}]"
    if not (key.isascii() and key.isidentifier() and key[0] != "_"):
        raise InputError(f"{where}: use letters, digits and _ in the name, and start with a letter.")
    check_table(where, entry, types, required)
    return where


def _population(name: str, known: Sequence[str], flag: str) -> str:
    if not name and len(known) > 1:
        raise InputError(
            f"Say which cells are meant, as in {flag} {known[0]}=FILE. There are: {', '.join(known)}."
        )
    if name and name not in known:
        raise unknown("population", name, known)
    return name or known[0]


def _unless_edited(values: Mapping[str, Any], original: Model, edited: Model) -> dict[str, Any]:
    """A constant that the user changed in a cell file wins over the circuit's value for it."""
    kept = {}
    for name, value in values.items():
        if name in original._constants and edited._values.get(name) != original._values[name]:
            notice(f"{edited.name} changes {name}, so the circuit's value of {value} is not applied.")
        else:
            kept[name] = value
    return kept


def _connect(files: Files, where: str, circuit: Circuit, name: str, entry: Mapping[str, Any]) -> Circuit:
    source, target = entry["source"], entry["target"]
    for population in (source, target):
        if population not in circuit.populations:
            raise unknown("population", population, circuit.populations)
    synapse = parse_lines(*files.read(entry["synapse"], ".eqs"))
    is_graded = any("v_pre" in line.uses for line in synapse)
    releases = not is_graded and any(line.name == _RELEASED for line in synapse)
    on_spike = entry.get("on_spike", f"{_RELEASED} += weight" if releases else "")
    _check_on_spike(on_spike, synapse)
    if circuit.populations[target].is_source:
        raise InputError(f"{target} is a source of spikes, so it hears nothing.")
    if is_graded and circuit.populations[source].is_source:
        raise InputError(f"{source} has spikes but no voltage for a graded synapse to read. Try 'alpha'.")
    rule = read_rule(files, where, entry, circuit.populations[source].size, circuit.populations[target].size)
    is_weighted = rule.weights or (rule.listed and (rule.listed.weights != 1).any())
    if on_spike and is_weighted and "weight" not in get_identifiers(on_spike):
        notice(f"{where}: on_spike does not read weight, so the weights have no effect.")
    delayed = "delay" in entry and not rule.delays
    circuit = circuit.connect(name, source, target, synapse, rule, on_spike=on_spike, delayed=delayed)
    if delayed:
        circuit = circuit.set({f"{source}.delay_{name}": entry["delay"]})

    names = synapse_names(synapse, name)
    for table in ("set", "vary"):
        values = dotted(entry.get(table, {}))
        for key in values.keys() - names.keys():
            raise unknown("constant", key, [line.name for line in synapse if line.is_constant])
        for owner in dict.fromkeys((source, target)):
            population = circuit.populations[owner]
            lines = population.model._by_name
            owned = {
                k: v
                for k, v in values.items()
                if names[k] in lines or names[k].removesuffix(INITIAL) in lines
            }
            circuit = circuit._with(
                owner, _with_values(where, population, owned, names, are_spreads=table == "vary")
            )
    return circuit


def _check_on_spike(code: str, synapse: Sequence[Line]) -> None:
    try:
        names = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
    except SyntaxError:
        raise InputError(f"on_spike is no statement such as 's += weight': {code!r}.") from None
    known = [*(line.name for line in synapse if line.is_state or line.is_constant), "weight", "exp", "clip"]
    for node in names:
        if isinstance(node.ctx, ast.Store) and node.id not in (
            line.name for line in synapse if line.is_state
        ):
            raise InputError(f"on_spike may change only the synapse's states, and '{node.id}' is none.")
        if node.id not in known and node.id not in BUILT_IN_VALUES:
            raise unknown("name in on_spike", node.id, known)
