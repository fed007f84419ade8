"""Averaging and continuation for any `Model`. docs/analysis.md describes them."""

from bgbrian.analysis._averaging import average
from bgbrian.analysis._equilibria import follow_equilibria
from bgbrian.analysis._orbits import follow_forced_orbits, follow_orbits
from bgbrian.analysis._steady import clamp, gating_curves, resting_potential, starting_state
from bgbrian.analysis._vector_field import freeze
from bgbrian.analysis._waveforms import Waveform

__all__ = [
    "Waveform",
    "average",
    "clamp",
    "follow_equilibria",
    "follow_forced_orbits",
    "follow_orbits",
    "freeze",
    "gating_curves",
    "resting_potential",
    "starting_state",
]
