"""`bgbrian PAPER [EXPERIMENT]`."""

from pathlib import Path
from typing import Any

import click

from bgbrian._cli import options
from bgbrian._experiment import present
from bgbrian._experiment.execute import default_folder, execute
from bgbrian._experiment.protocol import Protocol, read_protocol
from bgbrian._experiment.request import Request, resolve
from bgbrian._messages import InputError
from bgbrian._model.files import Files


def run_and_report(request: Request, out: Path | None, jobs: int | None, scheduler: str | None) -> None:
    resolved = resolve(request)
    out = out or default_folder(resolved)
    results = execute(resolved, out, jobs=jobs, scheduler=scheduler, progress=True)
    click.echo(f"{present.report(results)}\n\nSaved in {out}")


def command_for(paper: str) -> click.Command:
    protocol = read_protocol(Files(), paper)

    @click.command(paper, help=f"Run an experiment of {protocol.title}.", add_help_option=False)
    @click.argument("experiment", required=False)
    @options.set_option
    @click.option(
        "--protocol", "changes", metavar="FILE", help="A TOML file of changes to the paper's protocol."
    )
    @click.option("--model", multiple=True, metavar="[POPULATION=]FILE", help="Use this cell's equations.")
    @click.option(
        "--add", multiple=True, metavar="[POPULATION=]FILE", help="Attach a current. May be repeated."
    )
    @click.option("--circuit", metavar="FILE", help="Use this circuit.")
    @options.gpi_options
    @options.seed_option
    @click.option(
        "--check-step", is_flag=True, help="Rerun a sample at half the step, and say how far scores move."
    )
    @options.computing_options
    @options.out_option
    @click.option(
        "-h", "--help", "wants_help", is_flag=True, help="Show this, with the experiment's settings."
    )
    @click.pass_context
    def command(
        context: click.Context, experiment: str | None, assignments: dict[str, str], changes: str | None,
        model: tuple[str, ...], add: tuple[str, ...], circuit: str | None, seed: int, check_step: bool,
        jobs: int | None, scheduler: str | None, out: Path | None, wants_help: bool, **gpi: Any,
    ) -> None:  # fmt: skip
        if wants_help:
            click.echo(f"{context.get_help()}\n\n{_describe(protocol, experiment)}", nl=False)
            return
        models = dict(map(options.by_population, model))
        if len(models) < len(model):
            raise InputError("--model is given twice for the same cells.")
        currents = [options.by_population(current) for current in add]
        recordings = options.read_gpi(**gpi)
        request = Request(
            paper, experiment, assignments, changes, circuit, models, currents, recordings, seed, check_step
        )
        run_and_report(request, out, jobs, scheduler)

    return command


def _describe(protocol: Protocol, experiment: str | None) -> str:
    text = click.HelpFormatter()
    with text.section("Experiments"):
        text.write_dl(
            (
                name,
                " ".join(
                    filter(
                        None,
                        [
                            f"{e.figure}." if e.figure else "",
                            e.help,
                            "[default]" * (name == protocol.default),
                        ],
                    )
                ),
            )
            for name, e in protocol.entries.items()
        )
    entry = protocol.entry(experiment)
    with text.section(f"Settings of {entry.name}"):
        text.write_dl(_setting_row(protocol, name, default) for name, default in entry.defaults.items())
    if experiment is None:
        with text.section("Settings of other experiments (see EXPERIMENT --help)"):
            others = {
                name: default
                for e in list(protocol.entries.values())[::-1]
                for name, default in e.defaults.items()
            }
            text.write_dl(
                _setting_row(protocol, name, others[name])
                for name in sorted(others.keys() - entry.defaults.keys())
            )
    text.write_paragraph()
    text.write_text("Any constant of the model can be set too: see 'bgbrian model show NAME'.")
    return text.getvalue()


def _setting_row(protocol: Protocol, name: str, default: Any) -> tuple[str, str]:
    value = ",".join(map(str, default)) if isinstance(default, list) else str(default)
    if name not in protocol.settings:
        return name, f"a constant of the model [{value}]"
    setting = protocol.settings[name]
    choices = f": {', '.join(setting.choices)}" if setting.choices else ""
    return name, f"{setting.help}{choices} [{f'{value} {setting.unit.label}'.strip()}]"
