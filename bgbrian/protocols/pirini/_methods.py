"""What the paper adds to Rubin & Terman's methods: the striatal currents, and its outcome measures."""

from typing import Any

import numpy as np
import xarray as xr

from bgbrian.protocols import Steps, spikes_per_pulse, synchrony_index
from bgbrian.protocols.pirini._rhythms import rhythm_of
from bgbrian.protocols.rubin_terman import _methods
from bgbrian.protocols.rubin_terman._methods import Trials
from bgbrian.study import COLOURS, Grid, Run

BLUE, VERMILION, GREEN, PINK = COLOURS[:4]
COLOUR_OF = {"normal": "k", "parkinsonian": VERMILION, "stn_dbs": BLUE, "gpe_dbs": GREEN, "gpi_dbs": PINK}
CURRENT_LABEL = "striatal current to GPi (pA/µm²)"


def simulate(run: Run, grid: Grid, *, direct_pathway: Any = None, **options: Any) -> Trials:
    """Each trial is one copy of the network, in which the conditions share the stages upstream of them.

    `direct_pathway` replaces the constant striatal current to the GPi.
    """

    def constant(population: str) -> list[Steps]:
        setting = f"i_striatum_{population}"
        ratio = run.unit_ratio(setting, f"{population}.I_app")
        return grid.each(lambda current: Steps([0], [ratio * current]), setting)

    striatum = {"gpe": constant("gpe"), "gpi": constant("gpi") if direct_pathway is None else direct_pathway}
    return _methods.simulate(run, _with_gpi_tc_factor(run, grid), striatum=striatum, **options)


def _with_gpi_tc_factor(run: Run, grid: Grid) -> Grid:
    """The grid, and its axis if it has one, with g_gpi_tc as `conductances` scales it."""
    is_set = run.was_set("g_gpi_tc") or run.was_set("tc.g_gpi_tc")
    if "gpi_tc_factor" not in run or run["gpi_tc_factor"] == 1 or is_set:
        return grid

    def scaled(values: Any) -> np.ndarray:
        return np.round(run["gpi_tc_factor"] * values, 12)

    printed = grid["g_gpi_tc"] if "g_gpi_tc" in grid.table else run.circuit.constant("g_gpi_tc").value
    in_words = ", ".join(f"{value:g}" for value in np.unique(scaled(printed)))
    run.notes.append(f"g_gpi_tc is {in_words} nS/um2, which is {run['gpi_tc_factor']:g} times the paper's.")
    coords = {
        name: axis.copy(data=scaled(axis.values)) if name == "g_gpi_tc" else axis
        for name, axis in grid.coords.items()
    }
    return Grid(coords, grid.table.assign(g_gpi_tc=scaled(printed)))


def correct_responses(run: Run, spikes: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """For each pulse, 1 if a spike is in its window. The authors' files count every spike in it."""
    timely, _ = spikes_per_pulse(spikes, onsets, window_ms=run["relay_window"])
    return timely if "scoring" in run and run["scoring"] == "archive" else timely.clip(max=1)


def outcomes(trials: Trials) -> xr.Dataset:
    run = trials.run

    def synchrony(trains: list[np.ndarray], row: int) -> float:
        return synchrony_index(
            trains,
            start_ms=trials.start_ms,
            end_ms=run["duration"],
            bin_ms=run["synchrony_bin"],
            significance=run["significance"],
        )

    def effectiveness(spikes: np.ndarray, onsets: np.ndarray, window_ms: float) -> float:
        return 100 * correct_responses(run, spikes, onsets).sum() / len(onsets) if len(onsets) else np.nan

    scores = {
        "effectiveness": trials.relay(effectiveness, "%", "effectiveness score (ES%)"),
        "synchrony": trials.grid.label(
            trials.staged.score("gpi", synchrony), "", "synchrony index of the GPi"
        ),
    }
    return xr.Dataset(scores | trials.rates(*_methods.NUCLEI))


def with_rhythms(results: xr.Dataset) -> xr.Dataset:
    return results.assign(rhythm=rhythm_of(results.gpe_rate))
