"""NumPy, MATLAB and HDF5 files. Sizes are checked before loading, and nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from bgbrian._messages import InputError
from bgbrian._spikes import names, nwb
from bgbrian._spikes.stored import Stored, Unread, load_within_limit
from bgbrian._spikes.train import Train, as_text, check_bytes, check_count
from bgbrian._spikes.variables import find_trains

_DEEPEST = 12
_VALUES_PEEKED = 1000
_OBJECT = Unread("is a MATLAB object, such as a table or string. Save its columns as plain arrays")
_PICKLED = (
    "holds pickled Python objects, which are not read, as loading them can run code. "
    "Save each unit as its own array: numpy.savez(file, a=times_a, b=times_b)"
)
_SPARSE = Unread("is a sparse matrix, as of a binned train. Save the times of its entries")


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    format_ = np.lib.format
    is_first_version = format_.read_magic(file) == (1, 0)
    read_header = format_.read_array_header_1_0 if is_first_version else format_.read_array_header_2_0
    shape, _, dtype = read_header(file)
    file.seek(0)
    return shape, dtype


def load_npy(file: IO[bytes]) -> np.ndarray:
    shape, dtype = npy_header(file)
    if dtype.hasobject:
        raise InputError(f"It {_PICKLED}.")
    check_count(math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: Path) -> list[Train]:
    with path.open("rb") as file:
        return find_trains(_from_numpy(load_npy(file)))


def read_npz(path: Path, wanted: Sequence[str]) -> list[Train]:
    loaded_bytes = 0

    def load(member: zipfile.ZipInfo) -> Any:
        nonlocal loaded_bytes
        loaded_bytes += member.file_size
        check_bytes(loaded_bytes)
        with archive.open(member) as file:
            return _from_numpy(load_npy(file))

    with zipfile.ZipFile(path) as archive:
        variables: dict[str, Stored | Unread] = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                with archive.open(member) as file:
                    shape, dtype = npy_header(file)
                stored = Stored(name, shape, partial(load, member))
                variables[name] = Unread(_PICKLED, stored.size) if dtype.hasobject else stored
        return find_trains(load_within_limit(variables, wanted))


def read_mat(path: Path, wanted: Sequence[str]) -> list[Train]:
    """MATLAB up to v7. Version 7.3 is HDF5."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about objects, which are unused
        # Each pass reads through the file, so the choice is made first and all are loaded in one.
        listed = [(name, shape) for name, shape, _ in scipy.io.whosmat(file) if not name.startswith("__")]
        variables = load_within_limit({name: Stored(name, shape, str) for name, shape in listed}, wanted)
        chosen = [name for name, value in variables.items() if not isinstance(value, Unread)]
        file.seek(0)
        loaded = scipy.io.loadmat(file, variable_names=chosen, struct_as_record=False)
    return find_trains(variables | {name: _from_numpy(loaded[name]) for name in chosen})


def _from_numpy(value: Any) -> Any:
    """Records and structs as dicts, cells as lists, and one text as a string."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        return {name: _from_numpy(getattr(value, name)) for name in value._fieldnames}
    if scipy.sparse.issparse(value):
        return _SPARSE
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return _OBJECT
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names:
        return {name: _from_numpy(value[name]) for name in value.dtype.names}
    if value.dtype.kind in "SU":
        texts = np.char.decode(value, errors="replace") if value.dtype.kind == "S" else value
        return texts.item() if texts.size == 1 else texts.ravel().tolist()
    if value.dtype.kind == "O":
        items = [_from_numpy(item) for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 and isinstance(items[0], dict) else items
    if value.dtype.kind == "b":
        return value.view(np.uint8)
    return value.astype(value.dtype.newbyteorder("="), copy=False)  # pandas takes no other byte order


def read_hdf5(path: Path, wanted: Sequence[str]) -> list[Train]:
    with h5py.File(path, "r") as file:
        if nwb.is_nwb(file):
            return nwb.read_nwb(file)
        return find_trains(load_within_limit(_from_hdf5(file, "", _DEEPEST), wanted))


def _from_hdf5(node: Any, path: str, depth: int) -> Any:
    if node is None or not depth:
        return None
    if isinstance(node, h5py.Group):
        return _SPARSE if "MATLAB_sparse" in node.attrs else _from_group(node, path, depth)
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    matlab_class = as_text(node.attrs.get("MATLAB_class", ""))
    if node.attrs.get("MATLAB_empty"):
        return "" if matlab_class == "char" else np.empty(0)
    if h5py.check_ref_dtype(node.dtype):
        check_count(node.size)
        return [_from_hdf5(node.file[ref], path, depth - 1) if ref else None for ref in np.ravel(node[()])]
    if "MATLAB_object_decode" in node.attrs:
        return _OBJECT  # its numbers are only pointers
    is_vector = node.dtype.kind in "iuf" and node.size in node.shape
    opening = (slice(_VALUES_PEEKED),) * node.ndim
    peek = (lambda: node[opening].ravel()) if is_vector else None
    return Stored(path, node.shape, partial(_load_dataset, node, matlab_class), peek)


def _from_group(group: h5py.Group, path: str, depth: int) -> Any:
    members = {key: group.get(key) for key in group if not key.startswith("#")}  # not MATLAB's heap
    fields = {
        key: _from_hdf5(node, f"{path}.{key}" if path else key, depth - 1) for key, node in members.items()
    }
    if members and all(map(_is_field_of_struct_array, members.values())):
        return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    # Attributes become the neighbours that other formats would have: `fs`, or `times_units` beside `times`.
    settings = _settings(group.attrs, "")
    for key, node in members.items():
        if isinstance(node, h5py.Dataset):
            settings |= _settings(node.attrs, f"{key}_")
    return settings | fields


def _settings(attributes: Mapping[str, Any], prefix: str) -> dict[str, str]:
    """The attributes that are about the clock, as text, so that none can pass for a spike."""
    stated = [
        name
        for name in attributes
        if names.is_time_unit_field(name) or names.is_rate_field(name) or name == "rate"
    ]
    values = {name: np.asarray(attributes[name]) for name in stated}
    return {prefix + name: as_text(value.item()) for name, value in values.items() if value.size == 1}


def _load_dataset(dataset: h5py.Dataset, matlab_class: str) -> Any:
    if matlab_class == "char":
        return dataset[()].astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    if h5py.check_string_dtype(dataset.dtype):
        return _from_numpy(np.asarray(dataset.asstr(errors="replace")[()], dtype=str))
    values = np.asarray(dataset[()])
    return _from_numpy(values.T if matlab_class else values)


def _is_field_of_struct_array(node: Any) -> bool:
    """MATLAB stores a struct array field by field, as references that have no class of their own."""
    return (
        isinstance(node, h5py.Dataset)
        and bool(h5py.check_ref_dtype(node.dtype))
        and "MATLAB_class" not in node.attrs
    )
