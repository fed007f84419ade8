from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_notebook_runs_without_a_compiler(no_compiler, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "docs/rebound_bursts.ipynb", as_version=4)
    checks = """
assert rebound.spike_count.sel(p_Ca=0) == 0 < rebound.spike_count.sel(p_Ca=1e-4)
assert spikes.num_spikes == rebound.spike_count.sel(p_Ca=1e-4)
assert S[0] < 0.9 < S[1] and R[-1] < 0.9 < R[1]
assert mine.spike_count[-1] < mine.spike_count[0]
"""
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert (
        sum(
            "image/png" in output.get("data", {})
            for cell in notebook.cells
            for output in cell.get("outputs", [])
        )
        == 4
    )
