"""Finding out, before a run, whether single precision will do for a population.

One step is worked through in NumPy for a sample of conditions and states: once exactly, and once with every
operation rounded as the compiled program rounds it.
"""

import ast
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from bgbrian._engine import staggered
from bgbrian._engine.plan import GroupPlan, input_name
from bgbrian._model.as_written import evaluate

_CONDITIONS, _STATES_EACH = 24, 24
_TOLERANCE = 1e-3  # of a state's change in one step
_LARGEST_EXP = np.exp(70.0)  # as in vector_math.h
_FEW_BINS = 0.01  # volt. A cell that lives within this, as one without units does, is too fine for a table
_SINGLE = np.finfo(np.float32)

Values = Mapping[str, np.ndarray]


def single_will_do(group: GroupPlan, values: Values, clamp: Callable[[Values], Values], dt: float) -> bool:
    """`values` hold the constants and the start. `clamp` gives the steady states for constants and a v."""
    if "v_spike" in values and max(np.abs(values[name]).max() for name in ("v", "v_spike")) < _FEW_BINS:
        return False
    step = staggered.derive(group, compiled=True)
    with np.errstate(all="ignore"):
        sample = _sample(group, values, clamp) | {"dt": np.array(dt), "t": np.array(0.01)}
        exact, rounded = (_outcomes(group, step, sample, rounding) for rounding in (False, True))
        # Rounding a state is harmless, as the engine carries the error. This is what it may explain.
        slack = dict.fromkeys(exact, 0.0)
        for seed in range(2):
            signs = np.random.default_rng(seed).choice([-1, 1], (len(group.rates), *sample["v"].shape))
            nudged = {
                name: sample[name] * (1 + 4e-7 * sign) for name, sign in zip(group.rates, signs, strict=True)
            }
            for name, value in _outcomes(group, step, sample | nudged, False).items():
                slack[name] = np.fmax(slack[name], np.abs(value - exact[name]))
        for name, value in exact.items():
            size = np.abs(np.where(np.isfinite(value), value, 0))
            allowed = _TOLERANCE * (size + 0.01 * size.mean(axis=-1, keepdims=True)) + slack[name] + 1e-30
            if (np.isfinite(value) & ~(np.abs(rounded[name] - value) <= allowed)).any():
                return False
    return True


def _sample(group: GroupPlan, values: Values, clamp: Callable[[Values], Values]) -> dict[str, np.ndarray]:
    """With the axes (condition, state). It takes in the extremes of every swept constant."""
    random = np.random.default_rng(0)
    names = [*group.constants, *group.states]
    shape = np.broadcast_shapes(*(values[name].shape for name in names))
    flat = {name: np.broadcast_to(values[name], shape).flat for name in names}
    swept = [np.broadcast_to(values[name], shape) for name in sorted(group.per_cell)]
    extremes = [extreme(array) for array in swept for extreme in (np.argmin, np.argmax)]
    picks = np.unique([*extremes, *random.integers(np.prod(shape), size=_CONDITIONS)])
    sample = {name: flat[name][picks if name not in group.uniform else [0]][:, None] for name in names}
    size = (len(picks), _STATES_EACH)

    def voltages() -> np.ndarray:
        """From below the start up to the peak of a spike."""
        highest = sample["v"] + 0.12
        if "v" in group.spiking.reset:
            highest = sample.get("v_spike", sample["v"] + 0.02)
        return sample["v"] - 0.04 + random.random(size) * (highest - sample["v"] + 0.04)

    steady = clamp({name: sample[name] for name in group.constants} | {"v": voltages()})
    states = {"v": voltages()}
    for name in [name for name in group.rates if name != "v"]:
        blend = random.random(size) ** 2
        state = np.where(
            np.isfinite(steady[name]), steady[name] * blend + sample[name] * (1 - blend), sample[name]
        )
        states[name] = np.where(state == 0, random.random(size), state) if group.units[name] == "1" else state
    changing = {input_name(name) for name in group.all_inputs} | {draw.name for draw in group.draws}
    states |= {name: random.random(size) for name in sorted(changing) if group.units[name] == "1"}
    return sample | {name: state.astype(np.float32).astype(float) for name, state in states.items()}


def _outcomes(
    group: GroupPlan, step: staggered.Step, sample: Values, rounding: bool
) -> dict[str, np.ndarray]:
    """Each state's change, and each probe's value."""
    known: dict[str, np.ndarray] = defaultdict(lambda: np.array(0.0), sample)
    known["bg_sample_every"] = np.array(1.0)
    if rounding and step.voltages.single_precision:
        known |= {name: _rounded(None, known[name]) for name in group.per_cell}
    loops = [*(staggered.Loop(table.code, False) for table in step.tables), *step.gates, step.voltages]
    for loop in loops:
        for name, expression in _parsed(loop.code):
            if rounding and loop.single_precision and not name.startswith("_hoisted"):
                known[name] = evaluate(expression, known.__getitem__, _rounded)
            else:
                known[name] = evaluate(expression, known.__getitem__)
            if rounding and name.startswith("bg_column"):
                known[name] = _rounded(None, known[name])
    changes = {name: known[name] - sample[name] + known[f"bg_carry_{name}"] for name in group.rates}
    probes = {name: known[name] for name in known if name.startswith("_recorded")}
    return {name: np.broadcast_to(value, sample["v"].shape) for name, value in (changes | probes).items()}


@lru_cache(maxsize=64)
def _parsed(code: str) -> list[tuple[str, ast.expr]]:
    assignments = [line for line in ast.parse(code).body if isinstance(line, ast.Assign)]
    return [(ast.unparse(line.targets[0]), line.value) for line in assignments]


def _rounded(node: ast.expr | None, value: np.ndarray) -> np.ndarray:
    is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
    if is_power or (
        isinstance(node, ast.Call) and ast.unparse(node.func) in ("exp", "exprel", "cosh", "sinh")
    ):
        value = np.clip(value, -_LARGEST_EXP, _LARGEST_EXP)
    return np.where(np.abs(value) < _SINGLE.tiny, 0, value).astype(np.float32).astype(float)
