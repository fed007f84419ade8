"""Two things that the paper does not try: DBS of each cell, and spike-triggered synapses."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import Pulses, dbs_times
from bgbrian.protocols.dovzhenok._maps import draw_plane, draw_planes
from bgbrian.protocols.dovzhenok._methods import CELLS, caveats, tremor_over
from bgbrian.protocols.dovzhenok._states import score_table
from bgbrian.study import Experiment, Run, panels


def dbs(run: Run) -> xr.Dataset:
    def stimulate(target: str) -> xr.Dataset:
        current = f"{target}.I_app"
        amplitudes = dict(zip(run["i_dbs"], run.as_constant(current, "i_dbs"), strict=True))

        def pulses(i_dbs: float, f_dbs: float) -> Pulses:
            onsets = dbs_times(f_dbs, run["duration"])
            return Pulses(
                onsets,
                run["pulse_width"],
                amplitude=amplitudes[i_dbs],
                biphasic=run["pulse_shape"] == "biphasic",
            )

        grid = run.grid("i_dbs", "f_dbs")
        return tremor_over(run, grid, inputs={current: grid.each(pulses, "i_dbs", "f_dbs")})

    return xr.concat([stimulate(target) for target in CELLS], pd.Index(CELLS, name="target"), data_vars="all")


def _draw_dbs(results: xr.Dataset) -> Figure:
    figure, table = panels(2, 3, size=(13.5, 7.5))
    for row, name, label in zip(
        table, ("snr1", "amplitude"), ("SNR1", "RMS in the tremor band (mV)"), strict=True
    ):
        for axes, (target, title) in zip(row, CELLS.items(), strict=True):
            own = results.sel(target=target)
            mesh = draw_plane(
                axes,
                own[name],
                own.tremor,
                f"DBS of the {title} cell",
                float(results[name].fillna(0).max()) or 1,
            )
        figure.colorbar(mesh, ax=row, label=f"{label} (dots: tremor)")
    return figure


def _report_dbs(results: xr.Dataset) -> list[str | pd.DataFrame]:
    trembling = results.i_dbs.where(results.tremor == 1).max("i_dbs").fillna(-1)
    enough = results.i_dbs.where(results.i_dbs > trembling).min("i_dbs").transpose("f_dbs", "target")
    table = enough.to_pandas().rename_axis(columns=None).reset_index()
    if not results.tremor.any():
        return ["There is no tremor at any setting, so DBS has none to stop.", *caveats(results)]
    return [
        "The amplitude in pA/um2 from which on there is no tremor, by target:",
        table,
        *caveats(results),
    ]


def synapses(run: Run) -> xr.Dataset:
    kinds = []
    for kind in run["synapses"]:
        circuit = run.circuit_with(synapses=kind)
        mapped = tremor_over(run, run.grid(s1=run["levels"], s2=run["levels"]), circuit=circuit)[
            ["snr1", "tremor"]
        ]
        states = tremor_over(run, run.grid("state"), circuit=circuit)
        kinds.append(states.merge(mapped.rename(snr1="map_snr1", tremor="map_tremor")))
    return xr.concat(kinds, xr.DataArray(run.coord("synapses"), name="synapses"), data_vars="all")


def _draw_synapses(results: xr.Dataset) -> Figure:
    maps = results[["map_snr1", "map_tremor"]].rename(map_snr1="snr1", map_tremor="tremor")
    return draw_planes({f"{kind} synapses": maps.sel(synapses=kind) for kind in results.synapses.values})


def _report_synapses(results: xr.Dataset) -> list[str | pd.DataFrame]:
    trembles = results.map_tremor
    counts = ", ".join(
        f"{int(trembles.sel(synapses=kind).sum())} with {kind}" for kind in results.synapses.values
    )
    differing = int((trembles.max("synapses") > trembles.min("synapses")).sum())
    size = trembles.sizes["s1"] * trembles.sizes["s2"]
    return [
        score_table(results),
        f"Of {size} dopamine levels, tremor in {counts} synapses. They differ in {differing}.",
        *caveats(results),
    ]


DBS = Experiment(dbs, _draw_dbs, _report_dbs)
SYNAPSES = Experiment(synapses, _draw_synapses, _report_synapses)
