"""`bgbrian rerun DIR`."""

from pathlib import Path

import click

from bgbrian._cli import options
from bgbrian._cli.run import run_and_report
from bgbrian._experiment.folder import load_request


@click.command("rerun")
@click.argument("folder", type=Path, metavar="DIR")
@options.computing_options
@click.option("--out", type=Path, metavar="DIR", help="Where to save. [default: rerun/ inside DIR]")
def command(folder: Path, jobs: int | None, scheduler: str | None, out: Path | None) -> None:
    """Repeat a run from what it recorded.

    The equations, settings and recordings are taken from DIR, so the original files need not exist.
    Equations, and a study's own Python, are code: rerun only results that you trust.
    """
    run_and_report(load_request(folder), out or folder / "rerun", jobs, scheduler)
