"""A file's lines as LaTeX, in the order and the form in which they were written."""

import ast
from collections.abc import Iterable

import sympy
from brian2.core.namespace import DEFAULT_UNITS

from bgbrian._model.lines import Line

_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: r"\cdot", ast.Mod: r"\bmod", ast.FloorDiv: r"\operatorname{div}",
    ast.Lt: "<", ast.Gt: ">", ast.LtE: r"\le", ast.GtE: r"\ge", ast.Eq: "=", ast.NotEq: r"\ne",
    ast.And: r"\land", ast.Or: r"\lor", ast.USub: "-", ast.UAdd: "+", ast.Not: r"\lnot ",
}  # fmt: skip


def to_latex(lines: Iterable[Line]) -> str:
    rows = []
    for line in lines:
        left = rf"\frac{{d{_name(line.name)}}}{{dt}}" if line.is_state else _name(line.name)
        rows.append(f"{left} &= {_expression(line.tree)}")
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _name(name: str) -> str:
    if name in DEFAULT_UNITS:
        return rf"\mathrm{{{name}}}"
    head, *subscripts = (r"\infty" if part == "inf" else part for part in name.split("_"))
    head = sympy.latex(sympy.Symbol(head))
    return rf"{{{head}}}_{{\mathrm{{{','.join(subscripts)}}}}}" if subscripts else head


def _expression(node: ast.expr) -> str:
    match node:
        case ast.Name(id=name):
            return _name(name)
        case ast.Constant(value=value):
            digits, _, exponent = str(value).partition("e-")
            return rf"{digits} \cdot 10^{{-{int(exponent)}}}" if exponent else digits
        case ast.BinOp(left, ast.Div(), right):
            return rf"\frac{{{_expression(left)}}}{{{_expression(right)}}}"
        case ast.BinOp(left, ast.Pow(), right):
            base = _expression(left) if isinstance(left, ast.Name) else _bracketed(left)
            return f"{{{base}}}^{{{_expression(right)}}}"
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            return f"{_expression(left)} {_OPERATORS[type(op)]} {_operand(right)}"
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            return f"{_operand(left)} {_OPERATORS[type(op)]} {_operand(right)}"
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)] + _operand(operand)
        case ast.BoolOp(op, values):
            return f" {_OPERATORS[type(op)]} ".join(map(_operand, values))
        case ast.Call(function, arguments):
            inside = ", ".join(map(_expression, arguments))
            return rf"\operatorname{{{ast.unparse(function)}}}\left({inside}\right)"
    return rf"\texttt{{{ast.unparse(node)}}}"


def _operand(node: ast.expr) -> str:
    binds_tightly = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div | ast.Pow)
    is_atom = isinstance(node, ast.Name | ast.Constant | ast.Call)
    return _expression(node) if binds_tightly or is_atom else _bracketed(node)


def _bracketed(node: ast.expr) -> str:
    return rf"\left({_expression(node)}\right)"
