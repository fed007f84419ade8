"""Running a chunk in a process of its own: on a Dask worker, or for the numpy target on another core.

Chunks and outcomes pass through as bytes, so that a Dask worker need not import Brian2.
"""

import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bgbrian._messages import SimulationError

# Options for Popen. Only the parent hears Ctrl-C, and ends its children in good order.
APART_FROM_CTRL_C: dict[str, Any]
if sys.platform == "win32":
    APART_FROM_CTRL_C = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
else:
    APART_FROM_CTRL_C = {"start_new_session": True}


def run_for_dask(task: bytes, client_version: str, topic: str, number: int) -> bytes:
    """As `run_apart`. Now and then it logs its number and its steps so far under the topic.

    Dask only marks a running task that nobody wants any more, so the task must look and stop itself.
    """
    from distributed import get_worker

    worker, steps_done, logged_s = get_worker(), 0, -math.inf
    state = worker.state.tasks[worker.get_current_task()]

    def report_steps(steps: int) -> None:
        nonlocal steps_done, logged_s
        if state.state == "cancelled":
            raise SimulationError("The chunk is no longer wanted.")
        steps_done += steps
        if time.monotonic() - logged_s > 1:
            logged_s = time.monotonic()
            worker.log_event(topic, [number, steps_done])

    return run_apart(task, client_version, report_steps)


def run_apart(task: bytes, client_version: str, report_steps: Callable[[int], None]) -> bytes:
    """Take a pickled chunk, and return its pickled outcome or error."""
    if client_version != version("bgbrian"):
        raise SimulationError(
            f"A worker has bgbrian {version('bgbrian')}, not {client_version}. Install the same."
        )
    search_path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
        **APART_FROM_CTRL_C,
    )
    assert process.stdin is not None and process.stdout is not None
    with process:  # leaving closes its pipes, which ends it
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            while isinstance(message := pickle.load(process.stdout), int):
                report_steps(message)
        except (EOFError, BrokenPipeError):
            raise SimulationError(f"A simulation process died with status {process.wait()}.") from None
        return message


def _serve() -> None:
    """If the parent is gone, the next report finds a broken pipe.

    No thread waits on standard input for that, as on Windows it would deadlock the import of NumPy.
    """
    task = pickle.load(sys.stdin.buffer)
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: int | bytes) -> None:
        try:
            pickle.dump(message, to_parent)
            to_parent.flush()
        except OSError:
            os._exit(1)

    from bgbrian._engine.running import run_here

    try:
        answer = run_here(pickle.loads(task), send)
    except Exception as error:
        send(pickle.dumps(error))
    else:
        send(pickle.dumps(answer))


if __name__ == "__main__":
    _serve()
