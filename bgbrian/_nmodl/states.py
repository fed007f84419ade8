"""What CONSERVE and INITIAL mean for the states, in the terms of an equation file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bgbrian._messages import InputError
from bgbrian._nmodl.dynamics import Dynamics
from bgbrian._nmodl.expressions import (
    UNITY,
    ZERO,
    Expression,
    Named,
    Number,
    Symbol,
    evaluate,
    plus,
    product,
    rewriter,
    symbols_in,
    unnamed,
)
from bgbrian._nmodl.interpreter import Conserved

_ROUNDING = 1e-9


def coupled_blocks(reads: Mapping[str, Collection[str]]) -> list[list[str]]:
    """The states, grouped where they depend on each other."""
    if not reads:
        return []
    matrix = np.array([[other in reads[name] for other in reads] for name in reads])
    labels = connected_components(matrix, connection="strong")[1]
    return [
        [name for name, own in zip(reads, labels, strict=True) if own == label]
        for label in dict.fromkeys(labels)
    ]


def blocks_of(dynamics: Dynamics) -> list[list[str]]:
    return coupled_blocks({name: symbols_in(rate) for name, rate in dynamics.rates.items()})


def impose_conservation(dynamics: Dynamics, probe: Mapping[str, Any]) -> Dynamics:
    """A scheme whose reactions keep a sum of 1 stays whole. In any other, the last state is what is left."""
    replaced: set[str] = set()
    for conserved in dynamics.conserved:
        names = list(conserved.weights)
        candidates = [name for name in names if name in dynamics.rates and name not in replaced]
        if not candidates:
            continue
        last = candidates[-1]
        replaced.add(last)
        is_fraction = conserved.total is UNITY and set(conserved.weights.values()) == {UNITY}
        if is_fraction and set(names) in map(set, blocks_of(dynamics)) and _keeps_sum(dynamics, names, probe):
            if set(names) - {last} <= dynamics.starts.keys():
                start = _remainder(conserved, last, dynamics.starts)
                dynamics = replace(dynamics, starts=dynamics.starts | {last: start})
            elif dynamics.starts.keys() & names:
                raise InputError(f"{conserved.where}: INITIAL solves these states, and then changes some.")
        else:
            formula = _remainder(conserved, last, {name: Symbol(name) for name in names})
            dynamics = _eliminate(dynamics, Named(last, formula, "declared"))
    return dynamics.without_idle_states()


def solve_linear_start(dynamics: Dynamics, values: Mapping[str, float]) -> Dynamics:
    """With the solution of INITIAL's LINEAR system at these values as the start.

    The system is meant to give the steady state, but in published files it often has a slip.
    """
    names = [name for name in dynamics.rates if name not in dynamics.starts]
    read = set().union(*map(symbols_in, dynamics.residuals))
    if len(dynamics.residuals) != len(names) or not read <= {*names, *values} or not read:
        return dynamics
    points = dict(zip(names, np.eye(len(names), len(names) + 1), strict=True))  # each axis, and the origin
    rows = np.array(
        [evaluate(row, {**values, **points}) + np.zeros(len(names) + 1) for row in dynamics.residuals]
    )
    try:
        solution = np.linalg.solve(rows[:, :-1] - rows[:, -1:], -rows[:, -1])
    except np.linalg.LinAlgError:
        return dynamics
    starts = {name: Number(float(value)) for name, value in zip(names, solution, strict=True)}
    return replace(dynamics, starts=dynamics.starts | starts)


def omit_steady_starts(dynamics: Dynamics, probe: Mapping[str, Any], currents: Collection[str]) -> Dynamics:
    """States start steady unless a line says otherwise, so `m = m_inf` needs none.

    A state that one of the ions' `currents` drives keeps its line, as the probe cannot know that current.
    """
    at_start = dict(probe) | {name: evaluate(start, probe) for name, start in dynamics.starts.items()}

    def is_steady(name: str) -> bool:
        if name in dynamics.limited or not symbols_in(dynamics.rates[name]).isdisjoint(currents):
            return False
        rate = evaluate(dynamics.rates[name], at_start)
        nudged = evaluate(dynamics.rates[name], at_start | {name: at_start[name] * 1.1 + 1e-6})
        return bool(np.all(abs(rate) < 1e-6 * abs(nudged - rate)))

    starts = dict(dynamics.starts)
    for block in blocks_of(dynamics):
        if set(block) <= starts.keys() and all(map(is_steady, block)):
            total = sum(at_start[name] for name in block)
            if not _keeps_sum(dynamics, block, probe) or np.allclose(total, 1):
                starts = {name: start for name, start in starts.items() if name not in block}
    return replace(dynamics, starts=starts)


def _keeps_sum(dynamics: Dynamics, names: Collection[str], probe: Mapping[str, Any]) -> bool:
    rates = [evaluate(dynamics.rates[name], probe) for name in names]
    return bool(np.all(abs(sum(rates)) <= _ROUNDING * sum(map(abs, rates))))


def _remainder(conserved: Conserved, last: str, amounts: Mapping[str, Expression]) -> Expression:
    left = conserved.total
    for name, weight in conserved.weights.items():
        if name != last and unnamed(amounts[name]) is not ZERO:
            left = plus(left, product([(weight, 1), (amounts[name], 1)]), -1)
    left = product([(left, 1), (conserved.weights[last], -1)])
    return left if symbols_in(left) else Number(round(float(evaluate(left, {})), 15) + 0.0)


def _eliminate(dynamics: Dynamics, state: Named) -> Dynamics:
    rates = {name: rate for name, rate in dynamics.rates.items() if name != state.name}
    starts = {name: start for name, start in dynamics.starts.items() if name != state.name}
    substitute = rewriter(lambda part: state if part is Symbol(state.name) else part)
    return replace(dynamics, rates=rates, starts=starts).rewritten(substitute)
