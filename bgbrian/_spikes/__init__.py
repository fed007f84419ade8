"""Reading recorded spike trains, and describing them."""

from bgbrian._spikes.read import read_spikes
from bgbrian._spikes.recording import Recording

__all__ = ["Recording", "read_spikes"]
