import csv
import json

import pandas as pd
import pytest

from bgbrian._cli import main
from bgbrian._csv import write_csv

BURSTS = "time_ms\n" + "\n".join(str(200 * burst + 5 * spike) for burst in range(100) for spike in range(5))


def run(capsys, *arguments):
    try:
        status = main(["spikes", *map(str, arguments)])
    except SystemExit as stopped:
        status = stopped.code
    return status or 0, *capsys.readouterr()


def test_figures_of_a_known_train(saved, capsys):
    status, out, _ = run(capsys, saved(BURSTS), "--json")
    expected = {"count": 500, "span_s": 19.82, "interval_median_ms": 5, "burst_count": 100, "peak_hz": 5}
    assert status == 0
    assert expected.items() <= json.loads(out).items()


@pytest.mark.parametrize("start", ["12000", "12s", "0.2 min", "1.2e4ms"])
def test_a_start_may_carry_a_unit(saved, capsys, start):
    assert json.loads(run(capsys, saved(BURSTS), "--json", "--start", start)[1])["count"] == 200


@pytest.mark.parametrize(("text", "shown"), [(BURSTS, "spectral peak  5 Hz"), ("time_s\n0", "1 spikes")])
def test_report_and_figure(saved, capsys, tmp_path, text, shown):
    status, out, _ = run(capsys, saved(text, "$\\x$ {a}.txt"), "--plot", tmp_path / "new" / "cell.png")
    assert (status, shown in out) == (0, True)
    assert (tmp_path / "new" / "cell.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("option", [("--start", "3mV"), ("--sample-rate", "-1"), ("--plot", "cell.doc")])
def test_a_mistake_names_its_flag(saved, capsys, option):
    status, out, err = run(capsys, saved(BURSTS), *option)
    assert (status, out) == (2, "")
    assert option[0] in err


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_names_stay_text_in_csv(tmp_path, dtype):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"]
    names = pd.Series([*formulas, "a\r=1", "sig001a", "-5"], dtype=dtype)
    write_csv(pd.DataFrame({"=name": names, "v": -60.5}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "v"]
    assert [name for name, _ in rows] == [*(f"'{text}" for text in formulas), "a\n=1", "sig001a", "-5"]
    assert {voltage for _, voltage in rows} == {"-60.5"}
    assert names[0] == "=1+1"
