"""A mechanism as differential equations: what NEURON computes as its step goes to zero."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy import constants

from bgbrian._messages import InputError
from bgbrian._nmodl.expressions import (
    INFINITY,
    ZERO,
    Expression,
    Named,
    Number,
    Symbol,
    V,
    apply,
    plus,
    product,
    symbols_in,
    unnamed,
)
from bgbrian._nmodl.interpreter import UNSET, Conserved, Interpreter
from bgbrian._nmodl.mechanism import Ion, Mechanism

_BUILT_IN = ("v", "t", "dt", "celsius", "area", "diam")
# Starts of the names of symbols that stand for a value from the step before, and for one from time 0.
_EARLIER, _FROZEN = "earlier ", "frozen "
_MOST_STEPS = 6
# The time constant with which a state meets its floor or ceiling. A hard stop would leave it no single rest.
LIMIT_MS = 0.01


@dataclass(frozen=True)
class Dynamics:
    """Formulas by the source's names. A state without an entry in `starts` starts steady."""

    currents: dict[str, Expression]
    concentrations: dict[str, Expression]
    rates: dict[str, Expression]
    starts: dict[str, Expression]
    conserved: list[Conserved]
    varying: frozenset[str]
    places: dict[str, str]
    system_solved_at: str
    limited: list[str]

    @property
    def formulas(self) -> list[Expression]:
        return [
            *self.currents.values(),
            *self.concentrations.values(),
            *self.rates.values(),
            *self.starts.values(),
        ]

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset().union(*map(symbols_in, self.formulas))

    def rewritten(self, rewrite: Callable[[Expression], Expression]) -> "Dynamics":
        def each(formulas: dict[str, Expression]) -> dict[str, Expression]:
            return {name: rewrite(formula) for name, formula in formulas.items()}

        return replace(
            self,
            currents=each(self.currents),
            concentrations=each(self.concentrations),
            rates=each(self.rates),
            starts=each(self.starts),
        )

    def without_idle_states(self) -> "Dynamics":
        """Without the states that no current or concentration depends on."""
        needed = set().union(*map(symbols_in, [*self.currents.values(), *self.concentrations.values()]))
        for _ in self.rates:
            for name in needed & self.rates.keys():
                needed |= symbols_in(self.rates[name]) | symbols_in(self.starts.get(name, ZERO))
        return replace(
            self,
            rates={name: rate for name, rate in self.rates.items() if name in needed},
            starts={name: start for name, start in self.starts.items() if name in needed},
        )


def derive(mechanism: Mechanism) -> Dynamics:
    initial = Interpreter(mechanism, _before_initial(mechanism))
    _update_reversals(mechanism, initial)
    initial.run_initial()

    # A trial step shows which variables have a rate, and which are computed anew.
    trial = _step(mechanism, initial.values | {name: Symbol(name) for name in mechanism.states})
    states = list(trial.rates)
    for name in states:
        if unnamed(trial.values[name]) is not Symbol(name):
            raise InputError(
                f"{trial.assigned_at[name]}: the state {name} is overwritten as well as integrated, "
                "which has no equation form."
            )
    ion_inputs = [name for ion in mechanism.ions for name in (ion.inside, ion.current) if name in ion.reads]
    varying = frozenset(["v", *states, *ion_inputs])

    values = {
        name: Symbol(_FROZEN + name) if value is not Symbol(name) and symbols_in(value) & varying else value
        for name, value in initial.values.items()
    }
    values |= {name: Symbol(_EARLIER + name) for name in trial.assigned_at}
    # One block may read what another computed in the step before. Step until all such values are formulas.
    for _ in range(_MOST_STEPS):
        step = _step(mechanism, values | {name: Symbol(name) for name in states})
        values = step.values
    written = [name for ion in mechanism.ions for name in ion.written_concentrations]
    changing = [name for name in written if name in states or name in step.assigned_at]
    dynamics = Dynamics(
        currents={name: values[name] for name in mechanism.currents if name in step.assigned_at},
        concentrations={
            name: values[name] for name in changing if unnamed(values[name]) is not Symbol(_EARLIER + name)
        },
        rates=_within_limits(step),
        starts={name: initial.values[name] for name in states if initial.values[name] is not Symbol(name)},
        conserved=step.conserved,
        varying=varying,
        places=initial.places | step.places,
        system_solved_at=initial.system_solved_at,
        limited=[name for name, _ in step.limits],
    ).without_idle_states()
    if not (dynamics.currents or dynamics.concentrations):
        where = mechanism.ions[0].where if mechanism.ions else mechanism.source.path
        raise InputError(
            f"{where}: the file computes no current and changes no concentration, so it is no channel."
        )
    _refuse_memory_and_time(mechanism, dynamics)
    return dynamics


def _before_initial(mechanism: Mechanism) -> dict[str, Expression]:
    ion_names = [name for ion in mechanism.ions for name in (*ion.reads, *ion.writes)]
    names = [*mechanism.declarations, *mechanism.nonspecific_currents, *ion_names, *_BUILT_IN]
    values: dict[str, Expression] = {name: Symbol(name) for name in names}
    for name, state in mechanism.states.items():
        if name not in ion_names:
            has_parameter = f"{name}0" in mechanism.parameters
            values[name] = Symbol(f"{name}0") if has_parameter else Number(state.value or 0.0)
    for ion in mechanism.ions:
        values |= {name: Symbol(ion.start_of(name)) for name in ion.written_concentrations}
    return values


def _step(mechanism: Mechanism, values: dict[str, Expression]) -> Interpreter:
    """One of NEURON's steps, from `values` without their locals and rates."""
    variables = {name: value for name, value in values.items() if name.isidentifier() or name.endswith("]")}
    step = Interpreter(mechanism, variables | {"v": V})
    _update_reversals(mechanism, step)
    for ion in mechanism.ions:
        if ion.current in ion.reads and ion.current in ion.writes:
            step.values[ion.current] = plus(Symbol(ion.current), step.values[ion.current])
    step.run_solves()
    step.run_currents()
    return step


def _within_limits(step: Interpreter) -> dict[str, Expression]:
    rates = step.rates
    for (name, side), bound in step.limits.items():
        if name not in rates:
            raise InputError(f"{step.assigned_at[name]}: {name} is bounded, but has no derivative.")
        approach = apply("/", plus(bound, Symbol(name), -1), Number(LIMIT_MS))
        range_of_rate = (approach, INFINITY) if side == "<" else (apply("neg", INFINITY), approach)
        rates[name] = apply("clip", rates[name], *range_of_rate)
    return rates


def _update_reversals(mechanism: Mechanism, interpreter: Interpreter) -> None:
    for ion in mechanism.ions:
        if ion.follows_nernst:
            inside, outside = (
                interpreter.values.get(name, Symbol(name)) for name in (ion.inside, ion.outside)
            )
            interpreter.values[ion.reversal] = Named(ion.reversal, _nernst(ion, inside, outside), "declared")


def _nernst(ion: Ion, inside: Expression, outside: Expression) -> Expression:
    if not ion.valence:
        raise InputError(f"{ion.where}: the ion {ion.name} needs a VALENCE.")
    mv_per_kelvin = Number(1e3 * constants.k / constants.e)
    kelvin = apply("+", Symbol("celsius"), Number(constants.zero_Celsius))
    logarithm = apply("log", apply("/", outside, inside))
    return product([(mv_per_kelvin, 1), (kelvin, 1), (Number(ion.valence), -1), (logarithm, 1)])


def _refuse_memory_and_time(mechanism: Mechanism, dynamics: Dynamics) -> None:
    reasons = {
        _EARLIER: "{} keeps its value from the step before, and equations remember only their states",
        _FROZEN: "INITIAL computes {} from the starting voltage or state, and nothing updates it",
        UNSET: "{} can be read before it has a value",
    }
    for symbol in sorted(dynamics.symbols):
        mark, _, name = symbol.rpartition(" ")
        reason = reasons.get(f"{mark} ")
        if symbol == "t":
            reason = "this depends on the time t, so it is a stimulus and no channel"
        elif symbol == "dt":
            reason = "this depends on NEURON's step dt, outside a SOLVEd PROCEDURE that steps a STATE"
        if reason:
            raise InputError(f"{dynamics.places.get(name, mechanism.where(name))}: {reason.format(name)}.")
