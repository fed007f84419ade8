"""The lines that say what a spike does: `<state>_after_spike` and `refractory_period`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bgbrian._model.lines import Line
from bgbrian._model.units import in_brian2_text

AFTER_SPIKE, INITIAL, REFRACTORY_PERIOD = "_after_spike", "_initial", "refractory_period"
UNLESS_REFRACTORY = "unless refractory"


@dataclass(frozen=True)
class Spiking:
    """`reset` lists the states that a spike sets, and `paused` those that stand still while refractory."""

    reset: tuple[str, ...]
    is_refractory: bool
    paused: tuple[str, ...]

    @property
    def acts(self) -> bool:
        """Whether a spike is more than a crossing that is counted."""
        return bool(self.reset) or self.is_refractory


def spiking_of(lines: Sequence[Line]) -> Spiking:
    names = {line.name for line in lines}
    states = [line for line in lines if line.is_state]
    is_refractory = REFRACTORY_PERIOD in names
    return Spiking(
        reset=tuple(line.name for line in states if line.name + AFTER_SPIKE in names),
        is_refractory=is_refractory,
        paused=tuple(line.name for line in states if is_refractory and UNLESS_REFRACTORY in line.flags),
    )


def event_lines(lines: Iterable[Line]) -> set[str]:
    """The names of the lines that are read at the start or at a spike, if a cell has them."""
    states = [line.name for line in lines if line.is_state]
    return {REFRACTORY_PERIOD, *(state + suffix for state in states for suffix in (AFTER_SPIKE, INITIAL))}


def start_line(state: Line, code: str = "") -> Line:
    """The line `<state>_initial`, whose value is this Brian2 code or else 0."""
    value = code or in_brian2_text(0, state.dimensions)
    return Line(state.name + INITIAL, False, value, state.unit, state.where)
