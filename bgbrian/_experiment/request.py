"""What a user asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bgbrian._experiment.study_keys import Study
from bgbrian._messages import InputError
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.controller import build_controller
from bgbrian._model.files import Files, blaming
from bgbrian._model.lines import parse_lines
from bgbrian._spikes import Recording


@dataclass(frozen=True)
class Request:
    """Everything that decides a result.

    `paper` is a shipped paper's name, or a study, circuit or cell. `models` and `currents` are by population
    ("" for the only one). Several cell files for one population are compared.
    """

    paper: str
    experiment: str | None = None
    assignments: Mapping[str, Any] = field(default_factory=dict)
    protocol: str | None = None
    circuit: str | None = None
    models: Mapping[str, str | list[str]] = field(default_factory=dict)
    currents: Sequence[tuple[str, str]] = ()
    recordings: Sequence[Recording] = ()
    seed: int = 0
    check_step: bool = False
    files: Files = field(default_factory=Files)

    @property
    def edits(self) -> list[str]:
        """The user's own protocol, circuit and equation files."""
        models = [name for names in self.models.values() for name in listed(names)]
        files = [self.protocol, self.circuit, *models, *(name for _, name in self.currents)]
        return [name for name in files if name]

    def read_circuit(self, name: str, study: Study | None = None) -> Circuit:
        """With the user's currents and cells, and the study's controllers. Of compared files, the first."""
        models = {population: listed(files)[0] for population, files in self.models.items()}
        controllers = {}
        for key, entry in (study.controllers if study else {}).items():
            with blaming(f"[controllers.{key}]"):
                label, text = self.files.read(models.pop(key, entry.model), ".eqs")
            model = build_controller(label, parse_lines(label, text), list(entry.reads))
            controllers[key] = Population(model, is_controller=True)
        circuit = read_circuit(self.files, name, models=models, currents=self.currents)
        for key in controllers.keys() & {*circuit.populations, *(study.stimuli if study else ())}:
            raise InputError(
                f"[controllers.{key}]: a population or a stimulus has that name. Choose another."
            )
        return replace(circuit, populations={**circuit.populations, **controllers})


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
