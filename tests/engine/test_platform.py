"""What the engine assumes of compilers, control groups, Brian2 and Windows."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import bgbrian
from bgbrian._engine import machine, process, standalone
from bgbrian._engine.compiler import Compiler
from bgbrian.protocols import Playback, Pulses

WINE = shutil.which("wine")


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell script or a ulimit")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_doctor(command, monkeypatch, write):
    healthy = command("doctor")
    assert (healthy.status, "A trial run gives the right numbers" in healthy.out) == (0, True)
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setenv("BGBRIAN_CACHE", write("a file", ""))
    printed = command("doctor").out
    assert "CXX is 'no-such-compiler', which was not found" in printed
    assert "Set BGBRIAN_CACHE" in printed


@pytest.mark.parametrize(
    "fast",
    [
        pytest.param("clang++ -ffp-model=fast", marks=needs("clang++")),
        pytest.param("g++ -Ofast", marks=needs("g++")),
    ],
)
def test_fast_math_is_turned_off(command, monkeypatch, fast):
    monkeypatch.setenv("CXX", fast)
    assert "A trial run gives the right numbers" in command("doctor").out


@posix_only
@needs("g++")
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ('exec g++ "$@" -ffast-math', "insists on fast-math"),
        ('exec gcc "$@"', "is a C compiler"),
        ("sed -i 's/log(/log(1.001f*/' main.cpp 2>/dev/null; exec g++ \"$@\"", "PROBLEM"),
    ],
)
def test_a_compiler_that_cannot_serve_is_named(command, monkeypatch, write, script, cause):
    Path(wrapper := write("wrapper", f"#!/bin/sh\n{script}\n")).chmod(0o755)
    monkeypatch.setenv("CXX", wrapper)
    verdict = command("doctor")
    assert (verdict.status, cause in verdict.out) == (1, True)


@posix_only
@pytest.mark.parametrize(
    ("linking", "calls"),
    [("kill -INT $$", 2), ("echo 'error: NoSpaceLeft'; exit 1", 2), ("echo undefined symbol; exit 1", 3)],
)
def test_zig_builds_its_cpp_library_only_if_the_code_needs_it(write, tmp_path, linking, calls):
    Path(zig := write("zig", f'#!/bin/sh\necho >> calls\nif [ "$1" = cc ]; then {linking}; fi\n')).chmod(
        0o755
    )
    with suppress(bgbrian.SimulationError):
        Compiler((zig, "c++"), "").build("", tmp_path)
    assert (tmp_path / "calls").read_text() == "\n" * calls


@posix_only
def test_a_ulimit_refuses_the_run_before_it_starts(tmp_path):
    limited = f'ulimit -v 4000000; exec "{sys.executable}" -m bgbrian run hh --set trials=20000'
    done = subprocess.run(["sh", "-c", limited], cwd=tmp_path, capture_output=True, text=True)
    may_use_gb = float(re.search(r"may use ([\d.]+) GB", done.stderr)[1])
    assert (done.returncode, may_use_gb <= 4, list(tmp_path.iterdir())) == (2, True, [])


def test_a_change_in_the_code_that_brian2_writes_is_refused():
    with pytest.raises(bgbrian.SimulationError, match="does not know"):
        standalone._in_precision(True, "", "const double x =\n    2*y;")


def rat_network():
    results = bgbrian.sweep(
        "kumaravelu",
        duration_ms=40,
        inputs={"stn.I_app": Pulses([3, 13], 0.3, amplitude=300)},
        record="stn.v",
    )
    return results.spike_time.values


def played_relay_cell():
    cell = bgbrian.load_model("tc_meijer").add("gpi_gaba")
    inputs = {"s_PD": Playback(np.arange(20, 150, 4))}
    return bgbrian.sweep(
        cell, duration_ms=400, over={"g_pd_max": [0.4, 0.8]}, inputs=inputs
    ).spike_time.values


@pytest.mark.slow
def test_zig_serves_where_the_system_has_no_compiler(tmp_path):
    """In a process and a cache of its own, so that nothing found with a compiler at hand is reused."""
    pytest.importorskip("ziglang")
    bare = os.environ | {"PATH": str(tmp_path), "BGBRIAN_CACHE": str(tmp_path / "cache"), "CXX": ""}
    command = [sys.executable, "-m", "bgbrian", "meijer", "steps", "--out", tmp_path / "out"]
    subprocess.run(command, env=bare, check=True)
    results = bgbrian.load_results(tmp_path / "out")
    assert '"compiler": "zig ' in results.versions
    expected = bgbrian.run("meijer", "steps").spike_time.values
    assert results.spike_time.values == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@needs("wine")
def test_the_windows_program_gives_the_linux_result(monkeypatch, tmp_path):
    pytest.importorskip("ziglang")
    expected = [played_relay_cell(), rat_network()]
    wine = os.environ | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"}
    monkeypatch.setenv("CXX", f"{sys.executable} -m ziglang c++ -target x86_64-windows-gnu")
    popen, headers = subprocess.Popen, []

    def under_wine(command, **options):
        if len(command) > 1:
            return popen(command, **options)
        headers.append(command[0].read_bytes()[:2])
        return popen([WINE, shutil.copy(command[0], tmp_path / f"{len(headers)}.exe")], env=wine, **options)

    monkeypatch.setattr(process.subprocess, "Popen", under_wine)
    for spikes, on_linux in zip([played_relay_cell(), rat_network()], expected, strict=True):
        assert np.isfinite(spikes).sum() > 3
        assert spikes == pytest.approx(on_linux, abs=0.01, nan_ok=True)
    assert headers == [b"MZ"] * 2


V2 = "30 24 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw"
V1 = """31 24 0:27 {0} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory
32 24 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"""


@pytest.mark.parametrize(
    ("mounts", "groups", "files"),
    [
        (
            V2,
            "0::/slurm/job_7/step_0",
            {
                "slurm/memory.max": "9000000",
                "slurm/job_7/memory.max": "5000000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": "1",
                "slurm/job_7/cpu.max": "250000 100000",
                "slurm/job_7/step_0/cpu.max": "max 100000",
            },
        ),
        (
            V1.format("/"),
            "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/other\n0::/",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "5000000",
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
                "memory/other/memory.limit_in_bytes": "1",
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/slurm/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
            },
        ),
        (
            V1.format("/docker/abc"),
            "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
            {
                "memory/memory.limit_in_bytes": "5000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_tightest_of_nested_control_groups_holds(monkeypatch, tmp_path, mounts, groups, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    assert (machine.available_bytes.__wrapped__(), machine.core_count()) == (5_000_000, 3)


def test_a_command_hides_no_module_beyond_its_imports():
    script = "import sys; from bgbrian._cli.start_up import import_lightly; import_lightly(['run', 'hh'])\n"
    script += "print('pylab' in sys.modules, [name for name, module in sys.modules.items() if not module])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False []\n"


def test_help_imports_no_library():
    script = "import sys, atexit; from bgbrian._cli import main\n"
    script += "atexit.register(lambda: print(*sys.modules)); main(['--help'])"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "Meijer et al. 2011" in printed
    assert not {"numpy", "brian2"} & set(printed.split())
