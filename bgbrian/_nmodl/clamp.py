"""An equation file under voltage clamp, solved by SciPy in double precision and SI units."""

import ast
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import brian2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from scipy.integrate import solve_ivp

from bgbrian._messages import SimulationError
from bgbrian._nmodl.expressions import FUNCTIONS
from bgbrian._nmodl.states import coupled_blocks

_BUILT_IN = {
    **{name: np.float64(unit) for name, unit in DEFAULT_UNITS.items()},
    **FUNCTIONS,
    "int": lambda condition: np.float64(1) * condition,
    "inf": np.inf,
    "bg_And": np.logical_and,
    "bg_Or": np.logical_or,
}
_SETTLING_S = 1e4


class Equations:
    """`held` gives v, and any lines whose values are imposed in place of their formulas."""

    def __init__(self, text: str) -> None:
        lines = [line for line in brian2.Equations(text).ordered if line.varname != "v"]
        self._formulas = {line.varname: _compiled(line) for line in lines if line.type == "subexpression"}
        self._rates = {line.varname: _compiled(line) for line in lines if line.type != "subexpression"}
        self.states = list(self._rates)
        self._reads: dict[str, set[str]] = {}
        for line in lines:
            through = (self._reads[name] for name in line.identifiers if name in self._formulas)
            self._reads[line.varname] = set(line.identifiers).union(*through)

    def evaluate(self, held: Mapping[str, Any]) -> dict[str, Any]:
        """Every line. A state's rate is under its name with a prime."""
        values = dict(held)
        with np.errstate(all="ignore"):
            for name, code in self._formulas.items():
                if name not in held:
                    values[name] = np.float64(eval(code, _BUILT_IN, values))
            return values | {f"{name}'": eval(code, _BUILT_IN, values) for name, code in self._rates.items()}

    def start(self, held: Mapping[str, float]) -> dict[str, float]:
        """By the manual's rule: a state without an `_initial` line is steady, and a conserved sum is 1."""
        blocks = coupled_blocks({name: self._reads[name] for name in self.states})
        uneven = {name: 1e-4 * (index + 1) for index, name in enumerate(self.states)}
        values = self.evaluate({**held, **uneven})
        state = dict(uneven)
        for block in blocks:
            rates = [values[f"{name}'"] for name in block]
            if abs(sum(rates)) <= 1e-9 * sum(map(abs, rates)):
                state |= dict.fromkeys(block, 1 / len(block))
        stated = [name for name in self.states if f"{name}_initial" in self._formulas]
        free = [name for name in self.states if name not in stated]
        for _ in range(2):  # a start may read a state that settles
            values = self.evaluate({**held, **state})
            state |= {name: float(values[f"{name}_initial"]) for name in stated}
            settled = self._solve(free, {**held, **state}, [_SETTLING_S])
            state |= {name: float(course[-1]) for name, course in settled.items()}
        return state

    def follow(
        self, held: Mapping[str, float], state: Mapping[str, float], times_s: Sequence[float]
    ) -> dict[str, Any]:
        """Every line at each time after `state`."""
        return self.evaluate({**held, **self._solve(self.states, {**held, **state}, times_s)})

    def _solve(
        self, names: Sequence[str], values: Mapping[str, float], times_s: Sequence[float]
    ) -> dict[str, Any]:
        if not names:
            return {}

        # Under the clamp most formulas stand still, and are computed once.
        values = {name: np.float64(value) for name, value in values.items()}
        fixed = {
            name: value
            for name, value in self.evaluate(values).items()
            if name in values or (name in self._formulas and self._reads[name].isdisjoint(names))
        }

        def rates(time: float, state: np.ndarray) -> list[float]:
            lines = self.evaluate(fixed | dict(zip(names, state, strict=True)))
            return [lines[f"{name}'"] for name in names]

        start = [values[name] for name in names]
        if not np.isfinite(rates(0, np.array(start))).all():
            raise SimulationError(f"The imported rates are not finite at {values['v'] * 1e3:g} mV.")
        solution = solve_ivp(rates, (0, times_s[-1]), start, "LSODA", times_s, rtol=1e-8, atol=1e-13)
        if not solution.success:
            raise SimulationError(f"SciPy could not solve the imported equations: {solution.message}")
        return dict(zip(names, solution.y, strict=True))


class _InNumPy(ast.NodeTransformer):
    """Python's `and` takes no arrays, and its own numbers raise where NumPy's become NaN."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        function = ast.Name(f"bg_{type(node.op).__name__}", ast.Load())
        return reduce(lambda *pair: ast.Call(function, list(pair), []), map(self.visit, node.values))

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        name = f"bg_number_{node.value!r}"
        _BUILT_IN[name] = np.float64(name.removeprefix("bg_number_"))
        return ast.Name(name, ast.Load())


def _compiled(line: Any) -> Any:
    tree = _InNumPy().visit(ast.parse(line.expr.code.strip(), mode="eval"))
    return compile(ast.fix_missing_locations(tree), line.varname, "eval")
