"""Basal ganglia, thalamus and deep brain stimulation models on Brian2. docs/python.md describes the API."""

import importlib
from typing import TYPE_CHECKING, Any

from bgbrian import _brian2_import, _working_folder
from bgbrian._messages import InputError, SimulationError

if TYPE_CHECKING:
    from bgbrian._api import run
    from bgbrian._experiment.saved import load_results, plot
    from bgbrian._model.model import Model, load_model
    from bgbrian._model.plain_network import load_network
    from bgbrian._simulation import Simulation
    from bgbrian._spikes import Recording, read_spikes
    from bgbrian._sweep import sweep

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Model",
    "Recording",
    "Simulation",
    "SimulationError",
    "load_model",
    "load_network",
    "load_results",
    "plot",
    "read_spikes",
    "run",
    "sweep",
]

_brian2_import.allow_in_any_thread()

# Imported on first use, as Brian2 takes seconds to import.
_HOMES = {
    "_api": ("run",),
    "_simulation": ("Simulation",),
    "_sweep": ("sweep",),
    "_experiment.saved": ("load_results", "plot"),
    "_model.model": ("Model", "load_model"),
    "_model.plain_network": ("load_network",),
    "_spikes": ("Recording", "read_spikes"),
}
_WITHOUT_BRIAN2 = ("_experiment.saved", "_spikes")


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            if module not in _WITHOUT_BRIAN2 and _working_folder.holds_results():
                _working_folder.import_without_local_settings()
            with _working_folder.off_import_path():
                return getattr(importlib.import_module(f"bgbrian.{module}"), name)
    raise AttributeError(f"module 'bgbrian' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
