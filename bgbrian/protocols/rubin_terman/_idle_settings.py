"""Telling the user of settings that the other settings leave without effect."""

from bgbrian.protocols.rubin_terman._dbs import goes_by_period
from bgbrian.study import Grid, Run, notice_once

_TRAIN = ["f_dbs", "dbs_period", "dbs_irregularity"]
_DBS = ["target", "i_dbs", "dbs_width", "dbs_shape", "dbs_gap", "dbs_on", "dbs_off", "dbs_times", *_TRAIN]
_RANDOM_WIRING = ["stn_hears_gpe", "gpe_hears_stn", "gpe_hears_gpe", "wiring_group"]
_CORTEX = {
    "periodic": ["pulse_period"],
    "uniform": ["uniform_interval"],
    "poisson": ["min_interval", "mean_wait"],
}


def point_out_idle_settings(run: Run, grid: Grid) -> None:
    idle = {
        f"no cortical input is {kind}": own for kind, own in _CORTEX.items() if kind not in grid["cortex"]
    }
    if "random" not in run["wiring"]:
        idle["the wiring is not random"] = _RANDOM_WIRING
    if not grid["stimulated"].any():
        idle["no state of this run has DBS"] = _DBS
    elif len(run["dbs_times"]):
        idle["dbs_times gives the pulses"] = _TRAIN
    elif not goes_by_period(run, grid):
        idle["f_dbs replaces it"] = ["dbs_period"]
    if run["dbs_shape"] != "biphasic":
        idle["the DBS pulses are not biphasic"] = ["dbs_gap"]
    for reason, names in idle.items():
        if given := [name for name in names if run.was_set(name) or len(grid.coords.get(name, ())) > 1]:
            notice_once(f"{', '.join(given)} will have no effect, since {reason}.")
