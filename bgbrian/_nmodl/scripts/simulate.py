"""Put the mechanisms that were built in this folder in one section, and clamp its voltage or its current."""

import json
import math
from pathlib import Path
from typing import Any

from neuron import h

# NEURON's methods are of first order, so its step is this share of the time from a jump to the next sample.
RELATIVE_STEP = 1e-3


def new_section(request: dict[str, Any]) -> Any:
    """Its ions keep the styles that NEURON gives them."""
    section = h.Section(name="soma")
    for mechanism in request["mechanisms"]:
        section.insert(mechanism)
    impose(section, request["settings"])
    return section


def impose(section: Any, values: dict[str, float]) -> None:
    for name, value in values.items():
        if not h(f"{name} = {value!r}", sec=section):
            raise ValueError(f"NEURON cannot set {name}")


def clamp_voltage(request: dict[str, Any], sweep: list[dict[str, float]]) -> dict[str, list[float]]:
    section = new_section(request)
    section.cm = 1e15  # so that v stays where it is put
    impose(section, sweep[0])
    h.finitialize(sweep[0]["v"])
    impose(section, request["start"])
    recorded: dict[str, list[float]] = {name: [] for name in request["recorded"]}
    for held, times in zip(sweep, request["times"], strict=True):
        impose(section, held)
        for earlier, later in zip([0, *times], times, strict=False):
            steps = math.ceil((later - earlier) / (RELATIVE_STEP * later))
            h.dt = (later - earlier) / steps
            h(f"for step_number = 1, {steps} fadvance()")
            h.fcurrent()
            for name, values in recorded.items():
                values.append(getattr(section(0.5), name))
    return recorded


def clamp_current(request: dict[str, Any], step: dict[str, float]) -> dict[str, list[float]]:
    section = new_section(request)
    segment = section(0.5)
    electrode = h.IClamp(segment)
    electrode.delay, electrode.dur = step["onset_ms"], step["offset_ms"] - step["onset_ms"]
    electrode.amp = step["density"] * segment.area() * 1e-5  # from uA/cm2 and um2 to nA
    spikes, detector = h.Vector(), h.NetCon(segment._ref_v, None, sec=section)
    detector.threshold = request["threshold_mv"]
    detector.record(spikes)
    h.dt, h.secondorder = request["dt_ms"], 2
    h.finitialize(request["v_init"])
    voltages = []
    for _ in range(request["samples"]):
        voltages.append(segment.v)
        h(f"for step_number = 1, {round(request['sample_ms'] / h.dt)} fadvance()")
    return {"spikes": list(spikes), "v": voltages}


if __name__ == "__main__":
    request = json.loads(Path("request.json").read_text("utf-8"))
    clamp = clamp_voltage if request["clamps"] == "voltage" else clamp_current
    answer = [clamp(request, sweep) for sweep in request["sweeps"]]
    Path("answer.json").write_text(json.dumps(answer), "utf-8")
