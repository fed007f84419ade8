"""The folders that Kilosort writes and Phy curates."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes import names, shapes
from bgbrian._spikes.containers import load_npy
from bgbrian._spikes.train import SORTERS_LABEL, Train, split_by_label

_TIMES = "spike_times.npy"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # after curation, and before
_GROUP_FILES = ("cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv", "cluster_group.tsv")
_SAMPLE_RATE = re.compile(r"^sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)\s*(?:#.*)?$", re.MULTILINE)


def is_part_of_folder(path: Path) -> bool:
    """Read alone, `spike_times.npy` or a copy in seconds would pass all the clusters off as one cell."""
    has_clusters = any(path.with_name(name).is_file() for name in _CLUSTERS)
    if path.name in (_TIMES, "params.py"):
        return has_clusters or path.with_name("params.py").is_file()
    return has_clusters and path.match("spike_times*.npy")


def read_phy(folder: Path, named_file: str = _TIMES) -> list[Train]:
    times_file = folder / (named_file if named_file.endswith(".npy") else _TIMES)
    if not times_file.is_file():
        raise InputError(f"This folder has no {_TIMES}, as a Phy or Kilosort folder has. Name a file in it.")
    times = _load(times_file)
    clusters_file = next((folder / name for name in _CLUSTERS if (folder / name).is_file()), None)
    if clusters_file is None:
        raise InputError(f"There is no {_CLUSTERS[0]} to say which unit fired each spike.")
    clusters = _load(clusters_file)
    if len(clusters) != len(times):
        raise InputError(
            f"{times_file.name} has {len(times)} values, but {clusters_file.name} has {len(clusters)}."
        )

    # Sorters write sample numbers. Other values come from a script, in a unit that only their name can give.
    tick = next(filter(None, map(names.tick_ms, names.words(times_file.stem))), None)
    in_samples = tick is None and shapes.is_whole(times)
    if in_samples and (rate := _sample_rate(folder / "params.py")):
        tick = 1e3 / rate
    whole = Train(times, "", tick, in_samples, variable=times_file.name, labelled_by=clusters_file.name)
    groups = _groups(folder)
    trains = []
    for rows in split_by_label(clusters.astype(np.int64)):
        name = str(int(clusters[rows[0]]))
        trains.append(replace(whole, values=times[rows], name=name, remark=groups.get(name, "")))
    return trains


def _load(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        return load_npy(file).ravel()


def _sample_rate(params: Path) -> float | None:
    """`params.py` is Python, but is searched as text and never run."""
    rates = _SAMPLE_RATE.findall(params.read_text("utf-8-sig", errors="replace")) if params.is_file() else []
    return float(rates[-1]) if rates else None


def _groups(folder: Path) -> dict[str, str]:
    """Whether each cluster is `good`, `mua` or `noise`: by its curator, or else marked as Kilosort's guess.

    The column's name tells which, as Kilosort also writes its own labels to `cluster_group.tsv`.
    """
    curated, guessed = {}, {}
    for path in (folder / name for name in _GROUP_FILES):
        lines = path.read_text("utf-8-sig", errors="replace").splitlines() if path.is_file() else []
        for row in csv.DictReader(lines, delimiter="\t"):
            cluster = next(iter(row.values()))
            if row.get("KSLabel"):
                guessed[cluster] = SORTERS_LABEL + row["KSLabel"]
            if row.get("group") and row["group"] != "unsorted":
                curated[cluster] = row["group"]
    return guessed | curated
