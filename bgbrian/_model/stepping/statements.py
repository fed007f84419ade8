"""Writing sympy expressions as Brian2 statements that do as little as possible for each cell."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import sympy

from bgbrian._model.symbolic import names_in, to_brian2

Key = TypeVar("Key")


def is_costly(part: sympy.Expr, voltage: str) -> bool:
    """Whether this is a function of the voltage, a root of it or a division by it."""
    is_root = part.is_Pow and not (part.exp.is_Integer and part.exp > 0)
    return (is_root or part.is_Function) and voltage in names_in(part)


def _extract(
    expression: sympy.Expr, belongs: Callable[[sympy.Expr], bool], name: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    """Put a name in place of each largest part that belongs. Terms or factors that belong go together."""
    if expression.is_Add or expression.is_Mul:
        together = [part for part in expression.args if belongs(part)]
        rest = [_extract(part, belongs, name) for part in expression.args if part not in together]
        return expression.func(*rest, *([name(expression.func(*together))] if together else []))
    if belongs(expression):
        return name(expression)
    if not expression.args:
        return expression
    return expression.func(*(_extract(part, belongs, name) for part in expression.args))


def _assignments(expressions: Mapping[Any, sympy.Expr], prefix: str) -> list[str]:
    shared, reduced = sympy.cse(list(expressions.values()), sympy.numbered_symbols(prefix))
    return [
        f"{name} = {to_brian2(value)}" for name, value in [*shared, *zip(expressions, reduced, strict=True)]
    ]


class Table:
    """The costly functions of a voltage and the uniform constants, as columns to interpolate."""

    def __init__(self, uniform: frozenset[str], voltage: str = "v") -> None:
        self.voltage = voltage
        self._allowed = uniform | {voltage}
        self._columns: dict[sympy.Expr, sympy.Symbol] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(symbol.name for symbol in self._columns.values())

    @property
    def code(self) -> str:
        return "\n".join(_assignments({name: value for value, name in self._columns.items()}, "_part"))

    def can_hold(self, expression: sympy.Expr) -> bool:
        return names_in(expression) <= self._allowed

    def look_up(self, expression: sympy.Expr, *, whole: bool = False) -> sympy.Expr:
        """Put columns in place of the costly parts. Unless `whole`, cheap factors such as g*(v - E) stay
        outside, so that a current and its slope share their columns."""
        if whole and self._is_worth_a_column(expression):
            return self._column(expression)
        return _extract(expression, self._is_worth_a_column, self._scaled_column)

    def _is_worth_a_column(self, expression: sympy.Expr) -> bool:
        parts = sympy.preorder_traversal(expression)
        return self.can_hold(expression) and any(is_costly(part, self.voltage) for part in parts)

    def _scaled_column(self, expression: sympy.Expr) -> sympy.Expr:
        """So that a current and its negative share one."""
        factor, rest = expression.as_coeff_Mul()
        return int(factor) * self._column(rest) if float(factor) in (-1, 1) else self._column(expression)

    def _column(self, expression: sympy.Expr) -> sympy.Symbol:
        suffix = "" if self.voltage == "v" else f"_of_{self.voltage}"
        return self._columns.setdefault(expression, sympy.Symbol(f"bg_column{len(self._columns)}{suffix}"))


class Statements:
    """A block of code. What is the same for all cells is computed once, ahead of the loop."""

    def __init__(self, uniform: Collection[str], tables: Sequence[Table] = ()) -> None:
        self.tables = tables
        self._uniform = set(uniform)
        self._hoisted: dict[sympy.Expr, sympy.Symbol] = {}
        self.lines: list[str] = []
        self.carries: list[str] = []

    @property
    def code(self) -> str:
        hoisted = [f"{name} = {to_brian2(value)}" for value, name in self._hoisted.items()]
        return "\n".join([*hoisted, *self.lines])

    def look_up(self, expression: sympy.Expr, *, whole: bool = False) -> sympy.Expr:
        for table in self.tables:
            expression = table.look_up(expression, whole=whole)
        return expression

    def assign(self, expressions: Mapping[Any, sympy.Expr]) -> None:
        hoisted = {
            name: _extract(value, self._is_uniform, self._hoist) for name, value in expressions.items()
        }
        self.lines += _assignments(hoisted, f"_part{len(self.lines)}_")

    def let(self, label: str, expression: sympy.Expr) -> sympy.Expr:
        """Compute an expression now, and give the new name that holds it."""
        return self.let_each(label, {"": expression})[""]

    def let_each(self, label: str, expressions: Mapping[Key, sympy.Expr]) -> dict[Key, sympy.Expr]:
        """As `let`, with what the expressions have in common computed once."""
        named: dict[Key, sympy.Expr] = {}
        assignments: dict[sympy.Symbol, sympy.Expr] = {}
        for key, expression in expressions.items():
            expression = sympy.sympify(expression)
            if self._is_uniform(expression):
                named[key] = self._hoist(expression)
            else:
                named[key] = sympy.Symbol(f"_{label}{len(self.lines) + len(assignments)}")
                assignments[named[key]] = expression
        self.assign(assignments)
        return named

    def add_to(self, state: str, change: sympy.Expr, *, compensated: bool = False) -> None:
        """With compensation, what rounding drops goes into the next step, so a slow state never stalls."""
        if not compensated:
            # Not +=, which in NumPy would also change a copy just taken of the state.
            new = self.let("new", sympy.Symbol(state) + change)
            self.lines.append(f"{state} = {new}")
            return
        carry = f"bg_carry_{state}"
        self.carries.append(carry)
        self.assign({f"_owed_{state}": change + sympy.Symbol(carry)})
        self.lines += [
            f"_new_{state} = {state} + _owed_{state}",
            f"_paid_{state} = _new_{state} - {state}",
            f"{carry} = _owed_{state} - _paid_{state}",
            f"{state} = _new_{state}",
        ]

    def _is_uniform(self, expression: sympy.Expr) -> bool:
        return names_in(expression) <= self._uniform

    def _hoist(self, expression: sympy.Expr) -> sympy.Expr:
        if expression.is_Number or expression in self._hoisted.values():
            return expression
        name = self._hoisted.setdefault(expression, sympy.Symbol(f"_hoisted{len(self._hoisted)}"))
        self._uniform.add(name.name)
        return name
