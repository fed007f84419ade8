"""What a modeler waits for: whole commands, against the same commands at an earlier commit.

    python benchmarks/commands.py [COMMIT]

The two take turns in one environment, each with a cache of its own, and the fastest turn of each counts.
It needs an idle machine, and about five minutes.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from measuring import hardware

ROOT = Path(__file__).parents[1]
EDITED = "5.5"  # a slope in the relay cell's file


def seconds(tree: Path, scratch: Path, arguments: list[str]) -> float:
    folder = scratch / f"for_{tree.name}"
    folder.mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(tree), "BGBRIAN_CACHE": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    command = [sys.executable, "-m", "bgbrian", *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def after_an_edit(scratch: Path, turn: int) -> list[str]:
    text = (ROOT / "models/cells/tc_meijer.eqs").read_text("utf-8")
    assert EDITED in text
    (scratch / "edited.eqs").write_text(text.replace(EDITED, f"{EDITED}{turn + 1}"), "utf-8")
    return ["meijer", "steps", "--model", str(scratch / "edited.eqs"), "--out", f"edited{turn}"]


def main() -> None:
    commit = sys.argv[1] if sys.argv[1:] else "7bceb20"
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        scratch, earlier = Path(name), Path(name) / commit
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        work: dict[str, tuple[int, Callable[[int], list[str]]]] = {
            "--help": (6, lambda turn: ["--help"]),
            "meijer steps, repeated": (6, lambda turn: ["meijer", "steps"]),
            "meijer steps, after an edit": (6, lambda turn: after_an_edit(scratch, turn)),
            "the default window": (4, lambda turn: ["meijer"]),
        }
        for label, (turns, arguments) in work.items():
            times = [[seconds(tree, scratch, arguments(k)) for tree in (earlier, ROOT)] for k in range(turns)]
            then, now = map(min, zip(*times[1:], strict=True))  # the first turn fills the caches
            print(
                f"{label}: {now:.2f} s, against {then:.2f} s at {commit}: {then / now:.2f} times", flush=True
            )


if __name__ == "__main__":
    main()
