"""Parse NMODL text with NEURON's library, and save its syntax tree as plain data."""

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


if __name__ == "__main__":
    text = json.loads(Path("request.json").read_text("utf-8"))
    try:
        answer = plain(nmodl.NmodlDriver().parse_string(text))
    except (RuntimeError, ValueError) as error:
        answer = str(error)
    Path("answer.json").write_text(json.dumps(answer), "utf-8")
