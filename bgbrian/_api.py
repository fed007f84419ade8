"""Running experiments and studies from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bgbrian._experiment.execute import execute
from bgbrian._experiment.request import Request, listed
from bgbrian._experiment.resolve import resolve
from bgbrian._messages import reworded, with_keywords
from bgbrian._model.files import Files
from bgbrian._model.model import Model
from bgbrian._spikes import read_spikes
from bgbrian._sweep import File, plain_value

Cells = Model | File | Sequence[Model | File]


@reworded(with_keywords("run", "set", "model", "add", "gpi", "scheduler", "out"))
def run(
    paper: File,
    experiment: str | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    model: Cells | Mapping[str, Cells] | None = None,
    add: File | Sequence[File] | Mapping[str, File | Sequence[File]] = (),
    circuit: File | None = None,
    protocol: File | None = None,
    gpi: Any = None,
    seed: int = 0,
    check_step: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    out: File | None = None,
) -> xr.Dataset:
    """Run a paper's experiment, a study, a circuit or a cell, as the command does. It writes only to `out`.

    In a circuit, `model` and `add` are dictionaries by population. A list of models compares them.
    `gpi` is anything that `read_spikes` takes, or a list of such. `scheduler` is a Dask client or address.
    """
    files = Files()
    models = {
        k: _file_names(files, k, cells) for k, cells in _by_population(model).items() if cells is not None
    }
    currents = [(owner, str(path)) for owner, paths in _by_population(add).items() for path in listed(paths)]
    several = isinstance(gpi, list | tuple) and not all(isinstance(item, int | float) for item in gpi)
    request = Request(
        paper=str(paper),
        experiment=experiment,
        assignments={name: plain_value(value) for name, value in (set or {}).items()},
        protocol=None if protocol is None else str(protocol),
        circuit=None if circuit is None else str(circuit),
        models=models,
        currents=currents,
        recordings=[] if gpi is None else [read_spikes(source) for source in (gpi if several else [gpi])],
        seed=seed,
        check_step=check_step,
        files=files,
    )
    return execute(resolve(request), None if out is None else Path(out), jobs=jobs, scheduler=scheduler)


def _file_names(files: Files, population: str, cells: Cells) -> str | list[str]:
    """A Model gets a name, under which its text is kept like a file's."""
    names = []
    for number, cell in enumerate(listed(cells), start=1):
        numbered = f" {number}" if len(listed(cells)) > 1 else ""
        names.append(
            f"{population or 'model'}{numbered} from Python" if isinstance(cell, Model) else str(cell)
        )
        if isinstance(cell, Model):
            files.texts[names[-1]] = cell.text
    return names[0] if len(names) == 1 else names


def _by_population(given: Any) -> Mapping[str, Any]:
    return given if isinstance(given, Mapping) else {"": given}
