"""`bgbrian model list | show | copy | check | import`."""

from pathlib import Path

import click

from bgbrian._cli import model_import, options
from bgbrian._figures import save_figure
from bgbrian._inspection import current_steps, describe_accuracy, describe_rest, draw_properties
from bgbrian._messages import InputError, unknown
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.controller import build_controller, is_controller, undefined_signals
from bgbrian._model.files import Files, read_text, shipped
from bgbrian._model.latex import to_latex
from bgbrian._model.lines import Line, parse_lines
from bgbrian._model.model import load_model
from bgbrian._model.projection_entry import connect
from bgbrian._model.synapses.file import parse_synapse
from bgbrian._model.voltage_name import membrane_line

_HOST_OF_CURRENTS = "tc_meijer"


@click.group("model")
def command() -> None:
    """List, show, copy, check and import equation files."""


command.add_command(model_import.command)


@command.command("list")
def list_models() -> None:
    """List the shipped cells, currents, synapses, circuits and controllers."""
    text = click.HelpFormatter(max_width=120)
    paths = sorted([*shipped(".eqs").values(), *shipped(".toml").values()])
    for folder in dict.fromkeys(path.parent for path in paths):
        with text.section(folder.name):
            text.write_dl((path.stem, _first_sentence(path)) for path in paths if path.parent == folder)
    click.echo(text.getvalue(), nl=False)


@command.command()
@click.argument("name")
@click.option("--latex", is_flag=True, help="Print the equations as LaTeX.")
def show(name: str, latex: bool) -> None:
    """Print a shipped model or a file."""
    path = _find(name)
    if latex and path.suffix.lower() == ".toml":
        raise InputError(f"{name} is a circuit. --latex needs a cell, a current or a synapse.")
    text = read_text(path)
    click.echo(to_latex(parse_synapse(name, text).lines) if latex else text.rstrip())


@command.command()
@click.argument("name")
@click.argument("file", type=Path)
def copy(name: str, file: Path) -> None:
    """Copy a shipped model to FILE, for editing."""
    source = _find(name)
    target, text = file / source.name if file.is_dir() else file, read_text(source)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("x", encoding="utf-8") as written:
            written.write(text)
    except OSError as error:
        reason = "it exists already" if target.exists() else error.strerror
        raise InputError(f"Cannot write {target}: {reason}.") from None
    click.echo(f"Copied {name} to {target}")


@command.command()
@click.argument("file")
@click.option("--add", multiple=True, metavar="FILE", help="Attach a current first. May be repeated.")
@click.option(
    "--model",
    "host",
    metavar="FILE",
    help=f"The cell for a current or synapse. [default: {_HOST_OF_CURRENTS}]",
)
@options.set_option
@click.option(
    "--out", type=Path, default=".", metavar="DIR", help="Where to save the figure. [default: here]"
)
def check(file: str, add: tuple[str, ...], host: str | None, assignments: dict[str, str], out: Path) -> None:
    """Check a cell, current, synapse, circuit or controller. Test a cell's step, and draw it."""
    path = _find(file)
    if path.suffix.lower() == ".toml":
        circuit = read_circuit(Files(), file, currents=[options.by_population(name) for name in add]).set(
            assignments
        )
        click.echo(f"{file}: no problems found in its {circuit.cell_count} cells.")
        return
    equations = parse_synapse(file, read_text(path))
    lines = equations.lines
    if equations.on_pre or equations.on_post or any({"v_pre", "v_post"} & line.uses for line in lines):
        _check_synapse(file, host or _HOST_OF_CURRENTS, assignments)
        return
    if is_controller(lines):
        build_controller(file, lines, undefined_signals(lines)).set(**assignments)
        click.echo(f"{file}: no problems found in this controller.")
        return
    if _is_current(lines):
        host = host or _HOST_OF_CURRENTS
        click.echo(f"{file} has no dv/dt, so it is checked as a current of {host}.")
    model = load_model(host or file)
    for current in [file, *add] if host else add:
        label, text = Files().read(current, ".eqs")
        model = model._with_current(label, parse_lines(label, text), announce=True)
    model = model.set(**assignments)
    click.echo(f"{file}: no problems found.\n{describe_rest(model)}")
    responses = current_steps(model)
    click.echo(describe_accuracy(responses))
    try:
        out.mkdir(parents=True, exist_ok=True)
        figure = draw_properties(
            model, responses, " + ".join(dict.fromkeys([*filter(None, [host]), file, *add]))
        )
        click.echo(f"Drew {save_figure(figure, out / f'{path.stem}_check.png')}")
    except OSError as error:
        raise InputError(f"Cannot write to the folder {out}: {error.strerror}.") from None


def _check_synapse(file: str, cell: str, assignments: dict[str, str]) -> None:
    cells = Circuit(dict.fromkeys(("source", "target"), Population(load_model(cell))))
    entry = {"source": "source", "target": "target", "synapse": file, "set": assignments}
    connect(Files(), file, cells, "syn", entry)
    click.echo(f"{file}: no problems found in this synapse, between two cells of {cell}.")


def _is_current(lines: tuple[Line, ...]) -> bool:
    defines_v, reads_v = any(line.name == "v" for line in lines), any("v" in line.uses for line in lines)
    return not defines_v and (reads_v or membrane_line(lines) is None)


def _find(name: str) -> Path:
    known = shipped(".toml") | shipped(".eqs")
    if name not in known and name.isidentifier() and not Path(name).exists():
        raise unknown("model", name, known)
    return known.get(name, Path(name))


def _first_sentence(path: Path) -> str:
    return read_text(path).partition("\n")[0].removeprefix("# ").partition(". ")[0].rstrip(".")
