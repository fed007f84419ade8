"""Reading a circuit from its TOML file. docs/circuits.md describes the format."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bgbrian._messages import InputError, nearest, notice, unknown
from bgbrian._model.cell_values import with_values
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.files import Files, blaming, check_table, overlay, parse_toml, shipped
from bgbrian._model.lines import parse_lines
from bgbrian._model.model import Model, read_model
from bgbrian._model.projection_entry import PROJECTION_KEYS, connect
from bgbrian._model.recorded import read_times, with_folder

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
_PLAYER = "recorded"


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
        where = _checked(label, "projections", key, entry, PROJECTION_KEYS, ["source", "target"])
        with blaming(where):
            circuit = connect(files, where, circuit, key, entry)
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
        population = with_values(
            where,
            Population(model, size, trains=trains),
            _unless_edited(entry.get("set", {}), original, model),
        )
        return with_values(where, population, entry.get("vary", {}), are_spreads=True)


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
