"""Running a chunk in a process of its own: on a Dask worker, or for the numpy target on another core.

Brian2 can only be imported in a main thread, so this module passes chunks and outcomes along as bytes.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from bgbrian._messages import SimulationError


def run_apart(
    task: bytes, client_version: str, report_steps: Callable[[int], None] = lambda steps: None
) -> bytes:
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
        start_new_session=True,
    )
    assert process.stdin is not None and process.stdout is not None
    with process:  # leaving closes its input, which ends it
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            while isinstance(message := pickle.load(process.stdout), int):
                report_steps(message)
        except (EOFError, BrokenPipeError):
            raise SimulationError(f"A simulation process died with status {process.wait()}.") from None
        return message


def _serve() -> None:
    task = pickle.load(sys.stdin.buffer)
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    orphaned = threading.Event()

    def watch_parent() -> None:
        os.read(0, 1)
        orphaned.set()

    def send(message: int | bytes) -> None:
        if orphaned.is_set():
            raise SystemExit(1)
        pickle.dump(message, to_parent)
        to_parent.flush()

    threading.Thread(target=watch_parent, daemon=True).start()
    from bgbrian._engine.runner import run_here

    try:
        answer = run_here(pickle.loads(task), send)
    except BrokenPipeError:
        os._exit(1)
    except Exception as error:
        send(pickle.dumps(error))
    else:
        send(pickle.dumps(answer))


if __name__ == "__main__":
    _serve()
