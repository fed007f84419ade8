"""How a cell's states hang together: compartments, kinetic schemes, and states that read each other."""

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import sympy
from brian2 import volt

from bgbrian._model.lines import Line
from bgbrian._model.symbolic import is_linear, names_in, to_sympy

Rates = Mapping[str, sympy.Expr]
REMAINDER = "bg_remainder"  # the state that an open scheme leaves out: 1 minus the others

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Scheme:
    """States that pass a quantity among each other. A closed scheme keeps their sum.

    `transitions` lists each source and target. It is empty if a rate depends on the scheme's own states.
    In a Markov scheme, no rate can be negative.
    """

    states: tuple[str, ...]
    is_closed: bool
    transitions: tuple[tuple[str, str], ...] = ()
    is_markov: bool = False


def compartments(lines: Iterable[Line], rates: Rates) -> list[str]:
    """v, and each other voltage that acts back on a state which it reads."""
    voltages = {line.name for line in lines if line.dimensions == volt.dim}
    looped = {name for group in _connected(rates, "strong") if len(group) > 1 for name in group}
    return ["v", *(name for name in rates if name != "v" and name in voltages & looped)]


def blocks(rates: Rates, schemes: Iterable[Scheme] = ()) -> list[list[str]]:
    """The states, grouped where they read each other or share a scheme, and after those that they read."""
    waiting, ordered = _connected(rates, "strong", [scheme.states for scheme in schemes]), []
    while waiting:
        unmoved = {name for block in waiting for name in block}
        ready = next(b for b in waiting if not names_in(*(rates[name] for name in b)) & (unmoved - set(b)))
        ordered.append(ready)
        waiting.remove(ready)
    return ordered


def kinetic_schemes(lines: Sequence[Line], rates: Rates) -> list[Scheme]:
    constants = {
        line.name: value for line in lines if line.is_constant and (value := float(to_sympy(line.tree)))
    }
    by_dimensions: dict[Any, dict[str, sympy.Expr]] = {}
    for line in lines:
        if line.name in rates and line.dimensions != volt.dim:
            by_dimensions.setdefault(line.dimensions, {})[line.name] = rates[line.name]
    schemes: list[Scheme] = []
    for dimensions, alike in by_dimensions.items():
        candidates = [group for group in _connected(alike, "strong") if len(group) > 1]
        candidates += _sums_taken_from_one(lines, alike)
        for group in _connected(alike, "weak"):
            candidates += _nearly_conserved_sums({name: rates[name] for name in group}, constants)
        valid = [scheme for states in candidates if (scheme := _as_scheme(states, rates, constants))]
        # Two closed schemes make a closed one, and a part of an open scheme may pass for one.
        for scheme in sorted(valid, key=lambda s: (0, len(s.states)) if s.is_closed else (1, -len(s.states))):
            is_new = all(set(scheme.states).isdisjoint(other.states) for other in schemes)
            if is_new and (scheme.is_closed or dimensions.is_dimensionless):
                schemes.append(scheme)
    return schemes


def transition_rate(states: Sequence[str], rates: Rates, source: str, target: str) -> sympy.Expr:
    """How fast the target fills when everything is in the source."""
    if target == REMAINDER:
        return -sum(transition_rate(states, rates, source, name) for name in states)
    return rates[target].xreplace({sympy.Symbol(name): sympy.Integer(name == source) for name in states})


def occupancies(lines: Sequence[Line], rates: Rates) -> list[Scheme]:
    """The schemes whose states are shares of 1, unlike those of a buffer."""
    pure = {line.name for line in lines if line.dimensions.is_dimensionless}
    return [scheme for scheme in kinetic_schemes(lines, rates) if scheme.states[0] in pure]


def is_cyclic(states: Collection[str], rates: Rates) -> bool:
    """Whether each of the states can be reached from each other one."""
    return len(_connected({name: rates[name] for name in states}, "strong")) == 1


def _connected(rates: Rates, connection: str, tied: Iterable[Sequence[str]] = ()) -> list[list[str]]:
    names = list(rates)
    if not names:
        return []
    reads = np.array([[other in names_in(rates[name]) for other in names] for name in names])
    for group in tied:
        members = np.isin(names, group)
        reads[np.ix_(members, members)] = True
    # Squaring doubles the length of the paths. Importing SciPy's graph code would take far longer.
    reaches = reads | np.eye(len(names), dtype=bool) | (reads.T & (connection == "weak"))
    for _ in range(len(names).bit_length()):
        reaches = reaches @ reaches
    labels = (reaches & reaches.T).argmax(axis=1)
    return [[names[k] for k in np.flatnonzero(labels == label)] for label in dict.fromkeys(labels)]


class _Generic:
    """Values of expressions in which each name and each function call is a random number.

    What cancels here cancels for any constants and on both sides of any switch, and nothing overflows.
    Constants keep their order of magnitude, or a large factor would drown the other terms.
    """

    def __init__(self, count: int, constants: Mapping[str, float], *, exact: bool = False) -> None:
        self._count, self._random = count, np.random.default_rng(0)
        self._drawn: dict[Any, np.ndarray] = {
            sympy.Symbol(name): value * (np.ones(count) if exact else self._random.uniform(0.5, 1.5, count))
            for name, value in constants.items()
        }

    def __call__(self, part: sympy.Expr) -> np.ndarray:
        if part.is_Number:
            return np.full(self._count, float(part))
        if part.is_Add or part.is_Mul:
            return (np.sum if part.is_Add else np.prod)([self(argument) for argument in part.args], axis=0)
        if part.is_Pow and part.exp.is_Integer:
            return self(part.base) ** int(part.exp)
        return self._drawn.setdefault(self._key(part), self._random.uniform(0.1, 0.9, self._count))

    def _key(self, part: sympy.Expr) -> Any:
        """Equal for v/mV/20 and v/(20*mV), which differ in their last digit."""
        if not part.args:
            return f"{float(part):.11g}" if part.is_Number else part
        return part.func, (frozenset if part.is_Add or part.is_Mul else tuple)(map(self._key, part.args))


def _sums_taken_from_one(lines: Sequence[Line], states: Collection[str]) -> Iterator[list[str]]:
    """The a and b of each 1 - a - b, which may be in a larger loop than their own."""
    for line in [line for line in lines if len(line.uses.intersection(states)) > 1]:
        for node in ast.walk(line.tree):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
                names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
                if names <= set(states) and (to_sympy(node) + sum(map(sympy.Symbol, names)) - 1).is_zero:
                    yield [name for name in states if name in names]


def _nearly_conserved_sums(rates: Rates, constants: Mapping[str, float]) -> Iterator[list[str]]:
    """Candidates, from the null space of the rates' values."""
    if len(rates) < 2:
        return
    samples = np.column_stack(list(map(_Generic(3 * len(rates), constants), rates.values())))
    scales = np.linalg.norm(samples, axis=0)
    if not (np.isfinite(scales) & (scales > 0)).all():
        return
    null = scipy.linalg.null_space(samples / scales, rcond=1e-11).T
    if len(null):
        pivots = scipy.linalg.qr(null, pivoting=True)[2][: len(null)]
        for weights, pivot in zip(np.linalg.solve(null[:, pivots], null) / scales, pivots, strict=True):
            yield [name for name, w in zip(rates, weights / weights[pivot], strict=True) if abs(w - 1) < 0.01]


def _as_scheme(states: Sequence[str], rates: Rates, constants: Mapping[str, float]) -> Scheme | None:
    if len(states) < 2:
        return None
    if not all(is_linear(rates[name], states) for name in states):
        generic = _Generic(16, constants)
        return None if _net([generic(rates[name]) for name in states]).any() else Scheme(tuple(states), True)
    transitions = tuple(
        pair for pair, speed in _speeds(states, rates, _Generic(16, constants)).items() if speed.any()
    )
    is_closed = not any(REMAINDER in pair for pair in transitions)
    # Signs do depend on values, as in k*(temperature - 273).
    is_markov = all(
        (speed >= 0).all() for speed in _speeds(states, rates, _Generic(16, constants, exact=True)).values()
    )
    return Scheme(tuple(states), is_closed, transitions, is_markov) if is_closed or is_markov else None


def _speeds(states: Sequence[str], rates: Rates, generic: _Generic) -> dict[tuple[str, str], np.ndarray]:
    """By source and target."""
    speeds = {}
    for source in [*states, REMAINDER]:
        filling = {target: generic(transition_rate(states, rates, source, target)) for target in states}
        # Where 1 - a - b is written out, rates that cancel leave a residue.
        residue = _ROUNDING * np.abs(list(filling.values())).sum(axis=0)
        filling[REMAINDER] = -_net(list(filling.values()))
        for target, speed in filling.items():
            if target != source:
                speeds[source, target] = np.where((speed < 0) & (speed > -residue), 0, speed)
    return speeds


def _net(terms: Sequence[np.ndarray]) -> np.ndarray:
    total = np.sum(terms, axis=0)
    return np.where(np.abs(total) <= _ROUNDING * np.abs(terms).sum(axis=0), 0, total)
