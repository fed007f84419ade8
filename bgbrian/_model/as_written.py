"""Evaluating Brian2 expressions in NumPy, one operation at a time and in the written order."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy

from bgbrian._messages import InputError
from bgbrian._model.lines import BUILT_IN_VALUES, Line, reachable

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Gt: np.greater,
    ast.Lt: np.less,
    ast.GtE: np.greater_equal,
    ast.LtE: np.less_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# The others have their NumPy names.
FUNCTIONS_BEYOND_NUMPY: dict[str, Callable[..., Any]] = {
    "int": np.trunc,
    "exprel": lambda x: scipy.special.exprel(x),
    "timestep": lambda t, dt: np.floor(t / dt + 1e-3),
}


def evaluate(
    node: ast.expr,
    value_of: Callable[[str], Any],
    finish: Callable[[ast.expr, np.ndarray], np.ndarray] = lambda node, value: value,
) -> np.ndarray:
    """`finish` sees the value of each part, and may round it."""

    def apply(function: Callable[..., Any], *arguments: ast.expr) -> Any:
        return function(*(evaluate(argument, value_of, finish) for argument in arguments))

    value: Any
    match node:
        case ast.Constant():
            value = node.value
        case ast.Name(id=name):
            value = BUILT_IN_VALUES[name] if name in BUILT_IN_VALUES else value_of(name)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            value = apply(FUNCTIONS_BEYOND_NUMPY.get(name) or getattr(np, name), *arguments)
        case ast.UnaryOp(op=op, operand=operand):
            value = apply(_OPERATORS[type(op)], operand)
        case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
            value = apply(_OPERATORS[type(op)], a, b)
        case ast.BoolOp(op=op, values=operands):
            value = apply(lambda *truths: reduce(_OPERATORS[type(op)], truths), *operands)
    return finish(node, np.asarray(value, float))


def fold_constants(
    lines: tuple[Line, ...], values: Mapping[str, Any], varying: Collection[str] = ()
) -> tuple[tuple[Line, ...], dict[str, Any]]:
    """Make a new constant of each part that reads only constants and is more than + - * /.

    It is computed here, once, in double precision and as written. So `k % 41` and `int(k/ms == 3)` come out
    the same whether or not k is swept, and a loop is spared the cost. Constants in `varying` do not count.
    """
    by_name, values = {line.name: line for line in lines}, dict(values)

    def is_steady(name: str) -> bool:
        line = by_name.get(name)
        return line is not None and not (line.is_state or line.is_noisy or name in varying)

    fixed = {name for name in by_name if all(map(is_steady, reachable(lines, [name], through_states=False)))}
    folded: dict[str, Line] = {}

    def value_of(name: str) -> Any:
        return values[name] if by_name[name].is_constant else evaluate(by_name[name].tree, value_of)

    def constant_for(node: ast.expr, line: Line) -> str:
        text = ast.unparse(node)
        if text not in folded:
            folded[text] = Line(f"bg_folded{len(folded)}", False, "0", "1", line.where)
            with np.errstate(all="ignore"):
                values[folded[text].name] = evaluate(node, value_of)
        return folded[text].name

    def fold(node: Any, line: Line) -> Any:
        if not isinstance(node, ast.expr):
            return node
        part = replace(line, is_state=False, expression=ast.unparse(node))
        if part.uses and part.uses <= fixed and not part.is_noisy and _is_more_than_arithmetic(node):
            return ast.Name(constant_for(node, line))
        fields: dict[str, Any] = {
            key: [fold(item, line) for item in child] if isinstance(child, list) else fold(child, line)
            for key, child in ast.iter_fields(node)
        }
        return type(node)(**fields)

    def with_folds(line: Line) -> Line:
        if not (line.uses & fixed and _is_more_than_arithmetic(line.tree)):
            return line
        before = ast.unparse(line.tree)
        after = ast.unparse(fold(line.tree, line))
        return line if after == before else replace(line, expression=after)

    lines = tuple(map(with_folds, lines))
    acting = reachable(lines, ["v", "v_spike"])
    for text, line in folded.items():
        if line.name in acting and np.isnan(values[line.name]).any():
            raise InputError(f"{line.where}: {text} is not a number with these constants.")
    return (*lines, *folded.values()), values


def _is_more_than_arithmetic(node: ast.expr) -> bool:
    return any(
        isinstance(part, ast.Call | ast.Compare | ast.BoolOp | ast.Not | ast.FloorDiv | ast.Mod)
        or (isinstance(part, ast.BinOp) and isinstance(part.op, ast.Pow) and not _is_whole(part.right))
        for part in ast.walk(node)
    )


def _is_whole(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int)
