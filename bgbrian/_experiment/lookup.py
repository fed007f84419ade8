"""Finding the code of an experiment, to run it or to redraw its results."""

import importlib.util
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from bgbrian._digest import digest
from bgbrian._experiment import declared, user_code
from bgbrian._experiment.experiment import Experiment
from bgbrian._experiment.run import Run
from bgbrian._messages import InputError, notice_once, unknown
from bgbrian._model.files import Files, blaming
from bgbrian._shipped_files import papers

_DECLARED = Experiment(declared.simulate)
# By the attribute `study` of their results. Saved results are data, so only a run or a user puts code here.
_TRUSTED: dict[str, Experiment] = {}


def experiment_of_run(run: Run) -> tuple[Experiment, dict[str, str]]:
    """The code, and the attributes by which its results find it again."""
    entry, files = run._entry, run._request.files
    if not (entry.study or entry.code):
        return shipped_experiment(run._request.paper, entry.name), {}
    kind, reference = ("draw", entry.study.draw) if entry.study else ("code", entry.code)
    if not reference:
        return _DECLARED, {"study": "{}"}
    with blaming(f"{entry.label}, {kind}"):
        experiment = _from_file(files, kind, reference)
    path, _, name = reference.rpartition(":")
    label, text = files.read(Path(path), ".py")
    mark = json.dumps({"kind": kind, "file": Path(label).name, "name": name, "sha256": digest(text)})
    _TRUSTED[mark] = experiment
    return experiment, {"study": mark}


def experiment_of_results(results: xr.Dataset) -> Experiment:
    mark = results.attrs.get("study")
    if mark is None:
        return shipped_experiment(results.attrs["paper"], results.attrs["experiment"])
    if mark not in _TRUSTED and (code := json.loads(mark)):
        notice_once(
            f"These results were drawn by {code['name']} in {code['file']}, and get the default figure, as "
            "nothing that comes with results is run. If you trust that file, name it with --code."
        )
    return _TRUSTED.get(mark, _DECLARED)


def trust(results: xr.Dataset, file: str | Path) -> None:
    """Let the results be drawn by the function of their name in this file."""
    code = json.loads(results.attrs.get("study", "{}"))
    if not code:
        raise InputError(f"These results were drawn by no code of their own, so {file} would have no effect.")
    _TRUSTED[results.attrs["study"]] = _from_file(Files(), code["kind"], f"{file}:{code['name']}")


def shipped_experiment(paper: str, name: str) -> Experiment:
    """The names may come from saved results, so only those of shipped papers lead to an import."""
    newer = "If the results come from a newer bgbrian, upgrade."
    if paper not in papers():
        raise InputError(f"{unknown('paper', str(paper), papers())} {newer}")
    package = f"bgbrian.protocols.{paper}"
    experiments = importlib.import_module(package)._EXPERIMENTS if importlib.util.find_spec(package) else {}
    if name not in experiments:
        raise InputError(f"{unknown('experiment', str(name), experiments)} {newer}")
    return experiments[name]


def _from_file(files: Files, kind: str, reference: str) -> Experiment:
    loaded = user_code.load(files, reference)
    experiment = replace(_DECLARED, draw=loaded) if kind == "draw" and callable(loaded) else loaded
    if not isinstance(experiment, Experiment):
        raise InputError(
            f"{reference} must be {'a function' if kind == 'draw' else 'a bgbrian.study.Experiment'}."
        )

    def reported(function: Any) -> Any:
        return user_code.reporting(reference)(function)

    simulate = experiment.simulate if kind == "draw" else reported(experiment.simulate)
    return Experiment(simulate, reported(experiment.draw), reported(experiment.report))
