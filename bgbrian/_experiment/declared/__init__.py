"""An experiment that its protocol file declares: stimuli, what to record, and scores."""

from bgbrian._experiment.declared.simulation import simulate

__all__ = ["simulate"]
