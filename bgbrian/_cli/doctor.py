"""`bgbrian doctor`."""

import sys
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec

import click

from bgbrian._engine import cache
from bgbrian._engine.compiler import HOW_TO_GET_ONE, Compiler, find_compiler
from bgbrian._messages import SimulationError

_EXTRAS = {
    "neo": ("neo", "vendor spike files"),
    "openpyxl": ("openpyxl", ".xlsx spike files"),
    "distributed": ("distributed", "--scheduler"),
    "skfem": ("scikit-fem", "the electrode field"),
    "neuron": ("neuron", "importing .mod files"),
}
Finding = tuple[str, str]


@click.command("doctor")
@click.option("--clear-cache", is_flag=True, help="Delete the compiled programs.")
def command(clear_cache: bool) -> None:
    """Check the compiler, Brian2, vector support and the cache.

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
    if cache.is_writable():
        size_mb, limit_mb = sum(map(cache.size_bytes, cache.entries())) / 1e6, cache.SIZE_LIMIT_BYTES / 1e6
        yield (
            "ok",
            f"Cache: {cache.folder()}, {size_mb:.1f} of {limit_mb:.0f} MB. Empty it with --clear-cache.",
        )
    else:
        yield "slow", f"Cache: cannot write {cache.folder()}. Set BGBRIAN_CACHE to a folder that you own."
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
            "pip install 'brian2>=2.10.1'"
            if sys.version_info >= (3, 12)
            else "pip install brian2 'numpy<2.4'"
        )
        return "PROBLEM", f"Brian2 does not import ({error}). Try: {mend}"
    if brian2.__version__ == "2.10.0":
        return "PROBLEM", "Brian2 2.10.0 is not supported. Try: pip install 'brian2>=2.10.1'"
    return "ok", f"Brian2 {brian2.__version__}, NumPy {version('numpy')}, Python {sys.version.split()[0]}"


def _compiler(compiler: Compiler | None) -> Iterator[Finding]:
    if compiler is None:
        yield "slow", f"No C++ compiler, so Brian2's numpy target is used. {HOW_TO_GET_ONE}"
        return
    yield "ok", f"Compiler: {compiler.version}"
    vectors = compiler.vector_instructions
    if vectors in (None, "SSE2"):
        advice = "A newer compiler may know this CPU better, and a virtual machine may be hiding its AVX2."
        yield "slow", f"Vector instructions: {vectors or 'none found'}. {advice}"
    else:
        yield "ok", f"Vector instructions: {vectors}"


def _trial() -> Finding:
    from bgbrian._sweep import sweep
    from bgbrian.protocols import Steps

    try:
        spikes = int(sweep("tc_meijer", duration_ms=50, inputs={"I_app": Steps([0], [5])}).spike_count)
    except (SimulationError, OSError) as error:
        return "PROBLEM", f"A trial run failed. It needs a C++17 compiler. {HOW_TO_GET_ONE}\n{error}"
    if not spikes:
        return "PROBLEM", "A driven cell did not fire in a trial run. Set CXX to another compiler."
    return "ok", "A trial run works."
