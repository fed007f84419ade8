"""Gaussian elimination of a small sparse system, written out as statements without branches."""

from collections.abc import Mapping

import sympy

from bgbrian._model.stepping.statements import Statements


def solve(
    code: Statements,
    diagonal: Mapping[str, sympy.Expr],
    coupling: Mapping[tuple[str, str], sympy.Expr],
    right: Mapping[str, sympy.Expr],
    *,
    conserving: bool = False,
) -> dict[str, sympy.Expr]:
    """The x of `diagonal[i]*x[i] - sum(coupling[i, j]*x[j]) = right[i]`.

    With `conserving`, what j passes on is added to `diagonal[j]`. Then nothing is ever subtracted, so the
    sum and the signs hold however large the couplings are (the method of Grassmann, Taksar and Heyman).
    """
    diagonal, coupling, right = dict(diagonal), dict(coupling), dict(right)
    last_touched = dict.fromkeys(diagonal, 0)
    eliminated = []
    while diagonal:
        # Least fill first. Of equals, one that need not wait for the last pivot's division.
        pivot = min(diagonal, key=lambda name: (sum(name in pair for pair in coupling), last_touched[name]))
        row = {j: coupling.pop((pivot, j)) for j in diagonal if (pivot, j) in coupling}
        column = {i: coupling.pop((i, pivot)) for i in diagonal if (i, pivot) in coupling}
        kept = diagonal.pop(pivot)
        inverse = code.let("inverse", 1 / (kept + sum(column.values()) if conserving else kept))
        row = code.let_each("row", {j: inverse * weight for j, weight in row.items()})
        partial = code.let("partial", inverse * right[pivot])
        eliminated.append((pivot, partial, row))
        last_touched |= dict.fromkeys([*row, *column], len(eliminated))
        for i, weight in column.items():
            right[i] += weight * partial
            filled = {(i, j): coupling.get((i, j), 0) + weight * share for j, share in row.items() if j != i}
            coupling |= code.let_each("coupling", filled)
        for j, share in row.items():
            diagonal[j] += kept * share if conserving else -column.get(j, 0) * share
    solution: dict[str, sympy.Expr] = {}
    for pivot, partial, row in reversed(eliminated):
        solution[pivot] = code.let("solved", partial + sum(share * solution[j] for j, share in row.items()))
    return solution
