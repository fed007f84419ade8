"""`bgbrian spikes`, and the options that every command which reads a recording shares."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class _Measure(click.ParamType):
    """A number that may carry one of a few units. A bare number is in the unit whose factor is 1."""

    def __init__(self, name: str, factors: dict[str, float]) -> None:
        self.name, self.factors = name, factors

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        factors = {"": 1.0} | {unit.lower(): factor for unit, factor in self.factors.items()}
        number, unit = re.split(r"(?=[a-z]*$)", str(value).strip().lower(), maxsplit=1)
        try:
            measure = float(number) * factors[unit]
        except (ValueError, KeyError):
            measure = math.nan
        if not math.isfinite(measure):
            self.fail(
                f"'{value}' is not a number, bare or with one of {', '.join(self.factors)}.", param, ctx
            )
        return measure


_RECORDING_OPTIONS = (
    click.option(
        "--unit",
        multiple=True,
        metavar="NAME",
        help="The unit to read from a file with several. Repeat it to merge units, or give 'all'.",
    ),
    click.option("--time-unit", metavar="s|ms|us", help="The unit of the file's times."),
    click.option(
        "--sample-rate",
        type=_Measure("Hz", {"Hz": 1.0, "kHz": 1e3}),
        help="The sampling rate, if the file's times are sample numbers.",
    ),
    click.option(
        "--start",
        "start_ms",
        type=_Measure("time", {"ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}),
        help="The time in the recording that becomes zero, such as 337s. A bare number is in ms.",
    ),
)


def recording_options(function: Command) -> Command:
    """Add `unit`, `time_unit`, `sample_rate` and `start_ms`, ready to pass to `read_spikes`."""
    for option in reversed(_RECORDING_OPTIONS):
        function = option(function)
    return function


@click.command("spikes")
@click.argument("file")
@recording_options
def command(file: str, **options: Any) -> None:
    """Describe the spike train in FILE."""
    from bgbrian._spikes import read_spikes

    click.echo(f"{len(read_spikes(file, **options).times_ms)} spikes")
