"""The statements that a spike runs at a synapse: `on_pre` and `on_post`."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from bgbrian._messages import InputError
from bgbrian._model.lines import Line, reachable

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"}


@dataclass(frozen=True)
class Statement:
    """`target = expression`, or with the `operator` "+", `target += expression`."""

    target: str
    operator: str
    expression: str
    as_written: str = field(default="", compare=False)

    @property
    def text(self) -> str:
        return f"{self.target} {self.operator}= {self.expression}"

    @cached_property
    def assignment(self) -> Line:
        """The target's new value, as a line without a unit."""
        value = f"{self.target} {self.operator} ({self.expression})" if self.operator else self.expression
        return Line(self.target, False, value, "1", "")

    @cached_property
    def right_side(self) -> Line:
        return Line(self.target, False, self.expression, "1", "")

    @property
    def is_increment(self) -> bool:
        return self.operator in ("+", "-")

    def renamed(self, names: Mapping[str, str]) -> "Statement":
        line = self.right_side.renamed(names)
        return replace(self, target=line.name, expression=line.expression)


def parse_statements(key: str, code: str) -> tuple[Statement, ...]:
    """Statements stand on lines of their own, or between semicolons. `key` names them in an error."""
    advice = f"{key} must hold statements such as 's += weight', on separate lines or between semicolons"
    try:
        nodes = ast.parse("\n".join(line.strip() for line in code.splitlines())).body
    except SyntaxError as error:
        raise InputError(f"{advice}, and '{(error.text or code).strip()}' is none.") from None
    statements = []
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(id=target)], value=value):
                statements.append(Statement(target, "", ast.unparse(value), ast.unparse(node)))
            case ast.AugAssign(target=ast.Name(id=target), op=op, value=value) if type(op) in _OPERATORS:
                statements.append(
                    Statement(target, _OPERATORS[type(op)], ast.unparse(value), ast.unparse(node))
                )
            case ast.If():
                raise InputError(f"{key}: Brian2 has no 'if'. Multiply by int(condition) instead.")
            case _:
                raise InputError(f"{advice}, and '{ast.unparse(node)}' is none.")
    return tuple(statements)


def needed_for(names: Iterable[str], lines: Sequence[Line], statements: Sequence[Statement]) -> set[str]:
    """These names, and all that they depend on through the lines and through the statements that set them."""
    needed = reachable(lines, names)
    read = {name for each in statements if each.target in needed for name in each.assignment.uses}
    return needed if read <= needed else needed_for(needed | read, lines, statements)
