"""From .mod files to the text of a cell, or of an addition for --add."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgbrian._messages import InputError, logger
from bgbrian._model.lines import parse_lines
from bgbrian._model.model import Model, load_model
from bgbrian._nmodl.clamp import Equations
from bgbrian._nmodl.expressions import Expression, Named, Symbol, V
from bgbrian._nmodl.host import Host, shipped_names
from bgbrian._nmodl.joining import Joined, join
from bgbrian._nmodl.layout import Layout, comment
from bgbrian._nmodl.mechanism import read_mechanisms
from bgbrian._nmodl.naming import choose_names, choose_units
from bgbrian._nmodl.notices import notices_for
from bgbrian._nmodl.section import Section, hoc_name
from bgbrian._nmodl.units import Unit

# Round voltages, since that is where published rates are 0/0.
_CHECKED_MV = np.arange(-120, 60.1, 0.25)


@dataclass(frozen=True)
class Translation:
    """`names` and `units` say how each value was written."""

    text: str
    notices: list[str]
    section: Section
    joined: Joined
    names: dict[Expression, str]
    units: dict[Expression, Unit]

    def in_si(self, values: Mapping[str, float]) -> dict[str, float]:
        """Values in the section's names and NEURON's units, as the text's lines hold them."""
        return {
            self.names[Symbol(name)]: value * float(self.units[Symbol(name)].quantity)
            for name, value in values.items()
        }


def translate(
    paths: Sequence[Path], host: Host | None, assignments: Mapping[str, str | float]
) -> Translation:
    """Without a `host` the result is a whole cell. `assignments` go by NEURON's names, as `celsius`."""
    try:
        return _translate(Section(read_mechanisms(paths), host, assignments))
    except RecursionError:
        sources = ", ".join(map(str, paths))
        raise InputError(
            f"{sources}: the formulas are nested too deeply to write out as equations."
        ) from None


def _translate(section: Section) -> Translation:
    joined, host = join(section), section.host
    # An addition avoids the names of every shipped cell too, so that one import serves them all.
    taken = shipped_names("synapses") | (shipped_names("cells") | host.names if host else set())
    names = choose_names(section, joined.dynamics, joined.inputs, taken)
    units = choose_units(section, joined.dynamics, joined.inputs)
    notices = list(notices_for(section, joined, names))
    blocks = Layout(section, joined, names, units).blocks()
    text = "\n\n".join([_header(section, notices), *blocks]) + "\n"
    parse_lines(f"The translation of {_sources(section)}", text)  # it words Brian2's complaints
    _refuse_if_not_finite(text, joined, names, units)
    model = _loaded(text, section)
    for current in [names[current] for current in joined.dynamics.currents.values()]:
        if current not in model._by_name["v"].uses:
            raise InputError(
                f"{_sources(section)}: {current} is a part of another current, so --add skips it."
            )
    return Translation(text, notices, section, joined, names, units)


def _sources(section: Section) -> str:
    return ", ".join(str(mechanism.source.path) for mechanism in section.mechanisms)


def _header(section: Section, notices: list[str]) -> str:
    mechanisms = section.mechanisms
    files = ", ".join(f"{mechanism.source.path.name} (SUFFIX {mechanism.suffix})" for mechanism in mechanisms)
    if not section.host:
        origin = [f"A cell imported from {files}. Its constants have NEURON's names."]
    elif len(mechanisms) > 1:
        origin = [f"Imported from {files} for {section.host.label}. Its constants have NEURON's names."]
    else:
        renaming = f"Names that were taken end in _{mechanisms[0].suffix}."
        origin = [mechanisms[0].source.title, f"Imported from {files} for {section.host.label}. {renaming}"]
    if any(mechanism.has_table for mechanism in mechanisms):
        origin.append("The formulas stand in place of the source's TABLE, within its range and beyond.")
    return "\n".join(comment(line) for line in [*origin, *notices] if line)


def _refuse_if_not_finite(
    text: str, joined: Joined, names: Mapping[Expression, str], units: Mapping[Expression, Unit]
) -> None:
    equations, inputs = Equations(text), joined.inputs
    held = {
        names[Symbol(name)]: tied.value * float(tied.unit.quantity)
        for name, tied in inputs.items()
        if tied.tie
    }
    states = dict.fromkeys(equations.states, np.float64(0.01))
    values = equations.evaluate(held | states | {names[V]: _CHECKED_MV * 1e-3})
    section_names = {name: part.name for part, name in names.items() if isinstance(part, Symbol | Named)}
    for name, value in values.items():
        is_undefined = np.broadcast_to(np.isnan(value) | np.isinf(value).all(), _CHECKED_MV.shape)
        if is_undefined.any():
            in_source, _, suffix = section_names.get(name.rstrip("'"), name).partition("@")
            in_source += "'" * name.count("'")
            mechanisms = [part.mechanism for part in joined.parts]
            culprit = next(
                (mechanism for mechanism in mechanisms if mechanism.suffix == suffix), mechanisms[0]
            )
            where = joined.dynamics.places.get(f"{in_source}@{suffix}", culprit.source.path)
            missing = [key for key in inputs if inputs[key].is_missing and key.endswith(f"@{culprit.suffix}")]
            raise InputError(
                f"{where}: {in_source} is no number at v = {_CHECKED_MV[is_undefined][0]:g} mV. "
                "It divides by 0, or takes a root or a logarithm of a negative number."
                + "".join(f" Give {hoc_name(key)} a value with --set." for key in missing)
            )


def _loaded(text: str, section: Section) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "imported.eqs"
        path.write_text(text, "utf-8")
        logger.disabled = True  # its notices come when the real file is read
        try:
            return section.host.model.add(path) if section.host else load_model(path)
        except InputError as error:
            reasons = str(error).replace(str(path), "the translation")
            failure = f"join {section.host.label}" if section.host else "make a cell"
            raise InputError(f"{_sources(section)} cannot {failure}:\n{reasons}") from None
        finally:
            logger.disabled = False
