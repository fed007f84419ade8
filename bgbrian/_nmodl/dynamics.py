"""A mechanism as differential equations: what NEURON computes as its step goes to zero."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from bgbrian._messages import InputError
from bgbrian._nmodl.expressions import (
    INFINITY,
    ZERO,
    Expression,
    Named,
    Number,
    Symbol,
    apply,
    plus,
    symbols_in,
    unnamed,
)
from bgbrian._nmodl.interpreter import UNSET, Conserved, Interpreter
from bgbrian._nmodl.mechanism import Mechanism

_BUILT_IN = ("v", "t", "dt", "celsius", "area", "diam")
# Starts of the names of symbols that stand for a value from the step before, and for one from time 0.
_EARLIER, _FROZEN = "earlier ", "frozen "
_MOST_STEPS = 6
# The time constant with which a state meets its floor or ceiling. A hard stop would leave it no single rest.
LIMIT_MS = 0.01


@dataclass(frozen=True)
class Dynamics:
    """Formulas by the source's names. A state without an entry in `starts` starts steady.

    `written` are the concentrations and reversal potentials that it supplies. Those that INITIAL leaves as it
    finds them, and that are no states, are `unstarted`.
    """

    currents: dict[str, Expression]
    written: dict[str, Expression]
    rates: dict[str, Expression]
    starts: dict[str, Expression]
    conserved: list[Conserved]
    varying: frozenset[str]
    places: dict[str, str]
    system_solved_at: str
    residuals: list[Expression]
    limited: list[str]
    unstarted: list[str]

    @property
    def formulas(self) -> list[Expression]:
        return [
            *self.currents.values(),
            *self.written.values(),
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
            written=each(self.written),
            rates=each(self.rates),
            starts=each(self.starts),
        )

    def beside(self, other: "Dynamics") -> "Dynamics":
        """Both mechanisms as one. Their names must differ, except where they mean the same."""
        return replace(
            self,
            currents=self.currents | other.currents,
            written=self.written | other.written,
            rates=self.rates | other.rates,
            starts=self.starts | other.starts,
            varying=self.varying | other.varying,
            places=self.places | other.places,
        )

    def without_idle_states(self) -> "Dynamics":
        """Without the states that no current or concentration depends on."""
        needed = set().union(*map(symbols_in, [*self.currents.values(), *self.written.values()]))
        for _ in self.rates:
            for name in needed & self.rates.keys():
                needed |= symbols_in(self.rates[name]) | symbols_in(self.starts.get(name, ZERO))
        return replace(
            self,
            rates={name: rate for name, rate in self.rates.items() if name in needed},
            starts={name: start for name, start in self.starts.items() if name in needed},
        )


def derive(
    mechanism: Mechanism, varying_inputs: Collection[str], before_initial: Mapping[str, Expression]
) -> Dynamics:
    """`varying_inputs` are the ions' variables that change, and `before_initial` what INITIAL finds."""
    initial = Interpreter(mechanism, _declared_values(mechanism) | dict(before_initial))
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
        if name in _read_anew(mechanism):
            raise InputError(
                f"{mechanism.where(name)}: {name} has a derivative, but its USEION does not WRITE it, "
                "so NEURON undoes each step."
            )
    varying = frozenset(["v", *states, *varying_inputs])

    values = {
        name: Symbol(_FROZEN + name) if value is not Symbol(name) and symbols_in(value) & varying else value
        for name, value in initial.values.items()
    }
    at_start = dict(values)
    values |= {name: Symbol(_EARLIER + name) for name in trial.assigned_at}
    # One block may read what another computed in the step before. Step until all such values are formulas.
    for _ in range(_MOST_STEPS):
        step = _step(mechanism, values | {name: Symbol(name) for name in states})
        values = step.values
    written = {
        name: at_start[name] if unnamed(values[name]) is Symbol(_EARLIER + name) else values[name]
        for ion in mechanism.ions
        for name in ion.writes
        if name != ion.current
    }
    dynamics = Dynamics(
        currents={
            name: _named(name, values[name])
            for name in mechanism.currents
            if values[name] is not ZERO and (name in step.assigned_at or name not in _read_anew(mechanism))
        },
        written={
            name: _named(name, value)
            for name, value in written.items()
            if name in states or unnamed(value) is not Symbol(name)
        },
        rates=_within_limits(step),
        starts={name: initial.values[name] for name in states if initial.values[name] is not Symbol(name)},
        conserved=step.conserved,
        varying=varying,
        places=initial.places | step.places,
        system_solved_at=initial.system_solved_at,
        residuals=initial.residuals,
        limited=[name for name, _ in step.limits],
        unstarted=[name for name in written if name not in (*states, *initial.assigned_at)],
    ).without_idle_states()
    _refuse_memory_and_time(mechanism, dynamics)
    return dynamics


def _declared_values(mechanism: Mechanism) -> dict[str, Expression]:
    ion_names = [name for ion in mechanism.ions for name in (*ion.reads, *ion.writes)]
    names = [*mechanism.declarations, *mechanism.nonspecific_currents, *ion_names, *_BUILT_IN]
    values: dict[str, Expression] = {name: Symbol(name) for name in names}
    for name, state in mechanism.states.items():
        if name not in ion_names:
            has_parameter = f"{name}0" in mechanism.parameters
            values[name] = Symbol(f"{name}0") if has_parameter else Number(state.value or 0.0)
    steady_currents = mechanism.parameters.keys() & mechanism.nonspecific_currents
    return values | {name: ZERO for name in mechanism.currents if name not in steady_currents}


def _named(name: str, value: Expression) -> Named:
    return value if isinstance(value, Named) else Named(name, value, "declared")


def _read_anew(mechanism: Mechanism) -> list[str]:
    """What NEURON fetches from the ions in each step, whatever the mechanism made of its copy."""
    return [n for ion in mechanism.ions for n in ion.reads if n == ion.current or n not in ion.writes]


def _step(mechanism: Mechanism, values: dict[str, Expression]) -> Interpreter:
    """One of NEURON's steps, from `values` without their locals and rates."""
    variables = {name: value for name, value in values.items() if name.isidentifier() or name.endswith("]")}
    fetched = {name: Symbol(name) for name in ["v", *_read_anew(mechanism)]}
    step = Interpreter(mechanism, variables | fetched)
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
