"""The conditions of an experiment, as the rows of a table."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian._messages import InputError

_MOST_CONDITIONS = 2_000_000


def require_few_conditions(count: int) -> None:
    if count > _MOST_CONDITIONS:
        raise InputError(
            f"A sweep may have {_MOST_CONDITIONS:,} conditions, and this one has {count:,}. "
            "Use fewer values or trials."
        )


@dataclass(frozen=True)
class Grid:
    """Every combination of some axes, one row each. `table` also has a column for each other setting."""

    coords: Mapping[str, xr.Variable]
    table: pd.DataFrame

    @classmethod
    def product(cls, coords: Mapping[str, xr.Variable], fixed: Mapping[str, Any] | None = None) -> "Grid":
        require_few_conditions(count := math.prod(map(len, coords.values())))
        columns = np.meshgrid(*(coord.values for coord in coords.values()), indexing="ij")
        varying = {name: column.ravel() for name, column in zip(coords, columns, strict=True)}
        return cls(coords, pd.DataFrame({**(fixed or {}), **varying}, range(count)))

    def labels(self, also: Collection[str] = ()) -> Sequence[str]:
        """Each row in words: its place on the axes, and those of the columns `also` that exist."""
        return _Labels(
            self.table[[*self.coords, *(k for k in self.table if k in also and k not in self.coords)]]
        )

    @cached_property
    def _records(self) -> list[dict[Any, Any]]:
        return self.table.to_dict("records") or [{}] * len(self)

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
