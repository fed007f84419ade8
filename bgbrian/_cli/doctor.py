"""`bgbrian doctor`."""

import math
import sys
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec

import click

from bgbrian._engine import cache
from bgbrian._engine.compiler import Compiler, find_compiler, why_there_is_none
from bgbrian._engine.machine import available_bytes, core_count
from bgbrian._messages import SimulationError

_EXTRAS = {
    "neo": ("neo", "vendor spike files"),
    "openpyxl": ("openpyxl", ".xlsx spike files"),
    "distributed": ("distributed", "--scheduler"),
    "skfem": ("scikit-fem", "the electrode field"),
    "neuron": ("neuron", "importing .mod files"),
    "gymnasium": ("gymnasium", "reinforcement learning"),
}
# v has a closed form, and x changes so little in a step that it moves only if rounding errors are carried.
_TRIAL_CELL = """
dv/dt = -v/(10*ms) : volt
dx/dt = -x/(2e6*ms) : 1
v_initial = 50*mV : volt
x_initial = 1 : 1
power = exp(x) : 1
logarithm = log(2*x) : 1
"""
Finding = tuple[str, str]


@click.command("doctor")
@click.option("--clear-cache", is_flag=True, help="Delete the compiled programs.")
def command(clear_cache: bool) -> None:
    """Check the compiler, Brian2, vector support, the cache, and the numbers of a trial run.

    The exit status is 1 if simulations cannot run.
    """
    if clear_cache:
        click.echo(f"Deleted {cache.clear()} compiled programs from {cache.folder()}.")
        return
    failed = False
    for verdict, message in _findings():
        click.echo(f"{verdict:<9}{message}")
        failed |= verdict == "PROBLEM"
    sys.exit(int(failed))


def _findings() -> Iterator[Finding]:
    compiler, brian2 = find_compiler(), _brian2()
    yield brian2
    yield from _compiler(compiler)
    yield "ok", f"Cores: {core_count()}. Memory: {available_bytes() / 1e9:.1f} GB."
    if not (fault := cache.fault(cache.folder())):
        size_mb, limit_mb = sum(map(cache.size_bytes, cache.entries())) / 1e6, cache.SIZE_LIMIT_BYTES / 1e6
        yield (
            "ok",
            f"Cache: {cache.folder()}, {size_mb:.1f} of {limit_mb:.0f} MB. Empty it with --clear-cache.",
        )
    else:
        yield "slow", f"Cache: cannot use {cache.folder()} ({fault}). Set BGBRIAN_CACHE elsewhere."
    if brian2[0] == "ok":
        yield _trial()
    for module, (package, use) in _EXTRAS.items():
        if not find_spec(module):
            yield "optional", f"For {use}: pip install {package}"


def _brian2() -> Finding:
    try:
        import brian2
    except Exception as error:  # a NumPy that is too new fails it in several ways
        mend = (
            "pip install 'brian2>=2.10.1,<2.11'"
            if sys.version_info >= (3, 12)
            else "pip install brian2 'numpy<2.4'"
        )
        return "PROBLEM", f"Brian2 does not import ({error}). Try: {mend}"
    if brian2.__version__ == "2.10.0":
        return "PROBLEM", "Brian2 2.10.0 is not supported. Try: pip install 'brian2>=2.10.1,<2.11'"
    return "ok", f"Brian2 {brian2.__version__}, NumPy {version('numpy')}, Python {sys.version.split()[0]}"


def _compiler(compiler: Compiler | None) -> Iterator[Finding]:
    if compiler is None:
        yield "slow", f"{why_there_is_none()} Meanwhile Brian2's numpy target is used."
        return
    yield "ok", f"Compiler: {compiler.version}"
    vectors = compiler.vector_instructions
    if vectors in (None, "SSE2"):
        advice = "A newer compiler may know this CPU better, and a virtual machine may be hiding its AVX2."
        yield "slow", f"Vector instructions: {vectors or 'none found'}. {advice}"
    else:
        yield "ok", f"Vector instructions: {vectors}"


def _trial() -> Finding:
    from bgbrian._model.lines import parse_lines
    from bgbrian._model.model import build_model
    from bgbrian._sweep import sweep

    x = math.exp(-20 / 2e6)
    exact = {"v": 50 * math.exp(-2), "x": x, "power": math.exp(x), "logarithm": math.log(2 * x)}
    try:
        cell = build_model("trial", parse_lines("trial", _TRIAL_CELL))
        results = sweep(cell, duration_ms=20.01, sample_ms=20, record=list(exact))
    except (SimulationError, OSError) as error:
        return "PROBLEM", f"A trial run failed. {error}"
    for name, value in exact.items():
        if not math.isclose(computed := float(results[name][-1]), value, rel_tol=3e-6):
            wrong = f"{name} = {computed:.7g} in place of {value:.7g}"
            return "PROBLEM", f"A trial run gave {wrong}. Set CXX to another compiler."
    return "ok", "A trial run gives the right numbers."
