"""Telling apart the rhythms into which DBS can lock one network, so that no mean mixes them."""

import numpy as np
import pandas as pd
import xarray as xr

# The closest two rhythms that we have seen are twice as far apart.
_GAP_HZ = 5


def rhythm_of(gpe_rate: xr.DataArray) -> xr.DataArray:
    """For each trial, the median GPe rate of the trials that no gap in that rate parts from it."""

    def medians(rates: np.ndarray) -> np.ndarray:
        ordered = np.sort(rates)
        lowest_of_each = ordered[np.diff(ordered, prepend=-np.inf) > _GAP_HZ]
        return pd.Series(rates).groupby(np.digitize(rates, lowest_of_each)).transform("median").to_numpy()

    rhythm = xr.apply_ufunc(
        medians, gpe_rate, input_core_dims=[["trial"]], output_core_dims=[["trial"]], vectorize=True
    )
    return rhythm.assign_attrs(units="Hz", long_name="GPe rate of the rhythm that the trial is in")


def by_rhythm(results: xr.Dataset, name: str) -> pd.DataFrame:
    """A score's `mean`, `sd` and count of `trials`, in a row for each condition and rhythm.

    `rank` is 0 for a condition's commonest rhythm, and `rhythms` says how many it has.
    """
    conditions = [str(dim) for dim in results[name].dims if dim != "trial"]
    # An earlier version saved no GPe rate with the selection.
    rhythm = rhythm_of(results.get("gpe_rate", xr.zeros_like(results[name])))
    trials = xr.Dataset({"score": results[name], "rhythm": rhythm}).to_dataframe([*conditions, "trial"])
    groups = trials.reset_index().groupby([*conditions, "rhythm"], sort=False).score
    table = pd.DataFrame(
        {"mean": groups.mean(), "sd": groups.std(ddof=0), "trials": groups.size()}
    ).reset_index()
    counts = table.groupby(conditions).trials
    return table.assign(rank=counts.rank("first", ascending=False) - 1, rhythms=counts.transform("size"))


def coexistence(results: xr.Dataset) -> list[str]:
    """A sentence for the report, if some condition has several rhythms."""
    if (by_rhythm(results, "gpe_rate").rhythms == 1).all():
        return []
    return [
        "Rhythms coexist, and a trial's start decides which it has. They are told apart by the GPe's rate, "
        "and each has its own mean, with the number of its trials in brackets."
    ]
