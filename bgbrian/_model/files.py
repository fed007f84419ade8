"""Finding and reading model, circuit and protocol files."""

import codecs
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bgbrian._messages import InputError, unknown
from bgbrian._shipped_files import MODELS

_LARGEST_FILE_BYTES, _LARGEST_TABLE_BYTES = 1_000_000, 200_000_000
# Word processors and PDF viewers put these in place of a space or a minus sign.
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})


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
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # outside comments these files are ASCII
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)


@dataclass
class Files:
    """Reads files by shipped name or by path, and keeps their text, so that a run can be repeated from it."""

    texts: dict[str, str] = field(default_factory=dict)

    def read(self, name: str | Path, suffix: str, *, beside: str = "") -> tuple[str, str]:
        """Return a file's label and text. A relative path counts from the file `beside`."""
        known = shipped(suffix)
        path = Path(beside).parent / name
        if isinstance(name, str) and name in known:
            label, path = f"{name}{suffix} (shipped)", known[name]
        else:
            label = str(path)
        if label not in self.texts:
            if not path.exists() and str(name).isidentifier():
                raise unknown("model" if suffix == ".eqs" else "circuit", str(name), known)
            self.texts[label] = read_text(path)
        return label, self.texts[label]

    def read_data(self, path: str) -> tuple[str, str]:
        if path not in self.texts:
            self.texts[path] = read_text(Path(path), _LARGEST_TABLE_BYTES)
        return path, self.texts[path]


def parse_toml(label: str, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{label} is not valid TOML: {error}.") from None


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
