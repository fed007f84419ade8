"""Gap junctions against the matrix exponential, from weak ones to those far too strong for the step."""

import numpy as np
import pytest
from scipy.linalg import expm

from bgbrian import sweep

CELL = """
    dv/dt = (I_app + I_gap - 10*nS*v)/C : volt
    C = 100*pF : farad
    I_app = 0*pA : amp
    I_gap : amp
    v_initial = 0*mV : volt
"""
FORMS = {
    "current": "I_syn = g*(v_post - v_pre) : amp",
    "summed": "I_gap_post = weight*g*(v_pre - v_post) : amp (summed)",
}


@pytest.mark.parametrize(("form", "is_symmetric"), [("current", True), ("summed", False)])
def test_any_strength_and_wiring(write, either_target, form, is_symmetric):
    random, size = np.random.default_rng(3), 7
    weights = random.random((size, size)) * (random.random((size, size)) < 0.4) + np.eye(size, k=1)
    weights = weights + weights.T if is_symmetric else weights
    capacitances, currents = random.uniform(50, 200, size), random.uniform(-100, 300, size)
    starts = random.uniform(-20, 20, size)
    rows = "".join(f"{i},{j},{weights[j, i]}\n" for j, i in zip(*weights.nonzero(), strict=True))
    write("cell.eqs", CELL), write("gap.eqs", f"{FORMS[form]}\ng = 1*nS : siemens")
    write("wiring.csv", f"source,target,weight\n{rows}")
    text = f"""
        [populations.a]
        model = "cell.eqs"
        size = {size}
        set = {{ C = {capacitances.tolist()}, I_app = {currents.tolist()}, v_initial = {starts.tolist()} }}
        [projections]
        p = {{ source = "a", target = "a", synapse = "gap.eqs", hears.file = "wiring.csv" }}
    """
    strengths = [1, 100, 1e4, 1e7]
    results = sweep(write("net.toml", text), duration_ms=8.1, dt_ms=0.05, over={"g_p": strengths}, record="v")
    for g, v in zip(strengths, results.v.sel(time_ms=[2, 8]).values, strict=True):
        conductances = 10 * np.eye(size) + g * (np.diag(weights.sum(axis=1)) - weights)
        rest = np.linalg.solve(conductances, currents)
        exact = [rest + expm(-t * conductances / capacitances[:, None]) @ (starts - rest) for t in (2, 8)]
        assert pytest.approx(np.array(exact), abs=0.005 if is_symmetric or g < 1e3 else 0.5) == v.T
