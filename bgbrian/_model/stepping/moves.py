"""How far each kind of state moves in a step, with all else held at the middle of the move.

Every move is the trapezoid rule on the linearised equations. Where a state is too fast for the step that rule
would ring, so there, and only there, it leans towards implicit Euler.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import sympy
from sympy import oo

from bgbrian._model.functions import clip, derivative, quotient
from bgbrian._model.stepping.elimination import solve
from bgbrian._model.stepping.statements import Statements, is_costly
from bgbrian._model.structure import REMAINDER, Rates, Scheme, transition_rate
from bgbrian._model.symbolic import is_linear, names_in

DT = sympy.Symbol("dt")
Changes = dict[str, sympy.Expr]


@dataclass(frozen=True)
class VoltageMove:
    """`euler` is what Euler's method would add to v, and `z` is the step times the slope of dv/dt.

    `gating` is the part of that slope which comes from currents that follow v at once. `gains` are the
    derivatives of v's change by the inputs.
    """

    changes: Changes
    euler: sympy.Expr
    z: sympy.Expr
    gating: sympy.Expr
    gains: Changes


def for_share(rate: sympy.Expr, share: sympy.Expr, white: Collection[str]) -> sympy.Expr:
    """The rate that does in a step what `rate` does in a share of one. `white` names the draws behind xi."""
    drift, noise = _drift_and_noise(rate, white)
    return share * drift + sympy.sqrt(share) * noise


def move_block(
    code: Statements,
    rates: Rates,
    schemes: Sequence[Scheme],
    white: Collection[str],
    kicks: Mapping[str, sympy.Expr] | None = None,
) -> Changes:
    """`rates` are those of one gate, or of states that read each other.

    `kicks` are added to states in the middle of the move. As a part of the rule they keep their exact charge.
    """
    kicks = kicks or {}
    kicked = {name: rate + kicks[name] / DT if name in kicks else rate for name, rate in rates.items()}
    if len(rates) == 1:
        return {name: _move_gate(code, name, rate, white) for name, rate in kicked.items()}
    inside = [scheme for scheme in schemes if scheme.transitions and scheme.states[0] in rates]
    is_noisy = not names_in(*rates.values()).isdisjoint(white)
    if inside and len(inside[0].states) == len(rates) and not is_noisy:
        return _move_scheme(code, inside[0], rates, kicks)
    changes = _move_coupled(code, kicked, damped=not is_noisy)
    for scheme in inside:
        is_closed_off = names_in(*(rates[name] for name in scheme.states)).isdisjoint(white)
        if scheme.is_markov and is_closed_off and kicks.keys().isdisjoint(scheme.states):
            changes |= _kept_positive(code, scheme, changes)
    return changes


def move_voltages(
    code: Statements, rates: Rates, white: Collection[str], inputs: Sequence[str] = ()
) -> VoltageMove:
    """Conductances that follow a voltage at once enter through their slope.

    It also finds how v's change depends on each of the constants in `inputs`.
    """
    terms: dict[tuple[str, str], sympy.Expr] = {}
    for name, rate in rates.items():
        voltage, held = sympy.symbols([name, "_held"])
        drift, noise = _drift_and_noise(rate, white)
        split = drift.replace(partial(is_costly, voltage=name), lambda part: part.xreplace({voltage: held}))  # noqa: B023
        terms[name, "bg_drift"], terms[name, "bg_noise"] = drift, noise
        for label, by in (("bg_ohmic", voltage), ("bg_gating", held)):
            terms[name, label] = derivative(split, by).xreplace({held: voltage})
        for other in rates:
            if other != name and other in names_in(drift):
                terms[name, other] = derivative(drift, sympy.Symbol(other))
    terms = code.let_each("term", {key: DT * code.look_up(term) for key, term in terms.items()})

    # The axial currents are damped apart from the membrane's, which keeps the charge and the second order.
    pairs = [key for key in terms if key[1] in rates]
    axial = code.let_each("axial", {(i, j): clip(terms[i, j], 0, -terms[i, "bg_ohmic"]) for i, j in pairs})
    axial = {pair: clip(weight, 0, oo) for pair, weight in axial.items()}
    implicit = code.let_each(
        "implicit", {(i, j): _implicit(axial[i, j] + axial.get((j, i), 0)) for i, j in pairs}
    )
    diagonal, right = {}, {}
    for name in rates:
        neighbours = [pair for pair in pairs if pair[0] == name]
        ohmic = terms[name, "bg_ohmic"] + sum(axial[pair] for pair in neighbours)
        z = code.let("z", ohmic + terms[name, "bg_gating"])
        divisor = code.let("divisor", clip(divisor_of(z), -ohmic, oo))  # never past a reversal potential
        diagonal[name] = divisor + sum(implicit[pair] * axial[pair] for pair in neighbours)
        right[name] = terms[name, "bg_drift"] + terms[name, "bg_noise"] * _noise_gain(z, divisor)
    coupling = code.let_each("coupling", {pair: implicit[pair] * terms[pair] for pair in pairs})

    def solved(right: Changes) -> Changes:
        if len(rates) == 1:
            return {"v": code.let("change", quotient(right["v"], diagonal["v"]))}
        return solve(code, diagonal, coupling, right)

    def pushed_by(name: str) -> Changes:
        return {key: DT * code.look_up(derivative(rate, sympy.Symbol(name))) for key, rate in rates.items()}

    gating, changes = terms["v", "bg_gating"], solved(right)
    gains = {name: solved(pushed_by(name))["v"] for name in inputs}
    return VoltageMove(changes, right["v"], terms["v", "bg_ohmic"] + gating, gating, gains)


def _drift_and_noise(rate: sympy.Expr, white: Collection[str]) -> tuple[sympy.Expr, sympy.Expr]:
    draws = [sympy.Symbol(name) for name in white if name in names_in(rate)]
    noise = sum((draw * rate.diff(draw) for draw in draws), sympy.S.Zero)
    return rate.xreplace(dict.fromkeys(draws, sympy.S.Zero)), noise


def divisor_of(z: sympy.Expr) -> sympy.Expr:
    """The trapezoid rule's, without its pole on an upstroke. A state faster than half a step goes steady."""
    return clip(clip(1 - z / 2, 0.5, oo), -z, oo)


def _noise_gain(z: sympy.Expr, divisor: sympy.Expr) -> sympy.Expr:
    """1 under the trapezoid rule, whose stationary variance is exact. It keeps that so under the bounds."""
    return sympy.sqrt(clip(divisor + z / 2, 1, oo))


def _implicit(speed: sympy.Expr) -> sympy.Expr:
    """The weight of the step's end: 1/2, or as much more as keeps a decay of this speed from ringing."""
    return 1 - 1 / clip(speed, 2, oo)


def _move_gate(code: Statements, name: str, rate: sympy.Expr, white: Collection[str]) -> sympy.Expr:
    """The trapezoid rule lags a moving v by just the gate's time constant. The exact solution lags more."""
    gate = sympy.Symbol(name)
    drift, noise = _drift_and_noise(rate, white)
    slope = derivative(drift, gate)
    if is_linear(drift, [name]) and any(table.can_hold(slope) for table in code.tables):
        z = DT * slope
        weight = DT / divisor_of(z)
        gain, loss = (code.look_up(weight * part, whole=True) for part in (drift.xreplace({gate: 0}), slope))
        kick = code.look_up(weight * _noise_gain(z, divisor_of(z)), whole=True) if noise != 0 else 0
        return code.let("change", gain + loss * gate + kick * noise)
    terms = code.let_each("term", {"euler": DT * code.look_up(drift), "z": DT * code.look_up(slope)})
    divisor = code.let("divisor", divisor_of(terms["z"]))
    return code.let("change", (terms["euler"] + DT * noise * _noise_gain(terms["z"], divisor)) / divisor)


def _move_scheme(code: Statements, scheme: Scheme, rates: Rates, kicks: Mapping[str, sympy.Expr]) -> Changes:
    """Each transition takes half its flow from the old occupancy, but never more than there is.

    The rest comes from the new one. So no state goes negative, and slow transitions stay second order
    beside fast ones.
    """
    old = {name: sympy.Symbol(name) for name in scheme.states}
    occupancy = old if scheme.is_closed else old | {REMAINDER: code.let("remainder", 1 - sum(old.values()))}
    voltages = [sympy.Symbol(table.voltage) for table in code.tables]
    speeds = {}
    for source, target in scheme.transitions:
        rate = transition_rate(scheme.states, rates, source, target)
        factor, by_voltage = rate.as_independent(*voltages, as_Add=False) if voltages else (1, rate)
        speeds[source, target] = DT * factor * code.look_up(by_voltage, whole=True)  # 4*a and 3*a share a
    speeds = code.let_each("speed", speeds)
    exits = {name: sum(source == name for source, _ in speeds) for name in occupancy}
    most = {name: (1 - 1e-9) / max(count, 1) for name, count in exits.items()}
    explicit = code.let_each("explicit", {k: clip(speed / 2, -oo, most[k[0]]) for k, speed in speeds.items()})
    flows = code.let_each("flow", {k: share * occupancy[k[0]] for k, share in explicit.items()})
    coupling = code.let_each("coupling", {(to, of): speeds[of, to] - explicit[of, to] for of, to in speeds})
    added = {**kicks, REMAINDER: -sum(kicks.values())}
    right = {name: share + added.get(name, 0) for name, share in occupancy.items()}
    for (source, target), flow in flows.items():
        right[source] -= flow
        right[target] += flow
    new = solve(code, dict.fromkeys(occupancy, sympy.S.One), coupling, right, conserving=True)
    return code.let_each("change", {name: new[name] - old[name] for name in old})


def _move_coupled(code: Statements, rates: Rates, *, damped: bool) -> Changes:
    """Damping goes by the state that is read, which keeps every total that the equations conserve.

    Without it the stationary covariance under noise is exact.
    """
    terms = {(i, ""): rate for i, rate in rates.items()}
    for i, rate in rates.items():
        terms |= {(i, j): derivative(rate, sympy.Symbol(j)) for j in rates if j == i or j in names_in(rate)}
    terms = code.let_each("term", {key: DT * code.look_up(term) for key, term in terms.items()})
    implicit = code.let_each("implicit", {j: _implicit(-terms[j, j]) if damped else 0.5 for j in rates})
    diagonal = {j: 1 - implicit[j] * terms[j, j] for j in rates}
    pairs = [(i, j) for (i, j), term in terms.items() if j not in ("", i) and term != 0]
    coupling = code.let_each("coupling", {(i, j): implicit[j] * terms[i, j] for i, j in pairs})
    return solve(code, diagonal, coupling, {i: terms[i, ""] for i in rates})


def _kept_positive(code: Statements, scheme: Scheme, changes: Mapping[str, sympy.Expr]) -> Changes:
    """For a scheme in a loop with other states, whose linearised move may overshoot zero."""
    old = {name: sympy.Symbol(name) for name in scheme.states}
    new = {name: state + changes[name] for name, state in old.items()}
    if not scheme.is_closed:
        old[REMAINDER], new[REMAINDER] = 1 - sum(old.values()), 1 - sum(new.values())
    lowest = code.let("lowest", sum(clip(state, -oo, 0) for state in old.values()))  # 0, unless they start so
    above = code.let_each("above", {name: clip(state - lowest, 0, oo) for name, state in new.items()})
    room = sum(old.values()) - len(old) * lowest
    scale = code.let("scale", room / clip(sum(above.values()), 1e-300, oo))
    return code.let_each("change", {name: lowest + scale * above[name] - old[name] for name in scheme.states})
