"""Joining the page's files, the cell and the data into one HTML file, and saving it."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bgbrian._messages import InputError

_PAGE = Path(__file__).parent / "page"
_SCRIPTS = ("simulation", "scores", "plot", "figures", "steps", "controls", "main")
_SIGNATURE = b'<meta name="generator" content="bgbrian lab">'


def assemble(cell_code: str, data: Mapping[str, Any]) -> str:
    parts = {
        "style": (_PAGE / "style.css").read_text("utf-8"),
        # Without "<", no text from a model or a recording can end the element that holds it.
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        "cell": cell_code,
        "scripts": "\n".join((_PAGE / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], (_PAGE / "index.html").read_text("utf-8"))


def save(page: str, path: Path) -> None:
    """An earlier lab page is replaced, and any other file is left alone."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(1000)
            if start and _SIGNATURE not in start:
                raise InputError(f"{path} exists and is no lab page. Choose another file with --out.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
