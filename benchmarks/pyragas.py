"""The time of each experiment of Pyragas et al. at its default size, with figures and files.

python benchmarks/pyragas.py [EXPERIMENT]...

Each runs once, so the times include whatever the build cache lacks.
"""

import sys

from measuring import command_cost, hardware

from bgbrian.protocols.pyragas import _EXPERIMENTS

_GOAL_S = 120


def main() -> None:
    print(hardware())
    print(f"{'experiment':<12} {'wall, s':>8} {'CPU, s':>7} {'peak, MB':>9} {f'CPU / {_GOAL_S} s':>12}")
    for name in sys.argv[1:] or _EXPERIMENTS:
        cost = command_cost("pyragas", name)
        times = f"{cost.wall_s:8.1f} {cost.cpu_s:7.1f}"
        print(f"{name:<12} {times} {cost.peak_mb:9.0f} {cost.cpu_s / _GOAL_S:12.2f}", flush=True)


if __name__ == "__main__":
    main()
