"""What each name in a synapse's text refers to: a line of its own, of the source or of the target."""

import re
from collections.abc import Collection, Sequence

from bgbrian._messages import InputError, unknown
from bgbrian._model.lines import WHITE_NOISE, Line, reachable
from bgbrian._model.model import Model
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.synapses.events import Statement
from bgbrian._model.synapses.file import PATHWAYS
from bgbrian._model.synapses.synapse import (
    POST,
    PRE,
    SOURCE_CONTEXT,
    TARGET_CONTEXT,
    WEIGHT,
    is_of_cell,
)

BUILT_IN = {WEIGHT, "t", "dt", *SOURCE_CONTEXT, *TARGET_CONTEXT}
_IN_PLACE_OF = {
    "not_refractory": "As in Brian2, a state that is flagged (unless refractory) ignores spikes meanwhile.",
    "lastupdate": "Write the decay as a differential equation, which is solved from spike to spike.",
    "lastspike": "Keep the time in a line 'last : second', which on_pre or on_post sets to t.",
    "delay": "It is the projection's key of that name.",
}


def suffixed_names(lines: Sequence[Line], projection: str) -> dict[str, str]:
    """What each of a synapse's lines and noises is called in a circuit, such as `g_gpe_stn` for `g`."""
    noises = {name for line in lines for name in line.uses if WHITE_NOISE.fullmatch(name)}
    names = {name: f"{name}_{projection}" for name in [*(line.name for line in lines), *noises]}
    states = [line.name for line in lines if line.is_state]
    return names | {state + end: names[state] + end for state in states for end in (INITIAL, AFTER_SPIKE)}


def as_graded(lines: Sequence[Line], source: Model) -> list[Line]:
    """In kinetics that read v_pre, a name without a suffix is the source's, and elsewhere the target's."""
    own_names = {line.name for line in lines}
    states = [line.name for line in lines if line.is_state]
    kinetics = reachable(lines, [*states, *(state + INITIAL for state in states)])
    if "v_pre" not in kinetics or {"v", "v_post"} & kinetics:
        return list(lines)
    of_source = {name: name + PRE for name in source._by_name if name not in own_names} | {"N": "N_pre"}
    of_target = {name: new for name, new in {"i": "j", "N": "N_post"}.items() if new not in own_names}
    return [line.renamed(of_source if line.name in kinetics else of_target) for line in lines]


def names_in_cells(
    lines: Sequence[Line],
    on_pre: Sequence[Statement],
    on_post: Sequence[Statement],
    own: Collection[str],
    source: Model,
    target: Model,
) -> dict[str, str]:
    """As in Brian2, a name without a suffix that the synapse lacks is the target's."""
    in_cells = {name + PRE: name + PRE for name in source._by_name} | {"i_pre": "i", "i_post": "j"}
    in_cells |= {name + suffix: name + POST for name in target._by_name for suffix in ("", POST)}
    in_cells = {name: full for name, full in in_cells.items() if name not in own}
    defined = [*own, *sorted(BUILT_IN), *in_cells]

    def require(where: str, names: Collection[str], temporaries: Collection[str] = ()) -> None:
        for name in sorted(set(names).difference(defined, temporaries)):
            raise InputError(f"{where}: {_missing(name, defined, source, target)}")

    for line in lines:
        require(line.where, line.uses)
    for key, statements in zip(PATHWAYS, (on_pre, on_post), strict=True):
        for number, statement in enumerate(statements):
            require(key, statement.assignment.uses, [earlier.target for earlier in statements[:number]])
            is_read = any(statement.target in later.assignment.uses for later in statements[number + 1 :])
            if not is_read or is_of_cell(statement.target):  # else it may be a temporary
                require(key, [statement.target])
    return in_cells


def _missing(name: str, defined: Sequence[str], source: Model, target: Model) -> str:
    stem = re.sub(f"({PRE}|{POST})$", "", name)
    if stem in _IN_PLACE_OF:
        return f"a synapse cannot read '{stem}' here. {_IN_PLACE_OF[stem]}"
    if stem != name:
        end, cell = ("source", source) if name.endswith(PRE) else ("target", target)
        return (
            f"'{name}' is not the synapse's, and the {end} lacks it. {unknown('line', stem, cell._by_name)}"
        )
    if name in source._by_name:
        return f"'{name}' is the source's, which a synapse calls '{name}{PRE}'."
    advice = str(unknown("name", name, defined))
    return (
        advice if "Did you mean" in advice else f"'{name}' is defined by neither the synapse nor the target."
    )
