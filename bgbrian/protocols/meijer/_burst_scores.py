"""What Fig. 3 says of the relay cell's spikes besides their responses."""

from typing import Any

import numpy as np
import scipy

# The peak that spikes within a response make is tens of Hz wide, so single frequencies are mostly noise.
_SMOOTHING_HZ = 10
_BETA_END_HZ = 40.0


def fast_peak_hz(spectrum: Any) -> float:
    """Where a smoothed `spike_spectrum` peaks above the beta band. NaN if none of it passes the 95% limit."""
    fast = spectrum.frequency_hz > _BETA_END_HZ
    if not (spectrum.power[fast] > spectrum.upper).any():
        return np.nan
    bins = round(_SMOOTHING_HZ / spectrum.frequency_hz[0]) // 2 * 2 + 1
    smooth = scipy.ndimage.uniform_filter1d(spectrum.power, bins)
    return float(spectrum.frequency_hz[fast][smooth[fast].argmax()])
