"""`bgbrian new DIR`."""

from pathlib import Path

import click

from bgbrian._messages import InputError
from bgbrian._shipped_files import PROTOCOLS


@click.command("new")
@click.argument("folder", type=Path, default=".", metavar="[DIR]")
def command(folder: Path) -> None:
    """Write a commented study and its circuit into DIR, to start from."""
    templates = sorted((PROTOCOLS / "template").glob("*.toml"))
    for template in templates:
        if (folder / template.name).exists():
            raise InputError(f"{folder / template.name} exists already. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for template in templates:
            (folder / template.name).write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    names = " and ".join(str(folder / template.name) for template in templates)
    click.echo(f"Wrote {names}. Try: bgbrian run {folder / 'study.toml'}")
