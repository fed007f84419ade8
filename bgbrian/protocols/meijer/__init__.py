"""Meijer et al. 2011: the DBS settings that stop a relay cell's rebounds and spare its relay."""

from bgbrian.protocols.meijer import (
    _bursts,
    _low_frequency,
    _on_demand,
    _rebounds,
    _robustness,
    _scenarios,
    _thresholds,
    _traces,
    _window,
)

_EXPERIMENTS = {
    "window": _window.WINDOW,
    "trace": _traces.TRACE,
    "steps": _traces.STEPS,
    "spectrum": _bursts.SPECTRUM,
    "responses": _bursts.RESPONSES,
    "rebounds": _rebounds.REBOUNDS,
    "thresholds": _thresholds.THRESHOLDS,
    "bistability": _thresholds.BISTABILITY,
    "scenarios": _scenarios.SCENARIOS,
    "panels": _window.PANELS,
    "cortical_rate": _bursts.CORTICAL_RATE,
    "low_frequency": _low_frequency.LOW_FREQUENCY,
    "dbs_alone": _low_frequency.DBS_ALONE,
    "on_demand": _on_demand.ON_DEMAND,
    "robustness": _robustness.ROBUSTNESS,
}
