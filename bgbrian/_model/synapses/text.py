"""Reading a synapse's file and statements, and checking them against the cells at its two ends."""

import ast
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.attach import currents_to_attach
from bgbrian._model.checks import CURRENTS, check_equations, unit_problems
from bgbrian._model.functions import FUNCTIONS
from bgbrian._model.lines import WHITE_NOISE, Line, parse_lines, reachable
from bgbrian._model.missing import implied_dimensions
from bgbrian._model.model import Model
from bgbrian._model.spiking import AFTER_SPIKE, INITIAL
from bgbrian._model.synapses.events import Statement, parse_statements
from bgbrian._model.synapses.synapse import (
    POST,
    PRE,
    SOURCE_CONTEXT,
    TARGET_CONTEXT,
    WEIGHT,
    Synapse,
    is_of_cell,
    is_of_source,
    name_in_cell,
)
from bgbrian._model.units import unit_text
from bgbrian._remembered import remembered

PATHWAYS = ("on_pre", "on_post")
SUMMED = "summed"
_PATHWAY_IN_FILE = re.compile(r'^[ \t]*(on_pre|on_post)\s*=\s*(""".*?"""|"[^\n]*"|\'[^\n]*\')', re.M | re.S)
# Whether a state needs moving between spikes follows from the text, so these say nothing new.
_TIMING_FLAGS = ("event-driven", "clock-driven")
_BUILT_IN = {WEIGHT, "t", "dt", *SOURCE_CONTEXT, *TARGET_CONTEXT}
_IN_PLACE_OF = {
    "not_refractory": "As in Brian2, a state that is flagged (unless refractory) ignores spikes meanwhile.",
    "lastupdate": "Write the decay as a differential equation, which is solved from spike to spike.",
    "lastspike": "Keep the time in a line 'last : second', which on_pre or on_post sets to t.",
    "delay": "It is the projection's key of that name.",
}


@dataclass(frozen=True)
class SynapseFile:
    """A file's equations, and the statements that a projection runs unless it gives its own."""

    label: str = ""
    lines: tuple[Line, ...] = ()
    on_pre: str = ""
    on_post: str = ""


@dataclass(frozen=True)
class SynapseText:
    """A checked synapse that still holds its constants.

    `currents` are its lines that are subtracted in the target's dv/dt. `summed` gives each line that is
    flagged (summed) the target's constant which it replaces. `names` translates the file's names.
    """

    synapse: Synapse
    currents: tuple[str, ...]
    summed: Mapping[str, str]
    names: Mapping[str, str]

    @property
    def effects(self) -> list[str]:
        return [*self.currents, *self.summed]


def parse_synapse(label: str, text: str) -> SynapseFile:
    pathways = {}

    def take_out(match: re.Match[str]) -> str:
        if match[1] in pathways:
            raise InputError(f"{label} gives {match[1]} twice.")
        try:
            pathways.update(tomllib.loads(match[0]))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{label}: cannot read {match[1]}: {error}.") from None
        return "\n" * match[0].count("\n")  # so that the other lines keep their numbers

    equations = _PATHWAY_IN_FILE.sub(take_out, text)
    has_equations = not pathways or re.sub("#.*", "", equations).strip()
    return SynapseFile(label, parse_lines(label, equations) if has_equations else (), **pathways)


def suffixed_names(lines: Sequence[Line], projection: str) -> dict[str, str]:
    """What each of a synapse's lines and noises is called in a circuit, such as `g_gpe_stn` for `g`."""
    noises = {name for line in lines for name in line.uses if WHITE_NOISE.fullmatch(name)}
    names = {name: f"{name}_{projection}" for name in [*(line.name for line in lines), *noises]}
    states = [line.name for line in lines if line.is_state]
    return names | {state + end: names[state] + end for state in states for end in (INITIAL, AFTER_SPIKE)}


@remembered
def read_text_of(file: SynapseFile, projection: str, source: Model, target: Model) -> SynapseText:
    on_pre, on_post = (parse_statements(key, getattr(file, key)) for key in PATHWAYS)
    written = {statement.target for statement in (*on_pre, *on_post)}
    lines, starts = _with_written_constants_as_states(file.lines, written)
    summed = {}
    for line in [line for line in lines if SUMMED in line.flags]:
        summed[f"{_summed_constant(line, target)}_{SUMMED}"] = line
    lines = [line for line in lines if SUMMED not in line.flags]
    lines += [replace(line.without_flag(SUMMED), name=name) for name, line in summed.items()]
    lines = [replace(line, flags=tuple(f for f in line.flags if f not in _TIMING_FLAGS)) for line in lines]

    names = suffixed_names(lines, projection)
    if written:
        lines = _without_own_weight(lines)
        names = {name: new for name, new in names.items() if name not in (WEIGHT, WEIGHT + INITIAL)}
    else:
        lines = _as_graded(lines, source)
    names |= _names_in_cells(lines, on_pre, on_post, names, source, target)
    synapse = Synapse(tuple(lines), on_pre, on_post).renamed(names)
    _check(file.label, synapse, source, target)

    others = [line for line in synapse.lines if line.name not in map(names.get, summed)]
    read = Synapse(sums=tuple(map(synapse.by_name.__getitem__, map(names.__getitem__, summed)))).uses
    currents = _currents(file.label, others, synapse.needed_for(read) | _read_at_spikes(synapse))
    replaced = {names[name]: name_in_cell(line.name) for name, line in summed.items()}
    return SynapseText(synapse, currents, replaced, names | {key: names[new] for key, new in starts.items()})


def _with_written_constants_as_states(
    lines: Sequence[Line], written: Collection[str]
) -> tuple[list[Line], dict[str, str]]:
    """A constant that a spike changes is a state that stands still. Also gives the name of each start."""
    changed, starts = [], {}
    for line in lines:
        if line.is_constant and line.name in written and line.name != WEIGHT:
            unit = "1" if line.unit in ("integer", "boolean") else line.unit
            starts[line.name] = line.name + INITIAL
            changed.append(Line(line.name, True, f"0*({unit})/second", unit, line.where))
            if all(other.name != starts[line.name] for other in lines):
                changed.append(replace(line, name=starts[line.name], flags=()))
        else:
            changed.append(line)
    return changed, starts


def _without_own_weight(lines: Sequence[Line]) -> list[Line]:
    """A file may declare `weight : 1` as a Brian2 model would, or let it follow a differential equation."""
    for line in lines:
        is_declared = line.is_state or line.expression == "0"
        if line.name == WEIGHT + INITIAL or (line.name == WEIGHT and not (is_declared and line.unit == "1")):
            raise InputError(
                f"{line.where}: each synapse's weight is a pure number that the projection's key 'weights' "
                "gives. Remove this line, or rename it."
            )
    return [line for line in lines if line.name != WEIGHT or line.is_state]


def _as_graded(lines: Sequence[Line], source: Model) -> list[Line]:
    """In kinetics that read v_pre, a name without a suffix is the source's, and elsewhere the target's."""
    own_names = {line.name for line in lines}
    states = [line.name for line in lines if line.is_state]
    kinetics = reachable(lines, [*states, *(state + INITIAL for state in states)])
    if "v_pre" not in kinetics or {"v", "v_post"} & kinetics:
        return list(lines)
    of_source = {name: name + PRE for name in source._by_name if name not in own_names} | {"N": "N_pre"}
    of_target = {name: new for name, new in {"i": "j", "N": "N_post"}.items() if new not in own_names}
    return [line.renamed(of_source if line.name in kinetics else of_target) for line in lines]


def _summed_constant(line: Line, target: Model) -> str:
    name = line.name.removesuffix(POST)
    if name == line.name or line.is_state:
        raise InputError(f"{line.where}: a line that is (summed) must read 'name_post = ...'.")
    if name not in target._constants:
        raise InputError(
            f"{line.where}: a sum takes the place of a constant of the target, such as '{name} : "
            f"{line.unit}', and "
            + ("this one is computed already." if name in target._by_name else "it has none.")
        )
    if target._by_name[name].dimensions != line.dimensions:
        raise InputError(
            f"{line.where}: unit mismatch. The target's {name} is in {target._by_name[name].unit}."
        )
    return name


def _names_in_cells(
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
    defined = [*own, *sorted(_BUILT_IN), *in_cells]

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


def declarations(synapse: Synapse, source: Model, target: Model) -> list[Line]:
    """A line with the right unit for each name that the synapse reads and does not define."""
    lines = []
    for name in sorted(synapse.uses.difference(synapse.by_name, ("t", "dt", "i"))):
        cell = source if is_of_source(name) else target
        if name in _BUILT_IN or is_of_cell(name):
            unit = "1" if name in _BUILT_IN else cell._by_name[name_in_cell(name)].unit
            value = "i > 0" if unit == "boolean" else f"i*({'1' if unit == 'integer' else unit})"
            lines.append(Line(name, False, value, unit, ""))
    return lines


def unit_of(expression: str, lines: Sequence[Line]) -> str:
    """As it would stand after the colon of a line. It is "1" if the expression's units do not match."""
    if (
        isinstance(ast.parse(expression, mode="eval").body, ast.Compare | ast.BoolOp)
        or expression[:4] == "not "
    ):
        return "boolean"
    declared = [replace(line, is_state=False, expression=line.name) for line in lines]
    ratio = Line("bg_ratio", False, f"({expression})/bg_value", "1", "")
    dimensions = implied_dimensions([*declared, ratio], ["bg_value"]).get("bg_value")
    return "1" if dimensions is None or dimensions.is_dimensionless else unit_text(dimensions)


def _check(label: str, synapse: Synapse, source: Model, target: Model) -> None:
    lines = [*synapse.lines, *declarations(synapse, source, target)]
    unreserved = {name: f"{name}_of_synapse" for name in ("j", "N_pre", "N_post")}
    check_equations(label, [line.renamed(unreserved) for line in lines])
    for line in synapse.lines:
        if line.name.endswith(AFTER_SPIKE) and synapse.statements:
            raise InputError(f"{line.where}: a synapse has no reset. Set its states in on_pre or on_post.")
    for key in PATHWAYS:
        for problem in _problems(key, getattr(synapse, key), lines, synapse.states, source, target):
            raise InputError(problem)


def _problems(
    key: str,
    statements: Sequence[Statement],
    lines: Sequence[Line],
    states: Collection[str],
    source: Model,
    target: Model,
) -> Iterator[str]:
    by_name, new_values = {line.name: line for line in lines}, list[Line]()
    fixed = {*by_name, *_BUILT_IN}.difference(states, [WEIGHT])
    for statement in statements:
        name, where = statement.target, f"{key}, '{statement.as_written}'"
        for function in sorted(statement.assignment.calls - FUNCTIONS.keys()):
            yield f"{where}: {unknown('function', function, FUNCTIONS)}"
        if any(map(WHITE_NOISE.fullmatch, statement.assignment.uses)):
            yield f"{where}: xi belongs in a differential equation. At a spike, use randn()."
        if name.endswith((PRE, POST)) and name not in _BUILT_IN:
            line = (source if name.endswith(PRE) else target)._by_name[name_in_cell(name)]
            if not (line.is_state or line.is_constant):
                yield f"{where}: {line.name} is a formula ({line.where}), so a spike cannot change it."
        elif name in fixed:
            yield f"{where}: {name} is a formula or an index, so a spike cannot change it."
        if name not in by_name:
            unit = unit_of(statement.expression, list(by_name.values()))
            by_name[name] = Line(name, False, "False" if unit == "boolean" else f"0*({unit})", unit, where)
        new_values.append(
            Line(
                f"bg_value{len(new_values)}",
                False,
                statement.assignment.expression,
                by_name[name].unit,
                where,
            )
        )
    for problem in unit_problems([*by_name.values(), *new_values]) if statements else ():
        yield re.sub(r"bg_value(\d+)", lambda number: statements[int(number[1])].target, problem)


def _read_at_spikes(synapse: Synapse) -> set[str]:
    return reachable(synapse.lines, Synapse((), synapse.on_pre, synapse.on_post).uses - synapse.written)


def _currents(label: str, lines: Sequence[Line], read_elsewhere: Collection[str]) -> tuple[str, ...]:
    """As in an added file, except that an `I_name` which only serves a spike or a sum is none."""
    candidates = [line for line in lines if line.is_state or line.name not in read_elsewhere]
    has_current = any(line.name.startswith("I_") for line in candidates)
    currents = tuple(line.name for line in currents_to_attach(label, candidates)) if has_current else ()
    read = {name for line in lines for name in line.uses - {line.name}}.union(read_elsewhere, currents)
    for line in lines:
        if line.dimensions in CURRENTS and line.name not in read and not line.name.endswith(INITIAL):
            notice_once(f"{line.where}: {line.name} is not attached, as only names that start with I_ are.")
    return currents
