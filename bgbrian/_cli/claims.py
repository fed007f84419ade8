"""`bgbrian claims [PAPER]`."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import click

from bgbrian._cli import options
from bgbrian._engine.cluster import connected
from bgbrian._experiment.claims import Verdict, check_claims
from bgbrian._experiment.execute import execute
from bgbrian._shipped_files import papers


@click.command("claims")
@click.argument("paper", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
@options.gpi_options
@options.seed_option
@options.computing_options
def command(
    paper: str | None, as_json: bool, seed: int, jobs: int | None, scheduler: str | None, **gpi: Any
) -> None:
    """Simulate the papers' claims, and say which hold."""
    recordings, found = options.read_gpi(**gpi), []
    with connected(scheduler) as client:
        run = partial(execute, out=None, jobs=jobs, scheduler=client, progress=True)
        for name in [paper] if paper else papers():
            verdicts = list(check_claims(name, run, recordings=recordings, seed=seed))
            found += verdicts
            if not as_json:
                click.echo(_in_words(name, verdicts))
    if as_json:
        click.echo(json.dumps([asdict(verdict) for verdict in found], indent=1))


def _in_words(paper: str, verdicts: Sequence[Verdict]) -> str:
    lines = [
        f"{paper}: {sum(verdict.reproduced for verdict in verdicts)} of {len(verdicts)} claims reproduced",
        "",
    ]
    indent = " " * 16
    for verdict in verdicts:
        lines.append(f"{'reproduced' if verdict.reproduced else 'NOT REPRODUCED':<16}{verdict.name}")
        details = (
            f"published {verdict.published_text}; measured {verdict.measured_text}; "
            f"must be {verdict.criterion}"
        )
        lines += [
            textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent)
            for text in (details, verdict.cause)
            if text
        ]
    notes = dict.fromkeys(note for verdict in verdicts for note in verdict.notes.splitlines())
    return "\n".join([*lines, "", *notes, ""])
