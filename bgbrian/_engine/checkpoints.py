"""Finished chunks on disk, so that an interrupted sweep carries on where it stopped."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgbrian._engine.sweep import Outcome, Spikes

_SPIKE_FIELDS = ("copy", "cell", "time_ms", "amplitude")


@dataclass(frozen=True)
class Checkpoints:
    """`folder` is named by a checksum of the sweep, so no other sweep finds these chunks."""

    folder: Path

    def save(self, outcome: Outcome) -> None:
        arrays = {"copies": outcome.copies, "time_ms": outcome.time_ms}
        arrays |= {f"trace:{name}": trace for name, trace in outcome.traces.items()}
        for name, spikes in outcome.spikes.items():
            columns = zip(_SPIKE_FIELDS, spikes._columns, strict=False)
            arrays |= {f"{field}:{name}": column for field, column in columns}
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{outcome.copies[0]}.npz"
        with path.with_suffix(".writing").open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        path.with_suffix(".writing").replace(path)

    def load(self) -> list[Outcome]:
        found, seen = [], np.empty(0, int)
        for path in sorted(self.folder.glob("*.npz")):
            try:
                outcome = _read(path).without(seen)
            except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
                path.unlink()  # damaged, so its copies are simulated again
                continue
            found.append(outcome)
            seen = np.append(seen, outcome.copies)
        return found


def _read(path: Path) -> Outcome:
    with path.open("rb") as file, np.load(file) as arrays:

        def names(kind: str) -> list[str]:
            return [key.removeprefix(f"{kind}:") for key in arrays if key.startswith(f"{kind}:")]

        spikes = {
            name: Spikes(*(arrays.get(f"{field}:{name}") for field in _SPIKE_FIELDS))
            for name in names("cell")
        }
        traces = {name: arrays[f"trace:{name}"] for name in names("trace")}
        return Outcome(arrays["copies"], spikes, traces, arrays["time_ms"])
