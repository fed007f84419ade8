"""NumPy, MATLAB, HDF5 and NWB files. Sizes are checked before loading, and nothing is unpickled."""

import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io

from bgbrian._messages import InputError
from bgbrian._spikes.train import MAX_SPIKES, Train, check_bytes, check_count
from bgbrian._spikes.variables import find_trains

_SIGNAL = re.compile("raw|data|signal|lfp|emg|eeg|volt|trace|wave", re.IGNORECASE)
_DEEPEST = 12


def load_npy(file: IO[bytes]) -> np.ndarray:
    format_ = np.lib.format
    is_first_version = format_.read_magic(file) == (1, 0)
    shape, _, dtype = (format_.read_array_header_1_0 if is_first_version else format_.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError(
            "It holds pickled Python objects, which are not read, as loading them can run code. "
            "Save each unit as its own array: numpy.savez(file, a=times_a, b=times_b)."
        )
    check_count(math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return format_.read_array(file, allow_pickle=False)


def read_npy(path: Path) -> list[Train]:
    with path.open("rb") as file:
        return find_trains(_from_numpy(load_npy(file)))


def read_npz(path: Path) -> list[Train]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_bytes(sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as file:
                variables[member.filename.removesuffix(".npy")] = _from_numpy(load_npy(file))
    return find_trains(variables)


def read_mat(path: Path) -> list[Train]:
    """MATLAB up to v7. Version 7.3 is HDF5."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about objects, which are unused
        wanted = [name for name, shape, _ in scipy.io.whosmat(file) if _is_worth_loading(name, shape)]
        file.seek(0)
        variables = scipy.io.loadmat(file, variable_names=wanted, struct_as_record=False)
    return find_trains({name: _from_numpy(variables[name]) for name in wanted if not name.startswith("__")})


def _is_worth_loading(name: str, shape: tuple[int, ...]) -> bool:
    """A long raw signal beside the spikes is no reason to refuse the file."""
    if math.prod(shape) > MAX_SPIKES / 10 and _SIGNAL.search(name) and "spike" not in name.lower():
        return False
    if sorted(shape)[-2:-1] > [3] and math.prod(shape) > MAX_SPIKES:
        return False
    check_count(math.prod(shape))
    return True


def _from_numpy(value: Any) -> Any:
    """Records and structs as dicts, cells as lists, and one text as a string."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        return {name: _from_numpy(getattr(value, name)) for name in value._fieldnames}
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return None
    if value.dtype.names:
        return {name: _from_numpy(value[name]) for name in value.dtype.names}
    if value.dtype.kind in "SU":
        texts = np.char.decode(value, errors="replace") if value.dtype.kind == "S" else value
        return texts.item() if texts.size == 1 else texts.ravel().tolist()
    if value.dtype.kind == "O":
        items = [_from_numpy(item) for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 and isinstance(items[0], dict) else items
    return value


def read_hdf5(path: Path) -> list[Train]:
    with h5py.File(path, "r") as file:
        if "nwb_version" in file.attrs or "units/spike_times_index" in file:
            return _read_nwb(file)
        return find_trains(_from_hdf5(file, "", _DEEPEST))


def _from_hdf5(node: Any, name: str, depth: int) -> Any:
    if node is None or not depth:
        return None
    if isinstance(node, h5py.Group):
        members = {key: node.get(key) for key in node if not key.startswith("#")}  # not MATLAB's heap
        fields = {key: _from_hdf5(member, key, depth - 1) for key, member in members.items()}
        if members and all(map(_is_field_of_struct_array, members.values())):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return fields
    if not isinstance(node, h5py.Dataset) or node.shape is None or not _is_worth_loading(name, node.shape):
        return None
    matlab_class = _text(node.attrs.get("MATLAB_class", ""))
    if node.attrs.get("MATLAB_empty"):
        return "" if matlab_class == "char" else np.empty(0)
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[ref], name, depth - 1) if ref else None for ref in np.ravel(node[()])]
    if matlab_class == "char":
        return node[()].astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    if "MATLAB_object_decode" in node.attrs:
        return None  # a string, table or other object, whose numbers are only pointers
    if h5py.check_string_dtype(node.dtype):
        return _from_numpy(np.asarray(node.asstr(errors="replace")[()], dtype=str))
    values = np.asarray(node[()])
    return _from_numpy(values.T if matlab_class else values)


def _is_field_of_struct_array(node: Any) -> bool:
    """MATLAB stores a struct array field by field, as references that have no class of their own."""
    return (
        isinstance(node, h5py.Dataset)
        and bool(h5py.check_ref_dtype(node.dtype))
        and "MATLAB_class" not in node.attrs
    )


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_nwb(file: h5py.File) -> list[Train]:
    if "units/spike_times" not in file:
        raise InputError(
            "This NWB file has no units table with spike times. Its spikes may not be sorted yet."
        )
    units = file["units"]
    check_count(units["spike_times"].size)
    times = np.asarray(units["spike_times"][()], dtype=float)
    ends = units["spike_times_index"][()].astype(np.int64)
    if len(ends) and (np.any(np.diff(ends) < 0) or ends[-1] != len(times)):
        raise InputError("Its units table is damaged: spike_times_index does not match spike_times.")
    described = [units[column][()] for column in ("unit_name", "location", "quality") if column in units]
    trains = zip(units["id"][()], np.split(times, ends[:-1]), *described, strict=False)
    return [
        Train(values, str(unit_id), 1e3, remark=" ".join(map(_text, remarks)).strip())
        for unit_id, values, *remarks in trains
    ]
