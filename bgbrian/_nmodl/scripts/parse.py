"""Parse NMODL texts with NEURON's library, and save their syntax trees as plain data."""

import contextlib
import json
from pathlib import Path
from typing import Any

from neuron import nmodl
from neuron.nmodl import ast


def plain(node: Any) -> Any:
    if isinstance(node, list):
        return [plain(item) for item in node]
    if not isinstance(node, ast.Ast):
        return node if isinstance(node, str | int | float) else None
    children = {}
    for name, field in vars(type(node)).items():
        if isinstance(field, property):
            with contextlib.suppress(TypeError):  # positions and some enums have no Python type
                children[name] = plain(getattr(node, name))
    return children | {"kind": node.get_node_type_name(), "text": nmodl.to_nmodl(node).strip()}


def parsed(text: str) -> Any:
    """The tree, or the parser's complaint."""
    try:
        return plain(nmodl.NmodlDriver().parse_string(text))
    except (RuntimeError, ValueError) as error:
        return str(error)


if __name__ == "__main__":
    texts = json.loads(Path("request.json").read_text("utf-8"))
    Path("answer.json").write_text(json.dumps([parsed(text) for text in texts]), "utf-8")
