"""Each mechanism's formulas in their final form, under the section's names, and joined by their ions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from bgbrian._messages import InputError
from bgbrian._nmodl.branches import with_finite_branches
from bgbrian._nmodl.dynamics import Dynamics, derive
from bgbrian._nmodl.expressions import Expression, Named, Symbol, parts, plus, rewriter, symbols_in, walk
from bgbrian._nmodl.guards import Smoother
from bgbrian._nmodl.host import Input
from bgbrian._nmodl.mechanism import Mechanism
from bgbrian._nmodl.naming import fold_intermediates
from bgbrian._nmodl.section import OF_HOST, Section, qualified
from bgbrian._nmodl.states import impose_conservation, omit_steady_starts, solve_linear_start

_PROBED_MV = np.array([-91.37, -63.21, -38.73, 11.19])


@dataclass(frozen=True)
class Part:
    """One mechanism. A current goes by a name such as `ik@kdr`. `rounded_at_mv` is as the Smoother's."""

    mechanism: Mechanism
    dynamics: Dynamics
    rounded_at_mv: list[float]


@dataclass(frozen=True)
class Joined:
    """`dynamics` holds the formulas of all `parts`. `inputs` are what they read and do not compute."""

    parts: list[Part]
    dynamics: Dynamics
    inputs: dict[str, Input]

    def currents_of(self, current: str) -> list[Expression]:
        """Each mechanism's share of an ion's current, such as `ica`."""
        return [
            part.dynamics.currents[name]
            for part in self.parts
            for name in part.dynamics.currents
            if name.partition("@")[0] == current and current not in part.mechanism.nonspecific_currents
        ]


def join(section: Section) -> Joined:
    by_suffix: dict[str, Part] = {}
    # NEURON too starts the mechanisms that write concentrations before the others.
    for mechanism in sorted(section.mechanisms, key=_writes_no_concentration):
        unstarted = [name for part in by_suffix.values() for name in part.dynamics.unstarted]
        by_suffix[mechanism.suffix] = _part(section, mechanism, unstarted)
    all_parts = [by_suffix[mechanism.suffix] for mechanism in section.mechanisms]
    dynamics = reduce(Dynamics.beside, [part.dynamics for part in all_parts])
    if not (
        dynamics.currents or any(symbols_in(value) & dynamics.varying for value in dynamics.written.values())
    ):
        mechanism = section.mechanisms[0]
        where = mechanism.ions[0].where if mechanism.ions else mechanism.source.path
        raise InputError(
            f"{where}: the file computes no current and changes no concentration, so it is no channel."
        )
    joined = Joined(all_parts, dynamics, {})
    waiting = [*_symbols(dynamics.formulas), *_kept_in_a_cell(section)]
    while waiting:
        name = waiting.pop(0)
        if name not in ("v", *dynamics.rates, *dynamics.written, *joined.inputs):
            value = joined.inputs[name] = _input(section, joined, name)
            waiting += _symbols([value.formula] if value.formula else [])
    return joined


def _writes_no_concentration(mechanism: Mechanism) -> bool:
    return not any(ion.written_concentrations for ion in mechanism.ions)


def _kept_in_a_cell(section: Section) -> list[str]:
    if section.host:
        return []
    has_size = not section.settings.keys().isdisjoint(["L", "diam"])
    return ["cm", "v_init", *["area"] * has_size, *["celsius"] * ("celsius" in section.settings)]


def _input(section: Section, joined: Joined, name: str) -> Input:
    value, shares = section.input(name), joined.currents_of(name)
    if not shares:
        return value
    total = reduce(plus, [*shares, *[Symbol(name + OF_HOST)] * bool(value.tie)])
    return Input(value.value, value.unit, formula=total)


def _part(section: Section, mechanism: Mechanism, unstarted: Collection[str]) -> Part:
    dynamics = derive(
        mechanism, section.varying_inputs(mechanism), section.before_initial(mechanism, unstarted)
    )
    totals = [part for law in dynamics.conserved for part in (law.total, *law.weights.values())]
    values = {
        name: section.input(qualified(mechanism, name)).value
        for name in _symbols([*dynamics.formulas, *dynamics.residuals, *totals])
        if name != "v" and name not in dynamics.rates and " " not in name
    }
    if not section.host:  # only a whole cell knows its starting voltage
        fixed = {name: value for name, value in values.items() if name not in dynamics.varying}
        dynamics = solve_linear_start(dynamics, fixed | {"v": section.input("v_init").value})
    probe, currents = _probe(dynamics, values), [ion.current for ion in mechanism.ions]
    smoother = Smoother(omit_steady_starts(impose_conservation(dynamics, probe), probe, currents), values)
    dynamics = fold_intermediates(with_finite_branches(smoother.dynamics, values))
    return Part(mechanism, _qualified(mechanism, _with_separate_currents(dynamics)), smoother.rounded_at_mv)


def _symbols(formulas: list[Expression]) -> list[str]:
    return [part.name for part in walk(formulas) if isinstance(part, Symbol)]


def _probe(dynamics: Dynamics, values: Mapping[str, float]) -> dict[str, Any]:
    """A few unremarkable points at which to tell whether two formulas are the same."""
    generator = np.random.default_rng(0)
    probe: dict[str, Any] = dict(values)
    for name in sorted(dynamics.varying):
        probe[name] = values.get(name, 0.2) * generator.uniform(0.5, 2, len(_PROBED_MV))
    return probe | {"v": _PROBED_MV}


def _with_separate_currents(dynamics: Dynamics) -> Dynamics:
    """A current that another is made of, as in a pump, gets a second line. --add would skip the first."""
    ingredients = walk(part for current in dynamics.currents.values() for part in parts(current))
    currents = {
        name: Named(name, current, "declared") if current in ingredients else current
        for name, current in dynamics.currents.items()
    }
    return replace(dynamics, currents=currents)


def _qualified(mechanism: Mechanism, dynamics: Dynamics) -> Dynamics:
    def rename(part: Expression) -> Expression:
        match part:
            case Symbol(name):
                return Symbol(qualified(mechanism, name))
            case Named(name, value, role):
                return Named(f"{name}@{mechanism.suffix}", value, role)
        return part

    renamed = dynamics.rewritten(rewriter(rename))
    return replace(
        renamed,
        currents={f"{name}@{mechanism.suffix}": current for name, current in renamed.currents.items()},
        rates={qualified(mechanism, name): rate for name, rate in renamed.rates.items()},
        starts={qualified(mechanism, name): start for name, start in renamed.starts.items()},
        varying=frozenset(qualified(mechanism, name) for name in dynamics.varying),
        places={f"{name}@{mechanism.suffix}": where for name, where in dynamics.places.items()},
        limited=[qualified(mechanism, name) for name in dynamics.limited],
    )
