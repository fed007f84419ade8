"""Finding a C++ compiler, and building a Brian2 standalone project with it."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bgbrian._messages import SimulationError

HOW_TO_GET_ONE = (
    "Install g++ or clang++: 'sudo apt install g++' on Debian and Ubuntu, 'xcode-select --install' on macOS, "
    "WSL on Windows. CXX names another compiler."
)
# No -ffast-math: NaN must stay NaN, and a sum must not depend on a cell's place in the loop.
_FLAGS = ("-std=c++17", "-w", "-fno-math-errno", "-fno-trapping-math")
_CPU_FLAGS = (("-march=native",), ("-mcpu=native",), ())
_VECTOR_MACROS = {
    "__AVX512F__": "AVX-512",
    "__AVX2__": "AVX2",
    "__AVX__": "AVX",
    "__ARM_NEON": "NEON",
    "__SSE2__": "SSE2",
}
# Brian2 allocates with new[]. On a cache line's edge, no vector load straddles two lines.
_ALIGNED_ARRAYS = """
#include <cstdlib>
void* operator new[](std::size_t size) { return std::aligned_alloc(64, size / 64 * 64 + 64); }
void operator delete[](void* array) noexcept { std::free(array); }
"""


@dataclass(frozen=True)
class Compiler:
    """`macros` are the predefined ones, which identify the compiler's version and the CPU's instructions."""

    command: tuple[str, ...]
    macros: str

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr((self.command, self.macros)).encode()).hexdigest()

    @property
    def version(self) -> str:
        match = re.search(r'__VERSION__ "(.*)"', self.macros)
        return f"{Path(self.command[0]).name} {match[1] if match else ''}"

    @property
    def vector_instructions(self) -> str | None:
        return next(
            (name for macro, name in _VECTOR_MACROS.items() if f"#define {macro} " in self.macros), None
        )

    def build(self, sources: Mapping[str, str], folder: Path) -> Path:
        """Compile as two translation units side by side, which parses the standard headers only twice.

        The one that only loads and saves arrays is not optimised: that would take longer than all the rest.
        """
        for name, text in {**sources, **_translation_units(sources)}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, "utf-8")
        self._run_all(folder, [["-O3", "-I.", "-c", "stepping.cpp"], ["-O0", "-I.", "-c", "setup.cpp"]])
        self._run_all(folder, [["stepping.o", "setup.o", "-o", "main"]])
        return folder / "main"

    def _run_all(self, folder: Path, jobs: list[list[str]]) -> None:
        running = [
            subprocess.Popen(
                [*self.command, *job], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
            for job in jobs
        ]
        outputs = [process.communicate()[0].decode(errors="replace") for process in running]
        if any(process.returncode for process in running):
            raise SimulationError(f"Compiling failed. Try 'bgbrian doctor'.\n{''.join(outputs)[:2000]}")


def _translation_units(sources: Mapping[str, str]) -> dict[str, str]:
    objects = [name for name in sources if name.startswith("code_objects/") and name.endswith(".cpp")]
    rest = [name for name in sources if name.endswith(".cpp") and name not in [*objects, "network.cpp"]]
    includes = [
        found for name in objects for found in re.findall(r"^#include.*", sources[name], re.MULTILINE)
    ]
    stepping = [*dict.fromkeys(includes), '#include "network.cpp"']
    for number, name in enumerate(objects):
        # Each code object repeats Brian2's support code, so each gets a namespace.
        stepping.append(f'namespace object{number} {{\n#include "{name}"\n}}')
        for function in re.findall(r"^void (_\w*run_\w+)\(\)", sources[name], re.MULTILINE):
            stepping.append(f"void {function}() {{ object{number}::{function}(); }}")
    setup = [_ALIGNED_ARRAYS, *(f'#include "{name}"' for name in rest)]
    return {"stepping.cpp": "\n".join(stepping), "setup.cpp": "\n".join(setup)}


def find_compiler() -> Compiler | None:
    return _find_compiler(os.environ.get("CXX", ""), os.environ.get("PATH", ""))


@cache
def _find_compiler(chosen: str, path: str) -> Compiler | None:
    if os.name == "nt":
        return None
    named = [chosen] if shutil.which(chosen) else shlex.split(chosen)
    for name, *arguments in [named] if named else [["g++"], ["clang++"], ["c++"]]:
        if executable := shutil.which(name):
            for cpu_flags in _CPU_FLAGS:
                command = (executable, *arguments, *_FLAGS, *cpu_flags)
                probe = subprocess.run(
                    [*command, "-xc++", "-dM", "-E", "-"], input=b"#include <cstddef>", capture_output=True
                )
                if probe.returncode == 0 and b"__cplusplus" in probe.stdout:
                    return Compiler(
                        command, "\n".join(sorted(probe.stdout.decode(errors="replace").splitlines()))
                    )
    return None
