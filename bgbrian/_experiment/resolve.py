"""Turning a request into runs, each with its checked settings and circuit."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bgbrian._engine.memory import require_room
from bgbrian._experiment.precedence import identity, implied_values
from bgbrian._experiment.protocol import Entry, Protocol, read_protocol
from bgbrian._experiment.request import Request, listed
from bgbrian._experiment.run import Run
from bgbrian._experiment.settings import Setting
from bgbrian._experiment.study_keys import BUILT_IN_SETTINGS
from bgbrian._messages import InputError, notice_once
from bgbrian._model.circuit import Circuit
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import blaming

_MANY_REPEATS = 1000


def resolve(request: Request) -> list[Run]:
    """Check the whole request, so that a mistake shows before anything is simulated.

    There is one run for each cell file compared, and for each value in a list that is no axis.
    """
    if not isinstance(request.seed, int) or request.seed < 0:
        raise InputError(f"The seed must be a whole number of 0 or more, not {request.seed!r}.")
    protocol = read_protocol(request.files, request.paper, request.protocol)
    entry = protocol.entry(request.experiment)
    if request.recordings and not entry.plays_gpi:
        raise InputError(f"The experiment '{entry.name}' plays no GPi spikes, so --gpi would have no effect.")
    runs = []
    for files in itertools.product(*map(listed, request.models.values())):
        models = dict(zip(request.models, files, strict=True))
        compared = {
            f"{k}_model".lstrip("_"): v for k, v in models.items() if len(listed(request.models[k])) > 1
        }
        with_models = _runs(replace(request, models=models), protocol, entry)
        runs += [replace(run, _point={**compared, **run._point}) for run in with_models]
    return runs


def _runs(request: Request, protocol: Protocol, entry: Entry) -> list[Run]:
    circuits: dict[str, Circuit] = {}

    def circuit_for(lists: Mapping[str, Any]) -> Circuit:
        name = entry.circuit_name(request.circuit, {key: listed(value)[0] for key, value in lists.items()})
        if name not in circuits:
            circuits[name] = request.read_circuit(name, entry.study)
        return circuits[name]

    written = {**entry.defaults, **request.assignments}
    choices = {
        k: setting.parse(written[k])
        for k, setting in entry.settings.items()
        if setting.choices and k in written
    }
    circuit = circuit_for(choices)
    assignments = _assignments(request, entry, circuit, list(choices))
    lists = {}
    for name, value in {**entry.defaults, **assignments}.items():
        with blaming("" if name in assignments else entry.where(name)):
            lists[name] = _setting(entry, circuit, name).parse(value)
    if entry.study:
        entry = _with_every_axis(request, entry, circuit, lists)
    outer = {name: values for name, values in lists.items() if name not in entry.axes and len(values) > 1}
    count = math.prod(map(len, outer.values()))
    require_room(1e6 * count, f"Repeating the experiment for {count:,} combinations of {', '.join(outer)}")
    if count > _MANY_REPEATS:
        notice_once(f"The whole experiment is repeated {count:,} times, which may take minutes to prepare.")

    runs = []
    for combination in itertools.product(*outer.values()):
        point = dict(zip(outer, combination, strict=True))
        values = {name: each if name in entry.axes else each[0] for name, each in lists.items()} | point
        run = _run(
            request,
            entry,
            circuit_for({key: values[key] for key in choices}),
            values,
            frozenset(assignments),
            point,
        )
        if protocol.departures(entry) and not (assignments or request.edits or request.recordings):
            run.departs(" Also, ".join(protocol.departures(entry)))
        runs.append(run)
    if request.circuit or request.models:
        _point_out_replaced_edits(runs)
    return runs


def _assignments(request: Request, entry: Entry, circuit: Circuit, choices: Sequence[str]) -> dict[str, Any]:
    """By the experiment's own names, as one constant can be named with or without its population."""
    meanings = {
        key for name in choices for meaning in entry.settings[name].choices.values() for key in meaning
    }
    for name in request.assignments:
        if name in entry.settings and name not in entry.defaults and name not in meanings:
            raise InputError(
                f"'{name}' has no effect on the experiment '{entry.name}'. "
                f"Its settings are: {', '.join(entry.defaults)}."
            )
    names: dict[Any, str] = {}
    for name in entry.defaults:
        earlier = names.get(identity(circuit, name))
        if earlier and (entry.study or entry.code):
            raise InputError(f"{entry.label}: {earlier} and {name} are one constant. Spell it in one way.")
        names[identity(circuit, name)] = name
    return {names.get(identity(circuit, name), name): value for name, value in request.assignments.items()}


def _with_every_axis(request: Request, entry: Entry, circuit: Circuit, lists: Mapping[str, list]) -> Entry:
    """A declared experiment sweeps whatever can differ between the copies of one population."""
    study = entry.study
    assert study

    def fits_in_a_sweep(name: str) -> bool:
        setting = _setting(entry, circuit, name)
        if study.compare and name.partition(".")[0] not in study.controllers:
            return False  # the comparison is repeated
        if setting.choices:
            meanings = {key for meaning in setting.choices.values() for key in meaning}
            is_free = f"{{{name}}}" not in (request.circuit or entry.circuit) and name != "method"
            return is_free and all(map(fits_in_a_sweep, meanings - {name}))
        return not (setting.takes_list or study.holds_for_all(name))

    several = {name for name, values in lists.items() if len(values) > 1}
    return replace(entry, axes=frozenset(filter(fits_in_a_sweep, several | entry.axes)))


def _run(
    request: Request,
    entry: Entry,
    circuit: Circuit,
    values: dict,
    assigned: frozenset[str],
    point: Mapping[str, Any],
) -> Run:
    settings = {name: _setting(entry, circuit, name) for name in values}
    choices = [name for name in values if settings[name].choices]
    for name in choices:
        options = [values[name]] if name not in entry.axes else settings[name].choices
        with blaming(f"{entry.label}, [settings.{name}]"):
            for key, value in [item for option in options for item in settings[name].choices[option].items()]:
                settings[key] = _setting(entry, circuit, key)
                if len(settings[key].parse(value)) > 1:
                    raise InputError(f"a choice stands for one value of {key}, not for several.")
    chosen = {name: values[name] for name in choices if name not in entry.axes}
    implied = implied_values(entry.settings, chosen, assigned | entry.axes, circuit)
    values |= {key: settings[key].parse(value)[0] for key, value in implied.items()}
    run = Run(circuit, request, entry, settings, values, assigned, point)
    return replace(run, circuit=circuit.set(run._constants))


def _setting(entry: Entry, circuit: Circuit, name: str) -> Setting:
    setting = entry.settings.get(name)
    if setting and not circuit.has(name):
        return replace(setting, unit=circuit.constant(setting.unit_of).unit) if setting.unit_of else setting
    circuit.locate(name, or_else=list(entry.defaults))
    constant = circuit.constant(name)
    if setting and not (setting.choices or setting.unit.label):  # it names no unit, so it has the constant's
        setting = replace(setting, unit=constant.unit)
    setting = setting or Setting(name, unit=constant.unit)
    times_the_run = name in BUILT_IN_SETTINGS and name in entry.settings
    if times_the_run or setting.choices or setting.unit.dimensions != constant.unit.dimensions:
        raise InputError(f"{constant.line.where}: '{name}' is also a setting of {entry.label}. Rename it.")
    return replace(setting, constant=constant)


def _point_out_replaced_edits(runs: Sequence[Run]) -> None:
    first = runs[0]
    choices = {
        name: np.ravel(value)[0] for name, value in first._values.items() if first._settings[name].choices
    }
    original = read_circuit(copy.deepcopy(first._request.files), first._entry.circuit_name(None, choices))
    assigned = {identity(first.circuit, name) for name in first._assigned}
    for name, setting in {name: setting for run in runs for name, setting in run._settings.items()}.items():
        if not (setting.constant and original.has(name)) or identity(first.circuit, name) in assigned:
            continue
        if not math.isclose(setting.constant.in_si, original.constant(name).in_si):
            notice_once(
                f"The experiment or its state sets {name}, and there replaces the value in your file. "
                f"--set {name}=VALUE beats both."
            )
