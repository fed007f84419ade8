"""CPU time and peak memory of reading spike files, at two sizes: python benchmarks/spike_files.py [COUNT]

Reading is linear if both ratios are near 10 or below.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bgbrian._spikes import read_spikes

ROWS = {"column.txt": "{1:.6f}\n", "line.txt": "{1:.6f} ", "plexon.csv": "1,{0},{1:.6f}\n"}


def write(path: Path, count: int) -> None:
    seconds = np.cumsum(0.001 + np.random.default_rng(0).exponential(0.012, count))
    if path.suffix == ".npy":
        np.save(path, seconds)
        return
    with path.open("w") as file:
        file.writelines(ROWS[path.name].format(n % 4, spike) for n, spike in enumerate(seconds.tolist()))


def measure(path: Path, count: int) -> tuple[float, float]:
    """CPU seconds and the growth of peak memory in MB, in a process that has read nothing before."""
    import bgbrian._spikes.files  # noqa: F401 (imports are not part of the measurement)

    per_mb = 1e6 if sys.platform == "darwin" else 1e3
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    assert len(read_spikes(path, unit="all", time_unit="s").times_ms) == count
    return time.process_time() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) / per_mb


def main(count: int) -> None:
    print(f"{count:,} spikes, and the ratio to a tenth as many")
    with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for name in ("array.npy", *ROWS):
            results = []
            for size in (count // 10, count):
                pool.apply(write, (Path(folder, name), size))
                results.append(pool.apply(measure, (Path(folder, name), size)))
            (small_s, small_mb), (seconds, mb) = results
            cpu = f"{seconds:6.1f} s (x{seconds / small_s:.0f})"
            print(f"{name:12}{cpu}{mb:7.0f} MB (x{mb / max(small_mb, 1):.0f})", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
