"""Dovzhenok & Rubchinsky 2012: tremor from delayed feedback onto the STN and the GPe."""

from bgbrian.protocols.dovzhenok import _beyond, _maps, _states

_EXPERIMENTS = {
    "states": _states.STATES,
    "trace": _states.TRACE,
    "dopamine": _maps.DOPAMINE,
    "map": _maps.MAP,
    "conductances": _maps.CONDUCTANCES,
    "calcium": _maps.CALCIUM,
    "delays": _maps.DELAYS,
    "tc_feedback": _maps.TC_FEEDBACK,
    "dbs": _beyond.DBS,
    "synapses": _beyond.SYNAPSES,
}
