"""`bgbrian plot DIR`."""

from pathlib import Path

import click

from bgbrian._experiment.saved import load_results, redrawing
from bgbrian._messages import InputError


@click.command("plot")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["png", "svg", "pdf"], False),
    default="png",
    show_default=True,
)
@click.option("--out", type=Path, metavar="DIR", help="Where to save. [default: DIR]")
@click.option(
    "--code", metavar="FILE", help="The Python file of a study that draws its own figures. It is run."
)
def command(folder: Path, file_format: str, out: Path | None, code: str | None) -> None:
    """Redraw saved results, without simulating."""
    results, out = load_results(folder), out or folder
    try:
        with redrawing():
            from bgbrian._experiment import lookup, present

            if code:
                lookup.trust(results, code)
            paths = present.write_figures(results, out, file_format)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {out}: {error.strerror}.") from None
    click.echo("\n".join(map(str, paths)))
