"""The engine's Brian2 statements as JavaScript functions."""

import ast
from collections.abc import Mapping, Sequence

from brian2.parsing.rendering import NodeRenderer

_FUNCTIONS = {"int": "Number", "clip": "clip", "exprel": "exprel"}
_FUNCTIONS |= {f"arc{name}": f"Math.a{name}" for name in ("sin", "cos", "tan")}


class _Renderer(NodeRenderer):
    """Reads what `to_brian2` writes, where `int` holds only comparisons. The prefix $ keeps a model's names
    apart from JavaScript's own."""

    def render_Name(self, node: ast.Name) -> str:
        return "Infinity" if node.id == "inf" else f"${node.id}"

    def render_func(self, node: ast.Name) -> str:
        return _FUNCTIONS.get(node.id, f"Math.{node.id}")


def function(
    signature: str,
    statements: str,
    *,
    constants: Mapping[str, float],
    reads: Mapping[str, Sequence[str]],
    writes: Mapping[str, Sequence[str]],
) -> str:
    """`reads` and `writes` give, for each array in the signature, the names of its elements."""
    assignments = [(name, code) for name, _, code in (s.partition(" = ") for s in statements.splitlines())]
    used = {node.id for node in ast.walk(ast.parse(statements)) if isinstance(node, ast.Name)}
    body = [f"const ${name} = {_number(value)};" for name, value in constants.items() if name in used]
    body += [f"var ${name} = {array}[{k}];" for array in reads for k, name in enumerate(reads[array])]
    body += [f"var ${name} = {_Renderer().render_expr(code)};" for name, code in assignments]
    body += [f"{array}[{k}] = ${name};" for array in writes for k, name in enumerate(writes[array])]
    return "\n  ".join([f"function {signature} {{", *body]) + "\n}\n"


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "Infinity")
