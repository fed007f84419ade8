"""The folders that Kilosort writes and Phy curates."""

import csv
import re
from pathlib import Path

import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes.containers import load_npy
from bgbrian._spikes.train import Train, split_by_label

_TIMES = "spike_times.npy"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # after curation, and before
_SAMPLE_RATE = re.compile(r"^sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)\s*(?:#.*)?$", re.MULTILINE)


def is_part_of_folder(path: Path) -> bool:
    """Read alone, `spike_times.npy` would pass all the clusters off as one cell."""
    companions = [path.with_name(name) for name in ("params.py", *_CLUSTERS)]
    return path.name in (_TIMES, "params.py") and any(companion.is_file() for companion in companions)


def read_phy(folder: Path) -> list[Train]:
    if not (folder / _TIMES).is_file():
        raise InputError(f"This folder has no {_TIMES}, as a Phy or Kilosort folder has. Name a file in it.")
    samples = _load(folder / _TIMES)
    clusters_file = next((folder / name for name in _CLUSTERS if (folder / name).is_file()), None)
    if clusters_file is None:
        raise InputError(f"There is no {_CLUSTERS[0]} to say which unit fired each spike.")
    clusters = _load(clusters_file)
    if len(clusters) != len(samples):
        raise InputError(f"{_TIMES} has {len(samples)} values, but {clusters_file.name} has {len(clusters)}.")

    # Sorters write sample numbers. Other values come from a script, in a unit that the folder does not give.
    in_samples = samples.dtype.kind in "iu" or not np.any(samples % 1)
    rate = _sample_rate(folder / "params.py") if in_samples else None
    groups = _groups(folder / "cluster_KSLabel.tsv") | _groups(folder / "cluster_group.tsv")
    trains = []
    for rows in split_by_label(clusters.astype(np.int64)):
        name = str(int(clusters[rows[0]]))
        tick = 1e3 / rate if rate else None
        trains.append(Train(samples[rows].astype(float), name, tick, in_samples, remark=groups.get(name, "")))
    return trains


def _load(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        return load_npy(file).ravel()


def _sample_rate(params: Path) -> float | None:
    """`params.py` is Python, but is searched as text and never run."""
    rates = _SAMPLE_RATE.findall(params.read_text("utf-8-sig", errors="replace")) if params.is_file() else []
    return float(rates[-1]) if rates else None


def _groups(path: Path) -> dict[str, str]:
    """Whether each cluster is `good`, `mua` or `noise`."""
    lines = path.read_text("utf-8-sig", errors="replace").splitlines() if path.is_file() else []
    return {row[0]: row[1] for row in csv.reader(lines[1:], delimiter="\t") if len(row) > 1}
