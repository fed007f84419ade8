"""What a study's own Python, and each shipped paper, is written with. docs/study_code.md describes it."""

from bgbrian._engine.sweep import Outcome, Probe
from bgbrian._experiment.declared.scores import Condition
from bgbrian._experiment.experiment import Experiment
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import event_times, scalar, setting, spike_table, time_coord
from bgbrian._experiment.run import Run
from bgbrian._figures import COLOURS, panels
from bgbrian._messages import notice_once
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.wiring import Wiring

__all__ = [
    "COLOURS",
    "Circuit",
    "Condition",
    "Experiment",
    "Grid",
    "Outcome",
    "Population",
    "Probe",
    "Run",
    "Wiring",
    "event_times",
    "notice_once",
    "panels",
    "scalar",
    "setting",
    "spike_table",
    "time_coord",
]
