from importlib.util import find_spec
from pathlib import Path

import brian2
import numpy as np
import pytest
from brian2.core.namespace import DEFAULT_FUNCTIONS, DEFAULT_UNITS

import bgbrian
from bgbrian._nmodl.host import Host
from bgbrian._nmodl.translate import translate


@pytest.fixture(autouse=True, scope="session")
def _needs_neuron():
    if not find_spec("neuron"):
        pytest.skip("NEURON, of the extra nmodl, is absent")


@pytest.fixture(scope="session")
def mods():
    return Path(__file__).parent / "mods"


@pytest.fixture(scope="session")
def channels():
    """Small mechanisms, and the passive cell `patch.eqs`."""
    return Path(__file__).parent / "channels"


@pytest.fixture(scope="session")
def imported():
    """Translates a file for the relay cell at 30 degrees."""
    host = Host(bgbrian.load_model("tc_meijer"), "tc_meijer")
    return lambda path: translate([Path(path)], host, {"celsius": 30})


@pytest.fixture(scope="session")
def lines_of():
    """Evaluates every right side with Brian2's own quantities, so a wrong unit raises."""

    def evaluate(text, **values):
        names = DEFAULT_UNITS | DEFAULT_FUNCTIONS | {"inf": np.inf}
        for line in brian2.Equations(text).ordered:
            if line.type == "subexpression":
                values.setdefault(line.varname, eval(line.expr.code, names, values))
            else:
                values[f"d{line.varname}/dt"] = eval(line.expr.code, names, values)
        return values

    return evaluate
