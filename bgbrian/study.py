"""What a study's own Python, and each shipped paper, is written with. docs/study_code.md describes it."""

from bgbrian._engine.sweep import Outcome, Probe
from bgbrian._experiment.declared.scores import Condition
from bgbrian._experiment.experiment import Experiment
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import setting
from bgbrian._experiment.run import Run
from bgbrian._figures import panels

__all__ = ["Condition", "Experiment", "Grid", "Outcome", "Probe", "Run", "panels", "setting"]
