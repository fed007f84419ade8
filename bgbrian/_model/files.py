"""Finding and reading model, circuit and protocol files."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bgbrian._messages import InputError, unknown
from bgbrian._shipped_files import MODELS
from bgbrian._text import decode

_LARGEST_FILE_BYTES, _LARGEST_TABLE_BYTES = 1_000_000, 200_000_000
_BEFORE_WINDOWS_ROOT = re.compile(r".*[\\/](?=[A-Za-z]:[\\/])|.*/(?=\\\\)")
_WINDOWS_PATH = "In double quotes a backslash is special. Write a path with / or in single quotes."
# What a line that is no TOML may hold, and what to write instead. The first that fits is named.
_TOML_MISTAKES = {
    r"[\u2018-\u201f\u00ab\u00bb]": 'It has curly quotes, as a word processor makes. Type straight ones: ".',
    r'"[^"]*\\': _WINDOWS_PATH,
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and a list in square brackets.",
    r"=\s*(True|False)\b": "Write true and false in lower case.",
    r"[=\[,]\s*[-+]?\.\d": "A number needs a digit before its point, as in 0.5.",
    r"=[-+\s\d.]*(?!true|false|[eE][-+\d])[^\W\d]": 'Put text, or a number with its unit, in quotes: "2ms".',
}


def shipped(suffix: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(MODELS.glob(f"*/*{suffix}"))}


def read_text(path: Path, largest_bytes: int = _LARGEST_FILE_BYTES) -> str:
    """The text of a file as any common editor saved it, with plain line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(largest_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > largest_bytes:
        raise InputError(
            f"{path} is over {largest_bytes / 1e6:g} MB, which is too large for a file of its kind."
        )
    text = decode(raw)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text


def native_path(name: str | Path) -> Path:
    """A path for this system, from one that may have been written on Windows."""
    written = str(name)
    if os.path.lexists(written):
        return Path(written)
    if re.search(r"[\b\t\n\f\r]", written):  # what TOML makes of the \t in "cells\tc.eqs"
        raise InputError(f"There is no file {written!r}. {_WINDOWS_PATH}")
    # Other systems take C:\cells for a relative path, and put a folder before it.
    return Path(_BEFORE_WINDOWS_ROOT.sub("", written).replace("\\", "/"))


@dataclass
class Files:
    """Reads files by shipped name or by path, and keeps their text, so that a run can be repeated from it."""

    texts: dict[str, str] = field(default_factory=dict)
    are_saved: bool = False  # the texts come from saved results, perhaps of another version or system

    def has(self, label: str) -> bool:
        """Whether a text is kept under this label. One that was saved with other slashes is moved to it."""
        if self.are_saved and label not in self.texts:
            for saved in list(self.texts):
                if re.split(r"[\\/]+", saved) == re.split(r"[\\/]+", label):
                    self.texts[label] = self.texts.pop(saved)
        return label in self.texts

    def read(self, name: str | Path, suffix: str, *, beside: str = "") -> tuple[str, str]:
        """Return a file's label and text. A relative path counts from the file `beside`."""
        known = shipped(suffix)
        path = native_path(Path(beside).parent / name)
        if isinstance(name, str) and name in known:
            label, path = f"{name}{suffix} (shipped)", known[name]
        else:
            label = str(path)
        if not self.has(label):
            if not path.exists() and str(name).isidentifier():
                raise unknown("model" if suffix == ".eqs" else "circuit", str(name), known)
            self.texts[label] = read_text(path)
        return label, self.texts[label]

    def read_data(self, name: str) -> tuple[str, str]:
        """The label and text of a table, which may be far larger than a model."""
        path = native_path(name)
        if not self.has(label := str(path)):
            self.texts[label] = read_text(path, _LARGEST_TABLE_BYTES)
        return label, self.texts[label]


def parse_toml(label: str, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        code = line.partition(" #")[0] if not str(error).startswith("Cannot") else ""  # a repeated key
        advice = next((f" {fix}" for sign, fix in _TOML_MISTAKES.items() if re.search(sign, code)), "")
        raise InputError(f"{label} is not valid TOML: {error}.{advice}\n    {line.strip()[:200]}") from None


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = overlay(base[key], value) if both_tables else value
    return merged


def check_table(
    where: str, table: Any, types: Mapping[str, type | tuple[type, ...]], required: Collection[str] = ()
) -> None:
    """Refuse a TOML table with a missing or misspelt key, or a value of the wrong type."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table.")
    for key, value in table.items():
        if key not in types:
            raise InputError(f"{where}: {unknown('key', key, types)}")
        if not isinstance(value, types[key]):
            raise InputError(f"{where}: {key} cannot be {value!r}.")
    for key in required:
        if key not in table:
            raise InputError(f"{where} has no '{key}'.")


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Put the file and key before any mistake that is found within."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(where) else f"{where}: {error}") from None


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """Undo TOML's nesting of `stn.g_L = 1`, so that the name can be written with or without quotes."""
    flat = {}
    for key, value in table.items():
        inner = value if isinstance(value, dict) else {"": value}
        flat.update({f"{key}.{name}" if name else key: item for name, item in inner.items()})
    return flat
