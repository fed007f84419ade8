"""The states that synapses start in."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bgbrian._model.lines import Line, reachable
from bgbrian._model.spiking import INITIAL
from bgbrian._model.steady import starting_state
from bgbrian._model.synapses.synapse import SOURCE_CONTEXT, TARGET_CONTEXT, name_in_cell

_NO_VOLTAGE = Line("v", True, "0*volt/second", "volt", "")  # a start is found for a cell


def lines_seen_by_synapse(cell: Sequence[Line], suffix: str, used: Collection[str]) -> list[Line]:
    """The lines of a cell that the `used` names lead to, with the suffix. Its states count as constants."""
    by_name, context = {line.name: line for line in cell}, SOURCE_CONTEXT | TARGET_CONTEXT
    named = [name_in_cell(name) for name in used if name.endswith(suffix) and name not in context]
    read = sorted(reachable(cell, named, through_states=False).intersection(by_name))
    lines = [by_name[name].renamed({name: name + suffix for name in read}) for name in read]
    return [replace(line, is_state=False, expression="0") if line.is_state else line for line in lines]


def read_at_start(lines: Sequence[Line]) -> set[str]:
    return reachable(lines, [line.name + end for line in lines if line.is_state for end in ("", INITIAL)])


def starting_states(lines: Sequence[Line], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each state is taken from `values`, else from its line `<state>_initial`, and else it is steady."""
    states, read = [line.name for line in lines if line.is_state], read_at_start(lines)
    if not states:
        return {}
    needed = {name: value for name, value in values.items() if name in read}
    start = starting_state((*(line for line in lines if line.name in read), _NO_VOLTAGE), needed | {"v": 0.0})
    return {name: start[name] for name in states}
