"""From a .mod file to the text of a current for --add."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import have_same_dimensions

from bgbrian._messages import InputError, logger
from bgbrian._nmodl.clamp import Equations
from bgbrian._nmodl.dynamics import LIMIT_MS, Dynamics, derive
from bgbrian._nmodl.expressions import (
    Expression,
    Named,
    Symbol,
    factors_of,
    parts,
    rewriter,
    symbols_in,
    terms_of,
    unnamed,
    walk,
)
from bgbrian._nmodl.guards import Smoother, keep_branches_finite
from bgbrian._nmodl.host import Host, Input
from bgbrian._nmodl.layout import Layout, comment
from bgbrian._nmodl.mechanism import Mechanism, read_mechanism
from bgbrian._nmodl.naming import choose_names, choose_units, fold_intermediates
from bgbrian._nmodl.source import read_source
from bgbrian._nmodl.states import impose_conservation, omit_steady_starts
from bgbrian._nmodl.units import ONE, Unit, declared_unit

_CONDUCTANCE_UNITS = (declared_unit("S/cm2"), declared_unit("cm/s"))
_NO_CURRENT = "# A pool carries no charge, but --add takes a current.\nI_{} = 0*mA/cm**2 : amp/meter**2"
_PROBED_MV = np.array([-91.37, -63.21, -38.73, 11.19])
# Round voltages, since that is where published rates are 0/0.
_CHECKED_MV = np.arange(-120, 60.1, 0.25)


@dataclass(frozen=True)
class Translation:
    """`inputs` and `zero_factors` go by the source's names. `names` and `units` say how each was written."""

    text: str
    notices: list[str]
    mechanism: Mechanism
    dynamics: Dynamics
    inputs: dict[str, Input]
    zero_factors: list[str]
    names: dict[Expression, str]
    units: dict[Expression, Unit]


def translate(path: Path, host: Host, celsius: float | None) -> Translation:
    try:
        translation = _translate(read_mechanism(read_source(path)), host, celsius)
    except RecursionError:
        raise InputError(f"{path}: its formulas are nested too deeply to write out as equations.") from None
    _refuse_if_not_finite(translation)
    _refuse_if_host_does(translation, host)
    return translation


def _translate(mechanism: Mechanism, host: Host, celsius: float | None) -> Translation:
    dynamics = derive(mechanism)
    totals = [
        part for conserved in dynamics.conserved for part in (conserved.total, *conserved.weights.values())
    ]
    inputs = host.inputs(mechanism, _input_names(dynamics, totals), celsius)
    values = {name: value.value for name, value in inputs.items()}
    probe = _probe(dynamics, values)
    dynamics = omit_steady_starts(impose_conservation(dynamics, probe), probe)
    smoother = Smoother(dynamics, values)
    dynamics = fold_intermediates(smoother.dynamics.rewritten(rewriter(keep_branches_finite)))

    dynamics = _with_separate_currents(dynamics)

    inputs = {name: inputs[name] for name in _input_names(dynamics, [])}
    names = choose_names(mechanism, dynamics, host.taken_names())
    units = choose_units(mechanism, dynamics, inputs)
    zero_factors = _zero_factors(dynamics, inputs)
    notices = [
        *(f"{names[Symbol(name)]} is 0, so its current is off until you set it." for name in zero_factors),
        *(value.notice for name, value in inputs.items() if value.notice and name not in zero_factors),
        *_departures(mechanism, dynamics, names, smoother.rounded_at_mv),
    ]
    blocks = Layout(dynamics, inputs, names, units).blocks()
    if not dynamics.currents:
        blocks.append(_NO_CURRENT.format(mechanism.suffix))
    text = "\n\n".join([_header(mechanism, host, notices), *blocks]) + "\n"
    return Translation(text, notices, mechanism, dynamics, inputs, zero_factors, names, units)


def _with_separate_currents(dynamics: Dynamics) -> Dynamics:
    """A current that another is made of, as in a pump, gets a second line. --add would skip the first."""
    ingredients = walk(part for current in dynamics.currents.values() for part in parts(current))
    currents = {
        name: Named(name, current, "declared") if current in ingredients else current
        for name, current in dynamics.currents.items()
    }
    return replace(dynamics, currents=currents)


def _input_names(dynamics: Dynamics, more: list[Expression]) -> list[str]:
    symbols = [part.name for part in walk([*dynamics.formulas, *more]) if isinstance(part, Symbol)]
    return [name for name in symbols if name != "v" and name not in dynamics.rates]


def _probe(dynamics: Dynamics, values: Mapping[str, float]) -> dict[str, Any]:
    """A few unremarkable points at which to tell whether two formulas are the same."""
    generator = np.random.default_rng(0)
    probe: dict[str, Any] = dict(values)
    for name in sorted(dynamics.varying):
        probe[name] = values.get(name, 0.2) * generator.uniform(0.5, 2, len(_PROBED_MV))
    return probe | {"v": _PROBED_MV}


def _zero_factors(dynamics: Dynamics, inputs: Mapping[str, Input]) -> list[str]:
    """The constants at 0 that switch a current off, or a part of one."""

    def scaling(expression: Expression) -> Iterator[str]:
        for factor, power in factors_of(unnamed(expression)):
            if isinstance(unnamed(factor), Symbol) and power > 0:
                yield from symbols_in(factor)
            elif isinstance(factor, Named) and power > 0:
                yield from scaling(factor)

    summands = [term for current in dynamics.currents.values() for term in terms_of(unnamed(current))]
    factors = {name for term in summands for name in scaling(term)}
    return [
        name
        for name, value in inputs.items()
        if value.value == 0 and not value.tie and (name in factors or _is_conductance(name, value.unit))
    ]


def _is_conductance(name: str, unit: Unit) -> bool:
    if unit == ONE:
        return bool(re.fullmatch("g.*(bar|max).*", name, re.IGNORECASE))
    return any(have_same_dimensions(unit.quantity, other.quantity) for other in _CONDUCTANCE_UNITS)


def _departures(
    mechanism: Mechanism, dynamics: Dynamics, names: Mapping[Expression, str], rounded_at_mv: list[float]
) -> Iterator[str]:
    """Where the result does not act as the source does in NEURON."""
    for ion in mechanism.ions:
        if (
            ion.name == "ca"
            and ion.current in dynamics.currents
            and ion.inside not in dynamics.concentrations
        ):
            current = names[dynamics.currents[ion.current]]
            yield f"{current} fills no calcium pool, unless you add it to that pool's equation."
    for concentration in dynamics.concentrations.values():
        yield f"{names[concentration]} is a pool of its own. The cell's currents do not read it."
    for voltage in dict.fromkeys(f"{voltage:.4g}" for voltage in rounded_at_mv):
        yield (
            f"A rate is 0/0 near {voltage} mV only for the present values of its constants. "
            "It is written with exprel, so its numerator now follows its divisor."
        )
    for state in dict.fromkeys(name for name in dynamics.limited if name in dynamics.rates):
        yield f"{names[Symbol(state)]} meets its bound with a time constant of {LIMIT_MS} ms, not at once."
    if dynamics.system_solved_at:
        yield "The states start steady, in place of the system of equations that INITIAL solves."


def _header(mechanism: Mechanism, host: Host, notices: list[str]) -> str:
    source = mechanism.source
    origin = f"Imported from {source.path.name} (SUFFIX {mechanism.suffix}) for {host.label}."
    renaming = f"Names that were taken end in _{mechanism.suffix}."
    table = (
        "The formulas stand in place of the source's TABLE, within its range and beyond."
        if mechanism.has_table
        else ""
    )
    return "\n".join(
        comment(line) for line in [source.title, f"{origin} {renaming}", table, *notices] if line
    )


def _refuse_if_not_finite(translation: Translation) -> None:
    inputs, names = translation.inputs, translation.names
    held = {names[Symbol(name)]: value.value * float(value.unit.quantity) for name, value in inputs.items()}
    equations = Equations(translation.text)
    states = dict.fromkeys(equations.states, np.float64(0.01))
    values = equations.evaluate(held | states | {"v": _CHECKED_MV * 1e-3})
    source_names = {name: part.name for part, name in names.items() if isinstance(part, Symbol | Named)}
    for name, value in values.items():
        is_undefined = np.broadcast_to(np.isnan(value) | np.isinf(value).all(), _CHECKED_MV.shape)
        if is_undefined.any():
            source_name = source_names.get(name.rstrip("'"), name) + "'" * name.count("'")
            where = translation.dynamics.places.get(source_name, translation.mechanism.source.path)
            raise InputError(
                f"{where}: {source_name} is no number at v = {_CHECKED_MV[is_undefined][0]:g} mV. "
                "It divides by 0, or one side of an if is undefined where the other is taken."
                + "".join(f" The file gives {name} no value." for name in inputs if inputs[name].is_missing)
            )


def _refuse_if_host_does(translation: Translation, host: Host) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "imported.eqs"
        path.write_text(translation.text, "utf-8")
        logger.disabled = True  # its notices come when the real file is added
        try:
            host.model.add(path)
        except InputError as error:
            reasons = str(error).replace(str(path), "the translation")
            raise InputError(
                f"{translation.mechanism.source.path} cannot join {host.label}:\n{reasons}"
            ) from None
        finally:
            logger.disabled = False
