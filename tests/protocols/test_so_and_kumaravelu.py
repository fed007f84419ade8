"""The two text-only networks, against a separate forward-Euler integration of their authors' releases."""

import numpy as np
import pytest

import bgbrian

# By state: normal, parkinsonian, and with DBS at 130 Hz.
SO = {
    "stn_rate": [10.7, 12.4, 131],
    "gpe_rate": [74.7, 35.7, 76.5],
    "gpi_rate": [82.5, 87.0, 129.7],
    "error_index": [0.010, 0.35, 0],
}
KUMARAVELU = {
    "gpi_power": [405, 646, 254],
    "tc_rate": [27.0, 18.4, 11.8],
    "stn_rate": [8.6, 17.3, 130.5],
    "gpe_rate": [41.2, 25.4, 35.5],
    "gpi_rate": [23.5, 40.2, 77.6],
    "d2_rate": [0.1, 4.1, 1.8],
    "rs_rate": [3.3, 4.3, 1.7],
}


@pytest.mark.parametrize(("paper", "table"), [("so", SO), ("kumaravelu", KUMARAVELU)])
def test_the_states_agree_within_the_spread_over_seeds(paper, table):
    """Within three standard deviations, plus the table's last digit and the 1% that its step costs it."""
    results = bgbrian.run(paper, "states", set={"trials": 20})  # five can give a fifth of the true spread
    for name, expected in table.items():
        digit = 0.01 if name == "error_index" else 0.1
        allowed = 3 * results[name].std("trial", ddof=1) + 0.01 * np.array(expected) + digit
        assert (abs(results[name].mean("trial") - expected) <= allowed).all(), name
    assert set(bgbrian.plot(results)) == {"states", "states_activity"}
