"""What Fig. 3 says of the relay cell's spikes besides their responses."""

import numpy as np
import scipy.ndimage

from bgbrian._spikes.spectrum import PEAK_BAND_HZ, Spectrum

# The peak that spikes within a response make is tens of Hz wide, so single frequencies are mostly noise.
_SMOOTHING_HZ = 10


def fast_peak_hz(spectrum: Spectrum) -> float:
    """Where the smoothed power peaks above the beta band, or NaN if no power there passes the 95% limit."""
    fast = spectrum.frequency_hz > PEAK_BAND_HZ[1]
    if not (spectrum.power[fast] > spectrum.upper).any():
        return np.nan
    bins = round(_SMOOTHING_HZ / spectrum.frequency_hz[0]) // 2 * 2 + 1
    smooth = scipy.ndimage.uniform_filter1d(spectrum.power, bins)
    return float(spectrum.frequency_hz[fast][smooth[fast].argmax()])
