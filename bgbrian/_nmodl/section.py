"""Mechanisms side by side in one of NEURON's sections: what they share, and where each value comes from.

A mechanism's own value goes by a name such as `gkbar@im`. One that all share, such as `cai`, has no SUFFIX.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from scipy import constants

from bgbrian._messages import InputError, unknown
from bgbrian._model.units import PLAUSIBLE_CELSIUS, parse_unit, to_number
from bgbrian._nmodl.expressions import ZERO, Expression, Number, Symbol, apply, product
from bgbrian._nmodl.host import Host, Input
from bgbrian._nmodl.mechanism import Ion, Mechanism
from bgbrian._nmodl.units import CURRENT_DENSITY, MM, MV, ONE, Unit, declared_unit

_NEURON_DEFAULTS = {
    "ena": 50.0, "nai": 10.0, "nao": 140.0,
    "ek": -77.0, "ki": 54.4, "ko": 2.5,
    "eca": 132.4579341637009, "cai": 5e-5, "cao": 2.0,
}  # fmt: skip
_GEOMETRY = {"L": (100.0, "um"), "diam": (500.0, "um")}
_MEMBRANE = {"cm": (1.0, "uF/cm2"), "v_init": (-65.0, "mV"), "Ra": (35.4, "ohm cm"), "nseg": (1.0, "")}
_SEEN_BY_ALL = ("v", "celsius", "area", "diam")
_TYPICAL_CURRENT = -1e-4
OF_HOST = "_of_cell"  # ends the name of the host's share of an ion's current


def hoc_name(name: str) -> str:
    """`gkbar_im` for `gkbar@im`, and `a_im[0]` for `a[0]@im`."""
    return re.sub(r"(\[\d+\])?@(\w+)", r"_\2\1", name)


def qualified(mechanism: Mechanism, name: str) -> str:
    """The section's name for what a mechanism reads. A name that ends in @ is the section's already."""
    of_ions = [used for ion in mechanism.ions for used in (*ion.reads, *ion.writes)]
    is_shared = name.endswith("@") or name in (*_SEEN_BY_ALL, *of_ions)
    return name.removesuffix("@") if is_shared else f"{name}@{mechanism.suffix}"


class Section:
    """Without a `host` it is a whole cell. `assignments` are texts by NEURON's names, as in a hoc file."""

    def __init__(
        self, mechanisms: Sequence[Mechanism], host: Host | None, assignments: Mapping[str, str | float]
    ) -> None:
        self.mechanisms = sorted(mechanisms, key=lambda mechanism: mechanism.suffix)
        self.host = host
        _refuse_rivals(self.mechanisms)
        self.ions = _merged_ions(self.mechanisms)
        self.settings = self._parse(assignments)

    def mechanism(self, suffix: str) -> Mechanism:
        return next(mechanism for mechanism in self.mechanisms if mechanism.suffix == suffix)

    def input(self, name: str) -> Input:
        """For a value that a mechanism computes, this gives only a typical one."""
        if "@" in name:
            return self._parameter(name)
        if name == "celsius":
            return self._temperature()
        if name in ("area", *_GEOMETRY):
            return self._geometry(name)
        if name in _MEMBRANE:
            value, unit = _MEMBRANE[name]
            return Input(self.settings.get(name, value), declared_unit(unit), f"NEURON's {name}")
        ion = next(ion for ion in self.ions.values() if name.removesuffix(OF_HOST) in ion.variables)
        if name.removesuffix(OF_HOST) == ion.current:
            return self._current(ion, name)
        if name == ion.reversal:
            return self._reversal(ion)
        return self._concentration(ion, name) if name in ion.concentrations else self._start(ion, name)

    def varying_inputs(self, mechanism: Mechanism) -> list[str]:
        """What the mechanism reads of its ions that may change during a run."""

        def varies(ion: Ion, name: str) -> bool:
            if name == ion.current or name in ion.writes or (self.host and name == ion.inside):
                return True
            if name == ion.reversal and self.follows_nernst(ion):
                return any(varies(ion, concentration) for concentration in ion.concentrations)
            return bool(self.host and self.host.is_changing(ion, name))

        return [name for ion in mechanism.ions for name in ion.reads if varies(self.ions[ion.name], name)]

    def before_initial(self, mechanism: Mechanism, unstarted: Collection[str]) -> dict[str, Expression]:
        """What INITIAL finds, where that is not the value at time 0.

        No current flows yet. Concentrations are NEURON's defaults if this mechanism writes them, or if the
        INITIAL of the one that does leaves them `unstarted`.
        """
        values: dict[str, Expression] = {}
        for use in mechanism.ions:
            ion = self.ions[use.name]
            early = [name for name in ion.concentrations if name in (*use.writes, *unstarted)]
            sides = {n: Symbol(f"{ion.start_of(n) if n in early else n}@") for n in ion.concentrations}
            values |= {name: sides[name] for name in early if name in (*use.reads, *use.writes)}
            if early and ion.reversal in use.reads and self.follows_nernst(ion):
                values[ion.reversal] = _nernst(ion, *sides.values())
            if ion.current in use.reads:
                values[ion.current] = ZERO
        return values

    def follows_nernst(self, ion: Ion) -> bool:
        """NEURON's ion_style: it computes a reversal potential wherever a concentration is used.

        A host's own reversal potential comes first, unless a mechanism changes a concentration.
        """
        if ion.reversal in ion.writes:
            return False
        if ion.written_concentrations:
            return True
        if self.host and self.host.tie(ion, ion.reversal):
            return False
        has_pool = self.host and any(self.host.is_changing(ion, name) for name in ion.concentrations)
        is_read = any(name in ion.reads for name in ion.concentrations)
        return is_read or bool(has_pool and ion.reversal not in self.settings)

    def idle_settings(self, used: Mapping[str, Input]) -> Iterator[str]:
        """A notice for each value from --set that changes nothing. `used` are the inputs that are read."""
        effective = {name for name, value in used.items() if not (value.tie or value.formula)}
        effective |= set(_GEOMETRY) if "area" in effective else set()
        for name in self.settings:
            if name in effective:
                continue
            reason = "nothing reads it, or a file computes it"
            if name == "celsius":
                reason = "the cell has one already" if name in used else "nothing depends on the temperature"
            for ion in self.ions.values():
                if name == ion.reversal and self.follows_nernst(ion):
                    reason = f"as in NEURON, it follows from {ion.inside} and {ion.outside}"
                elif name in ion.concentrations and ion.written_concentrations:
                    reason = f"as in NEURON, it starts from {ion.start_of(name)} or in a file's INITIAL"
                elif name in map(ion.start_of, ion.concentrations) and not ion.written_concentrations:
                    reason = f"as in NEURON, only a pool starts from it. Set {ion.inside} or {ion.outside}"
            yield f"The value given for {hoc_name(name)} has no effect: {reason}."

    def _parse(self, assignments: Mapping[str, str | float]) -> dict[str, float]:
        units = {"celsius": ONE} | {
            name: declared_unit(unit)
            for name, (_, unit) in (_GEOMETRY | ({} if self.host else _MEMBRANE)).items()
        }
        for ion in self.ions.values():
            starts = map(ion.start_of, ion.concentrations)
            units |= {ion.reversal: MV} | dict.fromkeys([*ion.concentrations, *starts], MM)
        for mechanism in self.mechanisms:
            for name, declared in mechanism.declarations.items():
                if "@" in qualified(mechanism, name) and mechanism.is_settable(name):
                    units[qualified(mechanism, name)] = declared_unit(declared.unit)
        by_hoc_name = {hoc_name(name): name for name in units}
        settings = {}
        coldest, hottest = PLAUSIBLE_CELSIUS
        for given_name, text in assignments.items():
            if given_name not in by_hoc_name:
                raise unknown("NEURON variable", given_name, by_hoc_name)
            name = by_hoc_name[given_name]
            unit = parse_unit(units[name].factor)
            value = settings[name] = to_number(given_name, text, unit) if isinstance(text, str) else text
            is_size = name in (*_GEOMETRY, "cm") or ("@" not in name and units[name] == MM)
            if is_size and value <= 0:
                raise InputError(f"{given_name} must be above 0, not {value:g}.")
            if name == "celsius" and not coldest <= value <= hottest:
                raise InputError(f"--celsius must be from {coldest} to {hottest} degrees, not {value:g}.")
        return settings

    def _parameter(self, name: str) -> Input:
        in_source, _, suffix = name.partition("@")
        mechanism = self.mechanism(suffix)
        declared = mechanism.declarations.get(in_source)
        unit = declared_unit(declared.unit) if declared else ONE
        value = self.settings.get(name, declared.value if declared else None)
        if value is None and not mechanism.is_settable(in_source):
            return Input(0.0, unit, "no value in the source", notice="{} is 0, as nothing gives it a value.")
        if value is None:
            advice = "{} has no value in the file, so it is 0, as in NEURON. The model's script may set it."
            return Input(0.0, unit, "no value in the source", notice=advice, is_missing=True)
        remarks = (
            [declared.unit * (unit == ONE and declared.unit != "1"), declared.remark] if declared else []
        )
        return Input(value, unit, "; ".join(filter(None, [*remarks, "from --set" * (name in self.settings)])))

    def _temperature(self) -> Input:
        if self.host and (tied := self.host.celsius):
            return tied
        if "celsius" in self.settings:
            return Input(self.settings["celsius"], ONE, "degrees Celsius")
        for mechanism in [mechanism for mechanism in self.mechanisms if mechanism.reads_celsius]:
            declared, hint = mechanism.parameters.get("celsius"), ""
            if declared and declared.value is not None:
                hint = f" The file says {declared.value:g}, but NEURON ignores that, and a script sets it."
            where = mechanism.where("celsius")
            raise InputError(f"{where}: this depends on the temperature. Give it with --celsius.{hint}")
        if self.host and (tied := self.host.temperature):
            return tied
        ion = next(
            ion for ion in self.ions.values() if ion.reversal in ion.reads and self.follows_nernst(ion)
        )
        raise InputError(
            f"{ion.where}: {ion.reversal} follows from {ion.inside} and {ion.outside}, as in NEURON, and so "
            "depends on the temperature. Give it with --celsius."
        )

    def _geometry(self, name: str) -> Input:
        sizes = {size: self.settings.get(size, default) for size, (default, _) in _GEOMETRY.items()}
        value = math.pi * sizes["L"] * sizes["diam"] if name == "area" else sizes[name]
        unit = "um2" if name == "area" else "um"
        unset = [size for size in _GEOMETRY if name in ("area", size) and size not in self.settings]
        if name == "area" and len(unset) == 2 and self.host and name in self.host.names:
            return Input(value, declared_unit(unit), tie=name, notice="{} is the cell's area.")
        advice = f"{{}} is {value:.6g} {unit}, as in NEURON's default section. Set {' and '.join(unset)}."
        remark = "NEURON's default section" if unset else "from --set"
        return Input(value, declared_unit(unit), remark, notice=advice if unset else "")

    def _current(self, ion: Ion, name: str) -> Input:
        """The host's share. Those of the mechanisms are added once they have their formulas."""
        if self.host and (tie := self.host.tie(ion, ion.current)):
            share = "takes in" if name.endswith(OF_HOST) else "is"
            return Input(
                _TYPICAL_CURRENT, CURRENT_DENSITY, tie=tie, notice=f"{ion.current} {share} the cell's {tie}."
            )
        if ion.current in ion.writes:
            return Input(_TYPICAL_CURRENT, CURRENT_DENSITY)
        if self.host:
            raise InputError(
                f"{ion.where}: the file reads {name}, but {self.host.label} has no such current. "
                f"Import it in one command with a channel that writes {name}."
            )
        return Input(_TYPICAL_CURRENT, CURRENT_DENSITY, formula=ZERO, notice="{} is 0, as no file writes it.")

    def _reversal(self, ion: Ion) -> Input:
        if not self.follows_nernst(ion):
            return self._tied_or_fixed(ion, ion.reversal, MV)
        formula = _nernst(ion, Symbol(ion.inside), Symbol(ion.outside))
        return Input(_NEURON_DEFAULTS.get(ion.reversal, 0.0), MV, "Nernst's potential", formula=formula)

    def _concentration(self, ion: Ion, name: str) -> Input:
        if name in ion.writes or (ion.written_concentrations and not self.host):
            start = ion.start_of(name)
            return Input(self._start(ion, start).value, MM, formula=Symbol(start))
        return self._tied_or_fixed(ion, name, MM)

    def _start(self, ion: Ion, name: str) -> Input:
        if name in self.settings:
            return Input(self.settings[name], MM, "from --set")
        concentration = next(side for side in ion.concentrations if ion.start_of(side) == name)
        value = _NEURON_DEFAULTS.get(concentration, 1.0)
        advice = f"{concentration} starts at NEURON's default, {value:g} mM, unless you set {{}}."
        return Input(value, MM, "NEURON's default", notice=advice, is_default=True)

    def _tied_or_fixed(self, ion: Ion, name: str, unit: Unit) -> Input:
        if name in self.settings:
            return Input(self.settings[name], unit, "from --set")
        readers = [mechanism for mechanism in self.mechanisms if qualified(mechanism, name) == name]
        declared = [reader.parameters[name].value for reader in readers if name in reader.parameters]
        in_files = list(dict.fromkeys(value for value in declared if value is not None))
        default, symbol = _NEURON_DEFAULTS.get(name, 0.0 if unit is MV else 1.0), unit.factor[1:]
        ignored = " and ".join(f"{value:g}" for value in in_files)
        unused = f" The file's own {ignored} {symbol} is not used, nor is it by NEURON." if in_files else ""
        if self.host and (tie := self.host.tie(ion, name)):
            typical = self.host.constant(ion, name, unit)
            value = next(value for value in [typical, *in_files, default] if value is not None)
            return Input(value, unit, tie=tie, notice=f"{name} is the cell's {tie}.{unused}")
        cause = f"since {self.host.label} has no counterpart" if self.host else "unless you set it"
        if self.host and len(in_files) == 1:
            advice = f"{{}} is fixed at the file's value, {ignored} {symbol}, {cause}."
            return Input(in_files[0], unit, "the file's value", notice=advice)
        advice = f"{{}} is fixed at NEURON's default, {default:g} {symbol}, {cause}."
        advice += unused * (in_files != [default])
        return Input(default, unit, "NEURON's default", notice=advice, is_default=True)


def _refuse_rivals(mechanisms: Sequence[Mechanism]) -> None:
    claimed: dict[str, Mechanism] = {}
    for mechanism in mechanisms:
        written = [name for ion in mechanism.ions for name in ion.writes if name != ion.current]
        for claim in [f"have the SUFFIX {mechanism.suffix}", *(f"write {name}" for name in written)]:
            if claimed.setdefault(claim, mechanism) is not mechanism:
                raise InputError(
                    f"{claimed[claim].source.path} and {mechanism.source.path} both {claim}. "
                    "One section can have only one of them."
                )


def _merged_ions(mechanisms: Sequence[Mechanism]) -> dict[str, Ion]:
    ions: dict[str, Ion] = {}
    for use in [use for mechanism in mechanisms for use in mechanism.ions]:
        ion = ions.get(use.name, use)
        if None not in (ion.valence, use.valence) and ion.valence != use.valence:
            raise InputError(f"{use.where}: the ion {ion.name} has another VALENCE in {ion.where}.")
        ions[use.name] = replace(
            ion,
            reads=ion.reads + use.reads,
            writes=ion.writes + use.writes,
            valence=ion.valence or use.valence,
        )
    return ions


def _nernst(ion: Ion, inside: Expression, outside: Expression) -> Expression:
    if not ion.valence:
        raise InputError(f"{ion.where}: the ion {ion.name} needs a VALENCE.")
    mv_per_kelvin = Number(1e3 * constants.k / constants.e)
    kelvin = apply("+", Symbol("celsius"), Number(constants.zero_Celsius))
    logarithm = apply("log", apply("/", outside, inside))
    return product([(mv_per_kelvin, 1), (kelvin, 1), (Number(ion.valence), -1), (logarithm, 1)])
