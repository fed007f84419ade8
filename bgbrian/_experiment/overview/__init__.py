"""The report and figures that any labelled results get, unless their experiment has its own."""

from bgbrian._experiment.overview.figures import compare, draw
from bgbrian._experiment.overview.table import report

__all__ = ["compare", "draw", "report"]
