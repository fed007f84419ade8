"""Products in Brian2 code, taken apart into their factors and put together again."""

import ast
from collections.abc import Callable, Iterator, Sequence

Factor = tuple[ast.expr, int]  # with the power 1 or -1


def factors_of(
    node: ast.expr, power: int = 1, stays_whole: Callable[[ast.expr], bool] = lambda node: False
) -> Iterator[Factor]:
    """In the written order, whatever the brackets. Anything but a product is its own only factor."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div) and not stays_whole(node):
        yield from factors_of(node.left, power, stays_whole)
        yield from factors_of(node.right, power if isinstance(node.op, ast.Mult) else -power, stays_whole)
    else:
        yield node, power


def product_of(factors: Sequence[Factor]) -> ast.expr:
    starts_above = factors and factors[0][1] > 0
    product: ast.expr = factors[0][0] if starts_above else ast.Constant(1)
    for factor, power in factors[1:] if starts_above else factors:
        product = ast.BinOp(product, ast.Mult() if power > 0 else ast.Div(), factor)
    return product
