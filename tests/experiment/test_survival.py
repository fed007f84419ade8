"""Real processes that are interrupted, killed or starved of disk, and a real Dask cluster on loopback."""

import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import psutil
import pytest

import bgbrian
from bgbrian._engine.checkpoints import Checkpoints
from bgbrian._engine.compiler import PROGRAM
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files

SETTINGS = {"duration": 4000, "g_exc": 0.17, "trains": 10, "f_dbs": "20:200:20"}
ARGUMENTS = ["meijer", *(f"--set={name}={value}" for name, value in SETTINGS.items()), "--jobs=1"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(bgbrian.__file__).parents[1])}


@cache
def unbroken():
    return bgbrian.run("meijer", set=SETTINGS, jobs=2)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends neither signal to one process")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"], ids=["ctrl-c", "kill-9"])
def test_a_stopped_run_carries_on_to_the_same_result(command, tmp_path, how):
    process = psutil.Popen(
        [sys.executable, "-m", "bgbrian", *ARGUMENTS, "--out=o"],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        text=True,
    )
    children = wait_for(lambda: len(list(tmp_path.rglob("*.npz"))) >= 2 and process.children())
    process.send_signal(getattr(signal, how))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (130, -signal.SIGKILL)
    wait_for(lambda: all(map(is_gone, children)))
    with pytest.raises(bgbrian.InputError, match="unfinished"):
        bgbrian.load_results(tmp_path / "o")

    assert "already done" in command(*ARGUMENTS[:-1], "--jobs=2", "--out=o").err
    assert bgbrian.load_results(tmp_path / "o").identical(unbroken())


def test_after_a_full_disk_only_the_same_settings_reuse_sound_chunks(command, tmp_path, monkeypatch):
    def fill_up(checkpoints, outcome, save=Checkpoints.save):
        if len(list(tmp_path.rglob("*.npz"))) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(checkpoints, outcome)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", fill_up)
        printed = command(*ARGUMENTS, "--out=o")
    assert (printed.status, "Free some space" in printed.err) == (1, True)
    damaged = max(tmp_path.rglob("*.npz"), key=lambda path: path.stat().st_mtime)
    damaged.write_bytes(damaged.read_bytes()[:500])

    assert "already done" not in command(*ARGUMENTS, "--set=beta=1", "--out=o").err
    assert "already done" in command(*ARGUMENTS, "--out=o").err
    assert bgbrian.load_results(tmp_path / "o").identical(unbroken())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, write):
    distributed = pytest.importorskip("distributed")
    current = write("extra.eqs", "I_extra = 0.002*msiemens/cm**2*(v + 80*mV) : amp/meter**2")
    run = {
        "set": SETTINGS | {"trains": 4},
        "add": current,
        "gpi": bgbrian.run("meijer", "spectrum").gpi_spikes.values / 1e3,
    }
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, distributed.Client(cluster) as client:
        workers = []
        for name in "ab":  # each with its own folder and build cache
            (tmp_path / name).mkdir()
            start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
            start += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
            own = ENVIRONMENT | {"BGBRIAN_CACHE": "cache"}
            workers.append(psutil.Popen(start, cwd=tmp_path / name, env=own, stderr=subprocess.DEVNULL))

        def kill_one_at_work():
            wait_for(
                lambda: (
                    len(list(tmp_path.rglob("*.npz"))) >= 2 and any(worker.children() for worker in workers)
                )
            )
            max(workers, key=lambda worker: len(worker.children())).kill()

        killer = threading.Thread(target=kill_one_at_work, daemon=True)
        try:
            client.wait_for_workers(2, timeout=120)
            killer.start()
            remote = bgbrian.run("meijer", **run, scheduler=cluster.scheduler_address, out=tmp_path / "o")
            assert sorted(worker.poll() is None for worker in workers) == [False, True]
        finally:
            for worker in workers:
                if worker.poll() is None:
                    worker.kill()
                worker.wait()
    assert all(list((tmp_path / name).rglob(PROGRAM)) for name in "ab")
    assert remote.identical(bgbrian.run("meijer", **run))


def test_an_interrupted_sweep_frees_its_worker_which_has_reported_progress():
    distributed = pytest.importorskip("distributed")

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.Client(n_workers=1, threads_per_worker=1, set_as_default=False, **local) as client:
        fractions = []
        endless = Sweep(read_circuit(Files(), "hh"), duration_ms=1e7, dt_ms=1e-4)  # some hours

        def until_progress(futures, loop):
            wait_for(lambda: any(fractions))
            raise KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(distributed, "as_completed", until_progress)
            simulate(endless, Resources(client=client, progress=fractions.append))
        assert client.submit(abs, -1).result(timeout=120) == 1  # on the worker's only thread


def test_an_unreachable_scheduler_is_a_clear_error(command):
    pytest.importorskip("distributed")
    printed = command("meijer", "steps", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert printed.status == 2
    assert "Cannot reach a Dask scheduler" in printed.err
