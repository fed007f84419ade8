"""`bgbrian lab`."""

import webbrowser
from pathlib import Path
from typing import Any

import click

from bgbrian._cli import options
from bgbrian._lab import document
from bgbrian._lab.lesson import gather

_DEFAULT_FILE = "rebound_lab.html"


@click.command("lab")
@click.option("--model", metavar="FILE", help="Use this cell's equations.")
@click.option("--add", multiple=True, metavar="FILE", help="Attach a current. May be repeated.")
@options.gpi_options
@click.option("--out", type=Path, default=_DEFAULT_FILE, show_default=True, metavar="FILE", help="The page.")
@click.option("--no-open", is_flag=True, help="Write the page without opening it.")
def command(model: str | None, add: tuple[str, ...], out: Path, no_open: bool, **gpi: Any) -> None:
    """Write the teaching page on rebound bursts, and open it.

    It is one HTML file that works offline, with nothing installed.
    """
    page = document.assemble(*gather(model, add, options.read_gpi(**gpi)))
    out = out / _DEFAULT_FILE if out.is_dir() else out
    document.save(page, out)
    click.echo(f"Wrote {out}. Students need only this file and a browser.")
    if not no_open and not webbrowser.open(out.resolve().as_uri()):
        click.echo("No browser could be started from here. Double-click the file to open it.")
