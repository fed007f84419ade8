"""The one rule that says what a simulation must give to agree with a claim. docs/claims.md states it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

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
    """`values` are those that the claim reduces to one."""
    if "precision" in claim:
        return _near(claim["published"], claim["precision"])
    if "tolerance" in claim:  # for a user's own claims
        published, tolerance = claim["published"], claim["tolerance"]
        return Criterion(published - tolerance, published + tolerance, f"within {tolerance:g}")
    if "sign" in claim:
        return _signed(claim["sign"], values if claim.get("reduce") == "mean" else np.empty(0))
    limits = [f"{key.replace('_', ' ')} {claim[key]:g}" for key in ("at_least", "at_most") if key in claim]
    assert limits, f"{claim['name']} could never fail"
    return Criterion(claim.get("at_least", -math.inf), claim.get("at_most", math.inf), " and ".join(limits))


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
