"""The text of a .mod file with its INCLUDEs, and its syntax tree, with the place of each statement."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bgbrian._messages import InputError, SimulationError
from bgbrian._model.files import read_text
from bgbrian._nmodl.scripts import neuron_folder, run_script

# A node of the library's tree, under the library's field names. Each has a `kind` and its `text`.
Node = SimpleNamespace

_PROSE = re.compile(
    r'(?P<code>\bVERBATIM\b(?s:.*?)\bENDVERBATIM\b|"[^"\n]*"|\bREPRESENTS\s+\S+)'
    r"|\bCOMMENT\b(?s:.*?)ENDCOMMENT|\bTITLE\b(?P<title>.*)|[:?](?P<remark>.*)"
)
_INCLUDE = re.compile(r'\bINCLUDE\s*"([^"]*)"')
_BUILT_IN = {"pas": "passive.mod", "hh": "hh.mod"}
_NESTED = ("blocks", "statement_block", "statements", "definitions", "elseifs", "elses")


@dataclass(frozen=True)
class SourceLine:
    code: str
    remark: str
    where: str


@dataclass(frozen=True)
class Source:
    path: Path
    title: str
    lines: list[SourceLine]

    @property
    def code(self) -> str:
        """Without comments, so without whatever encoding they were in."""
        return "".join(f"{line.code}\n" for line in self.lines)


def read_source(path: Path, included_by: tuple[Path, ...] = ()) -> Source:
    text = read_text(path)
    remarks, title = {}, ""
    for prose in _PROSE.finditer(text):
        title = title or (prose["title"] or "").strip()
        if prose["remark"]:
            remarks[text.count("\n", 0, prose.start()) + 1] = " ".join(prose["remark"].strip(":").split())
    blanked = _PROSE.sub(lambda prose: prose["code"] or "\n" * prose[0].count("\n"), text)
    lines = []
    for number, code in enumerate(blanked.split("\n"), start=1):
        where = f"{path}, line {number}"
        if re.search(r"\bCOMMENT\b", code):
            raise InputError(f"{where}: this COMMENT has no ENDCOMMENT.")
        for position, part in enumerate(_INCLUDE.split(code)):
            if position % 2:
                lines += _included_lines(path.parent / part, where, (*included_by, path.resolve()))
            else:
                lines.append(SourceLine(re.sub(r"\s", " ", part), remarks.get(number, ""), where))
    return Source(path, title, lines)


def _included_lines(path: Path, where: str, included_by: tuple[Path, ...]) -> list[SourceLine]:
    if path.resolve() in included_by:
        raise InputError(f"{where}: {path.name} INCLUDEs itself.")
    if not path.is_file():
        raise InputError(f"{where}: the INCLUDE file {path} is missing.")
    return read_source(path, included_by).lines


def mod_file(name: str) -> Path:
    """The path, or for `pas` and `hh` the source that NEURON's installation holds."""
    if name not in _BUILT_IN or Path(name).is_file():
        return Path(name)
    for path in sorted(neuron_folder().rglob(_BUILT_IN[name])):
        return path
    raise InputError(f"This installation of NEURON lacks {_BUILT_IN[name]}, the source of its {name}.")


def parse(sources: Sequence[Source]) -> list[Node]:
    """The trees, in which each block and statement has `where` and `remark`."""
    for source in sources:
        if not source.code.strip():
            raise InputError(f"{source.path} holds no NMODL code.")
    with tempfile.TemporaryDirectory() as folder:
        try:
            answers = run_script("parse", [source.code for source in sources], Path(folder))
        except SimulationError as error:
            if len(sources) > 1:  # one at a time, to name the culprit
                return [parse([source])[0] for source in sources]
            raise InputError(f"{sources[0].path} could not be parsed. {error}") from None
    programs: list[Node] = _as_nodes(answers)
    for source, program in zip(sources, programs, strict=True):
        if isinstance(program, str):
            raise _syntax_error(source, program)
        _locate(program, source)
    return programs


def statements_in(node: Node) -> Iterator[Node]:
    """Every block, declaration and statement below `node`, in the order of the text."""
    for field in _NESTED:
        nested = getattr(node, field, None) or []
        for child in nested if isinstance(nested, list) else [nested]:
            if child.kind != "StatementBlock":
                yield child
            yield from statements_in(child)


def _as_nodes(data: Any) -> Any:
    if isinstance(data, dict):
        return Node(**{field: _as_nodes(value) for field, value in data.items()})
    return [_as_nodes(item) for item in data] if isinstance(data, list) else data


def _syntax_error(source: Source, message: str) -> InputError:
    reported = re.search(r"Error : (.*) \[Location : (\d+)", message)
    if not reported:
        return InputError(f"{source.path} is not valid NMODL: {message.strip()}")
    line = source.lines[min(int(reported[2]), len(source.lines)) - 1]
    return InputError(f"{line.where}: not valid NMODL ({reported[1]}).\n    {line.code.strip()}".rstrip())


def _locate(program: Node, source: Source) -> None:
    """The library gives Python no positions, so each statement is looked up after the one before it."""
    squeezed = [_squeeze(line.code) for line in source.lines]
    line_at = [line for line, code in zip(source.lines, squeezed, strict=True) for _ in code]
    text, cursor = "".join(squeezed), 0
    for node in statements_in(program):
        printed = _squeeze(node.text.partition("\n")[0])
        # The library prints some things its own way, such as a DEFINE's value in place of its name.
        start = text.find(re.split(r"(?<=\w)\W", printed)[0], cursor)
        start = start if start >= 0 else min(cursor, len(text) - 1)
        cursor = start + (len(printed) if text.startswith(printed, start) else 1)
        node.where, node.remark = line_at[start].where, line_at[start].remark


def _squeeze(code: str) -> str:
    return "".join(code.lower().split())
