"""The output folder. It is complete exactly when it holds `summary.json`, which is moved in last."""

import io
import json
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import filelock
import h5netcdf
import numpy as np
import xarray as xr

from bgbrian._csv import write_csv
from bgbrian._digest import digest
from bgbrian._experiment import present
from bgbrian._experiment.request import Request
from bgbrian._experiment.results import FORMAT_VERSION
from bgbrian._experiment.run import Run
from bgbrian._experiment.saved import RESULTS, SUMMARY, UNFINISHED, read_summary, reading
from bgbrian._folders import why_unusable
from bgbrian._messages import InputError, notice
from bgbrian._model.files import Files
from bgbrian._spikes.recording import Origin, Recording

_RECORDINGS = "recordings.npz"
_JSON_ATTRS = ("settings", "equations", "inputs", "versions")


def fingerprint(runs: Sequence[Run]) -> str:
    """The same for two requests just when they ask for the same computation."""
    request = runs[0]._request
    setups = [(run.experiment, run._values, run.circuit, run._entry.study, run._entry.code) for run in runs]
    recordings = [(recording.checksum, recording.end_ms) for recording in request.recordings]
    choices = [setting.choices for setting in runs[0]._settings.values()]
    code_and_times = [
        text
        for label, text in request.files.texts.items()
        if not label.endswith((".toml", ".eqs", "(shipped)"))
    ]
    return digest([request.paper, setups, choices, recordings, code_and_times, request.seed])[:8]


@contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """Hold the folder for one run, and give the place for its unfinished work."""
    work = folder / UNFINISHED
    if fault := why_unusable(folder) or why_unusable(work):
        raise InputError(f"Cannot write to the folder {folder}: {fault}.")
    try:
        lock = filelock.FileLock(work / "lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    with lock:
        yield work
    if not any(path.is_dir() for path in work.iterdir()):
        shutil.rmtree(work, ignore_errors=True)


def save(results: xr.Dataset, runs: Sequence[Run], folder: Path, work: Path) -> None:
    """Write everything beside the run's checkpoints in `work`, then move it into place."""
    staged, request = work / "staged", runs[0]._request
    shutil.rmtree(staged, ignore_errors=True)
    staged.mkdir(parents=True)
    (staged / RESULTS).write_bytes(_as_netcdf(results))
    for name, frame in present.tables(results).items():
        write_csv(frame, staged / f"{name}.csv")
    present.write_figures(results, staged, "png")
    if request.recordings:
        np.savez_compressed(staged / _RECORDINGS, *(recording.times_ms for recording in request.recordings))
    names = sorted(path.name for path in staged.iterdir())
    summary = {
        "format_version": FORMAT_VERSION,
        "paper": request.paper,
        "experiment": results.attrs["experiment"],
        "seed": request.seed,
        "report": present.report(results).splitlines(),
        **{name: json.loads(results.attrs[name]) for name in _JSON_ATTRS},
        "files": names,
        "fingerprint": fingerprint(runs),
        "request": _request_to_json(runs),
    }
    (staged / SUMMARY).write_text(json.dumps(summary, indent=1), "utf-8")
    _make_way(folder, names, summary["fingerprint"])
    for name in [*names, SUMMARY]:
        (staged / name).replace(folder / name)
    shutil.rmtree(work)


def _as_netcdf(results: xr.Dataset) -> bytes:
    """Built in memory, as HDF5 can crash on a full disk, and with no lock from a user's Dask client."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w", decode_vlen_strings=True) as file:
        results.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w", lock=threading.Lock()))
    return buffer.getvalue()


def _make_way(folder: Path, names: list[str], own_fingerprint: str) -> None:
    """A result of the same request is replaced. Anything else in the way is moved aside, never lost."""
    try:
        earlier = read_summary(folder)
    except InputError:
        earlier = {"fingerprint": None, "files": []}
    if earlier["fingerprint"] == own_fingerprint:
        (folder / SUMMARY).unlink()
        return
    listed = {*earlier["files"], *names}
    redrawn = {
        Path(name).with_suffix(suffix).name
        for name in listed
        if name.endswith(".png")
        for suffix in (".svg", ".pdf")
    }
    in_the_way = [path for path in sorted(folder.iterdir()) if path.name in listed | redrawn | {SUMMARY}]
    if in_the_way:
        aside = next(
            path for number in range(1, 10**6) if not (path := folder / f"earlier-{number}").exists()
        )
        aside.mkdir()
        for path in sorted(in_the_way, key=lambda path: path.name != SUMMARY):
            path.replace(aside / path.name)
        notice(f"{folder} held results of other settings. They are now in {aside}.")


def _request_to_json(runs: Sequence[Run]) -> dict[str, Any]:
    request, experiment = runs[0]._request, runs[0].experiment
    compared: dict[str, Any] = {
        name: list(dict.fromkeys(run._request.models[name] for run in runs)) for name in request.models
    }
    request = replace(
        request, models={k: files if len(files) > 1 else files[0] for k, files in compared.items()}
    )
    plain = {field.name: getattr(request, field.name) for field in fields(request)}
    recordings = [{"name": one.name, "end_ms": one.end_ms} for one in request.recordings]
    return plain | {"experiment": experiment, "files": request.files.texts, "recordings": recordings}


def load_request(folder: Path) -> Request:
    """The request behind saved results, with the text of its files and the spikes of its recordings."""
    summary = read_summary(folder)
    saved = summary["request"]
    with reading(folder):
        recordings = []
        if saved["recordings"]:
            with np.load(folder / _RECORDINGS) as arrays:
                for number, recording in enumerate(saved["recordings"]):
                    origin = _origin_of(summary["inputs"][number])
                    recordings.append(Recording(arrays[f"arr_{number}"], **recording, **origin))
        return Request(**saved | {"files": Files(saved["files"], are_saved=True), "recordings": recordings})


def _origin_of(played: dict[str, Any]) -> dict[str, Any]:
    """How a recording was read, as keywords for `Recording`. Not all results of format 1 say."""
    origin = Origin(**{field.name: played[field.name] for field in fields(Origin) if field.name in played})
    return {
        "units": tuple(played.get("units", ())),
        "start_ms": played.get("start_ms", 0.0),
        "_origin": origin,
    }
