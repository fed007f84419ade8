"""The source files as NEURON builds and runs them. It is told only what a model's script would tell it."""

import os
import re
import shutil
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bgbrian._messages import SimulationError
from bgbrian._nmodl.mechanism import Ion, Mechanism
from bgbrian._nmodl.scripts import run_script, run_tool
from bgbrian._nmodl.section import OF_HOST, hoc_name
from bgbrian._nmodl.translate import Translation

# In place of the host's currents, or of its pool.
_STAND_IN = """
NEURON {{ SUFFIX host{name} USEION {ion} WRITE {name} {valence} RANGE amount }}
PARAMETER {{ amount = 0 }}
ASSIGNED {{ {name} }}
INITIAL {{ {name} = amount }}
BREAKPOINT {{ {name} = amount }}
"""


class Reference:
    """Builds the mechanisms in `folder`. Values go by the section's names, and are in NEURON's units."""

    def __init__(self, translation: Translation, folder: Path) -> None:
        self._section, self._inputs, self._folder = translation.section, translation.joined.inputs, folder
        self.has_table = any(mechanism.has_table for mechanism in self._section.mechanisms)
        self.v_init_mv = self._section.input("v_init").value
        self._stand_ins = {
            name: ion for ion in self._section.ions.values() for name in self._supplied_by_host(ion)
        }
        self._build()

    def run(self, request: Mapping[str, Any], *, use_tables: bool) -> Any:
        """`request` is for the script `simulate`."""
        mechanisms = self._section.mechanisms
        settings = self._script_values()
        settings |= {f"usetable@{m.suffix}": float(use_tables) for m in mechanisms if m.has_table}
        inserted = [*(_copy(m.suffix) for m in mechanisms), *map(_stand_in, self._stand_ins)]
        return run_script(
            "simulate", {**request, "mechanisms": inserted, "settings": self.named(settings)}, self._folder
        )

    def name(self, name: str) -> str:
        """As hoc knows it."""
        if name in self._stand_ins:
            return f"amount_{_stand_in(name)}"
        in_source, _, suffix = name.partition("@")
        return hoc_name(f"{in_source}@{_copy(suffix)}") if suffix else name

    def named(self, values: Mapping[str, float]) -> dict[str, float]:
        return {self.name(name): float(value) for name, value in values.items()}

    def _supplied_by_host(self, ion: Ion) -> list[str]:
        """What NEURON takes only from a mechanism: a current, and a pool that moves a reversal potential."""
        names = [ion.current, ion.current + OF_HOST]
        if ion.reversal in self._inputs and self._section.follows_nernst(ion):
            names += ion.concentrations
        return [name for name in names if name in self._inputs and self._inputs[name].tie]

    def _script_values(self) -> dict[str, float]:
        values = {name: value for name, value in self._section.settings.items() if name != "v_init"}
        if not self._section.host:
            return values
        for name, value in self._inputs.items():
            if "@" not in name and name != "area" and not (value.is_default or value.formula):
                values[name] = value.value
        for ion in self._section.ions.values():  # beside a pool, NEURON restarts the other side too
            fixed = [name for name in ion.concentrations if name in self._inputs and name in values]
            values |= {ion.start_of(name): values[name] for name in fixed}
        return values

    def _build(self) -> None:
        beside_python = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
        builder = shutil.which("nrnivmodl", path=beside_python)
        if not builder:
            raise SimulationError("NEURON's nrnivmodl is not on the PATH, so the files cannot be built.")
        sources = {
            _copy(mechanism.suffix): _code_of_copy(mechanism) for mechanism in self._section.mechanisms
        }
        for name, ion in self._stand_ins.items():
            valence = f"VALENCE {ion.valence:g}" if ion.valence else ""
            sources[_stand_in(name)] = _STAND_IN.format(
                name=name.removesuffix(OF_HOST), ion=ion.name, valence=valence
            )
        for suffix, code in sources.items():
            (self._folder / f"{suffix}.mod").write_text(code, "ascii", errors="ignore")
        failure = (
            "NEURON could not build the files. That needs make, a C++ compiler, and files that it accepts"
        )
        run_tool([builder], self._folder, failure, dict(os.environ))


def _code_of_copy(mechanism: Mechanism) -> str:
    """With its share of each ion's current in view, and a METHOD wherever one is missing."""
    ranges = "".join(f" RANGE {name}" for name in mechanism.currents)
    code = re.sub(
        r"\bSUFFIX\s+\w+", f"SUFFIX {_copy(mechanism.suffix)}{ranges}", mechanism.source.code, count=1
    )
    for block in mechanism.solved_without_method:
        code = re.sub(rf"\bSOLVE\s+{block}\b(?!\s+STEADYSTATE)", r"\g<0> METHOD derivimplicit", code)
    return code


def _copy(suffix: str) -> str:
    """NEURON refuses a SUFFIX that it has built in, such as hh."""
    return f"{suffix}_copy"


def _stand_in(name: str) -> str:
    return f"host{name.removesuffix(OF_HOST)}"
