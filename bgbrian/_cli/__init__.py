"""The `bgbrian` command. Each subcommand is `command` in the module of its name, imported when used."""

import atexit
import errno
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from bgbrian import _working_folder
from bgbrian._cli.start_up import import_lightly
from bgbrian._messages import InputError, SimulationError, unknown
from bgbrian._shipped_files import papers, title_of

# With their summaries, so that listing them imports none.
_SUBCOMMANDS = {
    "run": "Run your own study, circuit or cell.",
    "new": "Write a study and its circuit, to start from.",
    "claims": "Say which claims of a paper or a study hold.",
    "doctor": "Check the compiler, Brian2 and the cache.",
    "lab": "Write the teaching page, and open it.",
    "model": "List, show, copy, check and import equation files.",
    "plot": "Redraw saved results.",
    "rerun": "Repeat a run from what it recorded.",
    "spikes": "Describe a recorded spike train.",
}
_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*papers(), *_SUBCOMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name in papers():
            return importlib.import_module("bgbrian._cli.run").command_for(cmd_name)
        if cmd_name in _SUBCOMMANDS:
            return importlib.import_module(f"bgbrian._cli.{cmd_name}").command
        raise unknown("command", cmd_name, self.list_commands(ctx))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Papers"):
            formatter.write_dl([(paper, title_of(paper)) for paper in papers()])
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUBCOMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bgbrian")
def bgbrian() -> None:
    """Basal ganglia, thalamus and deep brain stimulation models on Brian2."""


def main(arguments: Sequence[str] | None = None) -> None:
    gc.set_threshold(100_000)  # importing sympy and deriving with it make many objects and little garbage
    atexit.register(gc.freeze)  # and a last search for it would take a second
    typed = sys.argv[1:] if arguments is None else []  # nothing, within another program
    arguments = _allow_any_file_name(arguments)
    try:
        if _working_folder.holds_results():
            _working_folder.import_without_local_settings()
        with _working_folder.off_import_path(), _without_library_warnings():
            import_lightly(typed)
            sys.exit(bgbrian.main(arguments, prog_name="bgbrian", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        click.echo(
            "Interrupted. A run carries on from its finished chunks when given the same command.", err=True
        )
        sys.exit(_INTERRUPTED)
    except (InputError, SimulationError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        advice = "Use fewer values, record less, or raise the limit that 'bgbrian doctor' shows."
        click.echo(f"Error: Out of memory. {advice}", err=True)
        sys.exit(1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = " Free some space, and give the same command to carry on." if full else ""
        click.echo(f"Error: {error}.{advice}", err=True)
        sys.exit(1)


@contextmanager
def _without_library_warnings() -> Iterator[None]:
    """They name lines that the user cannot mend. Those of a study's own Python stay, as all do with -W."""
    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("default", module="bgbrian_study_")
        yield


def _allow_any_file_name(arguments: Sequence[str] | None) -> Sequence[str] | None:
    """A name may be beyond the console's encoding, or be no valid Unicode, on which Brian2's log fails."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    escaped = [argument.encode(errors="backslashreplace").decode() for argument in sys.argv]
    if escaped == sys.argv:
        return arguments  # given None, click also expands wildcards on Windows
    typed, sys.argv = sys.argv[1:], escaped
    return typed if arguments is None else arguments
