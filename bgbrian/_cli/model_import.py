"""`bgbrian model import`."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bgbrian._cli import options
from bgbrian._figures import save_figure
from bgbrian._messages import InputError, notice
from bgbrian._model.ions import open_loops
from bgbrian._model.model import Model, load_model

if TYPE_CHECKING:
    from bgbrian._nmodl.reference import Reference
    from bgbrian._nmodl.translate import Translation

_USUAL_HOST = "tc_meijer"


@click.command("import")
@click.argument("files", nargs=-1, required=True, metavar="FILE.mod...")
@click.argument("out", type=Path, metavar="OUT.eqs")
@click.option("--cell", is_flag=True, help="Write a whole cell, as one NEURON section with these mechanisms.")
@click.option("--celsius", type=float, metavar="C", help="The temperature. Needed if a file depends on it.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    callback=lambda context, option, texts: options._assignments(texts),
    help="A value that the model's hoc file gives, by NEURON's name: gkbar_im, ek, cm, diam, v_init.",
)
@click.option("--model", metavar="FILE", help=f"The cell that it will join. [default: {_USUAL_HOST}]")
@click.option(
    "--add", multiple=True, metavar="FILE", help="A current that it will sit beside. May be repeated."
)
@click.option("--verify", is_flag=True, help="Build and run the files in NEURON, and compare the results.")
def command(
    files: tuple[str, ...],
    out: Path,
    cell: bool,
    celsius: float | None,
    assignments: dict[str, str],
    model: str | None,
    add: tuple[str, ...],
    verify: bool,
) -> None:
    """Turn NEURON mechanisms into a whole cell, or into currents for --add.

    NEURON's own pas and hh can be named in place of a file. The exit status is 1 if --verify finds a
    difference of over 0.5% of a current's peak, or of over 1 ms in a spike time.
    """
    from bgbrian._nmodl.host import Host
    from bgbrian._nmodl.source import mod_file
    from bgbrian._nmodl.translate import translate

    if out.suffix.lower() == ".mod" or str(out) in ("pas", "hh"):
        raise InputError(
            f"The last name is the file to write, so it cannot be {out}. Add one such as cell.eqs."
        )
    if cell and (model or add):
        raise InputError("--cell makes a cell of its own, so it takes no --model or --add.")
    if celsius is not None and "celsius" in assignments:
        raise InputError("The temperature is given twice, by --celsius and by --set.")
    host = None
    if not cell:
        joined = load_model(model or _USUAL_HOST)
        for current in add:
            joined = joined.add(current)
        host = Host(joined, " + ".join(Path(name).name for name in (model or _USUAL_HOST, *add)))
    paths = [mod_file(name) for name in files]
    translation = translate(paths, host, {**assignments, **({} if celsius is None else {"celsius": celsius})})
    out = out / f"{'cell' if cell else paths[0].stem}.eqs" if out.is_dir() else out
    _write(out, translation.text)
    click.echo(f"Wrote {out}")
    loops = open_loops(host.model.add(out)._lines) if host else ()
    for message in [*translation.notices, *loops]:
        notice(message)
    if verify and not _verify(translation, out):
        sys.exit(1)


def _write(out: Path, text: str) -> None:
    """The same import may be repeated, as with --verify, but an edited file is never lost."""
    try:
        if out.exists() and out.read_text("utf-8", errors="replace") != text:
            raise InputError(f"Cannot write {out}: it exists already, with other contents.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None


def _verify(translation: "Translation", out: Path) -> bool:
    from bgbrian._nmodl.reference import Reference

    sources = ", ".join(mechanism.source.path.name for mechanism in translation.section.mechanisms)
    click.echo(f"Building {sources} with NEURON's nrnivmodl, for a comparison under voltage steps.")
    with tempfile.TemporaryDirectory() as folder:
        reference = Reference(translation, Path(folder))
        agrees = _verify_currents(translation, reference, out)
        return (
            agrees if translation.section.host else _verify_firing(load_model(out), reference, out) and agrees
        )


def _verify_currents(translation: "Translation", reference: "Reference", out: Path) -> bool:
    from bgbrian._nmodl.figure import draw_comparisons
    from bgbrian._nmodl.section import hoc_name
    from bgbrian._nmodl.verify import TOLERANCE, TRIAL_VALUE, compare, stepped_inputs, tried_constants

    for name in tried_constants(translation):
        click.echo(f"For this comparison {hoc_name(name)} is {TRIAL_VALUE:g} on both sides.")
    for name in stepped_inputs(translation):
        click.echo(f"{name} is stepped along with the voltage.")
    comparisons = compare(translation, out.read_text("utf-8"), reference)
    for comparison in comparisons:
        click.echo(comparison.verdict)
    figure = draw_comparisons(comparisons, out.name)
    click.echo(f"Drew {save_figure(figure, out.with_name(f'{out.stem}_verify.png'))}")
    return all(comparison.error <= TOLERANCE for comparison in comparisons)


def _verify_firing(cell: Model, reference: "Reference", out: Path) -> bool:
    from bgbrian._nmodl.figure import draw_firing
    from bgbrian._nmodl.firing import DURATION_MS, compare_firing

    click.echo(f"Comparing spikes over {DURATION_MS} ms under steps of current.")
    comparisons = compare_firing(cell, reference)
    for comparison in comparisons:
        click.echo(comparison.verdict)
    figure = draw_firing(comparisons, out.name)
    click.echo(f"Drew {save_figure(figure, out.with_name(f'{out.stem}_spikes.png'))}")
    return all(comparison.agrees for comparison in comparisons)
