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


def test_the_tutorial(command, tmp_path):
    for language, text in blocks("tutorial.md", "sh|diff"):
        if language == "diff":
            old, new = (
                "".join(line[1:] for line in text.splitlines(True) if line[0] == sign) for sign in "-+"
            )
            cell = (tmp_path / "my_cell.eqs").read_text("utf-8")
            assert old in cell
            (tmp_path / "my_cell.eqs").write_text(cell.replace(old, new), "utf-8")
        else:
            for line in text.splitlines():
                printed = command(*shlex.split(line)[1:])
                assert printed.status == 0, printed.err
    before, after = (bgbrian.load_results(tmp_path / name) for name in ("before", "after"))
    assert [results.s_curve.sel(f_dbs=80) for results in (before, after)] == [0.2, 0.15]
    assert 0 < after.in_window.sum() < before.in_window.sum()
    edited = bgbrian.load_results(tmp_path / "strengths").spike_time.sel(g_M=0.3).dropna("spike")
    assert edited.values == pytest.approx(
        bgbrian.load_results(tmp_path / "added").spike_time.values, abs=0.01
    )


def test_the_network_tutorial(command, tmp_path):
    for language, text in blocks("tutorial_network.md", "sh|toml"):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        else:
            printed = command(*shlex.split(text)[1:])
            assert printed.status == 0, printed.err
    results = bgbrian.load_results(tmp_path / "dbs")
    rates = results.stn_rate.mean("trial")
    assert rates.sel({"dbs.frequency": 130, "dbs.share": 1}) == pytest.approx(130, abs=2)
    assert rates.sel({"dbs.frequency": 0}).std() == 0
    assert (tmp_path / "dbs/study.png").exists()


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
