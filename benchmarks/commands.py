"""What a modeler waits for: whole commands, against the same commands at an earlier commit.

    python benchmarks/commands.py [COMMIT]

The two take turns in one environment, each with a cache of its own.
It needs an idle machine, and about five minutes.
"""

import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measuring import hardware, in_turns

ROOT = Path(__file__).parents[1]
EDITED = "5.5"  # a slope in the relay cell's file


def seconds(tree: Path, scratch: Path, arguments: Callable[[], list[str]]) -> float:
    folder = scratch / f"for_{tree.name}"
    folder.mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(tree), "BGBRIAN_CACHE": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-m", "bgbrian", *arguments()]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def after_an_edit(scratch: Path, turn: int) -> list[str]:
    text = (ROOT / "models/cells/tc_meijer.eqs").read_text("utf-8")
    assert EDITED in text
    (scratch / "edited.eqs").write_text(text.replace(EDITED, f"{EDITED}{turn:03}"), "utf-8")
    return ["meijer", "steps", "--model", str(scratch / "edited.eqs"), "--out", f"edited{turn}"]


def main() -> None:
    commit, edits = sys.argv[1] if sys.argv[1:] else "7bceb20", itertools.count(1)
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        scratch, earlier = Path(name), Path(name) / commit
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier)
        work = {
            "--help": (5, lambda: ["--help"]),
            "meijer steps, repeated": (9, lambda: ["meijer", "steps"]),
            "meijer steps, after an edit": (7, lambda: after_an_edit(scratch, next(edits))),
            "the default window": (3, lambda: ["meijer"]),
        }
        for label, (turns, arguments) in work.items():
            runs = {tree: partial(seconds, tree, scratch, arguments) for tree in (earlier, ROOT)}
            then, now = in_turns(runs, turns).values()
            medians = f"{np.median(now):.2f} s, against {np.median(then):.2f} s at {commit}"
            print(f"{label}: {medians}: {np.median(then / now):.2f} times", flush=True)


if __name__ == "__main__":
    main()
