"""What a report and its figure say of the parameters, and of a relay that is not the paper's."""

import numpy as np
import xarray as xr

from bgbrian.analysis import resting_potential
from bgbrian.study import Run

_WHOSE = {
    "archive": "the authors' archived files",
    "appendix": "the paper's appendix",
    "inferred": "INFERRED by us from section 4.6, not a published set",
}
# These choose what is run and kept, and leave the model as it is.
_OF_THE_RUN = (
    "parameters",
    "state",
    "cortex",
    "duration",
    "settle",
    "dt",
    "method",
    "trials",
    "sample",
    "recorded",
)
_FAITHFUL = 0.1  # the error index that the claims allow


def parameter_note(run: Run) -> None:
    if changes := run.changes(besides=_OF_THE_RUN):
        whose = f"the set '{run['parameters']}' with YOUR CHANGES ({', '.join(changes)})"
    else:
        whose = _WHOSE.get(run["parameters"], "a set of OUR OWN, not the published one")
    run.notes.append(f"Parameters: {whose}.")


def pacemaker_note(run: Run) -> None:
    """The scores of relay take each TC spike after a pulse for an answer to it."""
    cell = run.circuit.populations[run.circuit.locate("tc.v")[0]].model
    if run.changes(besides=_OF_THE_RUN) and np.isnan(resting_potential(cell)):
        run.notes.append(
            "The TC cell has no stable rest, so it is active without any input. The scores count spikes that "
            "no pulse or release caused, and measure neither relay nor rebounds."
        )


def relay_note(run: Run, errors: xr.DataArray) -> None:
    """The paper's relay is faithful in the normal state and under DBS."""
    if run.changes(besides=_OF_THE_RUN):
        return
    if "state" not in errors.dims:
        errors = errors.expand_dims(state=[run["state"]])
    places = {"normal": "in the normal state", "dbs": "under DBS"}
    unfaithful = [
        place
        for state, place in places.items()
        if state in errors.state and errors.sel(state=state).min() > _FAITHFUL
    ]
    if unfaithful:
        closer = f" Closer: 'bgbrian rubin_terman {run.experiment} --set parameters=inferred'."
        run.departs(
            f"its relay is faithful {' and '.join(unfaithful)}, and here it is not."
            + (closer if run["parameters"] in ("archive", "appendix") else "")
        )
