"""Checking a paper's claims: each names an experiment, a quantity in its results, and what must hold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._digest import digest
from bgbrian._experiment.criteria import PRECISIONS, criterion_of
from bgbrian._experiment.protocol import read_protocol
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._experiment.run import DEPARTS, Run
from bgbrian._messages import InputError, SimulationError, unknown
from bgbrian._model.files import Files, blaming, check_table, dotted
from bgbrian._spikes import Recording

# Whose claim it is, with the words that head such claims. Only the paper's count as reproduced.
KINDS = {
    "paper": "The paper's claims",
    "fitted": "The paper's claims that our synthetic input was fitted to",
    "archive": "Values from the authors' files, which the paper does not give",
    "ours": "Our own checks, questions and parameters",
}
UNKNOWN_CAUSE = "The cause is not known."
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
    "apart": str,
    "precision": str,
    "tolerance": _NUMBER,
    "sign": str,
    "at_least": _NUMBER,
    "at_most": _NUMBER,
    "cause": str,
    "departure": str,
    "shown_in": list,
}
_EDGES = {"first": "min", "last": "max"}
_REDUCTIONS = ("mean", "median", "min", "max", "sum", "std", *_EDGES)
_NEARLY_ALL = 0.9  # of the values, which must lie in groups that hold. It is the rule's reading of "all".


@dataclass(frozen=True)
class Verdict:
    """`measured` is None where the quantity is undefined. `spread` is the range behind a reduced value.

    `groups` has the value and the size of each group that the claim keeps apart, if there are several.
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
    seed: int = 0
    groups: Sequence[tuple[float, int]] = ()

    @property
    def source(self) -> str:
        return "published" if self.kind in ("paper", "fitted") else "expected"

    @property
    def published_text(self) -> str:
        return (
            self.published if isinstance(self.published, str) else f"{self.published:g} {self.unit}".strip()
        )

    @property
    def measured_text(self) -> str:
        if self.measured is None:
            return "undefined"
        if self.groups:
            return ", ".join(
                f"{value:.4g} {self.unit}".strip() + f" in {size}" for value, size in self.groups
            )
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
    execute: Callable[[Sequence[Run]], xr.Dataset],
    *,
    recordings: Sequence[Recording] = (),
    seed: int = 0,
) -> Iterator[Verdict]:
    """An experiment that cannot be run costs only its own claims, which are skipped."""
    protocol = read_protocol(Files(), paper)
    done: dict[str, xr.Dataset | Exception] = {}
    claims = [_checked(paper, claim, protocol.default) for claim in protocol.claims]
    if not claims:
        raise InputError(f"{paper} has no [[claims]].")
    for claim in claims:
        played = recordings if protocol.entry(claim["experiment"]).plays_gpi else ()
        if played and claim["kind"] == "fitted":  # nothing was fitted to the user's recording
            claim["kind"] = "paper"
        request = Request(
            paper, claim["experiment"], dotted(claim.get("set", {})), recordings=played, seed=seed
        )
        key = digest([request.experiment, request.assignments])
        if key not in done:
            runs = resolve(request)
            try:
                done[key] = execute(runs)
            except (InputError, SimulationError) as error:
                done[key] = error
        results = done[key]
        if isinstance(results, Exception):
            yield replace(_unjudged(paper, claim), skipped=str(results), seed=seed)
        else:
            with blaming(f"{paper}, the claim '{claim['name']}'"):
                verdict = judge(paper, claim, results)
            yield replace(verdict, seed=seed)


def _checked(paper: str, claim: Any, default_experiment: str) -> dict[str, Any]:
    check_table(f"A claim of {paper}", claim, _CLAIM_KEYS, ["name", "published", "measure"])
    claim = {"kind": "paper", "experiment": default_experiment, **claim}
    with blaming(f"{paper}, the claim '{claim['name']}'"):
        for key, known in (
            ("kind", KINDS),
            ("reduce", _REDUCTIONS),
            ("precision", PRECISIONS),
            ("sign", "+-"),
        ):
            if key in claim and claim[key] not in list(known):
                raise unknown(key, claim[key], known)
        if claim.keys() & {"precision", "tolerance"} and isinstance(claim["published"], str):
            raise InputError("published must be a number, for a result to be near it.")
        if "apart" in claim and claim.get("reduce") in (None, *_EDGES):
            raise InputError("apart needs a reduce, such as 'mean', to take within each group.")
        criterion = criterion_of(claim, np.empty(0))
        if not criterion.holds(criterion.low):
            raise InputError(f"it could never hold, as no number is {criterion.words}.")
    return claim


def judge(paper: str, claim: Mapping[str, Any], results: xr.Dataset) -> Verdict:
    values = _values(claim, results)
    if values.ndim and "reduce" not in claim:
        raise InputError(f"it leaves the axes {', '.join(map(str, values.dims))}. Give 'at' or 'reduce'.")
    groups = [values]
    if "apart" in claim:
        grouping = _values({"measure": claim["apart"], "at": claim.get("at", {})}, results)
        labels = grouping.broadcast_like(values).transpose(*values.dims).values
        if labels.shape != values.shape or np.isnan(labels).any():
            raise InputError(f"{claim['apart']} must have one value for each of {claim['measure']}.")
        groups = [xr.DataArray(values.values[labels == label]) for label in np.unique(labels)]
        groups.sort(key=lambda group: -group.size)
    judged = [_judge_values(paper, claim, group) for group in groups]
    holding = sum(group.size for group, verdict in zip(groups, judged, strict=True) if verdict.reproduced)
    reproduced = holding >= _NEARLY_ALL * values.size
    unit = values.attrs.get("units", "1")
    notes = [note for note in results.attrs.get("notes", "").splitlines() if not note.startswith(DEPARTS)]
    listed = [
        (verdict.measured, group.size)
        for group, verdict in zip(groups, judged, strict=True)
        if verdict.measured is not None
    ]
    return replace(
        next(verdict for verdict in judged if verdict.reproduced == reproduced),
        unit="" if unit == "1" else unit,
        groups=listed if len(groups) > 1 else (),
        notes="\n".join(notes),
    )


def _judge_values(paper: str, claim: Mapping[str, Any], values: xr.DataArray) -> Verdict:
    if claim.get("reduce") == "std" and values.size < 2:
        raise InputError("a standard deviation needs several values, and it leaves one. Run more trials.")
    # An undefined value is never skipped: it leaves the claim unproven.
    measured = (getattr(values, claim["reduce"])(skipna=False) if values.ndim else values).item()
    criterion = criterion_of(claim, values.values)
    defined = math.isfinite(measured)
    reproduced = defined and criterion.holds(measured)
    return replace(
        _unjudged(paper, claim),
        measured=measured if defined else None,
        reproduced=reproduced,
        criterion=criterion.words,
        spread=(values.min().item(), values.max().item()) if defined and values.size > 1 else None,
        cause="" if reproduced else claim.get("cause", UNKNOWN_CAUSE),
    )


def _unjudged(paper: str, claim: Mapping[str, Any]) -> Verdict:
    return Verdict(paper, claim["name"], claim["kind"], claim["published"])


def _values(claim: Mapping[str, Any], results: xr.Dataset) -> xr.DataArray:
    """What the claim is about, with its unit, and with the axes that are still to be reduced."""
    if claim["measure"] not in results:
        raise unknown("result", claim["measure"], map(str, results))
    quantity, at = results[claim["measure"]], dotted(claim.get("at", {}))
    try:
        values = quantity.sel(at, drop=True).astype(float)
        if "minus" in claim:
            subtracted = quantity.sel(at | dotted(claim["minus"]), drop=True).squeeze(drop=True)
            with xr.set_options(arithmetic_join="exact"):  # or only the points that both have are judged
                values = values - subtracted
    except (KeyError, ValueError) as error:
        raise InputError(f"the results have no such point as it names ({error}).") from None
    if not values.size:
        raise InputError("'at' leaves no value to judge.")
    if claim.get("reduce") not in _EDGES:
        return values.squeeze(drop=True).assign_attrs(quantity.attrs)
    values = values.squeeze(drop=True) if values.size > 1 else values
    if values.ndim != 1:
        raise InputError(f"'{claim['reduce']}' needs just one axis to be left, and {values.ndim} are.")
    axis = values[values.dims[0]]
    return getattr(axis.where(values > 0), _EDGES[claim["reduce"]])().assign_attrs(axis.attrs)
