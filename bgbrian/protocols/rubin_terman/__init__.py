"""Rubin & Terman 2004: DBS of the STN restores the thalamic relay that parkinsonian rhythms spoil."""

from bgbrian.protocols.rubin_terman import _bifurcations, _cells, _reduced, _relay, _traces

_EXPERIMENTS = {
    "states": _traces.STATES,
    "trace": _traces.TRACE,
    "cells": _cells.CELLS,
    "error_index": _relay.ERROR_INDEX,
    "dbs": _relay.DBS_SETTINGS,
    "reduced": _reduced.REDUCED,
    "bifurcations": _bifurcations.BIFURCATIONS,
}
