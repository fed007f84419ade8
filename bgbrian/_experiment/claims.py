"""Checking a paper's claims: each names an experiment, a quantity in its results, and what must hold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from bgbrian._digest import digest
from bgbrian._experiment.criteria import criterion_of
from bgbrian._experiment.protocol import read_protocol
from bgbrian._experiment.request import DEPARTS, Request, Resolved, resolve
from bgbrian._messages import InputError, SimulationError, unknown
from bgbrian._model.files import Files, check_table, dotted
from bgbrian._spikes import Recording

# Whose claim it is, with the words that head such claims. Only the paper's count as reproduced.
KINDS = {
    "paper": "The paper's claims",
    "archive": "Values from the authors' files, which the paper does not give",
    "ours": "Our own checks, questions and parameters",
}
_NUMBER = (int, float)
_CLAIM_KEYS: dict[str, Any] = {
    "name": str,
    "kind": str,
    "published": (*_NUMBER, str),
    "experiment": str,
    "set": dict,
    "measure": str,
    "at": dict,
    "minus": dict,
    "reduce": str,
    "precision": str,
    "sign": str,
    "at_least": _NUMBER,
    "at_most": _NUMBER,
    "cause": str,
    "departure": str,
    "shown_in": list,
}
_REQUIRED = ["name", "kind", "published", "experiment", "measure"]
_EDGES = {"first": "min", "last": "max"}


@dataclass(frozen=True)
class Verdict:
    """`measured` is None where the quantity is undefined. `spread` is the range behind a reduced value.

    `skipped` says why the experiment could not be run, and is otherwise empty.
    """

    paper: str
    name: str
    kind: str
    published: float | str
    measured: float | None = None
    reproduced: bool = False
    unit: str = ""
    criterion: str = ""
    spread: tuple[float, float] | None = None
    cause: str = ""
    notes: str = ""
    skipped: str = ""

    @property
    def published_text(self) -> str:
        return (
            self.published if isinstance(self.published, str) else f"{self.published:g} {self.unit}".strip()
        )

    @property
    def measured_text(self) -> str:
        if self.measured is None:
            return "undefined"
        spread = " ({:.4g} to {:.4g})".format(*self.spread) if self.spread else ""
        return f"{self.measured:.5g} {self.unit}".strip() + spread

    @property
    def outcome(self) -> str:
        if self.skipped:
            return "skipped"
        if self.kind == "paper":
            return "reproduced" if self.reproduced else "not reproduced"
        return "holds" if self.reproduced else "does not hold"


def score(verdicts: Sequence[Verdict]) -> str:
    """The count of the papers' own claims, in words."""
    counted = [verdict for verdict in verdicts if verdict.kind == "paper"]
    reproduced = sum(verdict.reproduced for verdict in counted)
    skipped = sum(bool(verdict.skipped) for verdict in counted)
    return f"{reproduced} of {len(counted)} claims reproduced" + (f", {skipped} skipped" if skipped else "")


def check_claims(
    paper: str,
    execute: Callable[[Resolved], xr.Dataset],
    *,
    recordings: Sequence[Recording] = (),
    seed: int = 0,
) -> Iterator[Verdict]:
    """An experiment that cannot be run costs only its own claims, which are skipped."""
    protocol = read_protocol(Files(), paper)
    done: dict[str, xr.Dataset | Exception] = {}
    for claim in protocol.claims:
        check_table(f"A claim of {paper}", claim, _CLAIM_KEYS, _REQUIRED)
        if claim["kind"] not in KINDS:
            raise unknown("kind of claim", claim["kind"], KINDS)
        played = recordings if protocol.entry(claim["experiment"]).plays_gpi else ()
        request = Request(
            paper, claim["experiment"], dotted(claim.get("set", {})), recordings=played, seed=seed
        )
        key = digest([request.experiment, request.assignments])
        if key not in done:
            resolved = resolve(request)
            try:
                done[key] = execute(resolved)
            except (InputError, SimulationError) as error:
                done[key] = error
        results = done[key]
        if isinstance(results, Exception):
            yield replace(_unjudged(paper, claim), skipped=str(results))
        else:
            yield judge(paper, claim, results)


def judge(paper: str, claim: Mapping[str, Any], results: xr.Dataset) -> Verdict:
    values = _values(claim, results)
    # An undefined value is never skipped: it leaves the claim unproven.
    measured = (getattr(values, claim["reduce"])(skipna=False) if values.ndim else values).item()
    criterion = criterion_of(claim, values.values)
    defined = math.isfinite(measured)
    reproduced = defined and criterion.holds(measured)
    unit = values.attrs.get("units", "1")
    notes = [note for note in results.attrs.get("notes", "").splitlines() if not note.startswith(DEPARTS)]
    return replace(
        _unjudged(paper, claim),
        measured=measured if defined else None,
        reproduced=reproduced,
        unit="" if unit == "1" else unit,
        criterion=criterion.words,
        spread=(values.min().item(), values.max().item()) if defined and values.size > 1 else None,
        cause="" if reproduced else claim.get("cause", "The cause is not known."),
        notes="\n".join(notes),
    )


def _unjudged(paper: str, claim: Mapping[str, Any]) -> Verdict:
    return Verdict(paper, claim["name"], claim["kind"], claim["published"])


def _values(claim: Mapping[str, Any], results: xr.Dataset) -> xr.DataArray:
    """What the claim is about, with its unit, and with the axes that are still to be reduced."""
    quantity, at = results[claim["measure"]], dotted(claim.get("at", {}))
    values = quantity.sel(at, drop=True).astype(float).squeeze(drop=True)
    if "minus" in claim:
        values = values - quantity.sel(at | dotted(claim["minus"]), drop=True).squeeze(drop=True)
    if claim.get("reduce") not in _EDGES:
        return values.assign_attrs(quantity.attrs)
    (axis,) = values.coords.values()
    return getattr(axis.where(values > 0), _EDGES[claim["reduce"]])().assign_attrs(axis.attrs)
