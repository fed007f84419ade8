"""Options that several commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from bgbrian._cli.spikes import recording_options
from bgbrian._messages import InputError
from bgbrian._spikes import Recording
from bgbrian._spikes.read import read_spikes_for_command

Command = Callable[..., Any]
GPI_OPTIONS = ("gpi", "unit", "time_unit", "sample_rate", "start_ms")

out_option = click.option(
    "--out", type=Path, metavar="DIR", help="Where to save. [default: a folder under results/]"
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, metavar="N", help="For random inputs."
)
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="NAME=VALUE",
    callback=lambda context, option, given: _assignments(given),
    help="Change a setting or any constant of the model: 135, 135Hz, a list 20,50,135 or a range 0:1:0.05.",
)  # fmt: skip


def computing_options(command: Command) -> Command:
    jobs = click.option("--jobs", type=click.IntRange(1), metavar="N", help="Cores to use. [default: all]")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run the chunks on this Dask scheduler.")
    return jobs(scheduler(command))


def gpi_options(command: Command) -> Command:
    gpi = click.option(
        "--gpi", multiple=True, metavar="FILE", help="Play these recorded GPi spikes. May be repeated."
    )
    return gpi(recording_options(command))


def read_gpi(gpi: Iterable[str], **options: Any) -> list[Recording]:
    """`options` are those that `gpi_options` adds."""
    if not gpi and any(value not in (None, ()) for value in options.values()):
        raise InputError(
            "--unit, --time-unit, --sample-rate and --start describe a recording. Name one with --gpi."
        )
    return [read_spikes_for_command(path, **options) for path in gpi]


def by_population(given: str) -> tuple[str, str]:
    """Split `stn=FILE`. A plain file has the population ""."""
    population, equals, path = given.partition("=")
    return (
        (population, path)
        if equals and population.isidentifier() and not Path(given).exists()
        else ("", given)
    )


def _assignments(given: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for assignment in given:
        name, equals, value = map(str.strip, assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"Write --set NAME=VALUE, not '{assignment}'.")
        if name in found:
            raise InputError(f"{name} is set twice. For several values, write {name}={found[name]},{value}.")
        found[name] = value
    return found
