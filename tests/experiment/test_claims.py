import json
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bgbrian import InputError, SimulationError
from bgbrian._experiment.claims import KINDS, judge
from bgbrian._experiment.lookup import shipped_experiment
from bgbrian._experiment.protocol import read_protocol
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._model.files import Files, dotted
from bgbrian._shipped_files import papers

CLAIM = {"name": "x", "kind": "paper", "measure": "x", "published": "words"}
RESULTS = xr.Dataset(
    {"x": (("a", "seed"), [[1, 2, 6], [4, 4, np.nan]], {"units": "Hz"})}, {"a": [0, 1], "seed": [0, 1, 2]}
)


@pytest.mark.parametrize(
    ("claim", "measured", "reproduced"),
    [
        ({"at": {"a": 0, "seed": 2}, "published": 6.6, "precision": "rough"}, 6, True),
        ({"at": {"a": 0, "seed": 2}, "published": 6.7, "precision": "rough"}, 6, False),
        ({"at": {"a": 0, "seed": 2}, "published": 6.06, "precision": "computed"}, 6, True),
        ({"at": {"a": 0, "seed": 2}, "published": 6.07, "precision": "computed"}, 6, False),
        ({"at": {"a": 0, "seed": 0}, "minus": {"a": 1}, "sign": "-"}, -3, True),
        ({"at": {"a": 1, "seed": 0}, "minus": {"seed": 1}, "sign": "+"}, 0, False),
        ({"at": {"a": 1, "seed": 0}, "minus": {"seed": 1}, "sign": "-"}, 0, False),
        ({"at": {"a": 0}, "reduce": "mean", "sign": "+"}, 3, False),  # two standard errors are 3.06
        ({"at": {"a": 1}, "reduce": "last", "at_most": 1}, 1, True),
        ({"at": {"a": 1, "seed": [0, 1]}, "minus": {"a": 1}, "reduce": "first", "at_most": 9}, None, False),
        ({"at": {"a": 0}, "reduce": "median", "at_least": 3}, 2, False),
        ({"at": {"a": 1, "seed": 0}, "minus": {"a": 0}, "at_least": 3, "at_most": 3}, 3, True),
        ({"at": {"a": 1}, "reduce": "mean", "at_most": 9}, None, False),
        ({"at": {"a": 0, "seed": 2}, "sign": "+", "at_least": 100}, 6, False),
        ({"at": {"a": 0, "seed": 2}, "sign": "+", "at_least": 5}, 6, True),
        ({"at": {"a": 0, "seed": 2}, "published": 6, "tolerance": 2, "at_most": 5}, 6, False),
        ({"at": {"a": 0, "seed": 2}, "published": 6.5, "precision": "rough", "tolerance": 0.1}, 6, False),
        ({"at": {"a": 0, "seed": [1, 2]}, "reduce": "std", "at_most": 2}, 2, True),
        ({"at": {"a": 0, "seed": [2]}, "reduce": "first", "at_most": 2}, 2, True),
    ],
)
def test_verdicts(claim, measured, reproduced):
    verdict = judge("paper", CLAIM | claim, RESULTS)
    assert (verdict.measured, verdict.reproduced, bool(verdict.cause)) == (
        measured,
        reproduced,
        not reproduced,
    )


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"at": {"a": 0, "seed": 2}, "reduce": "std"}, "needs several values"),
        ({"at": {"a": 0, "seed": [2]}, "reduce": "std"}, "needs several values"),
        ({"at": {"a": 0, "seed": [0, 1]}, "minus": {"seed": [1, 2]}, "reduce": "max"}, "no such point"),
        ({"at": {"a": 0, "seed": []}, "reduce": "sum"}, "no value"),
        ({"reduce": "first"}, "just one axis"),
    ],
)
def test_a_claim_that_names_no_number_is_refused(claim, message):
    with pytest.raises(InputError, match=message):
        judge("paper", CLAIM | {"at_most": 9} | claim, RESULTS)


def test_a_claim_that_could_never_hold_is_refused(command, write):
    claim = 'name = "x", published = "y", measure = "cell_rate", sign = "-", at_least = 1'
    printed = command("claims", write("study.toml", f'circuit = "hh"\nclaims = [{{ {claim} }}]'))
    assert (printed.status, "could never hold" in printed.err) == (2, True)


@pytest.mark.parametrize(
    ("rates", "measured", "reproduced"),
    [
        ([80] * 6 + [30] * 4, "80 Hz in 6, 30 Hz in 4", False),  # their mean is the published 60
        ([60] * 6 + [30] * 4, "60 Hz in 6, 30 Hz in 4", False),
        ([30] + [60] * 9, "60 Hz in 9, 30 Hz in 1", True),
    ],
)
def test_groups_that_are_kept_apart_are_not_averaged(rates, measured, reproduced):
    results = xr.Dataset({"x": ("trial", rates, {"units": "Hz"}), "rhythm": ("trial", np.array(rates) > 50)})
    claim = CLAIM | {"published": 60, "precision": "rough", "reduce": "mean", "apart": "rhythm"}
    verdict = judge("paper", claim, results)
    assert (verdict.measured_text, verdict.reproduced) == (measured, reproduced)


def test_the_table_marks_a_verdict_that_flips_and_counts_no_fitted_claim():
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs/claims_table.py"))
    holds = {
        ("steady", "paper"): [True, True],
        ("shaky", "paper"): [True, False],
        ("fit", "fitted"): [True] * 2,
    }
    runs = [
        [
            {"paper": "p", "name": name, "kind": kind, "published": 1, "reproduced": each[seed], "seed": seed}
            for (name, kind), each in holds.items()
        ]
        for seed in range(2)
    ]
    page = script["page"](list(script["read_verdicts"]("\n".join(map(json.dumps, runs)))))
    assert "**2 of 2 claims reproduced.**" in page and "1 hold at every one" in page
    assert re.findall(r"\| (\w+) \|.*Flips:\*\* it holds at 1 of 2", page) == ["shaky"]


@given(st.integers(1, 10**5), st.integers(0, 3), st.sampled_from(["computed", "rough"]))
def test_a_published_number_accepts_what_rounds_to_it_and_never_its_double(digits, decimals, precision):
    published = digits / 10**decimals if decimals else digits
    claim = CLAIM | {"published": published, "precision": precision}
    measured = [published + 0.49 / 10**decimals, 2 * published, published / 3]
    verdicts = [judge("paper", claim, xr.Dataset({"x": value})).reproduced for value in measured]
    assert verdicts == [True, False, False]


@pytest.mark.parametrize(
    ("paper", "figures"),
    [
        ("meijer", range(1, 11)),
        ("rubin_terman", range(2, 20)),
        ("pirini", range(2, 14)),
        ("dovzhenok", range(2, 9)),
        ("pyragas", range(1, 11)),
    ],
)
def test_every_results_figure_has_a_claim_that_is_in_the_manual(paper, figures):
    protocol = read_protocol(Files(), paper)
    names = [claim["name"] for claim in protocol.claims]
    cited = [pair for name in names for pair in re.findall(r"Figs?\. (\d+)(?: and (\d+))?", name)]
    assert {int(number) for pair in cited for number in pair if number} == set(figures)
    assert len(set(names)) == len(names)
    page = (Path(__file__).parents[2] / "docs/claims.md").read_text("utf-8")
    assert [name for name in names if f"| {name} |" not in page] == []
    for claim in protocol.claims:
        assert claim["kind"] in KINDS
        assert set(claim.get("shown_in", [])) <= protocol.entries.keys()


@pytest.fixture
def few_claims(monkeypatch):
    """Pyragas's claims on the electrode and the gates, the last of them made ours."""
    protocol = read_protocol(Files(), "pyragas")
    field, lowered, raised = (
        c for name in ("field", "gating") for c in protocol.claims if c["experiment"] == name
    )
    few = replace(protocol, claims=[field, lowered, raised | {"kind": "ours"}])
    monkeypatch.setattr("bgbrian._experiment.claims.read_protocol", lambda *_: few)


def test_a_missing_extra_costs_only_its_claim(command, monkeypatch, few_claims):
    monkeypatch.setitem(sys.modules, "skfem", None)
    printed = command("claims", "pyragas")
    assert printed.status == 0
    assert "pyragas: 1 of 2 claims reproduced, 1 skipped" in printed.out
    assert "SKIPPED" in printed.out and "pip install scikit-fem" in printed.out
    verdicts = json.loads(command("claims", "pyragas", "--json").out)
    assert [(one["kind"], one["reproduced"], bool(one["skipped"])) for one in verdicts] == [
        ("paper", False, True),
        ("paper", True, False),
        ("ours", True, False),
    ]


def test_a_failed_simulation_is_reported_after_the_other_claims(command, monkeypatch, few_claims):
    def diverge(*_):
        raise SimulationError("It diverged.")

    monkeypatch.setattr("bgbrian.protocols.pyragas._field.contact_potential", diverge)
    printed = command("claims", "pyragas")
    assert (printed.status, "It diverged." in printed.err) == (1, True)
    assert "1 of 2 claims reproduced" in printed.out


def test_only_a_default_run_carries_the_known_departures():
    assert "Closer: 'bgbrian meijer" in resolve(Request("meijer"))[0].notes[0]
    for changed in ({"assignments": {"g_A": 1}}, {"currents": [("", "potassium_m")]}):
        assert not resolve(Request("meijer", **changed))[0].notes


@pytest.mark.parametrize("paper", papers())
def test_the_commands_that_come_closer_are_valid(paper):
    for claim in read_protocol(Files(), paper).claims:
        for words in re.findall(r"'bgbrian (.*)'", claim.get("departure", "")):
            names, *assignments = words.split(" --set ")
            request = Request(*names.split(), assignments=dict(one.split("=") for one in assignments))
            assert resolve(request)


@pytest.mark.parametrize("paper", papers())
def test_every_experiment_and_claim_is_a_valid_request(paper):
    protocol = read_protocol(Files(), paper)
    assert "trace" in protocol.entries
    assert all(entry.study or shipped_experiment(paper, name) for name, entry in protocol.entries.items())
    for claim in protocol.claims:
        assert resolve(Request(paper, claim["experiment"], dotted(claim.get("set", {}))))


def test_meijers_claims(command):
    verdicts = json.loads(command("claims", "meijer", "--json").out)
    assert verdicts[0].keys() >= {"paper", "name", "published", "measured", "reproduced"}
    thresholds = [verdict["measured"] for verdict in verdicts if "alpha_c" in verdict["name"]]
    assert thresholds == pytest.approx([0.805, 0.795] * 2, abs=0.006)
    assert [verdict["reproduced"] for verdict in verdicts if verdict["kind"] == "fitted"] == [True] * 5
    assert all(verdict["reproduced"] or verdict["cause"] != "The cause is not known." for verdict in verdicts)


def test_the_step_check_tells_a_coarse_step_from_a_fine_one(command):
    def shift_ms(dt):
        printed = command("meijer", "steps", "--set", f"dt={dt}", "--check-step").out
        assert "Step check, 1 of 1 conditions" in printed and "tonic_spikes" in printed
        return float(printed.partition("95% of spikes moved by at most ")[2].split()[0])

    assert 0 < 4 * shift_ms(0.0625) < min(shift_ms(0.25), 1)
