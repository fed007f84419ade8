"""Charge-balanced waveforms: the current phi of peak 1, and the ripple psi that it adds to the voltage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError, unknown

NAMED = ("sine", "square", "biphasic")
_ROUNDING = 1e-4  # the share of the charge that may be left over, as from samples printed to few digits
_SAMPLES = 4096


@dataclass(frozen=True, eq=False)
class Waveform:
    """The current is `levels[k]` between `edges[k]` and `edges[k + 1]`, in cycles. Without them, a cosine."""

    name: str
    edges: np.ndarray | None = None
    levels: np.ndarray | None = None

    @staticmethod
    def of(waveform: str | ArrayLike, pulse_share: float = 0.1) -> "Waveform":
        """From a name or the samples of one cycle, as `average` takes them."""
        return waveform_of(waveform, pulse_share)

    def ripple(self, cycles: np.ndarray) -> np.ndarray:
        """psi: the integral of the current over the phase in radians, less its mean."""
        if self.edges is None:
            return np.sin(2 * np.pi * cycles)
        return np.interp(cycles % 1, self.edges, self._corners)

    @cached_property
    def _corners(self) -> np.ndarray:
        assert self.edges is not None and self.levels is not None
        widths = np.diff(self.edges)
        corners = np.append(0, np.cumsum(2 * np.pi * widths * self.levels))
        return corners - widths @ (corners[:-1] + corners[1:]) / 2

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of psi, and the share of the cycle spent at each."""
        edges = np.union1d(np.linspace(0, 1, _SAMPLES + 1), [] if self.edges is None else self.edges)
        gauss = edges[:-1, None] + np.diff(edges)[:, None] * (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
        return self.ripple(gauss.ravel()), np.repeat(np.diff(edges) / 2, 2)

    @property
    def mean_square(self) -> float:
        """Of the ripple over a cycle."""
        values, shares = self._distribution
        return float(shares @ values**2)

    def quadrature(self, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss rule for a mean over the cycle of any function of psi, by Lanczos's recurrence."""
        values, shares = self._distribution
        basis, diagonal, beside = np.sqrt(shares)[None], [], []
        for _ in range(nodes):
            raised = values * basis[-1]
            diagonal.append(raised @ basis[-1])
            for _ in range(2):  # once more for what rounding left
                raised -= (basis @ raised) @ basis
            beside.append(np.linalg.norm(raised))
            basis = np.vstack([basis, raised / beside[-1]])
        points, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside[:-1])
        return points, vectors[0] ** 2


def waveform_of(given: str | ArrayLike, pulse_share: float) -> Waveform:
    if not isinstance(given, str):
        return _sampled(given)
    if given not in NAMED:
        raise unknown("waveform", given, NAMED)
    if given == "sine":
        return Waveform(given)
    if given == "square":
        return Waveform(given, np.array([0, 0.25, 0.75, 1]), np.array([1, -1, 1]))
    if not 0 < pulse_share <= 0.5:
        raise InputError(f"pulse_share must be above 0 and at most 0.5 of the cycle, not {pulse_share:g}.")
    return Waveform(given, np.array([0, pulse_share, 2 * pulse_share, 1]), np.array([1, -1, 0]))


def _sampled(given: ArrayLike) -> Waveform:
    try:
        samples = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"A waveform is one of {', '.join(NAMED)}, or a list of numbers.") from None
    if samples.ndim != 1 or not np.isfinite(samples).all() or not samples.any():
        raise InputError("A sampled waveform must be a flat list of finite numbers that are not all zero.")
    samples = samples / np.abs(samples).max()
    if abs(samples.mean()) > _ROUNDING * np.abs(samples).mean():
        raise InputError(
            f"The waveform carries net charge: its mean is {samples.mean():.3g} of its peak. The ripple "
            "would grow from cycle to cycle, so there is no average. Subtract the mean, and add it to the "
            "cell's steady current. Give one cycle, without repeating the first sample at the end."
        )
    return Waveform("sampled", np.linspace(0, 1, len(samples) + 1), samples - samples.mean())
