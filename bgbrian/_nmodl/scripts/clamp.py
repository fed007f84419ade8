"""Clamp the mechanism that was built in this folder, and save what it writes."""

import json
import math
from pathlib import Path
from typing import Any

from neuron import h

# NEURON's methods are of first order, so its step is this share of the time from a jump to the next sample.
RELATIVE_STEP = 1e-3


def clamp(request: dict[str, Any], sweep: list[dict[str, float]]) -> dict[str, list[float]]:
    section = h.Section()
    section.cm = 1e15  # so that v stays where it is put
    for mechanism in request["mechanisms"]:
        section.insert(mechanism)
    for ion in request["held_ions"]:
        h.ion_style(f"{ion}_ion", 1, 1, 0, 0, 0, sec=section)
    segment = section(0.5)

    def impose(values: dict[str, float]) -> None:
        for name, value in values.items():
            owner = segment if hasattr(segment, name) else h
            if owner is segment or h.name_declared(name):
                setattr(owner, name, value)

    impose(request["settings"] | sweep[0])
    h.finitialize(sweep[0]["v"])
    impose(request["start"])
    recorded: dict[str, list[float]] = {name: [] for name in request["recorded"]}
    for held, times in zip(sweep, request["times"], strict=True):
        impose(held)
        for earlier, later in zip([0, *times], times, strict=False):
            steps = math.ceil((later - earlier) / (RELATIVE_STEP * later))
            h.dt = (later - earlier) / steps
            h(f"for step_number = 1, {steps} fadvance()")
            h.fcurrent()
            for name, values in recorded.items():
                values.append(getattr(segment, name))
    return recorded


if __name__ == "__main__":
    request = json.loads(Path("request.json").read_text("utf-8"))
    answer = [clamp(request, sweep) for sweep in request["sweeps"]]
    Path("answer.json").write_text(json.dumps(answer), "utf-8")
