"""The part of a protocol file that declares an experiment without code. docs/studies.md gives the format."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bgbrian._experiment.settings import Setting
from bgbrian._messages import InputError, unknown
from bgbrian._model.files import check_table, dotted, shipped
from bgbrian._model.recorded import with_folder
from bgbrian._model.units import parse_unit

_VALUES = (int, float, str, list)
DEFAULT_STEP_MS = 0.0125
# What every declared experiment has. They hold for all conditions of a sweep.
BUILT_IN_SETTINGS: dict[str, dict[str, Any]] = {
    "duration": {"default": 1000, "unit": "ms", "above": 0, "help": "length of each run, with the settling"},
    "settle": {"default": 0, "unit": "ms", "min": 0, "help": "time at the start that is not scored"},
    "dt": {"default": DEFAULT_STEP_MS, "unit": "ms", "above": 0, "help": "time step"},
    "sample": {"default": 0.1, "unit": "ms", "above": 0, "help": "interval of the recorded traces"},
    "trials": {"default": 1, "whole": True, "min": 1, "help": "trials, each with its own random draws"},
}
STUDY_KEYS: dict[str, Any] = {
    **dict.fromkeys(BUILT_IN_SETTINGS, _VALUES),
    "stimuli": dict,
    "controllers": dict,
    "compare": (dict, bool),
    "record": dict,
    "scores": dict,
    "spikes": (bool, list),
    "draw": str,
}


def _parameter(default: Any, unit: str, help: str, **limits: Any) -> Setting:
    limits.setdefault("min", 0)
    return Setting("", default, parse_unit(unit), help, **limits)


_ANY = {"min": -float("inf")}
_AMPLITUDE = _parameter(None, "", "amplitude", **_ANY)
_SHARE = _parameter(1, "", "share of the cells that it reaches", max=1)
_TIMING = {
    "frequency": _parameter(0, "Hz", "frequency, and 0 for none"),
    "start": _parameter(0, "ms", "time at which it starts"),
    "stop": _parameter(0, "ms", "time at which it stops, and 0 for never"),
    "irregularity": _parameter(0, "", "coefficient of variation of gamma intervals"),
    "frequency_cv": _parameter(
        0, "", "coefficient of variation of a gamma frequency, drawn for each interval"
    ),
    "min_interval": _parameter(0, "ms", "shortest interval"),
}
# The numbers of each waveform. Each is a setting, named as in dbs.frequency.
WAVEFORMS: dict[str, dict[str, Setting]] = {
    "pulses": {
        **_TIMING,
        "width": _parameter(None, "ms", "width of a pulse, or of each phase", above=0),
        "amplitude": _AMPLITUDE,
        "gap": _parameter(0, "ms", "pause between the phases of a biphasic pulse"),
    },
    "steps": {"scale": _parameter(1, "", "factor on all levels", **_ANY)},
    "sine": {
        "frequency": _parameter(None, "Hz", "frequency", above=0),
        "amplitude": _AMPLITUDE,
        "phase": _parameter(0, "", "phase in radians", **_ANY),
    },
    "playback": _TIMING,
}
_TIMES = (list, str, dict)
_OTHER_KEYS: dict[str, dict[str, Any]] = {
    "pulses": {"times": _TIMES, "biphasic": bool},
    "steps": {"times": list, "levels": list},
    "sine": {},
    "playback": {"times": _TIMES},
}


@dataclass(frozen=True)
class StimulusEntry:
    """`numbers` gives, for each number of the waveform and for `share`, the setting that holds it."""

    drives: tuple[str, ...]
    cells: list[int] | None
    waveform: str
    numbers: Mapping[str, str]
    options: Mapping[str, Any]

    @property
    def plays_gpi(self) -> bool:
        return self.options.get("times") == "gpi"


@dataclass(frozen=True)
class ControllerEntry:
    """`reads` names an entry of [record] for each of the model's signals."""

    model: str
    stimulus: str
    reads: Mapping[str, str]


@dataclass(frozen=True)
class Comparison:
    """Of each controller's swept constants, those win that give the lowest `score` within the budget."""

    score: str
    tuning_trials: int = 4
    energy_budget: float = 0.5  # as a share of continuous stimulation's


@dataclass(frozen=True)
class Study:
    """`record` and `scores` are as written. They are checked against the circuit, once that is known."""

    stimuli: Mapping[str, StimulusEntry]
    record: Mapping[str, Any] | None
    scores: Mapping[str, Any]
    spikes: bool | list[str] | None
    draw: str
    controllers: Mapping[str, ControllerEntry]
    compare: Comparison | None

    def holds_for_all(self, setting: str) -> bool:
        """Whether the conditions of one sweep must agree in this setting."""
        owner, _, name = setting.partition(".")
        if owner in self.controllers:
            return name == "sample_interval"
        return setting in BUILT_IN_SETTINGS or setting == "method"


def with_paths_from(folder: Path, table: dict[str, Any]) -> None:
    """Make the files that the top of a file or an experiment names count from the folder."""
    for stimulus in _tables(table.get("stimuli")):
        for waveform in _tables({key: stimulus.get(key) for key in ("pulses", "playback")}):
            if waveform.get("times") not in (None, "gpi"):
                waveform["times"] = with_folder(waveform["times"], folder)
    for controller in _tables(table.get("controllers")):
        if isinstance(controller.get("model"), str) and controller["model"] not in shipped(".eqs"):
            controller["model"] = str(folder / controller["model"])
    for owner, key in [
        (table, "draw"),
        (table, "code"),
        *((s, "function") for s in _tables(table.get("scores"))),
    ]:
        if isinstance(owner.get(key), str):
            owner[key] = str(folder / owner[key])


def _tables(table: Any) -> list[dict[str, Any]]:
    return [entry for entry in table.values() if isinstance(entry, dict)] if isinstance(table, dict) else []


def read_study(
    label: str, table: Mapping[str, Any], settings: Collection[str]
) -> tuple[Study, dict[str, Setting]]:
    """The declaration, and the settings that its stimuli bring. `name = false` takes an entry out."""
    kept = {
        section: {name: entry for name, entry in table.get(section, {}).items() if entry is not False}
        for section in ("stimuli", "controllers", "record", "scores")
    }
    for section, entries in kept.items():
        for name in entries:
            if not (name.isascii() and name.isidentifier()):
                raise InputError(f"{label}, [{section}]: use letters, digits and _ in the name '{name}'.")
    stimuli: dict[str, StimulusEntry] = {}
    brought: dict[str, Setting] = {}
    for name, entry in kept["stimuli"].items():
        stimuli[name], numbers = _stimulus(f"{label}, [stimuli.{name}]", name, entry, settings)
        brought |= numbers
    record = kept["record"] if "record" in table else None
    controllers = {
        name: _controller(f"{label}, [controllers.{name}]", entry, stimuli, kept["record"])
        for name, entry in kept["controllers"].items()
    }
    compare = _comparison(label, table.get("compare", False), controllers, kept["scores"])
    spikes, draw = table.get("spikes"), table.get("draw", "")
    return Study(stimuli, record, kept["scores"], spikes, draw, controllers, compare), brought


def controller_values(table: Mapping[str, Any]) -> dict[str, Any]:
    """What each controller's `set` holds, under the names of the settings."""
    sets = {
        name: entry.get("set")
        for name, entry in table.get("controllers", {}).items()
        if isinstance(entry, dict)
    }
    return dotted({name: values for name, values in sets.items() if isinstance(values, dict)})


def _controller(
    where: str, entry: Any, stimuli: Mapping[str, StimulusEntry], record: Collection[str]
) -> ControllerEntry:
    types: dict[str, Any] = {"model": str, "stimulus": str, "reads": (str, dict), "set": dict}
    check_table(where, entry, types, ["model", "stimulus"])
    reads = entry.get("reads", {})
    reads = {"signal": reads} if isinstance(reads, str) else reads
    for name in [name for name in map(str, reads.values()) if name not in record]:
        raise InputError(f"{where}, reads: {unknown('entry of [record]', name, record)}")
    if entry["stimulus"] not in stimuli:
        raise InputError(f"{where}: {unknown('stimulus', entry['stimulus'], stimuli)}")
    if stimuli[entry["stimulus"]].waveform != "pulses" or "times" in stimuli[entry["stimulus"]].options:
        raise InputError(f"{where}: the stimulus {entry['stimulus']} must be pulses with a frequency.")
    return ControllerEntry(entry["model"], entry["stimulus"], reads)


def _comparison(
    label: str, entry: Any, controllers: Mapping[str, ControllerEntry], scores: Collection[str]
) -> Comparison | None:
    where, stimuli = f"{label}, [compare]", {controller.stimulus for controller in controllers.values()}
    if entry is False:
        if len(stimuli) < len(controllers):
            raise InputError(
                f"{label}: several controllers have one stimulus. To compare them, add [compare]."
            )
        return None
    check_table(where, entry, {"score": str, "tuning_trials": int, "energy_budget": (int, float)}, ["score"])
    comparison = Comparison(**entry)
    if len(stimuli) != 1:
        raise InputError(f"{where} needs [controllers], all of one stimulus.")
    if comparison.score not in scores:
        raise InputError(f"{where}: {unknown('score', comparison.score, scores)}")
    if not (comparison.tuning_trials >= 1 and comparison.energy_budget > 0):
        raise InputError(f"{where}: tuning_trials and energy_budget must be above 0.")
    return comparison


def _stimulus(
    where: str, name: str, entry: Any, settings: Collection[str]
) -> tuple[StimulusEntry, dict[str, Setting]]:
    types: dict[str, Any] = {
        "drives": (str, list),
        "share": _VALUES,
        "cells": list,
        **dict.fromkeys(WAVEFORMS, dict),
    }
    check_table(where, entry, types, ["drives"])
    waveforms = [key for key in WAVEFORMS if key in entry]
    if len(waveforms) != 1:
        raise InputError(f"{where} needs just one of: {', '.join(WAVEFORMS)}.")
    (waveform,), drives = waveforms, entry["drives"]
    drives = tuple(map(str, drives)) if isinstance(drives, list) else (drives,)
    if not drives:
        raise InputError(f"{where}: drives names no constant.")
    parameters, others = WAVEFORMS[waveform], _OTHER_KEYS[waveform]
    required = [key for key, parameter in parameters.items() if parameter.default is None]
    required += others if waveform == "steps" else []
    check_table(f"{where} {waveform}", entry[waveform], dict.fromkeys(parameters, _VALUES) | others, required)
    written = entry[waveform] | {key: entry[key] for key in ["share"] if key in entry}
    if "times" in others and ("times" in written) == ("frequency" in written):
        raise InputError(f"{where} {waveform} needs either frequency or times.")
    if "times" in written:  # the other numbers of a train would have no effect
        unused = _TIMING.keys() - {"start", "stop"}
        for key in sorted(unused & written.keys()):
            raise InputError(f"{where} {waveform}: {key} has no effect on given times.")
        parameters = {key: parameter for key, parameter in parameters.items() if key not in unused}

    numbers, brought = {}, {}
    for key, parameter in (parameters | {"share": _SHARE}).items():
        value = written.get(key, parameter.default)
        numbers[key] = value if isinstance(value, str) and value in settings else f"{name}.{key}"
        if numbers[key] != value:
            changes = {"name": numbers[key], "default": value, "help": f"{name}: {parameter.help}"}
            brought[numbers[key]] = replace(parameter, unit_of=drives[0] * (key == "amplitude"), **changes)
    options = {key: written[key] for key in others if key in written}
    return StimulusEntry(drives, entry.get("cells"), waveform, numbers, options), brought
