import json

import numpy as np
import pytest
import xarray as xr

from bgbrian._experiment.claims import judge
from bgbrian._experiment.protocol import experiment_code, read_protocol
from bgbrian._experiment.request import Request, resolve
from bgbrian._model.files import Files, dotted
from bgbrian._shipped_files import papers

RESULTS = xr.Dataset(
    {"x": (("a", "seed"), [[1, 2, 6], [4, 4, np.nan]], {"units": "Hz"})}, {"a": [0, 1], "seed": [0, 1, 2]}
)


@pytest.mark.parametrize(
    ("claim", "measured", "reproduced"),
    [
        ({"at": {"a": 0, "seed": 1}, "published": 2.5, "tolerance": 0.5}, 2, True),
        ({"at": {"a": 0, "seed": 1}, "published": 2.5, "tolerance": 0.4}, 2, False),
        ({"at": {"a": 0}, "reduce": "median", "at_least": 3}, 2, False),
        ({"at": {"a": 1, "seed": 0}, "minus": {"a": 0}, "at_least": 3, "at_most": 3}, 3, True),
        ({"at": {"a": 1}, "reduce": "mean", "at_most": 9}, None, False),
    ],
)
def test_verdicts(claim, measured, reproduced):
    verdict = judge("paper", {"name": "x", "measure": "x", "published": "words"} | claim, RESULTS)
    assert (verdict.measured, verdict.reproduced, bool(verdict.cause)) == (
        measured,
        reproduced,
        not reproduced,
    )


@pytest.mark.parametrize("paper", papers())
def test_every_experiment_and_claim_is_a_valid_request(paper):
    protocol = read_protocol(Files(), paper)
    assert "trace" in protocol.entries
    assert all(experiment_code(paper, name) for name in protocol.entries)
    for claim in protocol.claims:
        assert resolve(Request(paper, claim["experiment"], dotted(claim.get("set", {})))).setups


def test_meijers_claims(command):
    verdicts = json.loads(command("claims", "meijer", "--json").out)
    assert verdicts[0].keys() >= {"paper", "name", "published", "measured", "reproduced"}
    thresholds = [verdict["measured"] for verdict in verdicts if "alpha_c" in verdict["name"]]
    assert thresholds == pytest.approx([0.805, 0.795] * 2, abs=0.006)
    assert all(verdict["reproduced"] or "not known" not in verdict["cause"] for verdict in verdicts)


def test_the_step_check_tells_a_coarse_step_from_a_fine_one(command):
    def shift_ms(dt):
        printed = command("meijer", "steps", "--set", f"dt={dt}", "--check-step").out
        assert "Step check, 1 of 1 conditions" in printed and "tonic_spikes" in printed
        return float(printed.partition("95% of spikes moved by at most ")[2].split()[0])

    assert 0 < 4 * shift_ms(0.0625) < min(shift_ms(0.25), 1)
