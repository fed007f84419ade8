"""Spares the suite's two hundred builds the parsing of the standard headers, which is half of their time."""

import os
import shlex
import subprocess

from bgbrian._engine.compiler import find_compiler

HEADERS = "algorithm cmath fstream iostream map random set string vector".split()  # noqa: SIM905


def use_precompiled_headers(folder):
    compiler = find_compiler()
    if "CXX" in os.environ or compiler is None or "__clang__" in compiler.macros:
        return
    header = folder / compiler.fingerprint[:16] / "standard.h"
    variants = header.with_suffix(".h.gch")  # g++ takes the one that fits its options
    if not (variants / "O3").exists():
        variants.mkdir(parents=True, exist_ok=True)
        header.write_text("".join(f"#include <{name}>\n" for name in HEADERS))
        for level in ("O0", "O3"):
            subprocess.run([*compiler.command, f"-{level}", header, "-o", variants / level], check=True)
    os.environ["CXX"] = shlex.join([compiler.command[0], "-include", str(header)])
