"""The papers stand on what any user has, and the manual describes that."""

import ast
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import bgbrian
from bgbrian import analysis, protocols, study

PAPERS = sorted(path.parent for path in Path(protocols.__file__).parent.glob("*/__init__.py"))
PUBLIC = ("bgbrian", "bgbrian.analysis", "bgbrian.protocols", "bgbrian.study")
BUILDS_ON = {"pirini": ["rubin_terman"]}
PAGE = Path(__file__).parents[2] / "docs" / "study_code.md"


def private_uses(source, paper):
    packages = [["bgbrian", "protocols", name] for name in [paper, *BUILDS_ON.get(paper, [])]]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (a.name for a in node.names if a.name.startswith("bgbrian") and a.name not in PUBLIC)
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("bgbrian")):
            if node.level or node.module.split(".")[:3] not in packages:
                public = importlib.import_module(node.module).__all__ if node.module in PUBLIC else []
                yield from (alias.name for alias in node.names if alias.name not in public)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            yield from re.findall(r"^_[^_]\w*", node.attr)


@pytest.mark.parametrize("folder", PAPERS, ids=lambda folder: folder.name)
def test_a_paper_uses_public_names_only(folder):
    uses = {
        path.name: list(private_uses(path.read_text("utf-8"), folder.name)) for path in folder.rglob("*.py")
    }
    assert {file: names for file, names in uses.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import bgbrian._figures",
        "from bgbrian._figures import panels",
        "from bgbrian import _working_folder",
        "from ... import _figures",
        "from bgbrian.protocols.pirini import _methods",
        "self.model._values",
    ],
)
def test_a_private_use_is_seen(source):
    assert list(private_uses(source, "meijer"))


def test_the_page_names_all_of_the_study_module():
    assert [name for name in study.__all__ if not re.search(rf"`{name}\b", PAGE.read_text("utf-8"))] == []


def test_the_pages_example(write, command, tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    write("study.toml", blocks["toml"]), write("mine.py", blocks["python"])
    for line in blocks["sh"].splitlines():
        printed = command(*shlex.split(line)[1:])
        assert printed.status == 0, printed.err
    results = bgbrian.load_results(tmp_path / "latency")
    assert (np.diff(results.latency) < 0).all()
    assert bgbrian.plot(results)["latency"].axes[0].get_ylabel() == "first spike (ms)"
    resting, firing = bgbrian.load_results(tmp_path / "peaks").peak.values
    assert abs(resting) < 1 < 50 < firing  # this cell rests at 0 mV


def test_steady_states_against_their_formulas():
    cell = bgbrian.Model.from_brian2(
        """
        dv/dt = (E - v)*g*n/C_m : volt
        dn/dt = (1/(1 + exp(-v/(10*mV))) - n)/(4*ms) : 1
        E = -20*mV : volt
        g = 1*msiemens/cm**2 : siemens/meter**2
        C_m = 2*uF/cm**2 : farad/meter**2
        """,
        {},
    )
    v = np.linspace(-0.08, 0.04, 7)
    steady = 1 / (1 + np.exp(-v / 0.01))
    assert float(cell.capacitance) == pytest.approx(0.02)
    assert analysis.clamp(cell, {"v": v})["n"] == pytest.approx(steady)
    assert analysis.clamp(cell, {"v": v, "n": 0.5, "E": 0})["dv/dt"] == pytest.approx(-v * 10 * 0.5 / 0.02)
    assert np.array(analysis.gating_curves(cell, {"v": v})["n"]) == pytest.approx(np.array([steady, [4] * 7]))
    assert analysis.starting_state(cell, {"E": -0.03})["v"] == pytest.approx(-0.03)
    with pytest.raises(bgbrian.InputError, match="Did you mean 'C_m'"):
        analysis.clamp(cell, {"v": v, "Cm": 1})
    with pytest.raises(bgbrian.InputError, match="Give the voltage"):
        analysis.gating_curves(cell, {})
