import gc
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from bgbrian._messages import notice_once

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
# What `-m quick` runs: every layer, but no paper at full size.
QUICK = {"model", "spikes", "analysis", "tests/api", "experiment/settings"}
QUICK |= {f"engine/{name}" for name in ("networks", "delays", "junctions", "resets", "noise")}
QUICK |= {f"protocols/{name}" for name in ("scores", "network_scores", "stimuli", "spectra", "tremor")}


def pytest_configure(config):
    gc.set_threshold(100_000)  # as the command does


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The many short tests go last, so that parallel workers finish together."""
    for item in items:
        name = f"{item.path.parent.name}/{item.path.stem.removeprefix('test_')}"
        if (name in QUICK or item.path.parent.name in QUICK) and not item.get_closest_marker("slow"):
            item.add_marker("quick")
    items.sort(key=lambda item: item.path.parent.name in ("model", "spikes"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference spike times, which the project may not hold."""
    if not SHARED.is_dir():
        pytest.skip("../shared, with the real recordings and reference spike times, is absent")
    return SHARED


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")


@pytest.fixture(params=["compiled", "numpy"])
def either_target(request):
    if request.param == "numpy":
        request.getfixturevalue("no_compiler")


@pytest.fixture
def write(tmp_path):
    """Writes a file in the test's folder, and returns its path as text."""

    def write_file(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text), "utf-8")
        return str(tmp_path / name)

    return write_file


@pytest.fixture
def notices(caplog):
    return lambda: "\n".join(record.getMessage() for record in caplog.records if record.name == "bgbrian")


@pytest.fixture
def command(capsys, caplog, notices, tmp_path, monkeypatch):
    """Runs `bgbrian ...` in the test's folder. `err` holds errors and notices."""
    from bgbrian._cli import main

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        caplog.clear()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=printed.out, err=notices() + printed.err)

    return run


@pytest.fixture(autouse=True)
def forget_notices():
    notice_once.cache_clear()
