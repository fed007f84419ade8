"""The window over a population of relay cells with scattered conductances, and over several GPi trains."""

import brian2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import Playback
from bgbrian.protocols.meijer._methods import (
    SCATTER_STREAM,
    Inputs,
    duration_within,
    suppression_level,
    synthetic_gpi,
)
from bgbrian.protocols.meijer._rest import rebounds_only
from bgbrian.protocols.meijer._window_figures import draw_map
from bgbrian.study import Experiment, Grid, Outcome, Run, panels, scalar

_SCATTERED = {(brian2.siemens / brian2.meter**2).dim, (brian2.meter / brian2.second).dim}
_CASES = ["gpi_train", "cell"]


def robustness(run: Run) -> xr.Dataset:
    if run.recordings:
        duration_ms = min(duration_within(run, recording) for recording in run.recordings)
        gpi = [Playback(recording.times_ms) for recording in run.recordings]
    else:
        duration_ms, gpi = (
            run["duration"],
            [synthetic_gpi(run, number) for number in range(run["synthetic_trains"])],
        )
    inputs, population = Inputs(run, gpi[0], duration_ms), _population(run)
    cases = {"gpi_train": range(len(gpi)), "cell": range(run["cells"])}

    def simulate(grid: Grid, **constants: float) -> Outcome:
        own = {name: values[grid["cell"]] for name, values in population.items()}
        return inputs.simulate(
            grid, {"s_PD": [gpi[number] for number in grid["gpi_train"]]}, constants=own | constants
        )

    quiet = run.grid("f_dbs", recruitment=np.union1d(run["recruitment"], [0]), **cases)
    responses = inputs.responses(quiet, simulate(quiet, g_exc=0))
    without_dbs = rebounds_only(run, responses.isel(f_dbs=0, recruitment=0, drop=True))
    suppression = suppression_level(responses.sel(recruitment=run["recruitment"]), without_dbs)
    driven = run.grid("f_dbs", "recruitment", "g_exc", train=[0], **cases)
    relay = inputs.relay(driven, simulate(driven)).squeeze("train", drop=True)

    def share(works: xr.DataArray, what: str) -> xr.DataArray:
        return (
            works.where(without_dbs > 0)
            .mean(_CASES)
            .assign_attrs(units="1", long_name=f"share of cases with {what}")
        )

    suppresses, relays, cells = (
        suppression > run["sufficient"],
        relay > run["sufficient"],
        run.grid(cell=cases["cell"]),
    )
    return xr.Dataset(
        {
            "share_working": share(suppresses & relays, "sufficient S and R"),
            "share_suppressed": share(suppresses, "sufficient S"),
            "suppression": suppression,
            "relay": relay,
            "responses_without_dbs": without_dbs,
            "simulated": scalar(duration_ms, "ms", "duration that was simulated"),
            **{
                f"cell_{k}": cells.label(v, run.circuit.constant(k).unit.label, k)
                for k, v in population.items()
            },
        }
    )


def _population(run: Run) -> dict[str, np.ndarray]:
    """Each of the cell's own conductances and permeabilities, times a log-normal factor with median 1."""
    population = {}
    for name in run.circuit.populations["tc"].model.constants:
        constant = run.circuit.constant(f"tc.{name}")
        if constant.unit.dimensions in _SCATTERED and constant.value and name not in ("g_pd_max", "g_exc"):
            random = np.random.default_rng([run.seed, SCATTER_STREAM, *name.encode()])
            population[name] = constant.value * random.lognormal(0, run["scatter"], run["cells"])
    return population


def _draw(results: xr.Dataset) -> Figure:
    maps = {"rebounds suppressed": results.share_suppressed}
    maps |= {
        f"and relay kept, g_exc = {g_exc:g}": results.share_working.sel(g_exc=g_exc)
        for g_exc in results.g_exc.values
    }
    figure, row = panels(1, len(maps), size=(1.4 + 3 * len(maps), 4.2), sharey=True)
    meshes = [draw_map(axes, share, title) for axes, (title, share) in zip(row, maps.items(), strict=True)]
    figure.colorbar(
        meshes[0], ax=row, label=f"share of {int((results.responses_without_dbs > 0).sum())} cases"
    )
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    scored, cases = int((results.responses_without_dbs > 0).sum()), results.responses_without_dbs.size
    heading = f"{scored} of {cases} pairs of cell and GPi train have rebounds without DBS, and so an S."
    if not scored:
        return [heading]
    shares = results.share_working.to_dataframe().reset_index()
    best = shares.loc[
        shares.groupby(["g_exc", "f_dbs"]).share_working.idxmax(),
        ["g_exc", "f_dbs", "recruitment", "share_working"],
    ]
    best.loc[best.share_working == 0, "recruitment"] = np.nan
    return [f"{heading}\nThe recruitment that works most often:", best]


ROBUSTNESS = Experiment(robustness, _draw, _report)
