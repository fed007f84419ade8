"""Letting a synapse call a voltage what the cell's own file does: `V_post`, or a `v` without a unit."""

from collections.abc import Sequence

from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.synapse import POST, PRE, Synapse
from bgbrian._model.voltage_name import AS_IN_FILE

_IN_VOLT, _IN_MILLIVOLTS = "v", "(v/mV)"  # the right sides of a cell's other names for v


def with_voltages_as_v(synapse: Synapse, source: Model, target: Model, *, v_is_pure: bool) -> Synapse:
    """Every other name for a voltage becomes `v_pre` or `v_post`, in volt.

    With `v_is_pure`, the text's `v` is that of the cell's file, where that has no unit.
    """
    aliases: dict[str, tuple[str, bool]] = {}  # each name's voltage, and whether it counts mV
    for cell, end, suffixes in ((source, PRE, [PRE]), (target, POST, [POST, ""])):
        for line in _other_names(cell._lines):
            name = "v" if v_is_pure and line.name == AS_IN_FILE else line.name
            aliases |= {name + suffix: (f"v{end}", line.expression == _IN_MILLIVOLTS) for suffix in suffixes}
    aliases = {name: alias for name, alias in aliases.items() if name not in synapse.by_name}
    reading = {
        name: f"({voltage}/mV)" if is_pure else voltage for name, (voltage, is_pure) in aliases.items()
    }
    placeholders = {name: f"bg_alias{number}" for number, name in enumerate(aliases)}

    def read(line: Line) -> Line:
        """In two steps, or the `v_post` in one replacement would be replaced again."""
        return line.renamed(placeholders).renamed({placeholders[name]: reading[name] for name in aliases})

    def rewritten(statement: Statement) -> Statement:
        voltage, is_pure = aliases.get(statement.target, (statement.target, False))
        code = read(statement.right_side).expression
        if is_pure and not statement.is_increment:
            return Statement(
                voltage, "", f"({read(statement.assignment).expression})*mV", statement.as_written
            )
        return Statement(
            voltage, statement.operator, f"({code})*mV" if is_pure else code, statement.as_written
        )

    on_pre, on_post = (tuple(map(rewritten, statements)) for statements in (synapse.on_pre, synapse.on_post))
    return Synapse(tuple(map(read, synapse.lines)), on_pre, on_post)


def has_pure_v(cell: Model) -> bool:
    return any(line.name == AS_IN_FILE for line in _other_names(cell._lines))


def _other_names(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if not line.is_state and line.expression in (_IN_VOLT, _IN_MILLIVOLTS)]
