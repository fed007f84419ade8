"""What a user asked for, and the checked settings and circuit that follow from it."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bgbrian._engine.memory import require_room
from bgbrian._experiment.protocol import Entry, Protocol, read_protocol
from bgbrian._experiment.settings import Setting, Value
from bgbrian._messages import InputError, notice_once
from bgbrian._model.circuit import Circuit
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
from bgbrian._spikes import Recording

DEPARTS = "Departs from the paper:"  # begins each note that says so


@dataclass(frozen=True)
class Request:
    """Everything that decides a result. `models` and `currents` are by population ("" for the only one)."""

    paper: str
    experiment: str | None = None
    assignments: Mapping[str, Any] = field(default_factory=dict)
    protocol: str | None = None
    circuit: str | None = None
    models: Mapping[str, str] = field(default_factory=dict)
    currents: Sequence[tuple[str, str]] = ()
    recordings: Sequence[Recording] = ()
    seed: int = 0
    check_step: bool = False
    files: Files = field(default_factory=Files)

    @property
    def edits(self) -> list[str]:
        """The user's own protocol, circuit and equation files."""
        files = [self.protocol, self.circuit, *self.models.values(), *(name for _, name in self.currents)]
        return [name for name in files if name]


@dataclass(frozen=True)
class Setup:
    """One run of an experiment. Each axis has a list of values, and every other setting has one value."""

    request: Request
    entry: Entry
    circuit: Circuit
    settings: Mapping[str, Setting]
    values: Mapping[str, Any]
    assigned: frozenset[str]  # by the user, whose word beats a choice's
    departures: Sequence[str] = ()  # what the claims know of this run, if it is a default one

    @property
    def constants(self) -> dict[str, Any]:
        """The settings that name a constant and are no axis, each in the constant's unit."""
        return {
            name: in_constant_unit(self.settings[name], value)
            for name, value in self.values.items()
            if self.settings[name].constant and name not in self.entry.axes
        }

    def circuit_with(self, choices: Mapping[str, str]) -> Circuit:
        name = _circuit_name(self.request, self.entry, {**self.values, **choices})
        return _read_circuit(self.request, name).set(self.constants)


@dataclass(frozen=True)
class Resolved:
    """A list for a setting that is no axis of the experiment repeats the experiment for each value."""

    protocol: Protocol
    outer_axes: Mapping[str, list[Value]]
    setups: Sequence[Setup]


def resolve(request: Request) -> Resolved:
    """Check the whole request, so that a mistake shows before anything is simulated."""
    if not isinstance(request.seed, int) or request.seed < 0:
        raise InputError(f"The seed must be a whole number of 0 or more, not {request.seed!r}.")
    protocol = read_protocol(request.files, request.paper, request.protocol)
    entry = protocol.entry(request.experiment)
    if request.recordings and not entry.plays_gpi:
        raise InputError(f"The experiment '{entry.name}' plays no GPi spikes, so --gpi would have no effect.")
    given = {**entry.defaults, **request.assignments}
    chosen = {k: s.parse(given[k]) for k, s in protocol.settings.items() if s.choices and k in given}
    circuits: dict[str, Circuit] = {}

    def circuit_for(values: Mapping[str, Any]) -> Circuit:
        name = _circuit_name(request, entry, values)
        if name not in circuits:
            circuits[name] = _read_circuit(request, name)
        return circuits[name]

    circuit = circuit_for({name: values[0] for name, values in chosen.items()})
    meanings = {
        key for name in chosen for meaning in protocol.settings[name].choices.values() for key in meaning
    }
    for name in request.assignments:
        if name in protocol.settings and name not in entry.defaults and name not in meanings:
            raise InputError(
                f"'{name}' has no effect on the experiment '{entry.name}'. See {entry.name} --help."
            )
    # One constant can be named with or without its population.
    own_names = {circuit.locate(name): name for name in entry.defaults if circuit.has(name)}
    assignments = {
        own_names.get(circuit.locate(name), name) if circuit.has(name) else name: value
        for name, value in request.assignments.items()
    }
    given = {**entry.defaults, **assignments}
    lists = {name: _setting(protocol, entry, circuit, name).parse(value) for name, value in given.items()}
    outer = {name: values for name, values in lists.items() if name not in entry.axes and len(values) > 1}
    count = math.prod(map(len, outer.values()))
    require_room(1e6 * count, f"Repeating the experiment for {count:,} combinations of {', '.join(outer)}")

    setups = []
    for combination in itertools.product(*outer.values()):
        values = {name: own if name in entry.axes else own[0] for name, own in lists.items()}
        values |= dict(zip(outer, combination, strict=True))
        first_choices = {name: lists[name][0] for name in entry.axes & chosen.keys()}
        setups.append(
            _setup(
                request, protocol, entry, circuit_for(values | first_choices), values, frozenset(assignments)
            )
        )
    if request.circuit or request.models:
        _point_out_replaced_edits(setups)
    return Resolved(protocol, outer, setups)


def _point_out_replaced_edits(setups: Sequence[Setup]) -> None:
    first = setups[0]
    unedited = replace(first.request, circuit=None, models={}, currents=(), files=Files())
    choices = {
        name: np.ravel(value)[0] for name, value in first.values.items() if first.settings[name].choices
    }
    shipped = _read_circuit(unedited, _circuit_name(unedited, first.entry, choices))
    given = {first.circuit.locate(name) for name in first.assigned if first.circuit.has(name)}
    for name, setting in {name: own for setup in setups for name, own in setup.settings.items()}.items():
        if not (setting.constant and shipped.has(name)) or first.circuit.locate(name) in given:
            continue
        if not math.isclose(setting.constant.in_si, shipped.constant(name).in_si):
            notice_once(
                f"The experiment or its state sets {name}, and there replaces the value in your file. "
                f"--set {name}=VALUE beats both."
            )


def _setup(
    request: Request,
    protocol: Protocol,
    entry: Entry,
    circuit: Circuit,
    values: dict,
    assigned: frozenset[str],
) -> Setup:
    settings = {name: _setting(protocol, entry, circuit, name) for name in values}
    taken = {circuit.locate(name) if circuit.has(name) else name for name in assigned | entry.axes}
    for name in [name for name in protocol.settings if name in values]:  # a later choice beats an earlier
        for choice, meaning in settings[name].choices.items():
            for key, value in meaning.items():
                if name in entry.axes or choice == values[name]:
                    settings[key] = _setting(protocol, entry, circuit, key)
                    free = (circuit.locate(key) if circuit.has(key) else key) not in taken
                    if free and name not in entry.axes:
                        values[key] = settings[key].parse(value)[0]
    setup = Setup(request, entry, circuit, settings, values, assigned)
    return replace(
        setup, circuit=circuit.set(setup.constants), departures=_departures(request, protocol, entry)
    )


def _departures(request: Request, protocol: Protocol, entry: Entry) -> list[str]:
    if request.assignments or request.edits or request.recordings:
        return []
    return [
        claim["departure"]
        for claim in protocol.claims
        if "departure" in claim and entry.name in claim.get("shown_in", [claim["experiment"]])
    ]


def _circuit_name(request: Request, entry: Entry, values: Mapping[str, Any]) -> str:
    """`{name}` in it stands for the value of a choice."""
    return re.sub(
        r"\{(\w+)\}", lambda field: str(values.get(field[1], field[0])), request.circuit or entry.circuit
    )


def _read_circuit(request: Request, name: str) -> Circuit:
    return read_circuit(request.files, name, models=request.models, currents=request.currents)


def in_constant_unit(setting: Setting, value: Any) -> Any:
    """A user's model file may write a constant in another unit than the paper does."""
    assert setting.constant is not None
    ratio = setting.unit.in_si / setting.constant.unit.in_si
    return value if math.isclose(ratio, 1) else value * ratio


def _setting(protocol: Protocol, entry: Entry, circuit: Circuit, name: str) -> Setting:
    if name in protocol.settings and not circuit.has(name):
        return protocol.settings[name]
    circuit.locate(name, or_else=list(entry.defaults))
    constant = circuit.constant(name)
    setting = protocol.settings.get(name) or Setting(name, unit=constant.unit)
    if setting.choices or setting.unit.dimensions != constant.unit.dimensions:
        raise InputError(f"{constant.line.where}: '{name}' is also a setting of {protocol.paper}. Rename it.")
    return replace(setting, constant=constant)
