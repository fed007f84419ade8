"""How long the teaching page takes from a slider's move to the finished drawing.

python benchmarks/lab.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from measuring import hardware

sys.path.append(str(Path(__file__).parents[1] / "tests/lab"))
from browsing import LabPage, chromium

MOVE = """([id, value]) => new Promise((done) => {
    const slider = document.getElementById(id), start = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
})"""
SLIDERS = {1: ("i_down", -0.4), 2: ("g_A", 0.5), 3: ("g_pd_max", 0.05), 4: ("recruitment", 0.1)}

if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder) / "lab.html"
        subprocess.run([sys.executable, "-m", "bgbrian", "lab", "--no-open", "--out", path], check=True)
        page = LabPage(browser, path)
        for step, (slider, stride) in SLIDERS.items():
            page.go_to(step).set(**{"cortex": True} if step == 4 else {})
            times = [page.tab.evaluate(MOVE, [slider, stride * position]) for position in range(1, 10)]
            print(f"Step {step}, {slider}: median {median(times):.0f} ms, slowest {max(times):.0f} ms")
