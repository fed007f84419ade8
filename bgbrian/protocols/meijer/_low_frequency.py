"""Low-frequency DBS that causes rebounds: with a weakened GPi input (Fig. 10), and alone."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import Playback, dbs_times
from bgbrian.protocols.meijer._methods import Inputs, inputs_of
from bgbrian.protocols.meijer._rest import response_noun
from bgbrian.protocols.meijer._traces import TIME_LABEL, VOLTAGE, VOLTAGE_LABEL, shown, voltage
from bgbrian.study import Experiment, Run, panels

_SHOWN_MS = 2000


def low_frequency(run: Run) -> xr.Dataset:
    inputs, grid = inputs_of(run), run.grid(input=["weakened GPi", "DBS", "both"])
    silence, pulses = Playback([]), Playback(dbs_times(run["f_dbs"], inputs.duration_ms))
    played = {"s_PD": [inputs.gpi, silence, inputs.gpi], "s_DBS": [silence, pulses, pulses]}
    outcome = inputs.simulate(grid, played, probes=VOLTAGE, sample_ms=run["sample"])
    return xr.Dataset(
        {"responses": inputs.responses(grid, outcome), "v_tc": shown(run, voltage(grid, outcome), _SHOWN_MS)}
    )


def _draw_low_frequency(results: xr.Dataset) -> Figure:
    figure, rows = panels(3, size=(8, 6), sharex=True, sharey=True)
    for axes, name in zip(rows, results.input.values, strict=True):
        own = results.sel(input=name)
        axes.plot(own.time_ms, own.v_tc, "k", linewidth=0.7)
        axes.set(title=f"{name}: {int(own.responses)} responses in the whole run", ylabel=VOLTAGE_LABEL)
    rows[-1].set(xlabel=TIME_LABEL)
    return figure


def dbs_alone(run: Run) -> xr.Dataset:
    inputs, grid = Inputs(run, Playback([]), run["duration"]), run.grid("g_dbs", "f_dbs")
    outcome = inputs.simulate(grid, constants={"g_pd_max": grid["g_dbs"], "recruitment": 1, "beta": 1})
    responses = inputs.responses(grid, outcome)
    pulses = grid.label(
        [len(dbs_times(f_dbs, run["duration"])) or np.nan for f_dbs in grid["f_dbs"]], "", "pulses"
    )
    per_pulse = (responses / pulses).assign_attrs(units="1", long_name="rebound responses per DBS pulse")
    return xr.Dataset({"responses_per_pulse": per_pulse, "responses": responses})


def _draw_dbs_alone(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(7, 4))
    for index, g_dbs in enumerate(results.g_dbs.values):
        marker = "os^Dv"[index % 5]
        axes.plot(
            results.f_dbs,
            results.responses_per_pulse.sel(g_dbs=g_dbs),
            f"{marker}-",
            fillstyle="none",
            label=f"{g_dbs:g}",
        )
    axes.set(xlabel="DBS frequency (Hz)", ylabel=f"{response_noun(results)}s per pulse")
    axes.legend(title="g_DBS (mS/cm²)", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report_dbs_alone(results: xr.Dataset) -> list[str | pd.DataFrame]:
    followed = results.f_dbs.where(results.responses_per_pulse >= 0.5)
    table = pd.DataFrame(
        {"g_dbs": results.g_dbs, "from, Hz": followed.min("f_dbs"), "to, Hz": followed.max("f_dbs")}
    )
    return [f"Frequencies with a {response_noun(results)} for at least every second pulse:", table]


LOW_FREQUENCY = Experiment(
    low_frequency, _draw_low_frequency, lambda results: [results.responses.to_dataframe().reset_index()]
)
DBS_ALONE = Experiment(dbs_alone, _draw_dbs_alone, _report_dbs_alone)
