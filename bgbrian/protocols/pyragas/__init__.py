"""Pyragas et al. 2013: how a fast, charge-balanced current stops a cell's firing."""

from bgbrian.protocols.pyragas import _averaged, _block, _diagrams, _field, _hysteresis, _traces

_EXPERIMENTS = {
    "block": _block.BLOCK,
    "trace": _traces.TRACE,
    "onset": _block.ONSET,
    "convergence": _block.CONVERGENCE,
    "gating": _averaged.GATING,
    "eigenvalues": _averaged.EIGENVALUES,
    "hysteresis": _hysteresis.HYSTERESIS,
    "waveforms": _hysteresis.WAVEFORMS,
    "diagrams": _diagrams.DIAGRAMS,
    "frequencies": _traces.FREQUENCIES,
    "irregular": _traces.IRREGULAR,
    "band": _diagrams.BAND,
    "threshold": _diagrams.THRESHOLD,
    "field": _field.FIELD,
}
