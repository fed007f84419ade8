"""What a paper's module works with: the settings, the grid of conditions, and the way to simulate it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian._engine.memory import require_room_for_sweep
from bgbrian._engine.sweep import Outcome, Sweep
from bgbrian._experiment.request import DEPARTS, Setup, in_constant_unit
from bgbrian._model.circuit import Circuit
from bgbrian._spikes import Recording


@dataclass(frozen=True)
class Grid:
    """Every combination of some axes, one row each. `table` also has a column for each other setting."""

    coords: Mapping[str, xr.Variable]
    table: pd.DataFrame

    @classmethod
    def product(cls, coords: Mapping[str, xr.Variable], fixed: Mapping[str, Any] | None = None) -> "Grid":
        columns = np.meshgrid(*(coord.values for coord in coords.values()), indexing="ij")
        varying = {name: column.ravel() for name, column in zip(coords, columns, strict=True)}
        return cls(
            coords, pd.DataFrame({**(fixed or {}), **varying}, range(math.prod(map(len, coords.values()))))
        )

    def labels(self, also: Collection[str] = ()) -> Sequence[str]:
        """Each row in words: its place on the axes, and those of the columns `also` that exist."""
        return _Labels(
            self.table[[*self.coords, *(k for k in self.table if k in also and k not in self.coords)]]
        )

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()

    def each(self, make: Callable[..., Any], *names: str) -> list[Any]:
        """`make` of each row's values. Rows that agree share a result, so a stimulus is computed once."""
        keys = list(zip(*(self[name].tolist() for name in names), strict=True))
        made = {key: make(*key) for key in dict.fromkeys(keys)}
        return [made[key] for key in keys]

    def label(self, values: ArrayLike, units: str, long_name: str, **trailing: Any) -> xr.DataArray:
        """Values in row order as a labelled array. `trailing` gives the coordinates of any further axes."""
        array = np.asarray(values)
        shape = [len(coord) for coord in self.coords.values()] + list(array.shape[1:])
        coords = {**self.coords, **trailing}
        attrs = {"units": units or "1", "long_name": long_name}
        return xr.DataArray(array.reshape(shape), coords, list(coords), attrs=attrs)


@dataclass(frozen=True)
class Run:
    """`run["duration"]` is a setting in the paper's unit: an array for an axis, else one value."""

    _setup: Setup
    _simulate: Callable[[Sweep], Outcome]
    notes: list[str] = field(default_factory=list)  # printed with the report, and under each figure

    def __post_init__(self) -> None:
        if self._setup.departures:
            self.departs(" Also, ".join(self._setup.departures))

    def departs(self, how: str) -> None:
        """Say that the result is not the paper's, and which command comes closer."""
        self.notes.append(f"{DEPARTS} {how}")

    def changes(self, besides: Collection[str] = ()) -> list[str]:
        """The user's files, and what the user set other than the experiment's axes and `besides`."""
        setup = self._setup
        return [*sorted(setup.assigned - setup.entry.axes - set(besides)), *setup.request.edits]

    def __contains__(self, name: str) -> bool:
        """A repeated run keeps its protocol, which may be older than a setting."""
        return name in self._setup.values

    def __getitem__(self, name: str) -> Any:
        value = self._setup.values[name]
        return np.array(value) if isinstance(value, list | tuple) else value

    @property
    def circuit(self) -> Circuit:
        """With the user's files, and every setting that names a constant and is no axis."""
        return self._setup.circuit

    def circuit_with(self, **choices: str) -> Circuit:
        """For an experiment that sweeps a choice between circuits."""
        return self._setup.circuit_with(choices)

    @property
    def experiment(self) -> str:
        return self._setup.entry.name

    @property
    def seed(self) -> int:
        return self._setup.request.seed

    @property
    def recordings(self) -> Sequence[Recording]:
        return self._setup.request.recordings

    def was_set(self, name: str) -> bool:
        """Whether the user gave this setting a value."""
        return name in self._setup.assigned

    def as_constant(self, constant: str, name: str) -> Any:
        """The setting `name` in the unit in which the model writes `constant`."""
        return self[name] * self.unit_ratio(name, constant)

    def unit_ratio(self, name: str, constant: str) -> float:
        """What turns values of the setting `name`, if there is one, into the unit of `constant`."""
        setting = self._setup.settings.get(name)
        return setting.unit.in_si / self.circuit.constant(constant).unit.in_si if setting else 1.0

    def coord(self, name: str, values: ArrayLike | None = None) -> xr.Variable:
        """An axis with its unit. The values default to the setting's."""
        setting = self._setup.settings.get(name)
        attrs = {"units": setting.unit.label or "1"} if setting and not setting.choices else {}
        attrs |= {"long_name": setting.help} if setting and setting.help else {}
        return xr.Variable(name, np.atleast_1d(self[name] if values is None else values), attrs)

    def grid(self, *names: str, **axes: ArrayLike) -> Grid:
        """The product of the named settings and then of any further axes, the last changing fastest."""
        coords = {name: self.coord(name) for name in names} | {k: self.coord(k, v) for k, v in axes.items()}
        duration = np.max(self._setup.values.get("duration", 0))
        require_room_for_sweep(math.prod(map(len, coords.values())), self.circuit.cell_count, duration)
        grid = Grid.product(
            coords, {k: v for k, v in self._setup.values.items() if not isinstance(v, list | tuple)}
        )
        for name in filter(self._setup.settings.get, coords):
            self._spell_out_choices(name, grid.table, set(coords))
        return grid

    def simulate(self, grid: Grid, **sweep: Any) -> Outcome:
        """One copy of the circuit for each row, whose columns set the constants that they name.

        Keywords are the fields of `Sweep`. The circuit, duration, step and method default to the settings.
        """
        circuit, settings = sweep.get("circuit", self.circuit), self._setup.settings
        constants = {}
        for name in filter(circuit.has, grid.table):
            is_setting = name in settings and settings[name].constant
            constants[name] = in_constant_unit(settings[name], grid[name]) if is_setting else grid[name]
        defaults = {"duration_ms": "duration", "dt_ms": "dt", "method": "method"}
        sweep = {field: self[name] for field, name in defaults.items() if field not in sweep} | sweep
        sweep |= {"circuit": circuit, "constants": constants | sweep.get("constants", {})}
        return self._simulate(
            Sweep(copies=len(grid), seed=self.seed, labels=grid.labels(self._setup.assigned), **sweep)
        )

    def _spell_out_choices(self, name: str, table: pd.DataFrame, axes: set[str]) -> None:
        circuit, settings = self.circuit, self._setup.settings
        taken = {circuit.locate(key) if circuit.has(key) else key for key in self._setup.assigned | axes}
        for choice, meaning in settings[name].choices.items():
            for key, value in meaning.items():
                if (circuit.locate(key) if circuit.has(key) else key) in taken:
                    continue
                if key not in table:
                    constant = settings[key].constant
                    table[key] = (
                        constant.in_si / settings[key].unit.in_si if constant else settings[key].default
                    )
                table[key] = table[key].where(table[name] != choice, settings[key].parse(value)[0])


@dataclass(frozen=True)
class _Labels(Sequence[str]):
    """Made on demand, as only a failure asks for one."""

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, row: Any) -> Any:
        return (
            ", ".join(f"{name}={self.table[name].iloc[row]}" for name in self.table)
            or "of the default settings"
        )
