"""The one rule that says what a simulation must give to agree with a claim. docs/claims.md states it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bgbrian._messages import InputError

PRECISIONS = {"computed": 0.01, "rough": 0.1}
_STANDARD_ERRORS = 2
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Criterion:
    low: float
    high: float
    words: str

    def holds(self, measured: float) -> bool:
        return self.low - _ROUNDING <= measured <= self.high + _ROUNDING


def criterion_of(claim: Mapping[str, Any], values: np.ndarray) -> Criterion:
    """All that the claim asks for, as one range. `values` are those that the claim reduces to one."""
    parts = []
    if "precision" in claim:
        parts.append(_near(claim["published"], claim["precision"]))
    if "tolerance" in claim:  # for a user's own claims
        published, tolerance = claim["published"], claim["tolerance"]
        parts.append(Criterion(published - tolerance, published + tolerance, f"within {tolerance:g}"))
    if "sign" in claim:
        parts.append(_signed(claim["sign"], values if claim.get("reduce") == "mean" else np.empty(0)))
    if "at_least" in claim:
        parts.append(Criterion(claim["at_least"], math.inf, f"at least {claim['at_least']:g}"))
    if "at_most" in claim:
        parts.append(Criterion(-math.inf, claim["at_most"], f"at most {claim['at_most']:g}"))
    if not parts:
        raise InputError("it could never fail. Give tolerance, precision, sign, at_least or at_most.")
    words = " and ".join(part.words for part in parts)
    return Criterion(max(part.low for part in parts), min(part.high for part in parts), words)


def _near(published: float, precision: str) -> Criterion:
    last_digit = 10.0 ** int(Decimal(str(published)).as_tuple().exponent)
    tolerance = max(PRECISIONS[precision] * abs(published), last_digit / 2)
    return Criterion(published - tolerance, published + tolerance, f"within {tolerance:.3g}")


def _signed(sign: str, averaged: np.ndarray) -> Criterion:
    """A mean must be further from 0 than its trials' scatter explains."""
    noise = _STANDARD_ERRORS * averaged.std(ddof=1) / math.sqrt(averaged.size) if averaged.size > 1 else 0
    noise = float(np.nan_to_num(noise))
    least = noise + 2 * _ROUNDING
    return {
        "+": Criterion(least, math.inf, f"above {noise:.2g}"),
        "-": Criterion(-math.inf, -least, f"below {0 - noise:.2g}"),
    }[sign]
