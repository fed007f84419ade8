"""The three functions that make an experiment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian._experiment import overview
from bgbrian._experiment.run import Run


@dataclass(frozen=True)
class Experiment:
    """`simulate` gives a labelled Dataset. `draw` and `report` see only that, as it was saved."""

    simulate: Callable[[Run], xr.Dataset]
    draw: Callable[[xr.Dataset], Figure | Mapping[str, Figure]] = overview.draw
    report: Callable[[xr.Dataset], Sequence[str | pd.DataFrame]] = overview.report
