"""The `bgbrian` command. Each subcommand is `command` in the module of its name, imported when used."""

import importlib
import sys
from collections.abc import Sequence

import click

from bgbrian._messages import InputError, SimulationError

_SUBCOMMANDS = ("spikes",)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _SUBCOMMANDS:
            return importlib.import_module(f"bgbrian._cli.{cmd_name}").command
        return None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
def bgbrian() -> None:
    """Basal ganglia, thalamus and deep brain stimulation models on Brian2."""


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        bgbrian.main(arguments, prog_name="bgbrian")
    except (InputError, SimulationError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
