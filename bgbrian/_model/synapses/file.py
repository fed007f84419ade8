"""A synapse's file: equations, and perhaps the statements `on_pre` and `on_post`."""

import re
import tomllib
from dataclasses import dataclass

from bgbrian._messages import InputError
from bgbrian._model.lines import Line, parse_lines

PATHWAYS = ("on_pre", "on_post")
_QUOTED = r'''""".*?"""|"[^\n]*"|''' + r"""'''.*?'''|'[^\n]*'"""
_PATHWAY_IN_FILE = re.compile(rf"^[ \t]*(on_pre|on_post)\s*=\s*({_QUOTED})", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class SynapseFile:
    """A file's equations, and the statements that a projection runs unless it gives its own."""

    label: str = ""
    lines: tuple[Line, ...] = ()
    on_pre: str = ""
    on_post: str = ""


def parse_synapse(label: str, text: str) -> SynapseFile:
    pathways = {}

    def take_out(match: re.Match[str]) -> str:
        if match[1] in pathways:
            raise InputError(f"{label} gives {match[1]} twice.")
        try:
            pathways.update(tomllib.loads(match[0]))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{label}: cannot read {match[1]}: {error}.") from None
        return "\n" * match[0].count("\n")  # so that the other lines keep their numbers

    equations = _PATHWAY_IN_FILE.sub(take_out, text)
    has_equations = not pathways or re.sub("#.*", "", equations).strip()
    return SynapseFile(label, parse_lines(label, equations) if has_equations else (), **pathways)
