"""Reading a circuit from its TOML file. docs/circuits.md describes the format."""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._messages import InputError, nearest, notice, unknown
from bgbrian._model.circuit import Circuit, Population, Wiring
from bgbrian._model.files import Files, check_table, dotted, overlay, parse_toml, shipped
from bgbrian._model.lines import BUILT_IN_VALUES, Line, parse_lines
from bgbrian._model.model import Model, read_model

_CIRCUIT_KEYS = {"extends": str, "populations": dict, "projections": dict}
_POPULATION_KEYS = {"model": str, "size": int, "add": list, "set": dict}
_PROJECTION_KEYS: dict[str, Any] = {
    "source": str, "target": str, "synapse": str, "set": dict, "on_spike": str,
    "delay": (int, float, str), "hears": (list, str), "weights": list,
}  # fmt: skip


def read_circuit(
    files: Files,
    name: str | Path,
    *,
    models: Mapping[str, str] | None = None,
    currents: Sequence[tuple[str, str]] = (),
) -> Circuit:
    """`models` swaps cell files, and `currents` adds currents, by population ("" for the only one)."""
    label, table = _read_table(files, name, "", ())
    if not table.get("populations"):
        raise InputError(f"{label} has no [populations.NAME] entry.")
    names = list(table["populations"])
    models = {_population(owner, names, "--model"): path for owner, path in (models or {}).items()}
    currents = [(_population(owner, names, "--add"), path) for owner, path in currents]

    populations = {}
    for key, entry in table["populations"].items():
        where = _checked(label, "populations", key, entry, _POPULATION_KEYS, ["model"])
        with _blaming(where):
            if entry.get("size", 1) < 1:
                raise InputError("size must be at least 1.")
            original = read_model(files, entry["model"])
        model = read_model(files, models[key]) if key in models else original
        with _blaming(where):
            added = [files.read(path, ".eqs") for path in entry.get("add", [])]
        for current, text in added:
            model = model._with_current(current, parse_lines(current, text))
        for current, text in [files.read(path, ".eqs") for owner, path in currents if owner == key]:
            model = model._with_current(current, parse_lines(current, text), announce=True)
        with _blaming(where):
            model = model.set(**_unless_edited(entry.get("set", {}), original, model))
        populations[key] = Population(model, entry.get("size", 1))

    circuit = Circuit(populations)
    for key, entry in table.get("projections", {}).items():
        where = _checked(label, "projections", key, entry, _PROJECTION_KEYS, ["source", "target", "synapse"])
        with _blaming(where):
            circuit = _connect(files, circuit, key, entry)
    return circuit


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
        table = overlay(base, table)
    return label, table


def _resolved_paths(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def resolve(name: Any) -> Any:
        if isinstance(name, list):
            return [resolve(str(item)) for item in name]
        return str(folder / name) if isinstance(name, str) and name not in shipped(".eqs") else name

    return {key: resolve(entry[key]) for key in ("model", "synapse", "add") if key in entry}


def _checked(label: str, section: str, key: str, entry: Any, types: Mapping, required: Sequence[str]) -> str:
    where = f"{label}, [{section}.{key}]"
    if not (key.isascii() and key.isidentifier() and key[0] != "_"):
        raise InputError(f"{where}: use letters, digits and _ in the name, and start with a letter.")
    check_table(where, entry, types, required)
    return where


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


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


def _connect(files: Files, circuit: Circuit, name: str, entry: Mapping[str, Any]) -> Circuit:
    source, target = entry["source"], entry["target"]
    for population in (source, target):
        if population not in circuit.populations:
            raise unknown("population", population, circuit.populations)
    synapse = parse_lines(*files.read(entry["synapse"], ".eqs"))
    _check_on_spike(entry.get("on_spike", ""), synapse)
    wiring = _wiring(entry, circuit.populations[source].size, circuit.populations[target].size)
    circuit = circuit.connect(
        name, source, target, synapse, wiring, on_spike=entry.get("on_spike", ""), delayed="delay" in entry
    )
    values = dotted(entry.get("set", {}))
    for key in values.keys() - {line.name for line in synapse}:
        raise unknown("constant", key, [line.name for line in synapse if line.is_constant])
    if "delay" in entry:
        values["delay"] = entry["delay"]
    addresses = {f"{owner}.{key}_{name}": values[key] for key in values for owner in (source, target)}
    return circuit.set({address: value for address, value in addresses.items() if circuit.has(address)})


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


def _is_finite_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _wiring(entry: Mapping[str, Any], source_size: int, target_size: int) -> Wiring:
    hears = entry.get("hears", "one_to_one")
    if hears == "one_to_one":
        if source_size != target_size:
            raise InputError(
                f"one_to_one needs equal sizes, not {source_size} and {target_size}. Give 'hears'."
            )
        hears = [[cell] for cell in range(target_size)]
    elif hears == "all":
        hears = [list(range(source_size))] * target_size
    elif isinstance(hears, str):
        raise unknown("wiring", hears, ["one_to_one", "all"])
    if len(hears) != target_size or not all(isinstance(row, list) for row in hears) or not any(hears):
        raise InputError(f"hears must hold one list of sources for each of the {target_size} target cells.")
    weights = entry.get("weights", [1] * max(map(len, hears)))
    if len(weights) != max(map(len, hears)) or not all(map(_is_finite_number, weights)):
        raise InputError("weights must hold one number for each place in the longest list of hears.")
    synapses = []
    for target, row in enumerate(hears):
        for source, weight in zip(row, weights, strict=False):
            if type(source) is not int or not 0 <= source < source_size:
                raise InputError(
                    f"cell {target} hears {source!r}, but the indices of {entry['source']} run from 0 "
                    f"to {source_size - 1}."
                )
            synapses.append((source, target, float(weight)))
    return Wiring(*map(np.array, zip(*synapses, strict=True)))
