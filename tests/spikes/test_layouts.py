"""Kinds of layout that could be misread, with names that the readers have never seen."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from bgbrian._spikes import names, read_spikes

seeds = st.integers(0, 2**32 - 1)
# Two of these letters make no word that the readers know.
unseen_names = st.text("bjqxz", min_size=2, max_size=6).map("y{}".format)


def poisson(rng, count, rate_hz=20):
    """In seconds, on a grid of 20 kHz."""
    return np.cumsum(40 + np.rint(rng.exponential(2e4 / rate_hz, count))) / 2e4


def three_units(rng, in_time_order=True):
    """Times, their labels 1 to 3, and the times of unit 2."""
    units = [poisson(rng, count) for count in rng.integers(12, 40, 3)]
    times, labels = np.concatenate(units), np.repeat([1, 2, 3], list(map(len, units)))
    order = np.argsort(times, kind="stable") if in_time_order else slice(None)
    return times[order], labels[order], units[1]


def cell_array(items):
    cells = np.empty(len(items), object)
    for number, item in enumerate(items):
        cells[number] = item
    return cells


def as_csv(folder, columns):
    pd.DataFrame({name: pd.Series(values) for name, values in columns.items()}).to_csv(
        folder / "a.csv", index=False
    )
    return folder / "a.csv"


def as_npz(folder, columns):
    np.savez(folder / "a.npz", **columns)
    return folder / "a.npz"


def as_struct(folder, columns):
    scipy.io.savemat(folder / "a.mat", {"day1": columns})
    return folder / "a.mat"


def as_hdf5(folder, columns):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({f"run/left/{name}": values for name, values in columns.items()})
    return folder / "a.h5"


def as_records(folder, columns):
    np.save(folder / "a.npy", np.rec.fromarrays(list(columns.values()), names=list(columns)))
    return folder / "a.npy"


def as_npy_files(folder, columns):
    for name, values in columns.items():
        np.save(folder / f"{name}.npy", values)
    return folder / "time.npy"


def as_text_files(folder, columns):
    for name, values in columns.items():
        np.savetxt(folder / f"{name}.txt", values, "%.10g")
    return folder / "time.txt"


ONE_FILE = [as_csv, as_npz, as_struct, as_hdf5]


@pytest.mark.parametrize("write", [*ONE_FILE, as_records, as_npy_files, as_text_files])
@settings(max_examples=12)
@given(
    seed=seeds,
    titles=st.lists(unseen_names, min_size=2, max_size=2, unique=True),
    in_time_order=st.booleans(),
)
def test_labels_are_known_by_their_values(
    tmp_path_factory, reads_as, refusal, write, seed, titles, in_time_order
):
    rng = np.random.default_rng(seed)
    times, labels, second = three_units(rng, in_time_order)
    step = int(rng.choice([1, 7, 1000]))
    columns = [("time", times), (titles[0], labels * step), (titles[1], rng.normal(-80, 5, len(times)))]
    path = write(tmp_path_factory.mktemp("labels"), dict(columns[k] for k in rng.permutation(3)))
    assert "It holds 3 units" in refusal(path)
    assert titles[0] in reads_as(path, second, unit=2 * step)._origin.variable
    reads_as(path, np.sort(times), unit="all")


@pytest.mark.parametrize("write", ONE_FILE)
@settings(max_examples=8)
@given(seed=seeds, title=unseen_names, per_second=st.sampled_from([1, 1e3, 2e4, 1e6]))
def test_a_second_copy_is_no_second_unit(tmp_path_factory, reads_as, write, seed, title, per_second):
    times = poisson(np.random.default_rng(seed), 40)
    copy = times * per_second if per_second < 1e3 else np.rint(times * per_second)
    path = write(tmp_path_factory.mktemp("copy"), {title: copy, "time_s": times})
    reads_as(path, times, unit="all")


@pytest.mark.parametrize("write", ONE_FILE)
@settings(max_examples=8)
@given(seed=seeds, count=st.integers(4, 60), cv=st.sampled_from([0.01, 0.1, 1]))
def test_cells_with_as_many_spikes_are_no_copies(tmp_path_factory, refusal, write, seed, count, cv):
    first, second = np.cumsum(np.random.default_rng(seed).gamma(cv**-2, 0.05 * cv**2, (2, count)), axis=1)
    assert "It holds 2 units" in refusal(
        write(tmp_path_factory.mktemp("two"), {"left": first, "right": second})
    )


@pytest.mark.parametrize("write", ONE_FILE)
@settings(max_examples=15)
@given(
    seed=seeds,
    axis=st.sampled_from(["t", "time_ms", "yx"]),
    title=unseen_names | st.sampled_from(["spikes", "i", "V_m"]),
    step=st.sampled_from([0.001, 0.02, 1, 5]),
    kind=st.sampled_from(["voltage", "converter", "binned"]),
    cells=st.sampled_from([1, 3]),
)
def test_sampled_data_is_never_played(tmp_path_factory, write, refusal, seed, axis, title, step, kind, cells):
    rng, count = np.random.default_rng(seed), 200 * cells
    signal = {"voltage": rng.normal(-60, 3, count), "converter": rng.integers(-9, 9, count)}.get(
        kind, rng.poisson(0.3, count)
    )
    if title == "i":
        signal = rng.normal(0, 1, count)  # whole numbers under this name are Brian2's cell indices
    columns = {"sender": np.tile(np.arange(cells), 200) + 1} if cells > 1 else {}
    columns |= {axis: np.repeat(np.arange(200), cells) * step, title: signal}
    message = refusal(write(tmp_path_factory.mktemp("sampled"), columns), unit="all", time_unit="s")
    assert any(cause in message for cause in ("sampled", "binned", "voltages"))


@pytest.mark.parametrize("write", ONE_FILE)
@settings(max_examples=8)
@given(
    seed=seeds,
    title=st.sampled_from(["trial", "Trial_ID", "sweep", "repetition"]),
    spacing=st.sampled_from([0, 30]),
)
def test_trials_are_played_in_turn(tmp_path_factory, refusal, write, seed, title, spacing):
    rng = np.random.default_rng(seed)
    trials = [poisson(rng, 40) for _ in range(12)]
    columns = {title: np.repeat(np.arange(12) + 1, 40), "time_s": np.concatenate(trials)}
    columns["time_s"] += spacing * columns[title]
    path = write(tmp_path_factory.mktemp("trials"), columns)
    assert "12 trains, one for each trial" in refusal(path)
    played = read_spikes(path, unit="all").times_ms.reshape(12, 40) / 1e3
    assert np.diff(played) == pytest.approx(np.diff(trials))
    assert played[1:, 0] - played[:-1, -1] == pytest.approx(np.diff(trials).mean())


def test_stated_trial_bounds_are_kept(tmp_path, reads_as):
    spike = {
        "label": cell_array(["a", "b"]),
        "time": cell_array([[-0.4, 0.1, -0.2, 0.9], [0.3, 0.2]]),
        "trial": cell_array([[1, 1, 2, 2], [1, 2]]),
        "trialtime": [[-0.5, 0.5], [-0.5, 1]],
    }
    path = as_struct(tmp_path, spike)
    assert reads_as(path, [0.1, 0.6, 1.3, 2.4], unit="a").end_ms == 2500
    assert reads_as(path, [0.3, 1.4], unit="a:2").start_ms == -500


@pytest.mark.parametrize("holder", ["/", "sorted", "sorted/times"])
@pytest.mark.parametrize(
    ("attribute", "value", "per_second"),
    [
        ("units", "ms", 1e3),
        ("time_unit", np.bytes_("microseconds"), 1e6),
        ("unit", "0.1 ms", 1e4),
        ("sampling_rate", 2e4, 2e4),
        ("Fs", "40 kHz", 4e4),
    ],
)
def test_a_clock_in_an_attribute_is_used(tmp_path, reads_as, holder, attribute, value, per_second):
    times = poisson(np.random.default_rng(0), 30)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["sorted/times"] = np.round(times * per_second, 6)
        file[holder].attrs.update({attribute: value, "t_start": 0.5})
    reads_as(tmp_path / "a.h5", times)


@pytest.mark.parametrize(
    "text",
    [
        "# sampling rate: 20 kHz\n2000\n5000\n8000",
        "time,fs\n2000,20000\n5000,20000\n8000,20000",
        "time,time_unit\n100,ms\n250,ms\n400,ms",
        "time (0.1 ms)\n1000\n2500\n4000",
        "unit,stim_time_s,rise_time_ms,time\n1,0,0.3,0.1\n1,0,0.4,0.25\n1,0.3,0.5,0.4",
        "type,time\nspike,0.1\nstim,0.2\nspike,0.25\nstim,0.3\nspike,0.4",
    ],
)
def test_what_a_table_says_about_its_times(saved, reads_as, text):
    reads_as(saved(text), [0.1, 0.25, 0.4])


def test_a_rate_that_cannot_be_the_spikes_own_is_not_used(tmp_path, refusal):
    in_ms = np.rint(poisson(np.random.default_rng(0), 50, 60) * 1e3)
    assert "--time-unit" in refusal(as_npz(tmp_path, {"times": in_ms, "fs": 3e4}))


def test_other_columns_leave_named_units_whole(tmp_path, reads_as, refusal, notices):
    rng = np.random.default_rng(0)
    times, labels, second = three_units(rng)
    coin = rng.integers(0, 2, len(times))
    reads_as(as_csv(tmp_path, {"drug": times > 0.5, "unit": labels, "time": times}), second, unit=2)
    reads_as(as_csv(tmp_path, {"unit": labels, "time": times, "bursting": coin}), second, unit=2)
    assert "'bursting' has few values" in notices()
    assert "6 units" in refusal(as_csv(tmp_path, {"unit": labels, "time": times, "shank": coin}))
    reads_as(as_csv(tmp_path, {"time": second, "amplitude": coin[: len(second)]}), second)
    reads_as(as_npz(tmp_path, {"time": second, "index": np.arange(len(second))}), second)
    notes = ["", *["x"] * (len(second) - 1)]
    reads_as(as_npz(tmp_path, {"time": second, "note": notes}), second)
    phase = np.where(second < 0.3, "before", "stim")
    reads_as(as_csv(tmp_path, {"time": second, "phase": phase}), second, unit="all")


def test_trains_stored_one_after_another(tmp_path, reads_as, refusal):
    times, labels, second = three_units(np.random.default_rng(0), in_time_order=False)
    counts = np.bincount(labels)[1:]
    for bounds in (counts, np.cumsum(counts), np.cumsum(counts) - counts):
        reads_as(
            as_npz(tmp_path, {"spikes": times, "yq": bounds, "names": ["a", "b", "c"]}), second, unit="b"
        )
    assert "3 units" in refusal(as_csv(tmp_path, {"time": times}))


@pytest.mark.parametrize("title", ["STIM ON", "trigger_times", "TTL1", "laserOnsets", "Keyboard"])
def test_stimuli_are_read_only_by_name(tmp_path, reads_as, refusal, seconds, title):
    for write in ONE_FILE:
        path = write(tmp_path, {"ch1": seconds, title: [0.25, 0.75]})
        reads_as(path, seconds, unit="all")
        reads_as(path, [0.25, 0.75], unit=title)
        assert "stimulus" in refusal(write(tmp_path, {title: seconds}))
    assert not names.is_event(f"spikes {title}")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"raster": np.eye(5, 300), "window": [0, 0.5]}, "binned"),
        ({"counts": np.arange(300) % 3, "edges": np.arange(301) / 100}, "binned"),
        ({"raster": scipy.sparse.eye(5, 300, format="csc")}, "sparse"),
        ({"time": np.arange(300) / 100, "data": {"x": np.sin(np.arange(300))}}, "time axis"),
        ({"t": np.arange(300) / 1e3}, "time axis"),
        ({"t": np.round(np.arange(300) / 3e3, 4), "yq": np.sin(np.arange(300))}, "time axis"),
        ({"t": np.cumsum(np.arange(300) % 7 + 1) / 1e3, "v": np.sin(np.arange(300) / 20)}, "time axis"),
    ],
)
def test_variables_of_something_else(tmp_path, refusal, variables, cause):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    assert cause in refusal(tmp_path / "a.mat")


@pytest.mark.parametrize("separator", "\t,")
def test_spike2_text_with_every_kind_of_channel(saved, reads_as, refusal, separator):
    times, labels, second = three_units(np.random.default_rng(0))
    marks = "".join(f'{time:.5f}|"????"|{code}|0|0|0\n' for time, code in zip(times, labels, strict=True))
    text = (
        '"INFORMATION"\n"a.smr"\n\n"SUMMARY"\n"1"|"Waveform"|"ECoG"|"mV"|1000\n\n'
        '"CHANNEL"|"1"\n"Waveform"\n"No comment"\n"ECoG"\n"mV"|1000\n"START"|0.0|0.001\n0.1\n0.3\n\n'
        f'"CHANNEL"|"3"\n"Marker"\n""\n"nw-1"\n\n{marks}\n'
        '"CHANNEL"|"31"\n"Marker"\n"No comment"\n"Keyboard"\n\n0.5|"a???"|97|0|0|0\n'
    ).replace("|", separator)
    reads_as(saved(text), second, unit=2)
    reads_as(saved(text), times, unit="all")
    assert "sampled" in refusal(saved(text), unit="ECoG")
    assert "line 21, '0.1x'" in refusal(saved(text.replace(f"{times[0]:.5f}", "0.1x")))


def test_an_area_or_pattern_takes_units_and_not_their_other_fields(tmp_path, reads_as):
    rng = np.random.default_rng(0)
    units = [poisson(rng, count) for count in (30, 20, 10)]
    spikes = {
        "ts": cell_array([np.rint(times * 2e4) for times in units]),
        "times": cell_array(units),
        "amplitudes": cell_array([rng.random(len(times)) for times in units]),
        "maxWaveformCh": [3, 8, 12],
        "region": cell_array(["GPe", "GPi", "GPe"]),
    }
    path = as_struct(tmp_path, {"spikes": spikes})
    reads_as(path, units[1], unit="GPi")
    reads_as(path, np.sort(np.concatenate(units)), unit="*spikes*")


def test_populations_may_number_their_cells_alike(tmp_path, reads_as):
    rng = np.random.default_rng(0)
    populations = {"gpi": three_units(rng), "stn": three_units(rng)}
    columns = {
        f"{name}/{key}": one[k] for name, one in populations.items() for k, key in enumerate(["t", "yq"])
    }
    path = as_hdf5(tmp_path, columns)
    reads_as(path, populations["stn"][2], unit="stn:2")
    reads_as(path, populations["gpi"][0], unit="*gpi*")


def test_a_regular_model_cell_is_read_with_a_notice(tmp_path, reads_as, notices):
    regular = np.arange(1, 100) / 20
    reads_as(as_npz(tmp_path, {"t": regular, "i": np.zeros(99, int)}), regular)
    reads_as(as_hdf5(tmp_path, {"times": regular}), regular)
    assert "evenly spaced, at 20 Hz" in notices()


def test_a_curators_good_is_not_kilosorts(tmp_path, reads_as, notices):
    np.save(tmp_path / "spike_times.npy", [100, 200, 300, 400])
    np.save(tmp_path / "spike_clusters.npy", [0, 1, 2, 0])
    (tmp_path / "params.py").write_text("sample_rate = 1000.")
    for name in ("cluster_KSLabel.tsv", "cluster_group.tsv"):  # Kilosort writes both
        (tmp_path / name).write_text("cluster_id\tKSLabel\n0\tgood\n1\tgood\n2\tmua\n")
    assert reads_as(tmp_path, [0.1, 0.2, 0.4], unit="good")._origin.labels == "kilosort:good"
    assert "Kilosort's own label" in notices()
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n1\tnoise\n2\tgood\n")
    assert reads_as(tmp_path, [0.3], unit="good")._origin.labels == "good"
    reads_as(tmp_path, [0.1, 0.4], unit="kilosort:good")


def test_the_limit_counts_what_is_loaded(tmp_path, reads_as, refusal, seconds):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["unit/times"] = seconds
        file.create_dataset("raw/times", (2 * 10**8,), "f8", chunks=(1000,))[:1000] = np.arange(1000) / 3e4
        for channel in range(30):
            file.create_dataset(f"yq{channel}", (5 * 10**6,), "i2", chunks=(1000,))
    reads_as(tmp_path / "a.h5", seconds)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        for unit in range(3):
            file.create_dataset(f"unit{unit}/spike_times", (5 * 10**7,), "f8", chunks=(1000,))
    assert "150,000,060 values in all" in refusal(tmp_path / "a.h5")
    reads_as(tmp_path / "a.h5", seconds, unit="unit.times")


@pytest.mark.parametrize("write", ONE_FILE)
@pytest.mark.parametrize("title", ["id", "ids", "index", "unit", "cluster_id", "notes", "spike_times_b"])
def test_a_number_for_each_spike_or_a_column_of_nan_is_no_unit(tmp_path, reads_as, seconds, write, title):
    numbers = np.cumsum(np.random.default_rng(0).integers(1, 9, len(seconds)))
    column = numbers if names.may_number_spikes(title) else np.full(len(seconds), np.nan)
    reads_as(write(tmp_path, {title: column, "time": seconds}), seconds, unit="all")
    if title != "spike_times_b":
        reads_as(write(tmp_path, {title: column, "time": seconds}), seconds)


@pytest.mark.parametrize("struct", ["spikes", "s"])
def test_what_runs_beside_each_units_times_is_no_further_unit(tmp_path, reads_as, refusal, struct):
    times, labels, second = three_units(np.random.default_rng(0))
    fields = {
        "ids": cell_array([np.flatnonzero(labels == unit) + 1.0 for unit in (1, 2, 3)]),
        "times": cell_array([times[labels == unit] for unit in (1, 2, 3)]),
        "unit": cell_array([np.full(np.sum(labels == unit), np.nan) for unit in (1, 2, 3)]),
        "cluID": [12, 31, 45],
    }
    scipy.io.savemat(tmp_path / "a.mat", {struct: fields})
    assert "It holds 3 units" in refusal(tmp_path / "a.mat")
    reads_as(tmp_path / "a.mat", second, unit=31)


def test_a_pickled_field_matters_only_if_it_may_hold_spikes_or_labels(tmp_path, reads_as, refusal, seconds):
    reads_as(as_npz(tmp_path, {"t": seconds, "settings": {"depth": 3}}), seconds)
    for pickled in ({"area": np.array(["GPi", "GPe"] * 30, object)}, {"spikes": {"a": [0.1, 0.2]}}):
        path = as_npz(tmp_path, {"t": seconds, **pickled})
        assert "may hold the spikes or their labels" in refusal(path, unit="all")
        reads_as(path, seconds, unit="t")


@pytest.mark.parametrize("write", [as_npz, as_struct, as_hdf5])
def test_bounds_beside_the_times_are_what_was_observed_if_they_hold_all(tmp_path, reads_as, write):
    times = [0.5, 1.0, 1.75, 7.25, 7.5]
    observed = write(tmp_path, {"t": times, "start": [0, 7.0], "end": [2, 8.0]})
    assert reads_as(observed, [0.5, 1, 1.75, 2.25, 2.5]).end_ms == 3000
    reads_as(write(tmp_path, {"t": times, "start": [0, 7.0], "end": [1.5, 8]}), times, unit="all")
    reads_as(write(tmp_path, {"t": times, "start": [0.5], "end": [7.5]}), times)
