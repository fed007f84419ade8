"""Checking a paper's claims: each names an experiment, a quantity in its results, and what must hold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bgbrian._digest import digest
from bgbrian._experiment.protocol import read_protocol
from bgbrian._experiment.request import Request, Resolved, resolve
from bgbrian._model.files import Files, check_table, dotted
from bgbrian._spikes import Recording

_NUMBER = (int, float)
_CLAIM_KEYS: dict[str, Any] = {
    "name": str, "published": (*_NUMBER, str), "experiment": str, "set": dict, "measure": str, "at": dict,
    "minus": dict, "reduce": str, "tolerance": _NUMBER, "at_least": _NUMBER, "at_most": _NUMBER, "cause": str,
}  # fmt: skip


@dataclass(frozen=True)
class Verdict:
    """`measured` is None where the quantity is undefined. `spread` is the range behind a reduced value."""

    paper: str
    name: str
    published: float | str
    measured: float | None
    reproduced: bool
    unit: str
    criterion: str
    spread: tuple[float, float] | None
    cause: str
    notes: str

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


def check_claims(
    paper: str,
    execute: Callable[[Resolved], xr.Dataset],
    *,
    recordings: Sequence[Recording] = (),
    seed: int = 0,
) -> Iterator[Verdict]:
    protocol = read_protocol(Files(), paper)
    done: dict[str, xr.Dataset] = {}
    for claim in protocol.claims:
        check_table(f"A claim of {paper}", claim, _CLAIM_KEYS, ["name", "published", "experiment", "measure"])
        own_recordings = recordings if protocol.entry(claim["experiment"]).plays_gpi else ()
        request = Request(
            paper, claim["experiment"], dotted(claim.get("set", {})), recordings=own_recordings, seed=seed
        )
        key = digest([request.experiment, request.assignments])
        if key not in done:
            done[key] = execute(resolve(request))
        yield judge(paper, claim, done[key])


def judge(paper: str, claim: Mapping[str, Any], results: xr.Dataset) -> Verdict:
    quantity, at = results[claim["measure"]], dotted(claim.get("at", {}))
    values = quantity.sel(at, drop=True)
    if "minus" in claim:
        values = values - quantity.sel(at | dotted(claim["minus"]), drop=True)
    values = values.astype(float)
    # An undefined value is never skipped: it leaves the claim unproven.
    measured = (getattr(values, claim["reduce"])(skipna=False) if "reduce" in claim else values).item()
    if "tolerance" in claim:
        low, high = claim["published"] - claim["tolerance"], claim["published"] + claim["tolerance"]
        criterion = f"within {claim['tolerance']:g}" if claim["tolerance"] else "equal"
    else:
        low, high = claim.get("at_least", -math.inf), claim.get("at_most", math.inf)
        criterion = " and ".join(
            f"{k.replace('_', ' ')} {claim[k]:g}" for k in ("at_least", "at_most") if k in claim
        )
    assert criterion, f"{claim['name']} could never fail"
    defined = math.isfinite(measured)
    reproduced = defined and low - 1e-12 <= measured <= high + 1e-12
    return Verdict(
        paper=paper,
        name=claim["name"],
        published=claim["published"],
        measured=measured if defined else None,
        reproduced=reproduced,
        unit="" if quantity.attrs.get("units", "1") == "1" else quantity.attrs["units"],
        criterion=criterion,
        spread=(values.min().item(), values.max().item()) if defined and values.size > 1 else None,
        cause="" if reproduced else claim.get("cause", "The cause is not known."),
        notes=results.attrs.get("notes", ""),
    )
