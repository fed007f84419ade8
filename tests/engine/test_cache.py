import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bgbrian
from bgbrian._engine import cache
from bgbrian._engine.compiler import PROGRAM, Compiler, find_compiler
from bgbrian._folders import spare_folder

needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="its compiler is a shell script")
DECAY = "dv/dt = -v/tau : volt\ntau = 10*ms : second\nv_initial = 50*mV : volt"
SCRIPT = """
import bgbrian, sys
print(float(bgbrian.sweep(sys.argv[1], duration_ms=10.01, dt_ms=0.1, record="v").v[-1]))
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BGBRIAN_CACHE", str(tmp_path / "mémoire cache"))


def final_mv(path, **options):
    return float(
        bgbrian.sweep(path, duration_ms=10.01, record="v", **{"dt_ms": 0.1} | options).v.squeeze()[-1]
    )


def decayed(time_constants, steps=100):
    """What the trapezoid rule makes of 50 exp(-time_constants)."""
    half = time_constants / steps / 2
    return pytest.approx(50 * ((1 - half) / (1 + half)) ** steps)


def test_only_an_edit_or_damage_compiles_again(write, monkeypatch):
    builds, build = [], Compiler.build
    monkeypatch.setattr(Compiler, "build", lambda *arguments: builds.append(1) or build(*arguments))
    assert final_mv(write("cell.eqs", DECAY)) == decayed(1)
    assert final_mv(write("cell.eqs", DECAY.replace("10*ms", "5*ms")), dt_ms=0.05) == decayed(2, steps=200)
    assert len(builds) == 1

    (entry,) = cache.entries()
    (entry / PROGRAM).write_bytes((entry / PROGRAM).read_bytes()[:-99])
    assert final_mv(write("cell.eqs", DECAY)) == decayed(1)
    assert len(builds) == 2

    monkeypatch.setattr(cache, "SIZE_LIMIT_BYTES", cache.size_bytes(entry) * 1.5)
    assert final_mv(write("cell.eqs", DECAY.replace("-v/", "-3*v/"))) == decayed(3)
    assert len(builds) == 3
    assert len(cache.entries()) == 1
    assert not entry.exists()
    assert (cache.clear(), cache.entries()) == (1, [])


@pytest.mark.parametrize("fault", ["No space left", "noexec"])
def test_a_cache_that_is_full_or_runs_no_programs_is_passed_over(write, monkeypatch, notices, fault):
    write_bytes, access, faulty = Path.write_bytes, os.access, [str(cache.folder().parent)]

    def fill_up(path, data):
        if str(path).startswith(tuple(faulty)):
            write_bytes(path, b"")
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, data)

    def forbid(path, mode, **options):
        return access(path, mode, **options) and not (mode == os.X_OK and str(path).startswith(tuple(faulty)))

    monkeypatch.setattr(*((os, "access", forbid) if fault == "noexec" else (Path, "write_bytes", fill_up)))
    assert final_mv(write("cell.eqs", DECAY)) == decayed(1)
    assert fault in notices()
    assert not list(cache.folder().iterdir()) + list(cache.folder().parent.rglob("*.tmp"))
    faulty.append(str(spare_folder()))
    with pytest.raises(bgbrian.SimulationError, match=f"nor the temporary folder .*{fault}.* BGBRIAN_CACHE"):
        final_mv(write("cell.eqs", DECAY))


@needs_a_shell
def test_commands_at_the_same_time_share_one_build(write, tmp_path):
    logger = write(
        "compiler.sh", f'#!/bin/sh\necho "$@" >> "{tmp_path}/calls"\nexec {find_compiler().command[0]} "$@"\n'
    )
    Path(logger).chmod(0o755)
    shared = os.environ | {"CXX": logger, "PYTHONPATH": str(Path(bgbrian.__file__).parents[1])}
    command = [sys.executable, "-c", SCRIPT, write("cell.eqs", DECAY)]
    running = [
        subprocess.Popen(command, env=shared | {"PYTHONHASHSEED": seed}, stdout=subprocess.PIPE)
        for seed in "12"
    ]
    assert [float(process.communicate()[0]) for process in running] == [decayed(1)] * 2
    assert (tmp_path / "calls").read_text().count("-o main") == 1


@needs_a_shell
def test_a_compiler_without_march_native_is_used_without_it(write, monkeypatch):
    picky = write(
        "picky.sh",
        f'#!/bin/sh\ncase "$*" in *native*) exit 1;; esac\nexec {find_compiler().command[0]} "$@"\n',
    )
    Path(picky).chmod(0o755)
    monkeypatch.setenv("CXX", picky)
    assert find_compiler().command[0] == picky
    assert bgbrian.run("meijer", "steps").spike_time[0] == pytest.approx(213.75, abs=0.05)
