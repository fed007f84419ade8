"""Equations, TOML and tables of synapses as people type, paste and export them."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgbrian import InputError, load_model
from bgbrian._csv import write_csv
from bgbrian._model.files import Files, parse_toml
from bgbrian._model.wiring_table import read_wiring_table

CELL = "dv/dt = (E - v)/(10*ms) : volt\nE = -65*mV : volt\n"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("x = 2*\u00b5A : amp", "write u in place of"),
        ("x = 2*uA : \u03bcA", "write u in place of"),
        ("x = -65 mV : volt", "Write -65*mV"),
        ("x = 1e3ms : second", "Write 1e3*ms"),
        ("x = 2(v + E) : volt", "Write 2*("),
        ("x = 0,1*mV : volt", "0.1, not 0,1"),
        ("x = exp(0,1*v/mV) : 1", "0.1, not 0,1"),
        ("x = clip(v/mV, 0,5, 1) : 1", "0.5, not 0,5"),
        ("x = 2\u00b7v : volt", "write * in place of"),
        ("x = v \u2013 E : volt", "write - in place of"),
        ("x = v\u00b2 : volt**2", "a power with **"),
        ("\u03c4 = 2*ms : second", "as in tau"),
        ("x = 2*[v + E] : volt", "Use round ones"),
        ("x = exp[v/mV] : 1", "Use round ones"),
    ],
)
def test_an_equation_as_a_paper_prints_it(write, line, advice):
    with pytest.raises(InputError, match="line 3") as refusal:
        load_model(write("cell.eqs", CELL + line))
    assert advice in str(refusal.value)


@given(st.text("v E0,1.e*()[]\u00b5\u00b7-:=", max_size=12))
def test_any_line_is_read_or_refused_by_its_number(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.eqs"
    path.write_text(f"{CELL}x = {text} : 1", "utf-8")
    try:
        load_model(path)
    except InputError as error:
        assert "line 3" in str(error)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("circuit = \u201ccell.eqs\u201d", "curly quotes"),
        (r'circuit = "C:\Users\me\cell.eqs"', "with / or in single quotes"),
        ("dt = 0,1", "decimals with a point"),
        ("dt = .1", "digit before its point"),
        ("spikes = True", "lower case"),
        ("duration = 2 s", "in quotes"),
        ("circuit = cell.eqs", "in quotes"),
    ],
)
@pytest.mark.parametrize("after", ["", "\ntrials = 2"])
def test_toml_from_a_word_processor_or_windows(line, advice, after):
    with pytest.raises(InputError, match=advice) as refusal:
        parse_toml("study.toml", f"title = 'a'\n{line}{after}")
    assert str(refusal.value).endswith(line)


def test_a_backslash_separates_folders_unless_toml_has_eaten_it(tmp_path):
    (tmp_path / "cells").mkdir()
    (tmp_path / "cells/tc.eqs").write_text(CELL)
    paths, study = (
        parse_toml("", r"""good = 'cells\tc.eqs' """ + "\n" + r'bad = "cells\tc.eqs"'),
        tmp_path / "a",
    )
    assert Files().read(paths["good"], ".eqs", beside=str(study))[1] == CELL
    with pytest.raises(InputError, match="single quotes"):
        Files().read(paths["bad"], ".eqs", beside=str(study))


finite = st.floats(-1e6, 1e6)
synapses = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), finite, finite.map(abs)), min_size=1)


def columns_of(text):
    wiring = read_wiring_table("w.csv", text, 10, 10)
    return np.column_stack([wiring.sources, wiring.targets, wiring.weights, wiring.delays_ms])


@given(
    synapses,
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.booleans(),
    st.sampled_from([("delay", 1), ("DELAY (MS)", 1), ("delay_s", 1e3), ("delay [\u00b5s]", 1e-3)]),
)
def test_a_table_comes_back_as_pandas_wrote_it(rows, marks, index, delay):
    table = pd.DataFrame(rows, columns=["source", "target", "weight", delay[0]])
    text = table.to_csv(sep=marks[0], decimal=marks[1], index=index, lineterminator="\n")
    assert columns_of(text).tolist() == (np.array(rows) * [1, 1, 1, delay[1]]).tolist()


def test_tables_from_this_package_and_from_numpy(tmp_path):
    rows = [[0, 1, -1e-7, 0.1 + 0.2], [2, 1, 1 / 3, 2]]
    write_csv(pd.DataFrame(rows, columns=["source", "target", "weight", "delay"]), tmp_path / "w.csv")
    np.savetxt(text := io.StringIO(), rows, header="from source to target\nsource target weight delay (ms)")
    assert (
        columns_of((tmp_path / "w.csv").read_text()).tolist() == columns_of(text.getvalue()).tolist() == rows
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,target,weight\n0,1,0,5\n1,2,1,5", "line 2: .* value '5'. Write decimals with a point"),
        ("source,target,weight,\n0,1,1,\n\n1,2,1,5", "line 4: .* value '5'"),
        (",source,target\n0,0,1\n1,1,2,3", "line 3: .* value '3'"),
        ("source target\n0 1 7", "line 2: .* value '7'"),
        ("source,target,weight (nS)\n0,1,2", "pure factor"),
        ("source,target,delay (Hz)\n0,1,2", "measured in ms"),
        ("source,target,delay,delay_s\n0,1,2,3", "two columns of delay"),
        ('source,target\n"0,1\n1,2', "never closed"),
        ("source,target,delay (s)\n0,1,", "delay must be a number"),
        ("source,target", "no synapses"),
    ],
)
def test_no_value_of_a_table_is_lost(text, cause):
    with pytest.raises(InputError, match=cause):
        read_wiring_table("w.csv", text, 10, 10)
