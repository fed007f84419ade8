"""References that share no code with the engine: Brian2's parsing of the text, and SciPy's stiff solver."""

import brian2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from scipy.integrate import solve_ivp
from scipy.special import exprel

_NAMES = {name: float(unit) for name, unit in DEFAULT_UNITS.items()} | {
    "exprel": exprel,
    "clip": np.clip,
    "pi": np.pi,
}
_NAMES |= {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "cosh", "tanh")}


def right_side(text):
    """The state names of Brian2 equations, and their derivatives as f(t, y, overrides) in SI units."""
    equations = brian2.Equations(text)
    states = sorted(equations.diff_eq_names)
    formulas = [one for one in equations.ordered if one.varname in equations.subexpr_names]
    body = [f"{one.varname} = overrides.get('{one.varname}', {one.expr})" for one in formulas]
    body = [
        f"{', '.join(states)}, = y",
        *body,
        f"return [{', '.join(str(equations[name].expr) for name in states)}]",
    ]
    namespace = dict(_NAMES)
    exec("def f(t, y, overrides):\n    " + "\n    ".join(body), namespace)
    return states, namespace["f"]


def solve(text, start, pieces, voltages=("v",), threshold=-0.02):
    """Each voltage's spikes in ms. A piece is (its end in ms, constants in SI, states set at its start)."""
    states, f = right_side(text)
    y, now = np.array([start[name] for name in states], float), 0.0

    def crossing(name):
        def event(t, y, overrides):
            return y[states.index(name)] - threshold

        event.direction = 1
        return event

    spikes = [[] for _ in voltages]
    for end_ms, overrides, resets in pieces:
        for name, value in resets.items():
            y[states.index(name)] = value
        if end_ms / 1e3 > now:
            events = [crossing(name) for name in voltages]
            solution = solve_ivp(
                f, (now, end_ms / 1e3), y, "LSODA", args=(overrides,), events=events, rtol=1e-9, atol=1e-12
            )
            assert solution.success
            y, now = solution.y[:, -1].copy(), end_ms / 1e3
            for own, times in zip(spikes, solution.t_events, strict=True):
                own.extend(1e3 * times)
    return [np.array(own) for own in spikes]


def settled(text, v, **held):
    """The states after a long clamp at the voltage `v`."""
    states, f = right_side(text)
    free = np.array([name != "v" for name in states])
    y = np.array([v if name == "v" else held.get(name, 1e-4) for name in states])
    solution = solve_ivp(lambda t, y: free * f(t, y, {}), (0, 200), y, "Radau", rtol=1e-9, atol=1e-13)
    return dict(zip(states, solution.y[:, -1], strict=True))


def distances(reference, times):
    """From each reference spike to the nearest of `times`."""
    return np.abs(np.subtract.outer(reference, times)).min(axis=1)
