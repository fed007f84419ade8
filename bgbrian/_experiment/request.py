"""What a user asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bgbrian._model.circuit import Circuit
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files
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

    def read_circuit(self, name: str) -> Circuit:
        """With the user's currents and cells. Of cells that are compared, the first."""
        models = {population: listed(files)[0] for population, files in self.models.items()}
        return read_circuit(self.files, name, models=models, currents=self.currents)


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
