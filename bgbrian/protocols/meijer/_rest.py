"""Whether the cell has the rest that the paper's rebounds start from. An edited cell need not."""

import numpy as np
import xarray as xr

from bgbrian.analysis import resting_potential
from bgbrian.study import Run

_BLOCK_MV = -40  # ours: a cell that is steady above this is in depolarisation block
_NO_REBOUNDS = "It has no rebounds from rest, and its spikes need not be answers to any input."


def steady_mv(run: Run) -> float:
    """Where the cell stays without input. It is NaN for a pacemaker."""
    return 1e3 * resting_potential(run.circuit.populations["tc"].model)


def check_rest(run: Run) -> bool:
    """Whether the cell rests. If not, the run gets a note that says why."""
    if not run.changes():  # the paper's cell does, and the search takes a moment
        return True
    steady = steady_mv(run)
    if steady < _BLOCK_MV:
        return True
    state = (
        "active, and has no stable rest"
        if np.isnan(steady)
        else f"in depolarisation block, at {steady:.1f} mV"
    )
    run.notes.append(f"Without any input this cell is {state}. {_NO_REBOUNDS}")
    return False


def rebounds_only(run: Run, responses: xr.DataArray) -> xr.DataArray:
    """A baseline for S. Steady firing is one long response, which would pass for suppression."""
    return responses if check_rest(run) else responses.where(False)


def response_noun(results: xr.Dataset) -> str:
    """What a report may call a group of spikes."""
    return "response" if _NO_REBOUNDS in results.attrs.get("notes", "") else "rebound response"
