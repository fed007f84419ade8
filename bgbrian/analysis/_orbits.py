"""Branches of periodic orbits, free or forced, and the first orbit to start one from."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import sympy
import xarray as xr

from bgbrian._messages import InputError
from bgbrian._model.model import Model
from bgbrian._model.steady import starting_state
from bgbrian._model.units import parse_unit
from bgbrian._signals.stimuli import Sine
from bgbrian._signals.times import require_positive
from bgbrian.analysis._arclength import NoConvergence, Path, Point, correct, follow, labelled
from bgbrian.analysis._collocation import Orbits, better_mesh, interpolate, orbit_on, phases
from bgbrian.analysis._equilibria import require_autonomous
from bgbrian.analysis._vector_field import (
    PHASE,
    Interval,
    VectorField,
    rates_of,
    refuse_resets,
    require_model,
    smoothed,
    with_parameter,
)

_FIRST_AMPLITUDE = 1e-3  # of the orbit next to a Hopf point, in scaled states
_SETTLING_CYCLES = 200  # enough at any frequency, as Newton's method does the rest
_PROFILE = np.linspace(0, 1, 257)


def follow_orbits(
    model: Model,
    parameter: str,
    start: Any,
    stop: Any,
    *,
    hopf: xr.Dataset | None = None,
    settle_ms: float = 2000,
    max_period_ms: float = 5000,
    max_steps: int = 500,
) -> xr.Dataset:
    """Follow periodic orbits, stable or not, through folds, until they leave the interval or end.

    The branch begins at `hopf`, one point of a result of `follow_equilibria`, or else on the orbit that the
    cell reaches within `settle_ms` at `parameter = start`. Along `point`, the result has `parameter`,
    `period`, `v_min`, `v_max`, `stable`, `bifurcation` ("fold", "period doubling", "torus" or ""), the
    Floquet `multipliers` without the trivial one, and `v` over the `phase`.
    """
    require_positive(settle_ms=settle_ms, max_period_ms=max_period_ms)
    model, interval = with_parameter(model, parameter, start, stop)
    refuse_resets(model, "Following orbits")
    rates = {name: smoothed(rate) for name, rate in rates_of(model, {parameter}).items()}
    require_autonomous(model, rates)
    if len(rates) < 2:
        raise InputError("A cell with v as its only state has no periodic orbits.")
    state = _start(model, interval) if hopf is None else _hopf_state(hopf, parameter, list(rates))
    problem = Orbits(VectorField.around(model, rates, interval, state), interval, longest_ms=max_period_ms)
    x = problem.field.scaled(state)
    if hopf is None:
        first = _free_orbit(problem, x, settle_ms)
    else:
        first = _orbit_near_hopf(problem, x, float(hopf.parameter))
    return _labelled(problem, follow(problem, first, max_steps))


def follow_forced_orbits(
    model: Model,
    parameter: str,
    start: Any,
    stop: Any,
    *,
    inputs: Mapping[str, Sine] | None = None,
    period_ms: float | None = None,
    cycles: int = 1,
    settle_ms: float = 2000,
    until_unstable: bool = False,
    max_steps: int = 500,
) -> xr.Dataset:
    """Follow the response that repeats every `cycles` periods of a forcing. See `follow_orbits`.

    Either `inputs` adds a `Sine` to one constant, whose "amplitude" or "frequency_hz" can then be the
    parameter too, or the equations hold the time t themselves and repeat after `period_ms`.
    """
    require_positive(settle_ms=settle_ms, cycles=cycles)
    require_model(model)
    refuse_resets(model, "Following orbits")
    if (period_ms is None) == (not inputs) or cycles != int(cycles):
        raise InputError("Give either inputs or period_ms, and a whole number of cycles.")
    if inputs:
        problem, state = _sine_forced(model, parameter, start, stop, inputs, cycles)
    else:
        assert period_ms is not None
        require_positive(period_ms=period_ms)
        model, interval = with_parameter(model, parameter, start, stop)
        time, state = {sympy.Symbol("t"): 1e-3 * cycles * period_ms * PHASE}, _start(model, interval)
        rates = {name: smoothed(rate).xreplace(time) for name, rate in rates_of(model, {parameter}).items()}
        field = VectorField.around(model, rates, interval, state)
        problem = Orbits(field, interval, lambda p: (math.log(cycles * period_ms), 0))
        ends = [field(field.scaled(state), 0.5, np.add(shift, 0.37))[0] for shift in (0, 1)]
        if not np.allclose(ends[0], ends[1], rtol=1e-4):
            raise InputError(f"The equations do not repeat after period_ms = {period_ms:g}.")
    first = _forced_orbit(problem, problem.field.scaled(state), settle_ms)
    return _labelled(problem, follow(problem, first, max_steps, until_unstable=until_unstable))


def _sine_forced(
    model: Model, parameter: str, start: Any, stop: Any, inputs: Mapping[str, Sine], cycles: int
) -> tuple[Orbits, dict[str, np.ndarray]]:
    (driven, sine), *others = inputs.items()
    if others or not isinstance(sine, Sine):
        raise InputError("inputs takes one Sine. Write any other forcing into the model, and give period_ms.")
    unit = model._constant(driven).unit
    of_sine = {} if parameter in model._by_name else {"amplitude": unit, "frequency_hz": parse_unit("Hz")}
    if parameter in of_sine:
        interval = Interval.parse(parameter, of_sine[parameter], start, stop)
    else:
        model, interval = with_parameter(model, parameter, start, stop)
    sweeps_frequency = bool(of_sine) and parameter == "frequency_hz"
    if sweeps_frequency:
        require_positive(frequency_hz=min(interval.start, interval.stop))

    def period(p: float) -> tuple[float, float]:
        if not sweeps_frequency:
            return math.log(1e3 * cycles / sine.frequency_hz), 0
        return np.log(1e3 * cycles / interval.value(p)), (interval.start - interval.stop) / interval.value(p)

    sweeps_amplitude = bool(of_sine) and parameter == "amplitude"
    amplitude = sympy.Symbol(parameter) if sweeps_amplitude else sine.amplitude * unit.in_si
    constant, rates = sympy.Symbol(driven), rates_of(model, {parameter, driven})
    require_autonomous(model, rates)
    forcing = {constant: constant + amplitude * sympy.sin(2 * math.pi * cycles * PHASE + sine.phase)}
    rates = {name: smoothed(rate).xreplace(forcing) for name, rate in rates.items()}
    state = _start(model, interval)
    return Orbits(VectorField.around(model, rates, interval, state), interval, period), state


def _start(model: Model, interval: Interval) -> dict[str, np.ndarray]:
    return starting_state(model._lines, model._values | {interval.name: interval.in_si(0)})


def _hopf_state(hopf: xr.Dataset, parameter: str, states: list[str]) -> dict[str, float]:
    if not (isinstance(hopf, xr.Dataset) and "state" in hopf and hopf.bifurcation.values.tolist() == "hopf"):
        raise InputError("hopf must be one Hopf point of follow_equilibria, such as branch.sel(point=12).")
    if hopf.parameter.long_name != parameter or hopf["variable"].values.tolist() != states:
        raise InputError("The Hopf point comes from another model or parameter.")
    return dict(zip(states, hopf.state.values, strict=True))


def _orbit_near_hopf(problem: Orbits, x: np.ndarray, value: float) -> Point:
    interval = problem.interval
    p = (value - interval.start) / (interval.stop - interval.start)
    if not 0 < p < 1:
        raise InputError(f"The Hopf point at {interval.describe(p)} is outside the interval.")
    eigenvalues, vectors = np.linalg.eig(problem.field(x, p)[1][:, :-2])
    critical = np.argmin(np.where(eigenvalues.imag > 0, abs(eigenvalues.real), np.inf))
    mesh = np.linspace(0, 1, 21)
    wave = (np.exp(2j * np.pi * phases(mesh))[..., None] * vectors[:, critical]).real
    guess = orbit_on(mesh, x + _FIRST_AMPLITUDE * wave, np.log(2 * np.pi / eigenvalues[critical].imag), p)
    try:
        return correct(problem, replace(guess, tangent=np.append(wave, [0, 0])), patience=3)
    except NoConvergence:
        raise InputError(f"No orbit was found next to the Hopf point at {interval.describe(p)}.") from None


def _transient(problem: Orbits, x: np.ndarray, duration_ms: float, period_ms: float, dense: bool) -> Any:
    """Only a first guess for Newton's method, so it need not be accurate."""
    rates = problem.field.at(0)
    try:
        solution = scipy.integrate.solve_ivp(
            lambda t, x: rates(x, t / period_ms), (0, duration_ms), x, "LSODA",
            dense_output=dense, rtol=1e-5, atol=1e-7, max_step=period_ms / 8,
        )  # fmt: skip
    except (ArithmeticError, ValueError):
        solution = None
    if solution is None or not solution.success or not np.isfinite(solution.y).all():
        raise InputError(f"The cell diverges at {problem.interval.describe(0)}. Check its constants.")
    return solution


def _free_orbit(problem: Orbits, x: np.ndarray, settle_ms: float) -> Point:
    x = _transient(problem, x, settle_ms / 2, settle_ms, dense=False).y[:, -1]
    solution = _transient(problem, x, settle_ms / 2, settle_ms, dense=True)
    v = solution.y[0] - (solution.y[0].min() + solution.y[0].max()) / 2
    (rises,) = np.nonzero((v[:-1] < 0) & (v[1:] >= 0))
    if len(rises) < 2 or v.max() < _FIRST_AMPLITUDE:
        raise InputError(
            f"The cell does not oscillate at {problem.interval.describe(0)} in the second half of "
            f"settle_ms = {settle_ms:g}. Start where it does, wait longer, or start from a Hopf point."
        )
    times = solution.t[rises] - v[rises] * np.diff(solution.t)[rises] / np.diff(v)[rises]
    # A burst returns to the same state only after all of its spikes.
    gaps = np.linalg.norm(solution.sol(times[:-1]) - solution.sol(times[-1:]), axis=0)
    begin = times[np.nonzero(gaps <= 2 * gaps.min() + 1e-3)[0][-1]]
    return _polished(problem, solution, begin, times[-1] - begin)


def _forced_orbit(problem: Orbits, x: np.ndarray, settle_ms: float) -> Point:
    assert problem.forced_period
    period = math.exp(problem.forced_period(0)[0])
    settling = period * min(math.ceil(settle_ms / period), _SETTLING_CYCLES)
    x = _transient(problem, x, settling, period, dense=False).y[:, -1]
    return _polished(problem, _transient(problem, x, period, period, dense=True), 0, period)


def _polished(problem: Orbits, solution: Any, begin: float, period: float) -> Point:
    def sampled(mesh: np.ndarray) -> Point:
        x = solution.sol(begin + period * phases(mesh).ravel()).T.reshape(*phases(mesh).shape, -1)
        x -= phases(mesh)[..., None] * (solution.sol(begin + period) - solution.sol(begin))  # close the loop
        return orbit_on(mesh, x, 0 if problem.forced_period else math.log(period), 0)

    steps = (solution.t - begin) / period
    mesh = np.union1d(steps[(steps > 0) & (steps < 0.999)][::4], [0, 1])
    try:
        guess = sampled(better_mesh(sampled(mesh)))
        rough = correct(problem, guess, hold_parameter=True, patience=5)
        return correct(problem, problem.adapt(rough), hold_parameter=True, patience=2)
    except NoConvergence:
        advice = "Try more cycles, " if problem.forced_period else "Try "
        raise InputError(
            f"The cell settles on no periodic orbit at {problem.interval.describe(0)}. "
            f"{advice}a longer settle_ms, or another start."
        ) from None


def _labelled(problem: Orbits, path: Path) -> xr.Dataset:
    def voltage(point: Point, at: np.ndarray) -> np.ndarray:
        return 1e3 * problem.field.scales[0] * interpolate(point.u, point.mesh, at)[..., 0]

    points, mv = path.points, {"units": "mV"}
    fine = [voltage(point, phases(point.mesh, np.linspace(0, 1, 17))) for point in points]
    with np.errstate(all="ignore"):
        multipliers = np.exp([point.exponents for point in points])
    return labelled(
        path,
        problem.interval,
        period=("point", list(map(problem.period, points)), {"units": "ms"}),
        v_min=("point", [v.min() for v in fine], mv),
        v_max=("point", [v.max() for v in fine], mv),
        multipliers=(("point", "rank"), multipliers, {"units": "1"}),
        v=(
            ("point", "phase"),
            [voltage(point, (_PROFILE - problem.lead(point)) % 1) for point in points],
            mv,
        ),
    ).assign_coords(rank=np.arange(multipliers.shape[1]), phase=_PROFILE)
