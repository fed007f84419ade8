"""`bgbrian run FILE [EXPERIMENT]`, and `bgbrian PAPER [EXPERIMENT]` for a shipped protocol."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from bgbrian._cli import options
from bgbrian._experiment import present
from bgbrian._experiment.execute import default_folder, execute
from bgbrian._experiment.protocol import Entry, Protocol, read_protocol
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._model.files import Files
from bgbrian._shipped_files import title_of


def run_and_report(request: Request, out: Path | None, jobs: int | None, scheduler: str | None) -> None:
    runs = resolve(request)
    out = out or default_folder(runs)
    results = execute(runs, out, jobs=jobs, scheduler=scheduler, progress=True)
    click.echo(f"{present.report(results)}\n\nSaved in {out}")


def command_for(paper: str | None) -> click.Command:
    """Without a paper, it takes a file."""

    @click.argument("experiment", required=False)
    @options.set_option
    @click.option("--protocol", "changes", metavar="FILE", help="A TOML file of changes to the protocol.")
    @click.option(
        "--model",
        multiple=True,
        metavar="[POPULATION=]FILE",
        help="Use this cell's equations. Repeat it to compare several.",
    )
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
    def run(context: click.Context, /, **given: Any) -> None:
        source = paper or given.pop("file")
        if given["wants_help"]:
            settings = f"\n{_describe(read_protocol(Files(), source), given['experiment'])}" if source else ""
            click.echo(f"{context.get_help()}\n{settings}", nl=False)
            return
        if not source:
            raise click.UsageError(
                "Name a study, a circuit or a cell. 'bgbrian new' writes one to start from."
            )
        request = Request(
            paper=source,
            experiment=given["experiment"],
            assignments=given["assignments"],
            protocol=given["changes"],
            circuit=given["circuit"],
            models=_models(given["model"]),
            currents=[options.by_population(current) for current in given["add"]],
            recordings=options.read_gpi(**{key: given[key] for key in options.GPI_OPTIONS}),
            seed=given["seed"],
            check_step=given["check_step"],
        )
        run_and_report(request, given["out"], given["jobs"], given["scheduler"])

    if paper:
        about = f"Run an experiment of {title_of(paper)}."
        return click.command(paper, help=about, add_help_option=False)(run)
    about = "Run your own study, circuit or cell."
    return click.command("run", help=about, add_help_option=False)(
        click.argument("file", required=False)(run)
    )


def _models(written: Iterable[str]) -> dict[str, str | list[str]]:
    files: dict[str, list[str]] = {}
    for population, file in dict.fromkeys(map(options.by_population, written)):
        files.setdefault(population, []).append(file)
    return {population: names[0] if len(names) == 1 else names for population, names in files.items()}


def _describe(protocol: Protocol, experiment: str | None) -> str:
    text = click.HelpFormatter()
    with text.section("Experiments"):
        text.write_dl(
            (name, _summary(entry, name == protocol.default)) for name, entry in protocol.entries.items()
        )
    entry = protocol.entry(experiment)
    with text.section(f"Settings of {entry.name}"):
        text.write_dl(_setting_row(entry, name) for name in entry.defaults)
    others = {name: other for other in reversed(list(protocol.entries.values())) for name in other.defaults}
    if experiment is None and (names := sorted(others.keys() - entry.defaults.keys())):
        with text.section("Settings of other experiments (see EXPERIMENT --help)"):
            text.write_dl(_setting_row(others[name], name) for name in names)
    text.write_paragraph()
    text.write_text("Any constant of the model can be set too: see 'bgbrian model show NAME'.")
    return text.getvalue()


def _summary(entry: Entry, is_default: bool) -> str:
    return " ".join(filter(None, [entry.figure and f"{entry.figure}.", entry.help, "[default]" * is_default]))


def _setting_row(entry: Entry, name: str) -> tuple[str, str]:
    default = entry.defaults[name]
    value = ",".join(map(str, default)) if isinstance(default, list) else str(default)
    if name not in entry.settings:
        return name, f"a constant of the model [{value}]"
    setting = entry.settings[name]
    choices = f": {', '.join(setting.choices)}" if setting.choices else ""
    unit = setting.unit.label if value[-1:].isdigit() else ""
    return name, f"{setting.help}{choices} [{f'{value} {unit}'.strip()}]"


command = command_for(None)
