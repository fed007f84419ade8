"""A paper's protocol file: its settings, experiments and claims. docs/protocols.md gives the format."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bgbrian._engine.prepare import METHODS
from bgbrian._experiment.settings import Setting, is_several
from bgbrian._messages import InputError, unknown
from bgbrian._model.files import Files, check_table, dotted, overlay, parse_toml, read_text
from bgbrian._model.units import parse_unit
from bgbrian._shipped_files import PROTOCOLS, papers

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from bgbrian._experiment.run import Run

_NUMBER = (int, float)
_PROTOCOL_KEYS = {
    "title": str,
    "circuit": str,
    "default": str,
    "settings": dict,
    "groups": dict,
    "experiments": dict,
    "claims": list,
}
_EXPERIMENT_KEYS = {"figure": str, "help": str, "circuit": str, "uses": list, "set": dict, "plays_gpi": bool}
_SETTING_KEYS: dict[str, Any] = {
    "default": (*_NUMBER, str, list), "unit": str, "help": str, "choices": (list, dict),
    "min": _NUMBER, "max": _NUMBER, "above": _NUMBER, "whole": bool, "list": bool,
}  # fmt: skip
_METHOD = Setting("method", METHODS[0], help="integrator", choices={name: {} for name in METHODS})
_USED_BY_ALL = ["dt", "method"]


@dataclass(frozen=True)
class Experiment:
    """The code of an experiment. `draw` and `report` see only the saved results."""

    simulate: Callable[["Run"], "xr.Dataset"]
    draw: Callable[["xr.Dataset"], "Figure | Mapping[str, Figure]"]
    report: Callable[["xr.Dataset"], Sequence["str | pd.DataFrame"]]


@dataclass(frozen=True)
class Entry:
    """An experiment's entry in the protocol. Its `axes` are the settings that it sweeps by itself."""

    name: str
    figure: str
    help: str
    circuit: str
    defaults: Mapping[str, Any]
    axes: frozenset[str]
    plays_gpi: bool


@dataclass(frozen=True)
class Protocol:
    paper: str
    title: str
    default: str
    settings: Mapping[str, Setting]
    entries: Mapping[str, Entry]
    claims: Sequence[Mapping[str, Any]]

    def entry(self, name: str | None) -> Entry:
        name = name or self.default
        if name not in self.entries:
            raise unknown("experiment", name, self.entries)
        return self.entries[name]


def experiment_code(paper: str, name: str) -> Experiment:
    """The names may come from saved results, so only those of shipped papers lead to an import."""
    newer = "If the results come from a newer bgbrian, upgrade."
    if paper not in papers():
        raise InputError(f"{unknown('paper', str(paper), papers())} {newer}")
    experiments = importlib.import_module(f"bgbrian.protocols.{paper}")._EXPERIMENTS
    if name not in experiments:
        raise InputError(f"{unknown('experiment', str(name), experiments)} {newer}")
    return experiments[name]


def read_protocol(files: Files, paper: str, changes: str | Path | None = None) -> Protocol:
    """The shipped protocol, with a user's file laid over it. That file need hold only what differs."""
    if paper not in papers():
        raise unknown("paper", paper, papers())
    label, text = f"protocols/{paper}.toml", read_text(PROTOCOLS / f"{paper}.toml")
    shipped = parse_toml(label, text)
    # A repeated run brings the text that it was first run with.
    table = overlay(shipped, parse_toml(label, files.texts.setdefault(label, text)))
    if changes is not None:
        label, text = files.read(Path(changes), ".toml")
        own = parse_toml(label, text)
        if not own:
            raise InputError(f"{label} holds no settings.")
        check_table(label, own, _PROTOCOL_KEYS)
        for section, kind in (("settings", "setting"), ("experiments", "experiment")):
            for name in own.get(section, {}).keys() - shipped[section].keys():
                raise InputError(f"{label}: {unknown(kind, name, shipped[section])}")
        for entry in [own, *own.get("experiments", {}).values()]:
            if isinstance(entry, dict) and str(entry.get("circuit")).lower().endswith(".toml"):
                entry["circuit"] = str(Path(label).parent / entry["circuit"])
        table = overlay(table, own)

    settings = {name: _setting(label, name, entry) for name, entry in table["settings"].items()} | {
        "method": _METHOD
    }
    entries = {}
    for name in table["experiments"]:
        # A single value in a user's file does not make an axis any less an axis.
        defaults = {key: value.get("default") for key, value in shipped["settings"].items()}
        defaults |= dotted(shipped["experiments"][name].get("set", {}))
        axes = {key for key, value in defaults.items() if is_several(value)}
        axes -= {key for key, setting in settings.items() if setting.takes_list}
        entries[name] = _entry(label, name, table, settings, axes)
    return Protocol(paper, table["title"], table["default"], settings, entries, table.get("claims", []))


def _setting(label: str, name: str, entry: Any) -> Setting:
    check_table(f"{label}, [settings.{name}]", entry, _SETTING_KEYS)
    choices = entry.get("choices", {})
    choices = {choice: dotted(choices[choice]) if isinstance(choices, dict) else {} for choice in choices}
    own = {key: value for key, value in entry.items() if key != "list"}
    own |= {
        "unit": parse_unit(entry.get("unit", "")),
        "choices": choices,
        "takes_list": entry.get("list", False),
    }
    return Setting(name, **own)


def _entry(
    label: str, name: str, table: Mapping[str, Any], settings: Mapping[str, Setting], axes: set[str]
) -> Entry:
    entry = table["experiments"][name]
    check_table(f"{label}, [experiments.{name}]", entry, _EXPERIMENT_KEYS)
    groups = table.get("groups", {})
    used = [key for item in entry.get("uses", []) for key in groups.get(str(item), [item])] + _USED_BY_ALL
    for key in set(map(str, used)) - settings.keys():
        raise InputError(f"{label}, [experiments.{name}]: {unknown('setting', key, settings)}")
    own = dotted(entry.get("set", {}))
    defaults = own | {key: settings[key].default for key in used if key not in own}
    circuit = entry.get("circuit", table["circuit"])
    return Entry(
        name,
        entry.get("figure", ""),
        entry["help"],
        circuit,
        defaults,
        frozenset(axes & defaults.keys()),
        entry.get("plays_gpi", False),
    )
