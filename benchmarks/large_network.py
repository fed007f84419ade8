"""One STN-GPe network of 10,000 cells and a million synapses, beside a tenth of it and beside plain Brian2.

    python benchmarks/large_network.py

Each runs as a process of its own, whose peak memory is that of Python plus that of the compiled program.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import brian2
from measuring import build_and_time, hardware, measured, plain_standalone

import bgbrian

DURATION_MS, STEP_MS = 100, 0.01
CIRCUIT = """
[populations]
stn = {{ model = "stn", size = {size}, set = {{ I_app = "25 + randn()", v_initial = "-62 + 5*randn()" }} }}
gpe = {{ model = "gp", size = {size}, set = {{ v_initial = "-62 + 5*randn()" }} }}

[projections.gpe_stn]
source = "gpe"
target = "stn"
synapse = "graded"
set = {{ g = 0.01, E = -100 }}
hears = {{ count = 100 }}

[projections.stn_gpe]
source = "stn"
target = "gpe"
synapse = "alpha"
set = {{ g = 0.002 }}
hears = {{ count = 100 }}
delay = "1 + 2*rand()"
"""
STUDY = f"""
circuit = "network.toml"
duration = {DURATION_MS}
dt = {STEP_MS}
record.lfp = {{ mean = "stn.I_syn_gpe_stn" }}
"""


def ours(folder: Path) -> tuple[float, float]:
    """The compiled program's CPU seconds, and the STN's rate."""
    bgbrian.run(folder / "study.toml", set={"duration": 1}, jobs=1)  # compiles
    with measured() as cost:
        results = bgbrian.run(folder / "study.toml", jobs=1, out=folder / "out")
    return cost.compiled_s, float(results.stn_rate)


def plain(folder: Path) -> tuple[float, float]:
    with plain_standalone():
        brian2.seed(0)
        network = bgbrian.load_network(folder / "network.toml", dt=STEP_MS * brian2.ms, method="rk2")
        network.add(spikes := brian2.SpikeMonitor(network["stn"]))
        network.run(DURATION_MS * brian2.ms, namespace={})
        return build_and_time().compiled_s, 1e3 * spikes.num_spikes / len(network["stn"]) / DURATION_MS


def measure_here(simulator: str, cells: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "network.toml").write_text(CIRCUIT.format(size=cells // 2))
        (Path(name) / "study.toml").write_text(STUDY)
        seconds, rate = {"bgbrian": ours, "Brian2": plain}[simulator](Path(name))
    peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    print(json.dumps([seconds, rate, sum(peaks) / (1e6 if sys.platform == "darwin" else 1e3)]))


def main() -> None:
    print(hardware())
    seconds = {}
    for simulator, cells in [("bgbrian", 1000), ("bgbrian", 10_000), ("Brian2", 10_000)]:
        printed = subprocess.run(
            [sys.executable, __file__, simulator, str(cells)], stdout=subprocess.PIPE, check=True
        )
        seconds[simulator, cells], rate, peak_mb = json.loads(printed.stdout.splitlines()[-1])
        print(
            f"{simulator}, {cells:,} cells: {seconds[simulator, cells]:.2f} s, {peak_mb:.0f} MB, STN "
            f"{rate:.1f} Hz"
        )
    print(
        f"Ten times the network takes {seconds['bgbrian', 10_000] / seconds['bgbrian', 1000]:.1f} times as "
        "long."
    )
    print(f"Plain Brian2 takes {seconds['Brian2', 10_000] / seconds['bgbrian', 10_000]:.1f} times as long.")


if __name__ == "__main__":
    measure_here(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
