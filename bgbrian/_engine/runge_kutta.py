"""The classical fourth-order step, for states that depend on each other.

Brian2's own `rk4` is the same formula, but takes half a minute to write it out for a large cell.
"""

import sympy

from bgbrian._engine.plan import GroupPlan
from bgbrian._engine.staggered import live_rates
from bgbrian._engine.statements import Statements

GENERAL_METHOD = "runge_kutta"


def step(group: GroupPlan) -> str:
    rates = {sympy.Symbol(name): rate for name, rate in live_rates(group).items()}
    code, (t, dt) = Statements(group.uniform | {"t"}), sympy.symbols("t dt")
    trial = {state: sympy.Symbol(f"_trial_{state}") for state in rates}
    at_trial = {state: rate.xreplace(trial) for state, rate in rates.items()}
    slopes = [dict.fromkeys(rates, sympy.S.Zero)]
    for stage, share in enumerate([0, 0.5, 0.5, 1]):
        code.assign({trial[x]: x + share * dt * slopes[-1][x] for x in rates})
        slopes.append({state: sympy.Symbol(f"_slope{stage}_{state}") for state in rates})
        code.assign({slopes[-1][x]: rate.xreplace({t: t + share * dt}) for x, rate in at_trial.items()})
    _, k1, k2, k3, k4 = slopes
    code.assign({x: x + dt * (k1[x] + 2 * k2[x] + 2 * k3[x] + k4[x]) / 6 for x in rates})
    return code.code
