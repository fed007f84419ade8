"""Rewriting a sum of synaptic currents as one current of a few sums.

The sum of `weight*g*s**4*(v_post - E)` over a cell's synapses is `g*total*(v - E)`, where `total` sums the
output `s**4` by weight. That holds wherever the current is linear in parts that do not read the target.
"""

import ast
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

from bgbrian._model.lines import Line, reachable
from bgbrian._model.products import factors_of, product_of
from bgbrian._model.synapses.synapse import WEIGHT, is_of_target


class NotSeparable(Exception):
    """The current has to be computed for each synapse."""


@dataclass(frozen=True)
class Output:
    """Brian2 code for a part of a current, and whether its sum is taken by weight."""

    code: str
    is_weighted: bool


@dataclass
class Separation:
    """`lines` are the currents and their formulas, with the name `bg_output<k>` for the sum of output k."""

    synapse_lines: Sequence[Line]
    differs: Callable[[str], bool]  # whether a name's value differs between the synapses of one target
    outputs: list[Output] = field(default_factory=list)
    lines: dict[str, Line] = field(default_factory=dict)
    _weighted: dict[str, bool] = field(default_factory=dict)

    def linear(self, node: ast.expr, is_weighted: bool) -> ast.expr:
        """The sum of `node` over a target's synapses, in terms of the sums of outputs."""
        by_name = {line.name: line for line in self.synapse_lines}
        match node:
            case _ if not self._differs(node):
                raise NotSeparable  # it would count once for each synapse
            case ast.Name(id=name) if name in by_name and not by_name[name].is_state:
                if self._weighted.setdefault(name, is_weighted) != is_weighted:
                    raise NotSeparable
                summed = self.linear(by_name[name].tree, is_weighted)
                self.lines[name] = replace(by_name[name], expression=ast.unparse(summed))
                return node
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return ast.UnaryOp(op, self.linear(operand, is_weighted))
            case ast.BinOp(left=a, op=ast.Add() | ast.Sub() as op, right=b) if all(
                map(self._differs, (a, b))
            ):
                return ast.BinOp(self.linear(a, is_weighted), op, self.linear(b, is_weighted))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._product(node, is_weighted)
        return self._output(node, is_weighted)

    def _product(self, node: ast.expr, is_weighted: bool) -> ast.expr:
        factors = list(factors_of(node))
        weights = [factor for factor in factors if (ast.unparse(factor[0]), factor[1]) == (WEIGHT, 1)]
        if weights and not is_weighted:
            factors.remove(weights[0])
            is_weighted = True
        differing = [factor for factor in factors if self._differs(factor[0])]
        if len(differing) == 1 and differing[0][1] > 0:
            summed = self.linear(differing[0][0], is_weighted)
        elif differing:
            summed = self._output(product_of(differing), is_weighted)
        else:
            raise NotSeparable
        kept = [(summed, 1) if factor is differing[0] else factor for factor in factors]
        return product_of([factor for factor in kept if factor not in differing[1:]])

    def _output(self, node: ast.expr, is_weighted: bool) -> ast.expr:
        if any(name == WEIGHT or is_of_target(name) for name in self._read(node)):
            raise NotSeparable
        output = Output(ast.unparse(node), is_weighted)
        if output not in self.outputs:
            self.outputs.append(output)
        return ast.Name(output_name(self.outputs.index(output)))

    def _read(self, node: ast.expr) -> Collection[str]:
        uses = Line("", False, ast.unparse(node), "1", "").uses
        return reachable(self.synapse_lines, uses, through_states=False)

    def _differs(self, node: ast.expr) -> bool:
        return any(map(self.differs, self._read(node)))


def output_name(number: int) -> str:
    return f"bg_output{number}"
