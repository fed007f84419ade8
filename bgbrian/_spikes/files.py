"""Finding the reader for a file, by its content where that tells and by its extension otherwise."""

import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes import asides, containers, neighbours, phy, shapes, spreadsheet, text, vendors
from bgbrian._spikes.train import Train

_CONTAINER_SUFFIXES = {".npy", ".npz", ".nwb", ".h5", ".hdf5", ".xlsx"}
_REFUSED = {
    **dict.fromkeys(
        [".pkl", ".pickle", ".p", ".joblib"],
        "Pickles are not read, as loading one can run code. Save the times with numpy.save or as text.",
    ),
    **dict.fromkeys([".xls", ".ods"], "This kind of spreadsheet is not read. Save it as .xlsx or CSV."),
    **dict.fromkeys([".pl2", ".nex5"], "This format is not read. Export it as .plx, .nex or text."),
    **dict.fromkeys([".gz", ".bz2", ".xz", ".zip"], "It is compressed. Unpack it first."),
}


def read_file(path: Path, wanted: Sequence[str] = ()) -> list[Train]:
    """Every train in the file. `wanted` matters only where not all of them fit within the size limit."""
    try:
        trains = _read(path, wanted)
        if len(trains) == 1 and not (trains[0].labelled_by or trains[0].fault) and path.is_file():
            trains = neighbours.split_by_neighbours(path, trains[0]) or trains
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError("There is no such file." if not path.exists() else f"{error}.") from None
    except PermissionError:
        raise InputError("There is no permission to read it.") from None
    except MemoryError:
        raise InputError("There is not enough memory to read it. Export only the units you need.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"It cannot be read, and may be damaged ({type(error).__name__}: {error})."
        ) from error
    if not trains:
        raise InputError("There are no spike times in it.")
    return _with_distinct_names([run for train in asides.without_events(trains) for run in _runs(train)])


def _runs(train: Train) -> list[Train]:
    """Times that begin anew are several units or trials, though nothing labels them."""
    starts = () if train.is_aside else shapes.restarts(train.values)
    if not len(starts):
        return [train]
    prefix = f"{train.name}:" if train.name else ""
    whole = replace(train, lines=None, labelled_by="the places where its times begin anew")
    runs = np.split(train.values, starts)
    return [replace(whole, values=run, name=f"{prefix}{number}") for number, run in enumerate(runs)]


def _read(path: Path, wanted: Sequence[str]) -> list[Train]:
    if path.is_dir():
        return phy.read_phy(path)
    if not path.is_file():
        return text.read_text(path)  # a pipe cannot be looked into first
    if phy.is_part_of_folder(path):
        return phy.read_phy(path.parent, path.name)
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(520)
    if not head:
        raise InputError("The file is empty.")
    if head.startswith(b"######## Neuralynx") and suffix not in vendors.NEURALYNX:
        kind = "event file" if suffix == ".nev" else "file of signals or video"
        raise InputError(f"It is a Neuralynx {kind}. The spikes are in the .ntt or .nse files.")
    if suffix in vendors.READERS:
        return vendors.read_vendor_file(path)
    if head.startswith(b"\x93NUMPY"):
        return containers.read_npy(path)
    if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
        return containers.read_hdf5(path, wanted)
    if suffix in _REFUSED:
        raise InputError(_REFUSED[suffix])
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05":
        raise InputError(_REFUSED[".pickle"])
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            is_workbook = "[Content_Types].xml" in archive.namelist()
        return spreadsheet.read_xlsx(path) if is_workbook else containers.read_npz(path, wanted)
    if head.startswith(b"MATLAB 5") or (suffix == ".mat" and b"\0" in head):
        return containers.read_mat(path, wanted)
    if suffix in _CONTAINER_SUFFIXES or head.startswith(b"version https://git-lfs"):
        raise InputError(f"Its content is not that of a {suffix} file. Was it copied or downloaded in full?")
    return text.read_text(path)


def _with_distinct_names(trains: list[Train]) -> list[Train]:
    seen: Counter[str] = Counter()
    renamed = {}
    for train in sorted(trains, key=lambda train: train.is_aside):  # units have the first claim to a name
        name = "".join(c if c.isprintable() else " " for c in train.name).strip()
        seen[name] += 1
        renamed[train] = replace(train, name=name if seen[name] == 1 else f"{name}#{seen[name]}")
    return [renamed[train] for train in trains]
