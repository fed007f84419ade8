"""Pirini et al. 2009: DBS of the STN, GPe or GPi restores, releases or blocks the thalamic relay."""

from bgbrian.protocols.pirini import _curves, _selection, _traces, _wirings

_EXPERIMENTS = {
    "direct_pathway": _curves.DIRECT_PATHWAY,
    "trace": _traces.TRACE,
    "targets": _traces.TARGETS,
    "conductances": _curves.DIRECT_PATHWAY,
    "frequency": _curves.FREQUENCY,
    "selection": _selection.SELECTION,
    "wirings": _wirings.WIRINGS,
}
