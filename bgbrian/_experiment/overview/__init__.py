"""The report and figures that any labelled results get, unless their experiment has its own."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian._experiment.overview import controllers, figures, table
from bgbrian._experiment.overview.figures import compare
from bgbrian._experiment.results import COMPARISON

__all__ = ["compare", "draw", "report"]


def draw(results: xr.Dataset) -> dict[str, Figure]:
    return (controllers if COMPARISON in results.attrs else figures).draw(results)


def report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return (controllers if COMPARISON in results.attrs else table).report(results)
