"""`bgbrian claims [PAPER]`."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import click
import xarray as xr

from bgbrian._cli import options
from bgbrian._engine.cluster import connected
from bgbrian._experiment.claims import KINDS, Verdict, check_claims, score
from bgbrian._experiment.execute import execute
from bgbrian._experiment.protocol import read_protocol
from bgbrian._experiment.run import Run
from bgbrian._messages import SimulationError, notice
from bgbrian._model.files import Files
from bgbrian._shipped_files import papers

_INDENT = " " * 16


@click.command("claims")
@click.argument("paper", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
@options.gpi_options
@options.seed_option
@options.computing_options
def command(
    paper: str | None, as_json: bool, seed: int, jobs: int | None, scheduler: str | None, **gpi: Any
) -> None:
    """Simulate the claims of the papers, of one PAPER or of a study's file, and say which hold."""
    recordings = options.read_gpi(**gpi)
    everything: list[Verdict] = []
    failures: list[SimulationError] = []
    with connected(scheduler) as client:

        def run(runs: Sequence[Run]) -> xr.Dataset:
            try:
                return execute(runs, out=None, jobs=jobs, scheduler=client, progress=True)
            except SimulationError as error:
                failures.append(error)
                raise

        for name in [paper] if paper else [one for one in papers() if read_protocol(Files(), one).claims]:
            verdicts = list(check_claims(name, run, recordings=recordings, seed=seed))
            everything += verdicts
            if not as_json:
                click.echo(_in_words(name, verdicts))
    if as_json:
        click.echo(json.dumps([asdict(verdict) for verdict in everything], indent=1))
        for verdict in everything:
            if verdict.skipped:
                notice(f"Skipped '{verdict.name}'. {verdict.skipped}")
    elif not paper:
        click.echo(f"All papers: {score(everything)}")
    if failures:
        raise failures[0]


def _in_words(paper: str, verdicts: Sequence[Verdict]) -> str:
    lines = [f"{paper}: {score(verdicts)}"]
    for kind, heading in KINDS.items():
        entries = [_entry(verdict) for verdict in verdicts if verdict.kind == kind]
        if entries:
            lines += ["", f"{heading}{'' if kind == 'paper' else ' (not counted)'}:", *entries]
    notes = dict.fromkeys(note for verdict in verdicts for note in verdict.notes.splitlines())
    return "\n".join([*lines, "", *notes, ""])


def _entry(verdict: Verdict) -> str:
    outcome = verdict.outcome if verdict.reproduced else verdict.outcome.upper()
    details = verdict.skipped or (
        f"{verdict.source} {verdict.published_text}; "
        f"measured {verdict.measured_text}; must be {verdict.criterion}"
    )
    paragraphs = [
        textwrap.fill(text, 110, initial_indent=_INDENT, subsequent_indent=_INDENT)
        for text in (details, verdict.cause)
        if text
    ]
    return "\n".join([outcome.ljust(len(_INDENT)) + verdict.name, *paragraphs])
