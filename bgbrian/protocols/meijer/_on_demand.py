"""DBS that is switched on only around detected GPi bursts, beside continuous DBS."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian.protocols import Playback, Steps, dbs_times
from bgbrian.protocols.meijer._methods import Inputs, inputs_of, suppression_level
from bgbrian.protocols.meijer._rest import rebounds_only
from bgbrian.study import COLOURS, Experiment, Grid, Run, panels, setting

_SCORES = ("pulse_rate", "suppression", "relay")


def episodes(
    gpi_ms: np.ndarray, *, spikes: int, window_ms: float, latency_ms: float, linger_ms: float
) -> np.ndarray:
    """When DBS is on, as rows of start and end. The detector sees no spike later than the present one."""
    latest = gpi_ms[spikes - 1 :]
    starts = latest[latest - gpi_ms[: len(latest)] <= window_ms] + latency_ms
    opens = np.diff(starts, prepend=-np.inf) > linger_ms
    closes = np.diff(starts, append=np.inf) > linger_ms
    return np.column_stack([starts[opens], starts[closes] + linger_ms])


def on_demand(run: Run) -> xr.Dataset:
    inputs, baseline = inputs_of(run), run.grid()
    outcome = inputs.simulate(baseline, constants={"g_exc": 0, "recruitment": 0})
    without_dbs = rebounds_only(run, inputs.responses(baseline, outcome))
    detector = {
        "spikes": run["detect_spikes"],
        "window_ms": run["detect_window"],
        "latency_ms": run["latency"],
    }
    gated = {
        linger: (episodes(inputs.gpi_ms, linger_ms=linger, **detector), run["f_dbs"])
        for linger in run["linger"]
    }
    continuous = {f_dbs: (np.array([[0, inputs.duration_ms]]), f_dbs) for f_dbs in run["f_continuous"]}
    results = _score(inputs, "linger", gated, without_dbs)
    compared = _score(inputs, "f_continuous", continuous, without_dbs)
    return results.merge(compared.rename({name: f"continuous_{name}" for name in _SCORES})).assign(
        responses_without_dbs=without_dbs
    )


def _score(inputs: Inputs, axis: str, schedules: dict, without_dbs: xr.DataArray) -> xr.Dataset:
    """`schedules` gives the episodes and their pulse frequency for each value of `axis`."""
    run, end_ms = inputs.run, inputs.duration_ms
    pulses = {
        key: np.concatenate([[], *(dbs_times(f_dbs, end_ms, on_ms=on, off_ms=off) for on, off in spans)])
        for key, (spans, f_dbs) in schedules.items()
    }

    def recruited(key: float, recruitment: float) -> Steps:
        """Between episodes the recruited share of the input is parkinsonian again."""
        spans, _ = schedules[key]
        return Steps(spans.ravel(), np.tile([recruitment, 0], len(spans)))

    def played(grid: Grid) -> dict:
        dbs = grid.each(lambda key: Playback(pulses[key]), axis)
        return {"s_DBS": dbs, "recruitment": grid.each(recruited, axis, "recruitment")}

    quiet, driven = run.grid(axis, "recruitment"), run.grid(axis, "recruitment", train=range(run["trains"]))
    responses = inputs.responses(
        quiet, inputs.simulate(quiet, played(quiet), constants={"recruitment": 0, "g_exc": 0})
    )
    relay = inputs.relay(driven, inputs.simulate(driven, played(driven), constants={"recruitment": 0}))
    rate = run.grid(axis).label(
        [1e3 * len(times) / end_ms for times in pulses.values()], "Hz", "DBS pulses per second"
    )
    return xr.Dataset(
        dict(zip(_SCORES, [rate, suppression_level(responses, without_dbs), relay], strict=True))
    )


def _draw(results: xr.Dataset) -> Figure:
    figure, row = panels(1, 2, size=(11, 4.4), sharex=True)
    for axes, name, label in zip(row, _SCORES[1:], ["suppression S", "relay R, mean of trains"], strict=True):
        for index, recruitment in enumerate(results.recruitment.values):
            own, colour = results.sel(recruitment=recruitment).mean("train"), COLOURS[index % len(COLOURS)]
            axes.plot(own.pulse_rate, own[name], "o-", color=colour, label=f"on demand, λ = {recruitment:g}")
            compared = own.continuous_pulse_rate, own[f"continuous_{name}"]
            axes.plot(
                *compared, "s--", color=colour, fillstyle="none", label=f"continuous, λ = {recruitment:g}"
            )
        axes.axhline(
            setting(results, "sufficient"), color="k", linestyle=":", linewidth=0.8, label="sufficient"
        )
        axes.set(xlabel="DBS pulses delivered per second", ylabel=label)
    row[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    if not results.responses_without_dbs > 0:
        return ["There are no rebounds without DBS, so S is undefined."]
    level, table = setting(results, "sufficient"), {"recruitment": results.recruitment}
    for title, prefix, axis in [("on demand", "", "linger"), ("continuous", "continuous_", "f_continuous")]:
        rate, suppression, relay = (results[prefix + name] for name in _SCORES)
        table[title] = rate.where((suppression > level) & (relay.mean("train") > level)).min(axis)
    return [f"Fewest pulses per second that give S and mean R above {level:g}:", pd.DataFrame(table)]


ON_DEMAND = Experiment(on_demand, _draw, _report)
