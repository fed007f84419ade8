"""`bgbrian model import`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bgbrian._figures import save_figure
from bgbrian._messages import InputError, notice
from bgbrian._model.model import load_model

if TYPE_CHECKING:
    from bgbrian._nmodl.translate import Translation

_CELSIUS_RANGE = (-20, 60)


@click.command("import")
@click.argument("file", type=Path, metavar="FILE.mod")
@click.argument("out", type=Path, metavar="OUT.eqs")
@click.option("--celsius", type=float, metavar="C", help="The temperature. Needed if the file depends on it.")
@click.option(
    "--model",
    "cell",
    default="tc_meijer",
    show_default=True,
    metavar="FILE",
    help="The cell that it will join.",
)
@click.option(
    "--add", multiple=True, metavar="FILE", help="A current that it will sit beside. May be repeated."
)
@click.option("--verify", is_flag=True, help="Build and run the file in NEURON, and compare the currents.")
def command(
    file: Path, out: Path, celsius: float | None, cell: str, add: tuple[str, ...], verify: bool
) -> None:
    """Turn a NEURON channel into a current for --add.

    The exit status is 1 if --verify finds a difference of over 0.5% of the peak.
    """
    from bgbrian._nmodl.host import Host
    from bgbrian._nmodl.translate import translate

    if celsius is not None and not _CELSIUS_RANGE[0] <= celsius <= _CELSIUS_RANGE[1]:
        raise InputError(
            f"--celsius must be from {_CELSIUS_RANGE[0]} to {_CELSIUS_RANGE[1]} degrees, not {celsius:g}."
        )
    model = load_model(cell)
    for current in add:
        model = model.add(current)
    translation = translate(file, Host(model, " + ".join(Path(name).name for name in (cell, *add))), celsius)
    out = out / f"{file.stem}.eqs" if out.is_dir() else out
    _write(out, translation.text)
    click.echo(f"Wrote {out}")
    for message in translation.notices:
        notice(message)
    if celsius is not None and "celsius" not in translation.inputs:
        notice(f"Nothing in {file.name} depends on the temperature, so --celsius has no effect.")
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
    from bgbrian._nmodl.figure import draw_comparisons
    from bgbrian._nmodl.verify import TOLERANCE, TRIAL_VALUE, compare, stepped_inputs, tried_constants

    source = translation.mechanism.source.path
    click.echo(f"Building {source} with NEURON's nrnivmodl, and running it under voltage steps.")
    for name in tried_constants(translation):
        click.echo(f"For this comparison {name} is {TRIAL_VALUE:g} on both sides.")
    for name in stepped_inputs(translation):
        click.echo(f"{name} is stepped along with the voltage.")
    comparisons = compare(translation, out.read_text("utf-8"))
    for comparison in comparisons:
        click.echo(comparison.verdict)
    figure = draw_comparisons(comparisons, source.name)
    click.echo(f"Drew {save_figure(figure, out.with_name(f'{out.stem}_verify.png'))}")
    return all(comparison.error <= TOLERANCE for comparison in comparisons)
