"""A cell's text, parsed by Brian2 and solved by SciPy. It shares no code with bgbrian."""

import brian2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from scipy.integrate import solve_ivp
from scipy.special import exprel

_NAMES = {name: np.float64(float(unit)) for name, unit in DEFAULT_UNITS.items()} | {"exprel": exprel}
_NAMES |= {name: getattr(np, name) for name in "exp log sqrt sin cos cosh tanh arctan floor pi inf".split()}  # noqa: SIM905
_NAMES["clip"] = lambda x, low, high: min(max(x, low), high)
_MOST_EVALUATIONS = 300_000


class Unsolved(Exception):
    """SciPy gave up, so there is nothing to compare with."""


class SciPyCell:
    """Everything is in SI units. `constants` replaces lines of the text."""

    def __init__(self, text, constants=None):
        equations = brian2.Equations(text)
        self.states, self.constants = sorted(equations.diff_eq_names), dict(constants or {})
        self.paused = np.array(["unless refractory" in equations[name].flags for name in self.states])
        formulas = [one for one in equations.ordered if one.varname in equations.subexpr_names]
        body = [f"{', '.join(self.states)}, = y_"]
        for one in formulas:
            is_given = one.varname in [*self.constants, "I_app"]
            value = f"given_.get('{one.varname}', 0.0)" if is_given else one.expr
            body.append(
                f"{one.varname} = {value}" if one.expr.identifiers else f"{one.varname} = float64({value})"
            )
        rates = ", ".join(str(equations[name].expr) for name in self.states)
        namespace = _NAMES | {"float64": np.float64}
        for name, result in (("rates", f"[{rates}]"), ("lines", "locals()")):
            exec("\n    ".join([f"def {name}(t, y_, given_):", *body, f"return {result}"]), namespace)
        self._rates, self._lines = namespace["rates"], namespace["lines"]

    def lines(self, state, t=0.0):
        return self._lines(t, np.array([state[name] for name in self.states]), self.constants)

    def rates(self, state):
        y = np.array([state[name] for name in self.states])
        return dict(zip(self.states, self._rates(0.0, y, self.constants), strict=True))

    def settled(self, guess, held, scales):
        """The states after a long wait at t = 0, with some of them held."""
        free = np.array([name not in held for name in self.states])
        y = np.array([(guess | held)[name] for name in self.states])
        solution = self._solve(lambda t, y: free * self._rates(0.0, y, self.constants), (0, 300), y, scales)
        return dict(zip(self.states, solution.y[:, -1], strict=True))

    def run(self, start, pieces, times, scales):
        """The states at `times`, and the spikes. A piece is its end, and I_app until then."""
        y, now, free_from = np.array([start[name] for name in self.states]), 0.0, -1.0
        samples, spikes, v = np.full((len(y), len(times)), np.nan), [], self.states.index("v")
        resets = [name for name in self.states if f"{name}_after_spike" in self.lines(start)]
        for end, current in pieces:
            given = self.constants | {"I_app": current}
            while now < end:
                is_paused = now < free_from
                moving = ~(self.paused & is_paused)

                def excess(t, y, given=given):
                    lines = self._lines(t, y, given)
                    # An exponential upstroke outruns the clock's digits. Beyond this it takes under 1 ns.
                    runaway = self._rates(t, y, given)[v] / 1e8 - 0.1 if resets else -np.inf
                    return max(y[v] - lines.get("v_spike", -0.02), runaway)

                excess.direction, excess.terminal = 1, bool(resets)
                fires = bool(resets) and not is_paused and excess(now, y) > 0
                if not fires:
                    solution = self._solve(
                        lambda t, y, given=given, moving=moving: moving * self._rates(t, y, given),
                        (now, min(end, free_from) if is_paused else end),
                        y,
                        scales,
                        events=[] if is_paused else [excess],
                        dense_output=True,
                        max_step=2e-4,
                    )
                    inside = (times >= now) & (times <= solution.t[-1])
                    samples[:, inside] = solution.sol(times[inside]) if inside.any() else 0
                    now, y, fires = solution.t[-1], solution.y[:, -1].copy(), solution.status == 1
                    spikes += [] if resets else list(solution.t_events[0])
                if fires:
                    lines = self._lines(now, y, given)
                    spikes.append(now)
                    y = np.array([lines[f"{k}_after_spike" if k in resets else k] for k in self.states])
                    free_from = now + lines.get("refractory_period", 0)
        return dict(zip(self.states, samples, strict=True)), np.array(spikes)

    def _solve(self, rates, span, y, scales, **options):
        evaluations = iter(range(_MOST_EVALUATIONS))

        def counted(t, y):
            if next(evaluations, None) is None:
                raise Unsolved("too many steps")
            return rates(t, y)

        tolerances = {"rtol": 1e-8, "atol": [1e-9 * scales[name] for name in self.states]}
        with np.errstate(all="ignore"):
            for method in ("LSODA", "Radau"):
                try:
                    solution = solve_ivp(counted, span, y, method, **tolerances, **options)
                except ValueError:
                    continue
                if solution.success and np.isfinite(solution.y).all():
                    return solution
        raise Unsolved("no finite solution")
