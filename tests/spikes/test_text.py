import io
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgbrian._messages import InputError
from bgbrian._spikes import read_spikes


def cells(times):
    return [f"{time:.6f}" for time in times]


def by_time(units):
    spikes = [(time, number, name) for number, (name, times) in enumerate(units.items()) for time in times]
    return [(f"{time:.6f}", number, name) for time, number, name in sorted(spikes)]


# Each layout gives the rows of a file, and the name that the first unit has in it.
LAYOUTS = {
    "column": lambda units: ([[cell] for cell in cells(units["a"])], None),
    "header": lambda units: ([["Time (s)"], *([cell] for cell in cells(units["a"]))], None),
    "one line": lambda units: ([cells(units["a"])], None),
    "unit, time": lambda units: ([["Unit", "Time_s"], *([name, t] for t, _, name in by_time(units))], "a"),
    "time, unit": lambda units: ([["timestamp", "cluster"], *([t, str(n)] for t, n, _ in by_time(units))], 0),
    "no header": lambda units: ([[name, t] for t, _, name in by_time(units)], "a"),
    "plexon": lambda units: ([["4", str(n + 1), t] for t, n, _ in by_time(units)], "4:1"),
    "ragged": lambda units: ([list(units), *zip_longest(*map(cells, units.values()), fillvalue="")], "a"),
    "rows": lambda units: ([[name, *cells(times)] for name, times in units.items()], "a"),
}
trains = st.lists(st.integers(1000, 200_000), min_size=12, max_size=30).map(lambda us: np.cumsum(us) / 1e6)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(
    units=st.builds(dict, a=trains, b=trains, c=trains),
    marks=st.sampled_from([",.", "\t.", ";.", " .", ";,", "\t,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman"]),
    opening=st.sampled_from([[], ["# Zelle 3, 20 µV; pause (msec): 700"], ["Séance 12 of monkey G", ""]]),
    case=st.sampled_from([str, str.upper, str.lower]),
    gap=st.sampled_from([None, "", "% paused"]),
)
def test_every_way_of_saving_gives_the_same_train(
    saved, reads_as, layout, units, marks, line_end, encoding, opening, case, gap
):
    rows, unit = LAYOUTS[layout](units)
    lines = [marks[0].join(cell.replace(".", marks[1]) for cell in row) for row in rows]
    if gap is not None:
        lines.insert(3, gap)
    text = line_end.join([*opening, *map(case, lines), ""])
    reads_as(saved(text.encode(encoding)), units["a"], unit=unit)


@settings(max_examples=100)
@given(st.text('0123456789.,;\t \n\n\n"#-et', max_size=60))
def test_any_text_gives_a_train_or_a_reasoned_refusal(saved, text):
    try:
        assert np.all(np.diff(read_spikes(saved(text), time_unit="s", unit="all").times_ms) >= 0)
    except InputError as error:
        assert error.__cause__ is None, "a library's error, not one of ours"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("[0.1, 0.25, 0.4]", {}),
        ("[0.1, 0.25,\n 0.4]", {}),
        ("0.1 0.25\n0.4", {}),
        ("0.1,\n0.25,\n0.4,\n", {}),
        ("  1.0e-01\n  2.5E-01\n  4.0e-01\n", {}),
        ('"time"\n"0,1"\n"0,25"\n"0,4"', {}),
        ("0,1\n0,25\n0,4", {}),
        ("0.1 # first\n0.25\n0.4 % last", {}),
        ("sep=;\nunit;time\n1;0,1\n1;0,25\n1;0,4\n;\n", {}),
        ("time_ms\n100\n250\n400", {}),
        ("Spike time (ms)\n100, 250, 400", {}),
        ("spikeTimeMs\n100\n250\n400", {}),
        ("TIME [\u039cS]\n100000\n250000\n400000", {}),
        ("t/µs\n100000\n250000\n400000", {}),
        ("# time_ms\n100\n250\n400", {}),
        ("# Spike times in milliseconds\n# cell 3\n100\n250\n400", {}),
        ("unit,time\n,ms\n1,100\n1,250\n1,400", {}),
        ("unit time (ms)\n1 100\n1 250\n1 400", {}),
        ("sample\n2000\n5000\n8000", {"sample_rate": 20_000}),
        ("sample,time_s,unit\n2000,0.1,1\n5000,0.25,1\n8000,0.4,1", {}),
        ("time,amplitude\n0.1,-80.5\n0.25,-71.2\n0.4,-90.1", {}),
        ("Subject,12\nunit,time\na,0.1\na,0.25\na,0.4", {}),
        ("1,1,0.1,-3,12,5\n1,2,0.2,-4,9,1\n1,1,0.25,0,7,2\n1,1,0.4,-1,8,3", {"unit": "1,1"}),
        ("1,100\n2,90\n1,250\n2,1300\n1,400", {"unit": 1, "time_unit": "ms"}),
        ("a,b\n0.1,0.2\n0.25,0.3\n0.4,NaN", {"unit": "a"}),
        ("a,b\n0.2,0.1\n0.3,0.25\n0.5,0.4\n0.6,0\n0.7,0", {"unit": "b"}),
        ("a,b\n0.1,0.2\n0.25\n0.4", {"unit": "a"}),
        ("a       b\n0.2     0.1\n        0.25\n        0.4", {"unit": "b"}),
        ("0.2\t0.1\n\t0.25\n\t0.4", {"unit": 1}),
        ("0.05 0.3 0.5 0.7\n0.1 0.25 0.4", {"unit": 1}),
        ("population,index,time_ms\ngpi,0,100\ntc,0,120\ngpi,1,250\ngpi,0,400", {"unit": "gpi:*"}),
        ("trial,time\n1,0.2\n1,0.5\n2,0.1\n2,0.25\n2,0.4", {"unit": 2}),
    ],
)
def test_other_layouts(saved, reads_as, text, options):
    reads_as(saved(text), [0.1, 0.25, 0.4], **options)


def test_thousands_separators(saved, reads_as):
    reads_as(saved("unit;time_ms\n1;900,5\n1;1.200,25"), [0.9005, 1.20025])
    reads_as(saved('time_ms\n900.5\n"1,200.25"'), [0.9005, 1.20025])


def test_what_pandas_writes_by_default(saved, reads_as, units, seconds):
    reads_as(saved(pd.Series(seconds).to_csv()), seconds)
    reads_as(saved(pd.DataFrame({"unit": "a", "time": seconds}).to_csv()), seconds)
    reads_as(
        saved(pd.DataFrame(dict(enumerate(map(pd.Series, units.values())))).to_csv(index=False)),
        seconds,
        unit=0,
    )


def as_text(values):
    text = io.StringIO()
    np.savetxt(text, values, "%.5f", ",")
    return text.getvalue()


rng = np.random.default_rng(2)
TIME_AXIS = np.arange(500) / 1e3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("# nothing fired\n", "empty"),
        ("time_s\n", "no spike times"),
        ("some\nwords\n", "line 2"),
        ("# cell\n0.1\n\n0.2\noops\n0.4", "line 5, 'oops' is not a number"),
        ("0.1x\n0.2\n0.3", "line 1, '0.1x'"),
        ("0.1\nnan\n0.3", "line 2, 'nan'"),
        ("0.1\n0.2\nNaN", "line 3, 'NaN'"),
        ("0.1\n0.2\ninf", "line 3, inf"),
        ("0.1\n#DIV/0!\n0.3", "line 2, '#DIV/0!'"),
        ("0.1 0.2 x 0.4", "line 1, 'x'"),
        ("unit,time\na,0.1\na,\na,0.3", "line 3, the time is missing"),
        ("unit,time\na,0.1\na,x\na,0.3", "line 3, 'x'"),
        ("1,1,0.1\n1,1,0.2\n1,1,x\n1,1,0.4", "line 3, 'x'"),
        ("1,1,#N/A\n1,2,0.2\n1,1,0.3\n1,2,0.4", "line 1, '#N/A'"),
        ("unit,time_ms\na,?\nb,20\na,30\nb,40", "line 2, '?'"),
        ("unit,time_ms\na,\nb,20\na,30\nb,40", "line 2, the time is missing"),
        ("a\tb\nx\t0.1\n0.2\t0.3\n0.4\t0.5", "line 2, 'x'"),
        ("#VALUE!\n#VALUE!\n0.1\n0.2", "line 1, '#VALUE!'"),
        ("a,b\n#DIV/0!,#DIV/0!\n0.1,0.2\n0.3,0.4", "line 2, '#DIV/0!'"),
        ("time\noops\n0.1\n0.2", "line 2, 'oops'"),
        ("time_ms\n?\n100\n200", "line 2, '?'"),
        ("a,b,0.1,0.2,0.3,0.4", "line ends"),
        ("cell1\n0.1\n0.4\n0.5\ncell2\n0.2\n0.3", "second header"),
        (
            "time,code\n" + "\n".join(f"{k * k / 1000},{k % 2 if k != 7 else ''}" for k in range(1, 99, 3)),
            "line 4",
        ),
        ("isi_ms\n10\n12\n15", "intervals"),
        ("Vm (mV)\n-60\n-59\n-58", "voltages"),
        (as_text(rng.exponential(0.015, 500)), "intervals"),
        (as_text(rng.exponential(15, 500)), "intervals"),
        (as_text(rng.normal(15, 2, 500)), "intervals"),
        (as_text(rng.uniform(5, 30, 500)), "intervals"),
        (as_text(rng.normal(-60, 5, 500)), "voltages"),
        (as_text(np.sin(TIME_AXIS * 50)), "voltages"),
        (as_text(np.c_[TIME_AXIS, rng.normal(-60, 5, 500)]), "voltages"),
        (as_text(np.c_[np.arange(500), rng.normal(-60, 5, 500)]), "voltages"),
        ("time,v\n" + as_text(np.c_[TIME_AXIS, TIME_AXIS - 60]), "voltages"),
        (as_text(rng.random(500) < 0.1), "binned"),
        ("\x01\x02\0\0\x07 abc", "not text"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_a_file_of_something_else_is_refused_with_its_cause(saved, refusal, text, cause):
    assert cause in refusal(saved(text))


def test_a_fault_far_down_is_found_on_its_line(saved, refusal):
    lines = cells(np.arange(3000) / 70)
    assert "line 2501, 'x'" in refusal(saved("\r\n".join([*lines[:2500], "x", *lines[2500:]])))
    table = [f"a,{line}" for line in lines]
    assert "line 2502," in refusal(saved("\n".join(["unit,time", *table[:2500], "a,1,2", *table[2500:]])))
