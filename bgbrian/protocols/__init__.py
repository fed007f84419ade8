"""Stimuli and scores, and one runnable module per paper. Times are in ms."""

from bgbrian._signals.network_scores import effectiveness, error_index, spikes_per_pulse, synchrony_index
from bgbrian._signals.scores import rebound_responses, relay, relayed, suppression
from bgbrian._signals.stimuli import Playback, Pulses, Sine, Steps, Stimulus
from bgbrian._signals.trains import burst_times, cortical_times, dbs_times, renewal_times
from bgbrian._signals.tremor import snr1, snr2, snr3, snr4, window_spectra
from bgbrian._spikes.spectrum import spike_spectrum

__all__ = [
    "Playback",
    "Pulses",
    "Sine",
    "Steps",
    "Stimulus",
    "burst_times",
    "cortical_times",
    "dbs_times",
    "effectiveness",
    "error_index",
    "rebound_responses",
    "relay",
    "relayed",
    "renewal_times",
    "snr1",
    "snr2",
    "snr3",
    "snr4",
    "spike_spectrum",
    "spikes_per_pulse",
    "suppression",
    "synchrony_index",
    "window_spectra",
]
