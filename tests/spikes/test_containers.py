import pickle
import sys
from itertools import zip_longest

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from bgbrian._spikes import train


def cell_array(items):
    cells = np.empty(len(items), object)
    cells[:] = list(items)
    return cells


def labelled(units):
    """All spikes in order of time, and the number of the unit that fired each."""
    times = np.concatenate(list(units.values()))
    numbers = np.repeat(np.arange(len(units)), [len(times) for times in units.values()])
    return np.sort(times), numbers[np.argsort(times)]


def write_npy(folder, units):
    np.save(folder / "cell.npy", units["b"])
    return folder / "cell.npy", None


def write_npy_table(folder, units):
    np.save(folder / "table.npy", np.column_stack(labelled(units)[::-1]))
    return folder / "table.npy", 1


def write_npy_records(folder, units):
    np.save(folder / "records.npy", np.rec.fromarrays(labelled(units), names="time,unit"))
    return folder / "records.npy", 1


def write_npz(folder, units):
    np.savez_compressed(folder / "units.npz", fs=30_000, **units)
    return folder / "units.npz", "b"


def write_npz_of_monitor(folder, units):
    times, numbers = labelled(units)
    np.savez(folder / "monitor.npz", t_ms=times * 1e3, i=numbers)
    return folder / "monitor.npz", 1


def write_mat_vector(folder, units):
    scipy.io.savemat(folder / "vector.mat", {"spike_times": units["b"], "cue": units["a"], "fs": 2e4})
    return folder / "vector.mat", None


def write_mat_cells(folder, units):
    scipy.io.savemat(folder / "cells.mat", {"trains": cell_array(units.values())}, do_compression=True)
    return folder / "cells.mat", 1


def write_mat_structs(folder, units):
    structs = np.array(list(units.items()), dtype=[("name", object), ("ts", object)])
    scipy.io.savemat(folder / "structs.mat", {"session": {"units": structs, "reward": units["a"]}})
    return folder / "structs.mat", "b"


def write_mat_padded(folder, units):
    scipy.io.savemat(folder / "padded.mat", {"m": list(zip_longest(*units.values(), fillvalue=np.nan))})
    return folder / "padded.mat", 1


def write_mat_73(folder, units):
    with h5py.File(folder / "new.mat", "w", userblock_size=512) as file:

        def stored(values, matlab_class):
            dataset = file.create_dataset(f"#refs#/{len(file.get('#refs#', ()))}", data=[values])
            dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
            return dataset.ref

        for field, references in {
            "timestamp": [stored(times, "double") for times in units.values()],
            "label": [stored(np.array([ord(name)], "u2"), "char") for name in units],
        }.items():
            cells = file.create_dataset(f"spike/{field}", data=[references], dtype=h5py.ref_dtype)
            cells.attrs["MATLAB_class"] = np.bytes_("cell")
    return folder / "new.mat", "b"


def write_nwb(folder, units):
    with h5py.File(folder / "session.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.4.0"
        file["units/id"] = [17, 0, 1]
        file["units/spike_times"] = np.concatenate(list(units.values()))
        file["units/spike_times_index"] = np.cumsum([len(times) for times in units.values()], dtype="u1")
    return folder / "session.nwb", 0


def write_phy(folder, units):
    times, numbers = labelled(units)
    np.save(folder / "spike_times.npy", np.rint(times * 25_000).astype("u8")[:, None])
    np.save(folder / "spike_clusters.npy", numbers * 7)
    (folder / "params.py").write_text(
        "raise SystemExit\ndat_path = 'C:\\Users\\x.bin'\nsample_rate = 25000.\n"
    )
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n7\tgood\n")
    return folder, 7


def write_xlsx(folder, units):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in [["Monkey G, day 3"], [], list(units), *zip_longest(*units.values())]:
        workbook.active.append(row)
    workbook.create_sheet("Notes").append(["left GPi"])
    workbook.save(folder / "book.xlsx")
    return folder / "book.xlsx", "B"


WRITERS = [value for name, value in list(globals().items()) if name.startswith("write_")]
trains = st.lists(st.integers(25, 5000), min_size=8, max_size=30).map(lambda ticks: np.cumsum(ticks) / 25_000)


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=8)
@given(units=st.builds(dict, a=trains, b=trains, c=trains))
def test_trains_come_back_as_written(tmp_path_factory, reads_as, write, units):
    path, unit = write(tmp_path_factory.mktemp("container"), units)
    reads_as(path, units["b"], unit=unit)


@pytest.mark.parametrize("write", [write_npy, write_npz, write_mat_cells, write_nwb, write_xlsx])
def test_a_truncated_file_is_refused(tmp_path, refusal, seconds, write):
    path, unit = write(tmp_path, dict.fromkeys("abc", seconds))
    path.write_bytes(path.read_bytes()[:300])
    assert "damaged" in refusal(path, unit=unit)


def test_phy_labels_choose_units_and_its_files_stand_for_the_folder(tmp_path, reads_as, refusal):
    write_phy(tmp_path, {"a": [0.1, 0.3], "b": [0.2, 0.4]})
    reads_as(tmp_path / "spike_times.npy", [0.2, 0.4], unit="good")
    (tmp_path / "params.py").write_text("sample_rate = int(input())")
    assert "--sample-rate" in refusal(tmp_path, unit=7)
    reads_as(tmp_path, [0.2, 0.4], unit=7, sample_rate=25_000)


def test_pickles_are_never_loaded(tmp_path, refusal):
    class MakesFolder:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    objects = np.array([MakesFolder()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", spikes=objects)
    for name in ("a.pkl", "a.txt"):
        (tmp_path / name).write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.npz", "a.pkl", "a.txt"):
        assert "can run code" in refusal(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_signal_and_its_time_axis_are_not_spikes(tmp_path, refusal, reads_as, seconds):
    signal = {"t": np.arange(900) / 100, "trace": np.random.default_rng(0).normal(-60, 3, 900)}
    np.savez(tmp_path / "a.npz", **signal)
    assert "voltages" in refusal(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", gpi=seconds, **signal)
    reads_as(tmp_path / "a.npz", seconds)


def test_a_unit_or_rate_beside_the_times_is_used(tmp_path, reads_as):
    scipy.io.savemat(tmp_path / "a.mat", {"cell": {"times": [100, 250.0], "units": "ms"}})
    reads_as(tmp_path / "a.mat", [0.1, 0.25])
    np.savez(tmp_path / "a.npz", spike_samples=[2000, 5000], sampling_rate=2e4)
    reads_as(tmp_path / "a.npz", [0.1, 0.25])


def test_sheets_are_units_and_may_run_along_rows(tmp_path, reads_as, refusal):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.append([0.1, 0.25, "0,4"])
    other = workbook.create_sheet("GPi")
    for cell in ("time_ms", 200, 300):
        other.append([cell])
    workbook.save(tmp_path / "a.xlsx")
    assert "2 units" in refusal(tmp_path / "a.xlsx")
    reads_as(tmp_path / "a.xlsx", [0.1, 0.25, 0.4], unit="Sheet")
    reads_as(tmp_path / "a.xlsx", [0.2, 0.3], unit="gpi")


def test_a_missing_reader_gives_its_install_command(tmp_path, refusal, saved, monkeypatch, units):
    workbook, _ = write_xlsx(tmp_path, units)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "neo", None)
    assert "pip install openpyxl" in refusal(workbook)
    assert "pip install neo" in refusal(saved("x", "cell.SMR"))


def test_sizes_beyond_the_limit_are_refused_unread(tmp_path, refusal):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (train.MAX_SPIKES + 1,)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("spike_times", (10**11,), "f8", chunks=(1000,))
    with (tmp_path / "a.txt").open("wb") as file:
        file.truncate(train.MAX_BYTES + 1)
    for name in ("a.npy", "a.h5", "a.txt"):
        assert "the limit" in refusal(tmp_path / name)
        (tmp_path / name).unlink()


def test_paths_that_hold_no_recording(tmp_path, refusal, saved):
    assert "no such file" in refusal(tmp_path / "absent.txt")
    assert "spike_times.npy" in refusal(tmp_path)
    assert "in full" in refusal(saved("version https://git-lfs.github.com/spec/v1\nsize 12\n", "a.mat"))
