"""The manual's commands and examples, run as written."""

import re
import shlex
from pathlib import Path

import brian2
import pytest

import bgbrian

ROOT = Path(__file__).parents[1]


def blocks(page, languages):
    return re.findall(rf"```({languages})\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def follow(page, command, tmp_path, edited=None):
    for language, text in blocks(page, "sh|diff|toml"):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        elif language == "diff":
            old, new = (
                "".join(line[1:] for line in text.splitlines(True) if line[0] == sign) for sign in "-+"
            )
            cell = (tmp_path / edited).read_text("utf-8")
            assert old in cell
            (tmp_path / edited).write_text(cell.replace(old, new), "utf-8")
        else:
            for line in text.splitlines():
                printed = command(*shlex.split(line)[1:])
                assert printed.status == 0, printed.err


def test_the_tutorial(command, tmp_path):
    follow("tutorial.md", command, tmp_path, "my_cell.eqs")
    before, after = (bgbrian.load_results(tmp_path / name) for name in ("before", "after"))
    assert [results.s_curve.sel(f_dbs=80) for results in (before, after)] == [0.2, 0.15]
    assert 0 < after.in_window.sum() < before.in_window.sum()
    edited = bgbrian.load_results(tmp_path / "strengths").spike_time.sel(g_M=0.3).dropna("spike")
    assert edited.values == pytest.approx(
        bgbrian.load_results(tmp_path / "added").spike_time.values, abs=0.01
    )


def test_the_network_tutorial(command, tmp_path):
    follow("tutorial_network.md", command, tmp_path)
    results = bgbrian.load_results(tmp_path / "dbs")
    rates = results.stn_rate.mean("trial")
    assert rates.sel({"dbs.frequency": 130, "dbs.share": 1}) == pytest.approx(130, abs=2)
    assert rates.sel({"dbs.frequency": 0}).std() == 0
    assert (tmp_path / "dbs/study.png").exists()


def test_the_closed_loop_page(command, tmp_path):
    follow("closed_loop.md", command, tmp_path, "mine.eqs")
    on_off, graded = (bgbrian.load_results(tmp_path / name) for name in ("on_off", "graded"))
    assert (on_off.energy.diff("mine.threshold") < 0).all()
    assert graded.energy.sizes["mine.sensor_noise"] == 2
    assert 0 < graded.energy.values.flat[0] < on_off.energy.values.flat[0]


def test_the_stepping_page():
    pytest.importorskip("gymnasium")
    names = {}
    for _, text in blocks("stepping.md", "python"):
        exec(text, names)
    assert names["current"][0] == 0 < names["current"][1] < names["current"][2]
    assert names["rewards"] == pytest.approx(-names["info"]["gpi_power"])


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    names = {}
    for _, text in blocks("python.md", "python"):
        exec(text, names)
    assert names["found"].spike_count.sel(p_Ca=0) == 0 < names["found"].spike_count.max()
    assert names["spikes"].num_spikes > 0
    assert (tmp_path / "steps.pdf").exists()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
