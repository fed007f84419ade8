"""What the paper adds to Rubin & Terman's methods: the striatal currents, and its outcome measures."""

from typing import Any

import numpy as np
import xarray as xr

from bgbrian.protocols import Steps, effectiveness, synchrony_index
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
    return _methods.simulate(run, grid, striatum=striatum, **options)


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

    scores = {
        "effectiveness": trials.relay(effectiveness, "%", "effectiveness score (ES%)"),
        "synchrony": trials.grid.label(
            trials.staged.score("gpi", synchrony), "", "synchrony index of the GPi"
        ),
    }
    return xr.Dataset(scores | trials.rates(*_methods.NUCLEI))
