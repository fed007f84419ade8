"""Labels that lie in another file, beside a file that holds nothing but times."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import labels, names, shapes
from bgbrian._spikes.containers import load_npy, npy_header
from bgbrian._spikes.train import Train

_LONGEST_LABEL = 40
_BYTES_SAMPLED = 4096


def split_by_neighbours(path: Path, train: Train) -> list[Train]:
    """`spikes.times.npy` by `spikes.clusters.npy`, `times.txt` by `units.txt`, or `a.res.1` by `a.clu.1`."""
    columns = []
    for neighbour in _neighbours(path):
        try:
            values = _one_for_each(neighbour, len(train.values))
        except (OSError, ValueError, InputError):
            continue  # nobody asked for this file
        if values is not None and shapes.is_labels(values):
            columns.append((neighbour.name, labels.Column(_subject(neighbour, path), values)))
    columns = [(name, column) for name, column in columns if not names.is_measurement(column.title)]
    declared = [(name, column) for name, column in columns if column.is_declared]
    if len(train.values) < 20 and not declared:
        return []  # so few values may agree in number by chance
    units = labels.split(train, [column for _, column in columns])
    if len(units) < 2:
        return []
    files = " and ".join(
        name for name, column in columns if column.title in units[0].labelled_by.split(" and ")
    )
    return [replace(unit, labelled_by=files) for unit in units]


def _neighbours(path: Path) -> Iterator[Path]:
    try:
        others = sorted(path.parent.iterdir())
    except OSError:
        return
    for other in others:
        is_same_kind = other.suffix == path.suffix or other.stem == path.stem
        is_same_kind |= other.suffix in (".npy", ".txt", ".csv") and names.is_label(_subject(other, path))
        # In a folder of sessions, the numbers in a name tell whose labels they are.
        numbers = set(re.findall(r"\d+", other.name)) <= set(re.findall(r"\d+", path.name))
        if is_same_kind and numbers and other.name != path.name and other.is_file():
            yield other


def _subject(neighbour: Path, path: Path) -> str:
    """What a file's name adds to that of the times: `clusters`."""
    shared = (*names.words(path.name), "npy", "txt", "csv")
    return " ".join(word for word in names.words(neighbour.name) if word not in shared)


def _one_for_each(path: Path, count: int) -> np.ndarray | None:
    with path.open("rb") as file:
        if path.suffix == ".npy":
            shape, _ = npy_header(file)
            return load_npy(file).ravel() if shape in ((count,), (count, 1), (1, count)) else None
        if not 2 * count - 1 <= path.stat().st_size <= _LONGEST_LABEL * count:
            return None
        opening = file.read(_BYTES_SAMPLED).split()
        if not opening or not shapes.is_labels(np.array(opening, object)):
            return None
    lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
    if len(lines) not in (count, count + 1):  # under a header, or the number of clusters
        return None
    column = pd.Series(lines[-count:], dtype=object)
    numbers = pd.to_numeric(column, errors="coerce")
    return (column if numbers.hasnans else numbers).to_numpy()
