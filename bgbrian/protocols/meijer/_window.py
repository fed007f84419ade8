"""Fig. 8: the S- and R-curves, and the window between them."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian.protocols.meijer import _window_figures
from bgbrian.protocols.meijer._methods import Inputs, inputs_of, suppression_level
from bgbrian.protocols.meijer._rest import rebounds_only
from bgbrian.study import Experiment, Run, scalar, setting


def window(run: Run) -> xr.Dataset:
    return _window(inputs_of(run), run["g_exc"])


def _window(inputs: Inputs, g_exc: ArrayLike, **constants: float) -> xr.Dataset:
    run = inputs.run
    quiet = run.grid("f_dbs", recruitment=np.union1d(run["recruitment"], [0]))
    responses = inputs.responses(quiet, inputs.simulate(quiet, constants=constants | {"g_exc": 0}))
    without_dbs = rebounds_only(run, responses.isel(f_dbs=0, recruitment=0, drop=True))
    responses = responses.sel(recruitment=run["recruitment"])
    suppression = suppression_level(responses, without_dbs)

    driven = run.grid("f_dbs", "recruitment", g_exc=g_exc, train=range(run["trains"]))
    outcome = inputs.simulate(driven, constants=constants)
    relay = inputs.relay(driven, outcome)
    with_pulses = suppression_level(inputs.unevoked_responses(driven, outcome), without_dbs)

    level, recruitment = run["sufficient"], responses.recruitment
    s_curve = recruitment.where(suppression > level).min("recruitment")
    r_curve = recruitment.where(relay > level).max("recruitment").mean("train", skipna=False)
    s_curve_driven = recruitment.where(with_pulses > level).min("recruitment").mean("train", skipna=False)
    works = (suppression > level) & (relay.mean("train", skipna=False) > level)
    return xr.Dataset(
        {
            "suppression": suppression,
            "responses": responses,
            "relay": relay,
            "s_curve": s_curve.assign_attrs(units="1", long_name="lowest recruitment with sufficient S"),
            "r_curve": r_curve.assign_attrs(
                units="1", long_name="highest recruitment with sufficient R, mean of trains"
            ),
            "in_window": works.astype(np.int8).assign_attrs(
                units="1", long_name="S and mean R are both sufficient"
            ),
            "s_curve_shift": (s_curve_driven - s_curve).assign_attrs(
                units="1", long_name="S-curve with cortical input, mean of trains, less that without"
            ),
            "is_open": works.any("recruitment")
            .astype(np.int8)
            .assign_attrs(units="1", long_name="some recruitment is in the window"),
            "responses_without_dbs": without_dbs.assign_attrs(long_name="rebound responses without DBS"),
            "simulated": scalar(inputs.duration_ms, "ms", "duration that was simulated"),
        }
    )


def panels(run: Run) -> xr.Dataset:
    inputs = inputs_of(run)
    windows = {"A": _window(inputs, run["g_exc"])}
    windows |= {
        f"B, beta = {beta:g}": _window(inputs, [run["panel_g_exc"]], beta=beta) for beta in run["panel_beta"]
    }
    windows["C"] = _window(inputs, run["g_exc"], p_Ca=run.as_constant("p_Ca", "panel_p_Ca"))
    windows["D"] = _window(inputs, run["g_exc"], g_A=run.as_constant("g_A", "panel_g_A"))
    return xr.concat(windows.values(), pd.Index(windows, name="panel"), data_vars="all", join="outer")


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    baseline, level = float(results.responses_without_dbs), setting(results, "sufficient")
    if not baseline > 0:
        return ["There are no rebounds without DBS, so S is undefined and so is the window."]
    table = pd.DataFrame({"DBS, Hz": results.f_dbs, "S-curve": results.s_curve})
    verdicts = []
    for g_exc, works in results.in_window.dropna("g_exc", how="all").groupby("g_exc"):
        works = works.squeeze("g_exc") == 1
        table[f"window at g_exc {g_exc:g}"] = [_spans(row) for row in works.transpose("f_dbs", "recruitment")]
        frequencies = ", ".join(f"{value:g}" for value in results.f_dbs[works.any("recruitment")].values)
        verdicts.append(
            f"  g_exc = {g_exc:g} mS/cm2: " + (f"open at {frequencies} Hz" if frequencies else "closed")
        )
    return [
        f"{baseline:.0f} rebound responses in {float(results.simulated) / 1e3:g} s without DBS.\n"
        f"Below: the recruitment from which S > {level:g}, and where the mean R > {level:g} as well.",
        table,
        "\n".join(["Therapeutic window:", *verdicts]),
    ]


def _spans(works: xr.DataArray) -> str:
    recruitment = works.recruitment.values
    edges = np.flatnonzero(np.diff(works.values.astype(int), prepend=0, append=0)).reshape(-1, 2)
    spans = [f"{recruitment[a]:g}" + (f"-{recruitment[b - 1]:g}" if b - a > 1 else "") for a, b in edges]
    return ", ".join(spans) or "-"


def _report_panels(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        block
        for name in results.panel.values
        for block in [f"Panel {name}", *_report(results.sel(panel=name))]
    ]


WINDOW = Experiment(window, _window_figures.draw_window, _report)
PANELS = Experiment(panels, _window_figures.draw_panels, _report_panels)
