"""Finding a C++ compiler, and building a program with it."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import platformdirs

from bgbrian._folders import spare_folder, why_unusable
from bgbrian._messages import SimulationError, notice_once

HOW_TO_GET_ONE = "'pip install ziglang' brings one. g++ and clang++ work too, and CXX names any other."
PROGRAM = "main.exe" if sys.platform == "win32" else "main"
# Some compilers default to fast-math. But NaN must stay NaN, and a rounding error must be carried.
_STRICT = ("-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-finite-math-only")
_FLAGS = ("-std=c++17", "-w", *_STRICT, "-fno-math-errno", "-fno-trapping-math")
# g++ 12 may write an address in a loop as 0 plus an offset, take that for a null pointer, and drop the loop.
_KEEP_LOOPS = "-fno-delete-null-pointer-checks"
_BUILD_FLAGS = ("-O3", "-g0", "-pipe", "-fno-exceptions", "-fno-threadsafe-statics", _KEEP_LOOPS)
_CPU_FLAGS = (("-march=native",), ("-mcpu=native",), ())
_VECTOR_MACROS = {
    "__AVX512F__": "AVX-512",
    "__AVX2__": "AVX2",
    "__AVX__": "AVX",
    "__ARM_NEON": "NEON",
    "__SSE2__": "SSE2",
}
_ERROR_IN_CODE = re.compile(rb":\d+: (fatal )?error|undefined|duplicate symbol")
_LACKS_CPP_LIBRARY = re.compile(
    r"undefined.*?(operator new|operator delete|std::)", re.IGNORECASE | re.DOTALL
)


@dataclass(frozen=True)
class Compiler:
    """`macros` are the predefined ones, which identify the compiler's version and the CPU's instructions."""

    command: tuple[str, ...]
    macros: str

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr((self.command, _BUILD_FLAGS, self.macros)).encode()).hexdigest()

    @property
    def version(self) -> str:
        match = re.search(r'__VERSION__ "(.*)"', self.macros)
        return f"{Path(self.command[0]).name} {match[1] if match else ''}"

    @property
    def vector_instructions(self) -> str | None:
        return next(
            (name for macro, name in _VECTOR_MACROS.items() if f"#define {macro} " in self.macros), None
        )

    @property
    def is_zig(self) -> bool:
        return "c++" in self.command and _is_zig(self.command)

    def build(self, source: str, folder: Path) -> Path:
        (folder / "main.cpp").write_text(source, "utf-8")

        def call(command: Iterable[str], *arguments: str) -> subprocess.CompletedProcess[bytes]:
            whole = [*command, *_BUILD_FLAGS, *arguments]
            return subprocess.run(
                whole, cwd=folder, env=_environment(whole), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )

        if self.is_zig:  # linking as C spares it the minutes in which it would first build its C++ library
            as_c = ["cc" if part == "c++" else part for part in self.command]
            built = call(self.command, "-DBGBRIAN_WITHOUT_CPP_LIBRARY", "-c", "main.cpp", "-o", "main.o")
            built = built if built.returncode else call(as_c, "main.o", "-o", PROGRAM)
        # Only an error in the code calls for the long way. Ctrl-C also ends zig, and so does a full disk.
        if not self.is_zig or (built.returncode == 1 and _ERROR_IN_CODE.search(built.stdout)):
            built = call(self.command, "main.cpp", "-o", PROGRAM)
        output = built.stdout.decode(errors="replace")
        if built.returncode and _LACKS_CPP_LIBRARY.search(output):
            raise SimulationError(
                f"{self.command[0]} is a C compiler, or has no C++ library. Set CXX to a C++ compiler "
                "such as g++, or unset it."
            )
        if built.returncode:
            raise SimulationError(f"Compiling failed. Try 'bgbrian doctor'.\n{output[:2000]}")
        return folder / PROGRAM


def find_compiler() -> Compiler | None:
    return _find_compiler(os.environ.get("CXX", ""), os.environ.get("PATH", ""))


def say_if_missing() -> None:
    if not find_compiler():
        notice_once(f"{why_there_is_none()} Meanwhile Brian2's far slower numpy target is used.")


def why_there_is_none() -> str:
    if not (named := _as_command(os.environ.get("CXX", ""))):
        return f"No C++ compiler was found. {HOW_TO_GET_ONE}"
    fault = "cannot compile C++17" if shutil.which(named[0]) else "was not found"
    return f"No C++ compiler: CXX is '{os.environ['CXX']}', which {fault}. Correct it, or unset it."


@cache
def _find_compiler(chosen: str, path: str) -> Compiler | None:
    for name, *arguments in [_as_command(chosen)] if chosen.strip() else _usual_compilers():
        if executable := shutil.which(name):
            for cpu_flags in _CPU_FLAGS:
                command = (str(Path(executable).absolute()), *arguments, *_FLAGS, *cpu_flags)
                if macros := _macros(command):
                    return Compiler(command, macros)
    return None


def _as_command(text: str) -> list[str]:
    if shutil.which(text):
        return [text]
    try:
        return shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError:  # an open quote
        return [text]


def _usual_compilers() -> Iterator[list[str]]:
    """Windows prefers zig, whose programs need no library beside them."""
    of_system = [["g++"], ["clang++"], ["c++"]]
    zig = find_spec("ziglang")
    from_pip = [[str(Path(zig.origin).with_name("zig")), "c++"]] if zig and zig.origin else []
    if sys.platform == "win32":
        yield from ([f"{name}.exe", *arguments] for name, *arguments in from_pip + of_system)
    else:
        yield from of_system + from_pip


def _is_zig(command: Sequence[str]) -> bool:
    return any(Path(part).stem in ("zig", "ziglang") for part in command)


def _environment(command: Sequence[str]) -> dict[str, str]:
    """zig has a cache of its own, beside ours, and does nothing if that is full or read-only."""
    usual = platformdirs.user_cache_path("zig", appauthor=False, opinion=False)
    if _is_zig(command) and why_unusable(usual, room_bytes=1_000_000):
        return {"ZIG_GLOBAL_CACHE_DIR": str(spare_folder() / "zig"), **os.environ}
    return dict(os.environ)


def _macros(command: tuple[str, ...]) -> str:
    """Empty, if the command is no C++ compiler."""
    try:
        probe = subprocess.run(
            [*command, "-xc++", "-dM", "-E", "-"],
            input=b"#include <cstddef>",
            capture_output=True,
            env=_environment(command),
        )
    except OSError:
        return ""
    is_cpp = probe.returncode == 0 and b"__cplusplus" in probe.stdout
    return "\n".join(sorted(probe.stdout.decode(errors="replace").splitlines())) if is_cpp else ""
