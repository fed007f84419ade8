"""The weights that plastic synapses end with, as variables of the results and as tables of wiring."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bgbrian._engine.sweep import FINAL, FINAL_COLUMNS, Outcome, Probe
from bgbrian._experiment.grid import Grid
from bgbrian._model.circuit import Circuit

AXIS = "_synapse_number"  # after a projection's name
_MOST_TABLES = 64


def weight_probes(circuit: Circuit) -> dict[str, Probe]:
    """One for each projection whose weights change, under a name that no trace can have."""
    plastic = [name for name, projection in circuit.projections.items() if projection.synapse.is_plastic]
    return {_probe_name(name): Probe(f"{name}.weight", FINAL) for name in plastic}


def labelled_weights(circuit: Circuit, grid: Grid, outcome: Outcome) -> dict[str, xr.DataArray]:
    """`<projection>_synapse_source`, `_target`, `_weight`, and `_delay` if each synapse has its own."""
    arrays = {}
    for name in [name for name in circuit.projections if _probe_name(name) in outcome.traces]:
        table = outcome.traces[_probe_name(name)]
        axis = {name + AXIS: np.arange(table.shape[1])}
        for column, values in zip(FINAL_COLUMNS, np.moveaxis(table, -1, 0), strict=True):
            if column != "delay" or not np.isnan(values).all():
                unit, description = "ms" * (column == "delay"), f"{'final ' * (column == 'weight')}{column}"
                arrays[f"{name}_synapse_{column}"] = grid.label(
                    values, unit, f"{name}: {description}", **axis
                )
    return arrays


def weight_tables(results: xr.Dataset, axis: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each condition's synapses as `hears = { file = ... }` reads them, with a name for the file."""
    name = axis.removesuffix(AXIS)
    columns = {f"{name}_synapse_{column}": column for column in FINAL_COLUMNS}
    synapses = results[[variable for variable in columns if variable in results]]
    sizes = {str(other): size for other, size in synapses.sizes.items() if other != axis}
    if np.prod(list(sizes.values())) > _MOST_TABLES:
        return
    for places in itertools.product(*map(range, sizes.values())):
        part = synapses.isel(dict(zip(sizes, places, strict=True)))
        condition = "".join(f"_{other}={part[other].item()}" for other in sizes if sizes[other] > 1)
        table = pd.DataFrame({columns[str(variable)]: part[variable].values for variable in part.data_vars})
        table = table.dropna(subset="source").astype({"source": int, "target": int})
        yield re.sub(r"[^\w.=+-]", "_", f"{name}_weights{condition}"), table


def _probe_name(projection: str) -> str:
    return f"final weights of {projection}"
