"""What an experiment's code works with: its settings, its conditions, and the way to simulate them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian._engine.memory import require_room_for_sweep
from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Outcome, Sweep
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.precedence import identity, implied_values
from bgbrian._experiment.protocol import Entry
from bgbrian._experiment.request import Request
from bgbrian._experiment.settings import Setting
from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit
from bgbrian._spikes import Recording

DEPARTS = "Departs from the paper:"  # begins each note that says so


@dataclass(frozen=True)
class Run:
    """`run["duration"]` is a setting in its unit: an array for an axis, else one value.

    `circuit` has the user's files, and every setting that names a constant and is no axis.
    `notes` are printed with the report, and under each figure.
    """

    circuit: Circuit
    _request: Request
    _entry: Entry
    _settings: Mapping[str, Setting]
    _values: Mapping[str, Any]
    _assigned: frozenset[str]  # by the user
    _point: Mapping[str, Any]  # where this run lies among those of its request
    notes: list[str] = field(default_factory=list)
    _simulate: Callable[[Sweep], Outcome] = simulate

    def __contains__(self, name: str) -> bool:
        """A repeated run keeps its protocol, which may be older than a setting."""
        return name in self._values

    def __getitem__(self, name: str) -> Any:
        value = self._values[name]
        return np.array(value) if isinstance(value, list | tuple) else value

    @property
    def experiment(self) -> str:
        return self._entry.name

    @property
    def seed(self) -> int:
        return self._request.seed

    @property
    def recordings(self) -> Sequence[Recording]:
        return self._request.recordings

    def departs(self, how: str) -> None:
        """Say that the result is not the paper's, and which command comes closer."""
        self.notes.append(f"{DEPARTS} {how}")

    def changes(self, besides: Collection[str] = ()) -> list[str]:
        """The user's files, and what the user set other than the experiment's axes and `besides`."""
        return [*sorted(self._assigned - self._entry.axes - set(besides)), *self._request.edits]

    def was_set(self, name: str) -> bool:
        """Whether the user gave this setting a value."""
        return name in self._assigned

    def circuit_with(self, **choices: str) -> Circuit:
        """For an experiment that sweeps a choice between circuits."""
        name = self._entry.circuit_name(self._request.circuit, {**self._values, **choices})
        return self._request.read_circuit(name).set(self._constants)

    def as_constant(self, constant: str, name: str) -> Any:
        """The setting `name` in the unit in which the model writes `constant`."""
        return self[name] * self.unit_ratio(name, constant)

    def unit_ratio(self, name: str, constant: str) -> float:
        """What turns values of the setting `name`, if there is one, into the unit of `constant`."""
        setting = self._settings.get(name)
        return setting.unit.in_si / self.circuit.constant(constant).unit.in_si if setting else 1.0

    def coord(self, name: str, values: ArrayLike | None = None) -> xr.Variable:
        """An axis with its unit. The values default to the setting's."""
        setting = self._settings.get(name)
        attrs = {"units": setting.unit.label or "1"} if setting and not setting.choices else {}
        attrs |= {"long_name": setting.help} if setting and setting.help else {}
        return xr.Variable(name, np.atleast_1d(self[name] if values is None else values), attrs)

    def grid(self, *names: str, **axes: ArrayLike) -> Grid:
        """The product of the named settings and then of any further axes, the last changing fastest."""
        coords = {name: self.coord(name) for name in names} | {k: self.coord(k, v) for k, v in axes.items()}
        duration = np.max(self._values.get("duration", 0))
        require_room_for_sweep(math.prod(map(len, coords.values())), self.circuit.cell_count, duration)
        grid = Grid.product(
            coords, {k: v for k, v in self._values.items() if not isinstance(v, list | tuple)}
        )
        self._spell_out_choices(grid.table, list(coords))
        return grid

    def simulate(self, grid: Grid, **sweep: Any) -> Outcome:
        """One copy of the circuit for each row, whose columns set the constants that they name.

        The keywords are `inputs`, `constants`, `initial`, `probes` and `sample_ms`, and `circuit`,
        `duration_ms` and `dt_ms` where those are not the settings'. Rows of one `trial` share their draws.
        """
        return self._simulate(self._sweep(grid, **sweep))

    def _sweep(self, grid: Grid, **sweep: Any) -> Sweep:
        circuit, constants = sweep.get("circuit", self.circuit), {}
        for name in filter(circuit.has, grid.table):
            setting = self._settings.get(name)
            constants[name] = (
                setting.in_constant_unit(grid[name]) if setting and setting.constant else grid[name]
            )
        defaults = {"duration_ms": "duration", "dt_ms": "dt", "method": "method"}
        sweep = {field: self[name] for field, name in defaults.items() if field not in sweep} | sweep
        sweep |= {"circuit": circuit, "constants": constants | sweep.get("constants", {})}
        sweep = {"trials": grid["trial"] if "trial" in grid.coords else None} | sweep
        return Sweep(copies=len(grid), seed=self.seed, labels=grid.labels(self._assigned), **sweep)

    def _through(self, simulator: Callable[[Sweep], Outcome]) -> "Run":
        """A fresh run, whose sweeps go to `simulator`."""
        return replace(self, _simulate=simulator, notes=list(self.notes))

    @property
    def _constants(self) -> dict[str, Any]:
        """The settings that name a constant and are no axis, each in the constant's unit."""
        named = [
            name for name in self._values if self._settings[name].constant and name not in self._entry.axes
        ]
        return {name: self._settings[name].in_constant_unit(self._values[name]) for name in named}

    def _spell_out_choices(self, table: pd.DataFrame, axes: Sequence[str]) -> None:
        """Give a column to whatever the choices on these axes stand for."""
        protocol = self._entry.settings
        choices = [name for name in protocol if protocol[name].choices and name in table]
        swept = [protocol[name] for name in choices if name in axes]
        if not swept:
            return
        keys = [key for setting in swept for meaning in setting.choices.values() for key in meaning]
        taken = {identity(self.circuit, name) for name in [*self._assigned, *axes]}
        columns: dict[Any, str] = {}
        for key in keys:
            columns.setdefault(identity(self.circuit, key), key)
        combinations = list(zip(*(table[name] for name in choices), strict=True))
        implied = {}
        for combination in dict.fromkeys(combinations):
            chosen = {
                name: choice
                for name, choice in zip(choices, combination, strict=True)
                if choice in protocol[name].choices
            }
            written = implied_values(protocol, chosen, [*self._assigned, *axes], self.circuit)
            implied[combination] = {
                identity(self.circuit, key): self._settings[key].parse(value)[0]
                for key, value in written.items()
            }
        for which, key in columns.items():
            if which not in taken:
                rows = [implied[combination].get(which) for combination in combinations]
                otherwise = table[key] if key in table else [None] * len(table)
                table[key] = [
                    value if value is not None else other if other is not None else self._unset_value(key)
                    for value, other in zip(rows, otherwise, strict=True)
                ]

    def _unset_value(self, name: str) -> Any:
        setting = self._settings[name]
        if not setting.constant:
            return setting.parse(setting.default)[0]
        owner, bare = self.circuit.locate(name)
        for spread in self.circuit.populations[owner].spreads:
            if spread.name == bare and bare not in spread.reads:
                raise InputError(
                    f"{spread.where} gives each cell its own {bare}, and only some choices of one sweep "
                    "replace it. "
                    f"Let all set it, or spread it under 'vary' around its own value."
                )
        return setting.constant.in_si / setting.unit.in_si
