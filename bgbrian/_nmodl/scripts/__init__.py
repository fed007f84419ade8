"""Scripts that import NEURON. Each runs in a process of its own, from request.json to answer.json."""

import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bgbrian._messages import InputError, SimulationError


def neuron_folder() -> Path:
    package = find_spec("neuron")
    if not (package and package.origin):
        raise InputError("Reading .mod files needs NEURON: pip install 'bgbrian[nmodl]'")
    return Path(package.origin).parent


def run_script(name: str, request: Any, folder: Path) -> Any:
    """`folder` must be ours: on import, NEURON loads any compiled mechanisms that it finds there."""
    neuron_folder()
    (folder / "request.json").write_text(json.dumps(request), "utf-8")
    environment = os.environ | {"NEURON_MODULE_OPTIONS": "-nogui"}
    environment.pop("NRN_NMODL_PATH", None)
    script = Path(__file__).with_name(f"{name}.py")
    run_tool([sys.executable, "-P", str(script)], folder, "NEURON stopped", environment)
    return json.loads((folder / "answer.json").read_text("utf-8"))


def run_tool(command: list[str], folder: Path, failure: str, environment: dict[str, str]) -> None:
    process = subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    if process.returncode:
        printed = (process.stdout + process.stderr).decode(errors="replace").strip().splitlines()
        errors = [line for line in printed if re.search(r"\berror:", line, re.IGNORECASE)]
        raise SimulationError("\n    ".join([f"{failure}:", *(errors[:5] or printed[-5:])]))
