"""What `bgbrian model check` shows of a cell."""

from bgbrian._inspection.accuracy import describe_accuracy
from bgbrian._inspection.properties import describe_rest, draw_properties
from bgbrian._inspection.responses import current_steps

__all__ = ["current_steps", "describe_accuracy", "describe_rest", "draw_properties"]
