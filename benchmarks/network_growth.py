"""How time and memory grow with the synapses and their spikes, and what many Poisson sources cost.

    python benchmarks/network_growth.py

Time is the CPU time of the compiled program. Memory is the peak of the whole command's largest process.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import command_cost, hardware, in_turns, measured

import bgbrian

TURNS = 3
CELL = """
dv/dt = (drive_e + drive_i - 49*mV - v)/(20*ms) : volt (unless refractory)
ddrive_e/dt = -drive_e/(5*ms) : volt
ddrive_i/dt = -drive_i/(10*ms) : volt
v_initial = -60*mV + 10*mV*rand() : volt
v_spike = -50*mV : volt
v_after_spike = -60*mV : volt
refractory_period = 5*ms : second
"""
RULE = """
dearly/dt = -early/(20*ms) : 1
dlate/dt = -late/(20*ms) : 1
on_pre = "drive_e_post += 0.1*mV*weight; early += 0.01; weight = clip(weight - late, 0, 1)"
on_post = "late += 0.0105; weight = clip(weight + early, 0, 1)"
"""


def cuba(cells: int) -> str:
    """Each cell hears 80 others, whatever the size."""
    sizes = {"e": 4 * cells // 5, "i": cells // 5}
    lines = [f'populations.{name} = {{ model = "cell.eqs", size = {size} }}' for name, size in sizes.items()]
    for source, count, step in (("e", 64, "1.62*mV"), ("i", 16, "-9*mV")):
        keys = f'source = "{source}", hears.count = {count}, on_pre = "drive_{source}_post += {step}"'
        lines += [f'projections.{source}_{target} = {{ target = "{target}", {keys} }}' for target in sizes]
    return "\n".join(lines)


def driven(cells: int, sources: int, rate_hz: float, keys: str) -> str:
    return f"""
        populations.e = {{ model = "cell.eqs", size = {cells} }}
        populations.inputs = {{ model = "poisson", size = {sources}, set.rate = {rate_hz} }}
        projections.p = {{ source = "inputs", target = "e", hears = "all", {keys} }}
    """


PLASTIC, STATIC = 'synapse = "rule.eqs", weights = "rand()"', 'on_pre = "drive_e_post += 0.1*mV"'
# Each is a duration in ms, and a circuit beside one with ten or a thousand times as much of something.
PAIRS = {
    "CUBA, 4,000 and 40,000 cells": (2000, cuba(4000), cuba(40_000)),
    "STDP, 100,000 and a million synapses": (
        2000,
        driven(100, 1000, 15, PLASTIC),
        driven(1000, 1000, 15, PLASTIC),
    ),
    "One source at 10 kHz, and 1,000 at 10 Hz": (
        100_000,
        driven(1, 1, 1e4, STATIC),
        driven(1, 1000, 10, STATIC),
    ),
}


def write_study(folder: Path, name: str, duration_ms: float, circuit: str) -> Path:
    (folder / f"{name}_circuit.toml").write_text(circuit)
    study = f'circuit = "{name}_circuit.toml"\nduration = {duration_ms}\ndt = 0.1\nspikes = false\n'
    (folder / f"{name}.toml").write_text(study + 'scores.rate = { rate = "e" }')
    return folder / f"{name}.toml"


def program_s(study: Path) -> float:
    with measured() as cost:
        bgbrian.run(study, jobs=1)
    return cost.compiled_s


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "cell.eqs").write_text(CELL)
        (folder / "rule.eqs").write_text(RULE)
        studies = {
            title: [
                write_study(folder, f"study{row}_{k}", duration_ms, text) for k, text in enumerate(circuits)
            ]
            for row, (title, (duration_ms, *circuits)) in enumerate(PAIRS.items())
        }
        # First, since a child's peak counts what this process held when it was started.
        for title, pair in studies.items():
            print(
                f"{title}:",
                *(f"{command_cost('run', study, cores=1).peak_mb:.0f} MB" for study in pair),
                flush=True,
            )
        for title, pair in studies.items():
            small, large = in_turns({study: partial(program_s, study) for study in pair}, TURNS).values()
            seconds = f"{np.median(small):.2f} and {np.median(large):.2f} s"
            print(f"{title}: {seconds}, {np.median(large / small):.1f} times as long", flush=True)


if __name__ == "__main__":
    main()
