"""Follows a block's statements with formulas in place of numbers."""

import itertools
import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bgbrian._messages import InputError
from bgbrian._nmodl.algebra import rate_of_step
from bgbrian._nmodl.expressions import (
    DT,
    FUNCTIONS,
    INFINITY,
    UNITY,
    ZERO,
    Apply,
    Expression,
    Named,
    Number,
    Role,
    Symbol,
    V,
    apply,
    as_condition,
    evaluate,
    negated,
    plus,
    product,
    symbols_in,
    unnamed,
)
from bgbrian._nmodl.mechanism import Mechanism, is_bare_return, names_declared, number_in
from bgbrian._nmodl.source import Node

# The start of the name of a symbol that stands for a LOCAL or a result without a value.
UNSET = "unset "

_OPERATORS = {"^": "**", "&&": "and", "||": "or"}
_C_FUNCTIONS = {name: name for name in FUNCTIONS.keys() - {"clip", "exprel"}} | {
    "fabs": "abs",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
}
_WITHOUT_EFFECT = ("TableStatement", "UnitState", "ConductanceHint", "MutexLock", "MutexUnlock")
_MOST_STATEMENTS = 20_000
_PRIME = "'"
_IN_LOOP = "FROM"

# For each local name, its key among the values.
Scope = ChainMap[str, str]


@dataclass(frozen=True)
class Conserved:
    weights: dict[str, Expression]
    total: Expression
    where: str


class Interpreter:
    """`values` holds each variable's formula, and a state's rate under the state's name with a prime."""

    def __init__(self, mechanism: Mechanism, values: Mapping[str, Expression]) -> None:
        self.values = dict(values)
        self.assigned_at: dict[str, str] = {}
        self.places: dict[str, str] = {}
        self.conserved: list[Conserved] = []
        self.limits: dict[tuple[str, str], Expression] = {}
        self.system_solved_at = ""
        self.residuals: list[Expression] = []  # of a LINEAR system in INITIAL, which are 0 at its solution
        self._mechanism = mechanism
        self._volumes: dict[str, Expression] = {}
        self._calling: list[Node] = []
        self._serial = itertools.count()
        self._statement_count = 0
        self._is_starting = False
        self._where = ""

    @property
    def rates(self) -> dict[str, Expression]:
        return {name: self.values[f"{name}'"] for name in self._mechanism.states if f"{name}'" in self.values}

    def run_initial(self) -> None:
        self._is_starting = True
        self._run(self._mechanism.initial, ChainMap())

    def run_solves(self) -> None:
        for statement in filter(_is_solve, self._mechanism.breakpoint):
            self._where = statement.where
            self._advance(self._routine(statement.expression.block_name.text))
            self.values["v"] = V

    def run_currents(self) -> None:
        self._run([node for node in self._mechanism.breakpoint if not _is_solve(node)], ChainMap())

    def _refuse(self, reason: str) -> InputError:
        return InputError(f"{self._where}: {reason}.")

    def _run(self, statements: Sequence[Node], outer: Scope) -> None:
        scope = outer.new_child()
        for statement in statements:
            self._where = statement.where
            self._count_statement()
            self._execute(statement, scope)

    def _count_statement(self) -> None:
        self._statement_count += 1
        if self._statement_count > _MOST_STATEMENTS:
            raise self._refuse("the loops here are too long to write out as equations")

    def _execute(self, node: Node, scope: Scope) -> None:
        match node.kind:
            case "ExpressionStatement" | "ProtectStatement" | "DiffEqExpression" | "WrappedExpression":
                self._execute(node.expression, scope)
            case "BinaryExpression" if node.op.text == "=":
                self._assign(self._variable(node.lhs, scope), self._formula(node.rhs, scope), scope)
            case "FunctionCall":
                if node.name.text != "printf":
                    self._call(node, scope)
            case "LocalListStatement":
                for name in itertools.chain(*map(names_declared, node.variables)):
                    self._declare_local(name, Symbol(UNSET + name), scope)
            case "IfStatement":
                self._branch([node, *node.elseifs], node.elses, scope)
            case "FromStatement":
                self._loop(node, scope)
            case "StatementBlock":
                self._run(node.statements, scope)
            case "ReactionStatement":
                self._react(node, scope)
            case "LinEquation":
                self.residuals.append(
                    plus(self._formula(node.lhs, scope), self._formula(node.rhs, scope), -1)
                )
            case "Conserve":
                self._conserve(node, scope)
            case "Compartment":
                volume = self._formula(node.volume, scope)
                self._volumes |= {species.text: volume for species in node.species}
            case "SolveBlock":
                self._solve_for_start(node)
            case "Verbatim":
                is_last = self._calling and node is self._calling[-1].statement_block.statements[-1]
                if is_bare_return(node) and not (is_last and self._calling[-1].kind == "ProcedureBlock"):
                    raise self._refuse("VERBATIM returns early, which has no equation form")
            case kind if kind not in _WITHOUT_EFFECT:
                raise self._refuse(f"'{node.text.splitlines()[0].rstrip(' {')}' has no equation form")

    def _declare_local(self, name: str, value: Expression, scope: Scope, role: Role = "local") -> None:
        scope[name] = f"{name} {role} {next(self._serial)}"
        self.values[scope[name]] = value

    def _assign(self, name: str, value: Expression, scope: Scope) -> None:
        key = scope.get(name, name)
        if name.endswith("'"):
            if name[:-1] not in self._mechanism.states:
                raise self._refuse(f"{name[:-1]} has a derivative, but is no STATE")
        elif key not in self.values:
            raise self._refuse(f"'{name}' is not declared")
        self._store(key, value)
        self.places[name] = self._where
        if key == name:
            self.assigned_at[name] = self._where

    def _store(self, key: str, value: Expression) -> None:
        name, *marks = key.split()
        role: Role = "result" if "result" in marks else "local" if marks or name == "v" else "declared"
        self.values[key] = value if key.endswith("'") else Named(name, value, role)

    def _variable(self, node: Node, scope: Scope) -> str:
        match node.kind:
            case "VarName" if node.index:
                return f"{self._variable(node.name, scope)}[{self._whole_number(node.index, scope)}]"
            case "VarName":
                return self._variable(node.name, scope)
            case "IndexedName":
                array = self._variable(node.name, scope)
                element = f"{array.removesuffix(_PRIME)}[{self._whole_number(node.length, scope)}]"
                return element + _PRIME * array.count(_PRIME)
        return str(node.text)

    def _whole_number(self, node: Node, scope: Scope) -> int:
        formula = self._formula(node, scope)
        if symbols_in(formula):
            raise self._refuse(f"the index or loop bound '{node.text}' must be a fixed number")
        return int(evaluate(formula, {}))

    def _formula(self, node: Node, scope: Scope) -> Expression:
        match node.kind:
            case "Integer" | "Double" | "Float":
                return Number(number_in(node))
            case "DoubleUnit":
                return Number(number_in(node.value))
            case "WrappedExpression" | "ParenExpression":
                return self._formula(node.expression, scope)
            case "UnaryExpression":
                operand = self._formula(node.expression, scope)
                return negated(operand) if node.op.text == "!" else apply("neg", operand)
            case "BinaryExpression":
                op = _OPERATORS.get(node.op.text, node.op.text)
                sides = [self._formula(side, scope) for side in (node.lhs, node.rhs)]
                formula = apply(op, *(map(as_condition, sides) if op in ("and", "or") else sides))
                is_index_arithmetic = _IN_LOOP in scope and all(isinstance(side, Number) for side in sides)
                return Number(float(evaluate(formula, {}))) if is_index_arithmetic else formula
            case "FunctionCall":
                return self._call(node, scope)
            case "VarName" | "Name" | "IndexedName":
                return self._read(self._variable(node, scope), scope)
        raise self._refuse(f"'{node.text}' has no equation form")

    def _read(self, name: str, scope: Scope) -> Expression:
        if scope.get(name, name) not in self.values:
            raise self._refuse(f"'{name}' is not declared")
        self.places.setdefault(name, self._where)
        return self.values[scope.get(name, name)]

    def _routine(self, name: str) -> Node:
        if name not in self._mechanism.routines:
            raise self._refuse(f"'{name}' is neither defined in the file nor a function that equations have")
        return self._mechanism.routines[name]

    def _call(self, node: Node, scope: Scope) -> Expression:
        name = node.name.text
        arguments = [self._formula(argument, scope) for argument in node.arguments]
        if name not in self._mechanism.routines:
            match name, arguments:
                case "pow", [base, exponent]:
                    return apply("**", base, exponent)
                case "fmax", [first, second]:
                    return apply("clip", first, second, INFINITY)
                case "fmin", [first, second]:
                    return apply("clip", first, apply("neg", INFINITY), second)
                case _, [argument] if name in _C_FUNCTIONS:
                    return apply(_C_FUNCTIONS[name], argument)
        return self._enter(self._routine(name), arguments)

    def _enter(self, routine: Node, arguments: Sequence[Expression] = ()) -> Expression:
        name, parameters = routine.name.text, getattr(routine, "parameters", [])
        if any(routine is caller for caller in self._calling):
            raise self._refuse(f"{name} calls itself, which has no equation form")
        if len(arguments) != len(parameters):
            raise self._refuse(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        scope: Scope = ChainMap()
        self._declare_local(name, Symbol(UNSET + name), scope, "result")
        result = scope[name]
        for parameter, argument in zip(parameters, arguments, strict=True):
            self._declare_local(parameter.name.text, argument, scope)
        if routine.kind == "KineticBlock":
            for flux in ("f_flux", "b_flux"):
                self._declare_local(flux, ZERO, scope)
        caller = self._where
        self._calling.append(routine)
        self._run(routine.statement_block.statements, scope)
        self._calling.pop()
        self._where = caller
        return self.values[result]

    def _branch(self, cases: Sequence[Node], otherwise: Node | None, scope: Scope) -> None:
        if not cases:
            self._run(otherwise.statement_block.statements if otherwise else [], scope)
            return
        condition = as_condition(self._formula(cases[0].condition, scope))
        if not symbols_in(condition):
            if evaluate(condition, {}):
                self._run(cases[0].statement_block.statements, scope)
            else:
                self._branch(cases[1:], otherwise, scope)
            return
        before = dict(self.values)
        self._run(cases[0].statement_block.statements, scope)
        if_true, self.values = self.values, dict(before)
        self._branch(cases[1:], otherwise, scope)
        if_false, self.values = self.values, before
        for key in [key for key in if_true | if_false if key in before or key.endswith("'")]:
            chosen, other = if_true.get(key, ZERO), if_false.get(key, ZERO)
            if chosen is other:
                self.values[key] = chosen
                continue
            match unnamed(other):
                # Two ifs with opposite conditions stand for an if and its else.
                case Apply("if", (earlier_condition, earlier_choice, _)) if earlier_condition is negated(
                    condition
                ):
                    other = earlier_choice
            if not self._note_limit(key, condition, chosen, other):
                self._store(key, apply("if", condition, chosen, other))

    def _note_limit(self, name: str, condition: Expression, chosen: Expression, other: Expression) -> bool:
        """Whether this choice is a floor or a ceiling on a state, as in `if (cai < 0) { cai = 0 }`."""
        match condition:
            case Apply("<" | "<=" | ">" | ">=" as op, (tested, bound)) if name in self._mechanism.states:
                if tested is other is Symbol(name) and unnamed(chosen) is unnamed(bound):
                    self.limits[name, op[0]] = bound
                    return True
        return False

    def _loop(self, node: Node, outer: Scope) -> None:
        first, last = (self._whole_number(getattr(node, end), outer) for end in ("from", "to"))
        stride = self._whole_number(node.increment, outer) if node.increment else 1
        if stride < 1:
            raise self._refuse("a loop must count upward")
        for index in range(first, last + 1, stride):
            self._count_statement()
            scope = outer.new_child({_IN_LOOP: ""})
            self._declare_local(node.name.text, Number(float(index)), scope)
            self._run(node.statement_block.statements, scope)

    def _species(self, node: Node | None, scope: Scope) -> list[tuple[str, int]]:
        """One side of a reaction, as names and how many of each."""
        if node is None:
            return []
        if node.kind == "BinaryExpression":
            return self._species(node.lhs, scope) + self._species(node.rhs, scope)
        if node.kind == "ReactVarName":
            return [(self._variable(node.name, scope), int(number_in(node.value)) if node.value else 1)]
        return [(self._variable(node, scope), 1)]

    def _react(self, node: Node, scope: Scope) -> None:
        left, right = self._species(node.reaction1, scope), self._species(node.reaction2, scope)

        def flux(rate: Node | None, species: list[tuple[str, int]]) -> Expression:
            if rate is None:
                return ZERO
            amounts = [(self._read(name, scope), 1) for name, count in species for _ in range(count)]
            return product([(self._formula(rate, scope), 1), *amounts])

        if node.op.text == "<<":
            left, right = [], left
        forward, backward = flux(node.expression1, left), flux(node.expression2, right)
        self.values[scope["f_flux"]], self.values[scope["b_flux"]] = forward, backward
        for side, gain, loss in ((left, backward, forward), (right, forward, backward)):
            for name, count in side:
                if name in self._mechanism.states:
                    rate = self.values.get(f"{name}'", ZERO)
                    for amount, sign in ((gain, 1), (loss, -1)):
                        if amount is not ZERO:
                            factors = [
                                (Number(float(count)), 1),
                                (amount, 1),
                                (self._volumes.get(name, UNITY), -1),
                            ]
                            rate = plus(rate, product(factors), sign)
                    self.values[f"{name}'"] = rate

    def _conserve(self, node: Node, scope: Scope) -> None:
        weights = {
            name: product([(Number(float(count)), 1), (self._volumes.get(name, UNITY), 1)])
            for name, count in self._species(node.react, scope)
        }
        if strangers := weights.keys() - self._mechanism.states.keys():
            raise self._refuse(f"CONSERVE names {min(strangers)}, which is no STATE")
        self.conserved.append(Conserved(weights, self._formula(node.expr, scope), self._where))

    def _advance(self, routine: Node) -> None:
        """A SOLVE in BREAKPOINT."""
        if routine.kind in ("LinearBlock", "NonLinearBlock"):
            raise self._refuse(
                f"{routine.name.text} is a system to solve at each step, which has no equation form"
            )
        self._enter(routine)
        if routine.kind != "ProcedureBlock":
            return
        # Old files step their gates by hand, as in m = m + (1 - exp(-dt/tau))*(m_inf - m).
        for name in self._mechanism.states:
            if DT.name in symbols_in(self.values[name]):
                self._where = self.assigned_at.pop(name, self._where)
                rate = rate_of_step(Symbol(name), self.values[name])
                if rate is None:
                    raise self._refuse(f"this update of {name} is the time step of no differential equation")
                self.values[f"{name}'"], self.values[name] = rate, Symbol(name)

    def _solve_for_start(self, node: Node) -> None:
        """A SOLVE in INITIAL. A state that it leaves as its own symbol starts steady."""
        routine = self._routine(node.block_name.text)
        if not self._is_starting:
            raise self._refuse("a SOLVE inside another statement or block has no equation form")
        if routine.kind == "ProcedureBlock":
            self._enter(routine)
            return
        if routine.kind in ("LinearBlock", "NonLinearBlock"):
            self.system_solved_at = self._where
            words = set(re.findall(r"\w+", routine.text))
            solved = [name for name in self._mechanism.states if name.partition("[")[0] in words]
        elif node.steadystate:
            self._enter(routine)
            solved = list(self.rates)
        else:
            raise self._refuse("this SOLVE in INITIAL takes one of NEURON's steps. Use STEADYSTATE")
        for name in solved:
            self.values[name] = Symbol(name)
            self.values.pop(f"{name}'", None)
        if routine.kind == "LinearBlock":
            self._enter(routine)


def _is_solve(statement: Node) -> bool:
    return bool(statement.kind == "ExpressionStatement" and statement.expression.kind == "SolveBlock")
