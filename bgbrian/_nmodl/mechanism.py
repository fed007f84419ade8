"""What a .mod file declares, and the refusal of files that are no density mechanism."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bgbrian._messages import InputError
from bgbrian._nmodl.source import Node, Source, parse, read_source, statements_in
from bgbrian._nmodl.units import conversion_factor

_DIFFUSION = "diffusion needs shells or compartments, and a cell here has one"
_REFUSED = {
    "NetReceiveBlock": "NET_RECEIVE takes events, so this is a synapse and no channel",
    "ElectrodeCurrent": "an ELECTRODE_CURRENT is a stimulus and no channel. Drive I_app instead",
    "Pointer": "a POINTER reads a variable that only a hoc or Python script can name",
    "BbcorePointer": "a BBCOREPOINTER needs C code",
    "External": "EXTERNAL reads a variable of another mechanism",
    "RandomVarList": "RANDOM draws from NEURON's own generators",
    "FunctionTableBlock": "a FUNCTION_TABLE gets its values from a hoc or Python script",
    "LonDiffuse": _DIFFUSION,
    "BeforeBlock": "a BEFORE block acts between NEURON's steps, which equations cannot do",
    "AfterBlock": "an AFTER block acts between NEURON's steps, which equations cannot do",
}
_ROUTINES = (
    "ProcedureBlock",
    "FunctionBlock",
    "DerivativeBlock",
    "KineticBlock",
    "LinearBlock",
    "NonLinearBlock",
)
_VALENCES = {"na": 1.0, "k": 1.0, "ca": 2.0}
_LARGEST_ARRAY = 1000


@dataclass(frozen=True)
class Declaration:
    value: float | None
    unit: str
    where: str
    remark: str = ""


@dataclass(frozen=True)
class Ion:
    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    valence: float | None
    where: str

    @property
    def current(self) -> str:
        return f"i{self.name}"

    @property
    def reversal(self) -> str:
        return f"e{self.name}"

    @property
    def inside(self) -> str:
        return f"{self.name}i"

    @property
    def outside(self) -> str:
        return f"{self.name}o"

    @property
    def concentrations(self) -> tuple[str, str]:
        return self.inside, self.outside

    @property
    def written_concentrations(self) -> list[str]:
        return [name for name in self.concentrations if name in self.writes]

    @property
    def variables(self) -> tuple[str, ...]:
        return self.current, self.reversal, *self.concentrations, *map(self.start_of, self.concentrations)

    def start_of(self, concentration: str) -> str:
        """NEURON's name for the value that a concentration starts from."""
        return f"{concentration}0_{self.name}_ion"


@dataclass
class Mechanism:
    """An element of an array goes by a name such as `a[0]`."""

    source: Source
    suffix: str = ""
    parameters: dict[str, Declaration] = field(default_factory=dict)
    states: dict[str, Declaration] = field(default_factory=dict)
    assigned: dict[str, Declaration] = field(default_factory=dict)
    ions: list[Ion] = field(default_factory=list)
    nonspecific_currents: list[str] = field(default_factory=list)
    routines: dict[str, Node] = field(default_factory=dict)
    initial: list[Node] = field(default_factory=list)
    breakpoint: list[Node] = field(default_factory=list)
    exposed: set[str] = field(default_factory=set)  # to scripts: by PARAMETER, RANGE or GLOBAL
    has_table: bool = False

    @property
    def declarations(self) -> dict[str, Declaration]:
        return self.assigned | self.parameters | self.states

    @property
    def currents(self) -> list[str]:
        return [ion.current for ion in self.ions if ion.current in ion.writes] + self.nonspecific_currents

    @property
    def reads_celsius(self) -> bool:
        code = [*self.initial, *self.breakpoint, *self.routines.values()]
        return any(re.search(r"\bcelsius\b", node.text) for node in code)

    @property
    def solved_without_method(self) -> list[str]:
        """DERIVATIVE blocks whose SOLVE names no METHOD. NEURON 9's fixed step fails to integrate those."""
        solves = [getattr(statement, "expression", statement) for statement in self.breakpoint]
        names = [solve.block_name.text for solve in solves if solve.kind == "SolveBlock" and not solve.method]
        return [name for name in names if self.routines[name].kind == "DerivativeBlock"]

    def is_settable(self, name: str) -> bool:
        return name.partition("[")[0] in self.exposed - {"t", "dt"} and name not in self.states

    def where(self, name: str) -> str:
        return self.declarations[name].where if name in self.declarations else str(self.source.path)


def read_mechanisms(paths: Sequence[Path]) -> list[Mechanism]:
    sources = [read_source(path) for path in paths]
    return [_mechanism(source, program) for source, program in zip(sources, parse(sources), strict=True)]


def _mechanism(source: Source, program: Node) -> Mechanism:
    mechanism = Mechanism(source)
    aliases: dict[str, str] = {}
    for node in statements_in(program):
        _refuse_if_foreign(node)
        _declare(mechanism, node, aliases)
    for block in program.blocks:
        match block.kind:
            case "StateBlock" | "AssignedBlock":
                declared = mechanism.states if block.kind == "StateBlock" else mechanism.assigned
                for node in block.definitions:
                    declared |= dict.fromkeys(names_declared(node), _declaration(node, node.start))
            case "LocalListStatement":
                for variable in block.variables:
                    names = names_declared(variable)
                    mechanism.assigned |= dict.fromkeys(names, Declaration(None, "", block.where))
            case "InitialBlock":
                mechanism.initial += block.statement_block.statements
            case "BreakpointBlock":
                mechanism.breakpoint += block.statement_block.statements
            case kind if kind in _ROUTINES:
                mechanism.routines[block.name.text] = block
    if not mechanism.suffix:
        raise InputError(f"{source.path} has no SUFFIX in a NEURON block, so it is no channel.")
    return mechanism


def names_declared(node: Node) -> list[str]:
    name, length = node.name, getattr(node, "length", None)
    if name.kind == "IndexedName":
        name, length = name.name, name.length
    if length is None:
        return [name.text]
    if number_in(length) > _LARGEST_ARRAY:
        raise InputError(
            f"The array {name.text} has over {_LARGEST_ARRAY} elements, and each would be a line."
        )
    return [f"{name.text}[{index}]" for index in range(int(number_in(length)))]


def number_in(node: Node) -> float:
    return float(node.value)


def is_bare_return(verbatim: Node) -> bool:
    return bool(re.fullmatch(r"\s*return\s*0?\s*;\s*", _c_code(verbatim)))


def _c_code(verbatim: Node) -> str:
    return re.sub(r"/\*(?s:.*?)\*/|//.*", "", verbatim.statement.value)


def _refuse_if_foreign(node: Node) -> None:
    reason = _REFUSED.get(node.kind)
    if node.kind == "Suffix" and node.type.text != "SUFFIX":
        reason = (
            f"{node.type.text} makes this a point process, such as a synapse or an electrode, and no channel"
        )
    elif node.kind == "Verbatim" and _c_code(node).strip() and not is_bare_return(node):
        reason = "VERBATIM holds C code, which has no equation form"
    elif node.kind == "Compartment" and node.index_name:
        reason = _DIFFUSION
    if reason:
        raise InputError(f"{node.where}: {reason}.")


def _declare(mechanism: Mechanism, node: Node, aliases: dict[str, str]) -> None:
    match node.kind:
        case "Suffix":
            mechanism.suffix = node.name.text
        case "Useion":
            name = node.name.text
            reads, writes = (tuple(n.text for n in names) for names in (node.readlist, node.writelist))
            valence = number_in(node.valence.value) if node.valence else _VALENCES.get(name)
            ion = Ion(name, reads, writes, valence, node.where)
            if strangers := {*reads, *writes} - {ion.current, ion.reversal, *ion.concentrations}:
                raise InputError(f"{node.where}: {min(strangers)} is no variable of the ion {name}.")
            mechanism.ions.append(ion)
        case "Range" | "Global":
            mechanism.exposed.update(variable.text for variable in node.variables)
        case "Nonspecific":
            mechanism.nonspecific_currents += [current.text for current in node.currents]
        case "ParamAssign":
            mechanism.parameters |= dict.fromkeys(names_declared(node), _declaration(node, node.value))
            mechanism.exposed.add(names_declared(node)[0].partition("[")[0])
        case "ConstantStatement":
            node.constant.where, node.constant.remark = node.where, node.remark
            mechanism.parameters[node.constant.name.text] = _declaration(node.constant, node.constant.value)
        case "UnitDef":
            aliases[unit_text(node.unit1)] = unit_text(node.unit2)
        case "FactorDef":
            mechanism.parameters[node.name.text] = _factor(node, aliases)
        case "TableStatement":
            mechanism.has_table = True


def _declaration(node: Node, value: Node | None) -> Declaration:
    return Declaration(number_in(value) if value else None, unit_text(node.unit), node.where, node.remark)


def _factor(node: Node, aliases: dict[str, str]) -> Declaration:
    if node.value:
        return Declaration(number_in(node.value), unit_text(node.unit1), node.where)
    quantity, unit = unit_text(node.unit1), unit_text(node.unit2)
    try:
        value = conversion_factor(quantity, unit, aliases)
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{node.where}: {node.name.text} has no value, since {error}.") from None
    return Declaration(value, "", node.where, f"({quantity}) in ({unit})")


def unit_text(unit: Node | None) -> str:
    return str(unit.name.text).strip() if unit else ""
