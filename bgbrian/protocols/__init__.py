"""Stimuli and scores, and one runnable module per paper. Times are in ms."""

from bgbrian._signals.network_scores import effectiveness, error_index, synchrony_index
from bgbrian._signals.scores import rebound_responses, relay, relayed, suppression
from bgbrian._signals.stimuli import Playback, Pulses, Sine, Steps
from bgbrian._signals.trains import cortical_times, dbs_times
from bgbrian._signals.tremor import snr1, snr2, snr3, snr4

__all__ = [
    "Playback",
    "Pulses",
    "Sine",
    "Steps",
    "cortical_times",
    "dbs_times",
    "effectiveness",
    "error_index",
    "rebound_responses",
    "relay",
    "relayed",
    "snr1",
    "snr2",
    "snr3",
    "snr4",
    "suppression",
    "synchrony_index",
]
