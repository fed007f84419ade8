"""The settings, experiments and claims of a paper or a study. docs/protocols.md gives the format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bgbrian._engine.prepare import METHODS
from bgbrian._experiment.settings import Setting, is_several
from bgbrian._experiment.study_keys import (
    BUILT_IN_SETTINGS,
    STUDY_KEYS,
    Study,
    controller_values,
    read_study,
    with_paths_from,
)
from bgbrian._messages import InputError, unknown
from bgbrian._model.circuit_file import is_cell_file
from bgbrian._model.files import Files, blaming, check_table, dotted, overlay, parse_toml, read_text, shipped
from bgbrian._model.units import parse_unit
from bgbrian._shipped_files import PROTOCOLS, papers

_NUMBER = (int, float)
_PROTOCOL_KEYS = {
    "title": str,
    "circuit": str,
    "default": str,
    "settings": dict,
    "groups": dict,
    "experiments": dict,
    "claims": list,
    "set": dict,
    "note": str,
    **STUDY_KEYS,
}
_EXPERIMENT_KEYS = {
    "figure": str,
    "help": str,
    "circuit": str,
    "uses": list,
    "set": dict,
    "plays_gpi": bool,
    "code": str,
    "note": str,
    **STUDY_KEYS,
}
_SETTING_KEYS: dict[str, Any] = {
    "default": (*_NUMBER, str, list),
    "unit": str,
    "help": str,
    "choices": (list, dict),
    "min": _NUMBER,
    "max": _NUMBER,
    "above": _NUMBER,
    "whole": bool,
    "list": bool,
}
_METHOD = Setting("method", METHODS[0], help="integrator", choices={name: {} for name in METHODS})
_USED_BY_ALL = ["dt", "method"]


@dataclass(frozen=True)
class Entry:
    """An experiment's entry in the protocol. Its `axes` are the settings that it sweeps by itself.

    It is declared as a `study`, or else has code: a user's `file.py:NAME`, or that of a shipped paper.
    """

    name: str
    label: str
    title: str
    figure: str
    help: str
    note: str
    circuit: str
    settings: Mapping[str, Setting]
    defaults: Mapping[str, Any]
    axes: frozenset[str]
    plays_gpi: bool
    study: Study | None
    code: str

    def circuit_name(self, instead: str | None, values: Mapping[str, Any]) -> str:
        """`{name}` in it stands for the value of a choice."""
        return re.sub(
            r"\{(\w+)\}", lambda field: str(values.get(field[1], field[0])), instead or self.circuit
        )

    def where(self, setting: str) -> str:
        """The place of a default, for a message."""
        owner = setting.partition(".")[0]
        sections = (
            {"stimuli": self.study.stimuli, "controllers": self.study.controllers} if self.study else {}
        )
        return ", ".join([self.label, *(f"[{key}.{owner}]" for key in sections if owner in sections[key])])


@dataclass(frozen=True)
class Protocol:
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

    def departures(self, entry: Entry) -> list[str]:
        """What the claims know of the experiment's default run."""
        claims = [claim for claim in self.claims if "departure" in claim]
        return [
            claim["departure"]
            for claim in claims
            if entry.name in claim.get("shown_in", [claim.get("experiment", self.default)])
        ]


def read_protocol(files: Files, source: str, changes: str | Path | None = None) -> Protocol:
    """A shipped paper's protocol, a study, or one that just runs a circuit or a cell.

    The file `changes` is laid over it, and need hold only what differs.
    """
    label, original, table = _shipped(files, source) if source in papers() else _of_user(files, source)
    if changes is not None:
        label, written = _read(files, Path(changes))
        if not written:
            raise InputError(f"{label} holds no settings.")
        for section, kind in (("settings", "setting"), ("experiments", "experiment")):
            for name in written.get(section, {}).keys() - original[section].keys():
                raise InputError(f"{label}: {unknown(kind, name, original[section])}")
        table = overlay(table, written)
    settings = {name: _setting(label, name, entry) for name, entry in table["settings"].items()}
    settings["method"] = _METHOD
    if source not in papers():
        _refuse_nested_choices(label, settings)
    for claim in table.get("claims", []):
        if not isinstance(claim, dict):
            raise InputError(f"{label}: each of the claims must be a table, not {claim!r}.")
    entries = {
        name: _entry(label, name, table, original, settings, source in papers())
        for name in table["experiments"]
    }
    if table["default"] not in entries:
        raise InputError(f"{label}, default: {unknown('experiment', table['default'], entries)}")
    return Protocol(table["title"], table["default"], settings, entries, table.get("claims", []))


def _shipped(files: Files, paper: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    label, text = f"protocols/{paper}.toml", read_text(PROTOCOLS / f"{paper}.toml")
    original = _completed(label, parse_toml(label, text))
    # A repeated run brings the text that it was first run with.
    return label, original, overlay(original, parse_toml(label, files.texts.setdefault(label, text)))


def _of_user(files: Files, source: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    names = [*papers(), *shipped(".toml"), *shipped(".eqs")]
    if source.isidentifier() and source not in [*names, *files.texts] and not Path(source).exists():
        raise unknown("paper", source, names)
    label, table = source, {"circuit": source, "experiments": {"trace": {}}}
    if not is_cell_file(source) and not parse_toml(*files.read(source, ".toml")).keys() & {
        "populations",
        "extends",
    }:
        label, table = _read(files, Path(source))
    table = _completed(label, table)
    return label, table, table


def _read(files: Files, path: Path) -> tuple[str, dict[str, Any]]:
    """A user's file, with the paths in it counted from its folder."""
    label, text = files.read(path, ".toml")
    table, folder = parse_toml(label, text), Path(label).parent
    check_table(label, table, _PROTOCOL_KEYS)
    for name, entry in table.get("experiments", {}).items():
        check_table(f"{label}, [experiments.{name}]", entry, _EXPERIMENT_KEYS)
    for entry in [table, *table.get("experiments", {}).values()]:
        with_paths_from(folder, entry)
        if entry.get("circuit", "").lower().endswith((".toml", ".eqs")):
            entry["circuit"] = str(folder / entry["circuit"])
    return label, table


def _completed(label: str, table: dict[str, Any]) -> dict[str, Any]:
    """With all that a short study may leave out."""
    table = {"title": Path(label).stem, "settings": {}, **table}
    table["experiments"] = table.get("experiments") or {Path(label).stem: {}}
    return {"default": next(iter(table["experiments"])), **table}


def _setting(label: str, name: str, entry: Any) -> Setting:
    where = f"{label}, [settings.{name}]"
    check_table(where, entry, _SETTING_KEYS)
    choices = entry.get("choices", {})
    if isinstance(choices, dict) and not all(isinstance(meaning, dict) for meaning in choices.values()):
        raise InputError(f"{where}: each choice must be a table of the values that it stands for.")
    choices = {
        str(choice): dotted(choices[choice]) if isinstance(choices, dict) else {} for choice in choices
    }
    fields = {key: value for key, value in entry.items() if key != "list"}
    with blaming(where):
        fields |= {
            "unit": parse_unit(entry.get("unit", "")),
            "choices": choices,
            "takes_list": entry.get("list", False),
        }
    return Setting(name, **fields)


def _refuse_nested_choices(label: str, settings: Mapping[str, Setting]) -> None:
    for name, setting in settings.items():
        for key in [key for meaning in setting.choices.values() for key in meaning if key in settings]:
            if any(settings[key].choices.values()):
                raise InputError(
                    f"{label}, [settings.{name}]: a choice cannot select the choice {key}. Give its values "
                    "here."
                )


def _entry(
    label: str,
    name: str,
    table: Mapping[str, Any],
    original: Mapping[str, Any],
    settings: Mapping[str, Setting],
    is_shipped: bool,
) -> Entry:
    where = f"{label}, [experiments.{name}]"
    entry, study = _with_top(table, name), None
    uses = [
        str(key) for item in entry.get("uses", []) for key in table.get("groups", {}).get(str(item), [item])
    ]
    is_declared = entry.keys() & {"stimuli", "record", "scores"} if is_shipped else "code" not in entry
    if is_declared or not is_shipped:
        settings = dict(settings)
        for key, usual in BUILT_IN_SETTINGS.items():
            settings[key] = _setting(label, key, usual | table["settings"].get(key, {}))
        uses = [*(uses if "uses" in entry else settings), *BUILT_IN_SETTINGS]
        if is_declared:
            study, brought = read_study(label, entry, settings)
            settings |= brought
            uses += [setting for stimulus in study.stimuli.values() for setting in stimulus.numbers.values()]
    if not is_declared and (unused := entry.keys() & STUDY_KEYS.keys() - BUILT_IN_SETTINGS.keys()):
        raise InputError(f"{where} has code of its own, so {', '.join(sorted(unused))} would have no effect.")
    for key in set(uses) - settings.keys():
        raise InputError(f"{where}: {unknown('setting', key, settings)}")
    defaults = controller_values(entry) | _written_values(entry)
    defaults |= {key: settings[key].default for key in [*uses, *_USED_BY_ALL] if key not in defaults}
    for key in [key for key, value in defaults.items() if value is None]:
        raise InputError(f"{label}, [settings.{key}] has no 'default'.")
    if "circuit" not in entry:
        raise InputError(f"{label} has no 'circuit', and no [populations] that would make it one.")

    # A single value in a file of changes does not make an axis any less an axis.
    first = {key: value.get("default") for key, value in original["settings"].items()}
    first |= controller_values(_with_top(original, name)) | _written_values(_with_top(original, name))
    axes = {key for key, value in first.items() if is_several(value) and key in defaults}
    return Entry(
        name=name,
        label=label,
        title=", ".join(filter(None, [table["title"], entry.get("figure")])),
        figure=entry.get("figure", ""),
        help=entry.get("help", ""),
        note=entry.get("note", ""),
        circuit=entry["circuit"],
        settings=settings,
        defaults=defaults,
        axes=frozenset(key for key in axes if not (key in settings and settings[key].takes_list)),
        plays_gpi=entry.get("plays_gpi", False)
        or bool(study and any(s.plays_gpi for s in study.stimuli.values())),
        study=study,
        code=entry.get("code", ""),
    )


def _with_top(table: Mapping[str, Any], experiment: str) -> dict[str, Any]:
    """An experiment's entry, over what the top of the file says for all."""
    entry = table["experiments"][experiment]
    top = {key: value for key, value in table.items() if key in _EXPERIMENT_KEYS}
    if "code" in entry:
        top = {
            key: value
            for key, value in top.items()
            if key not in STUDY_KEYS.keys() - BUILT_IN_SETTINGS.keys()
        }
    return overlay(top | {"set": _written_values(top)}, entry | {"set": _written_values(entry)})


def _written_values(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: entry[key] for key in BUILT_IN_SETTINGS if key in entry} | dotted(entry.get("set", {}))
