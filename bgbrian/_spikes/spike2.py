"""Spike2's text export: each channel opens with "CHANNEL", its kind, a comment and its title."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bgbrian._messages import InputError
from bgbrian._spikes import asides, cells, labels
from bgbrian._spikes.heading import Heading
from bgbrian._spikes.train import Train

_OPENING = re.compile(
    r'^"?CHANNEL"?([\t,; ])"?(\w+)"?[\t,; ]*\n+'
    r'"?(Evt[-+]*|Level|\w*Mark(?:er)?|Waveform|RealWave)"?[\t,; ]*$',
    re.MULTILINE | re.IGNORECASE,
)
_CODES = 4


def read_channels(text: str) -> list[Train]:
    """Empty if the text is no such export."""
    openings = list(_OPENING.finditer(text)) if re.search("CHANNEL", text[:100_000], re.IGNORECASE) else []
    trains, line, position = [], 1, 0
    for opening, following in zip(openings, [*openings[1:], None], strict=False):
        line += text.count("\n", position, opening.end())
        position = opening.end()
        separator, number, kind = opening.groups()
        section = text[position + 1 : following.start() if following else None]
        is_signal = kind.lower() in ("waveform", "realwave")
        rows = list(
            csv.reader(section.split("\n", 2)[:2] if is_signal else section.split("\n"), delimiter=separator)
        )
        title = " ".join(rows[1]).strip() if len(rows) > 1 else ""
        channel = Train(np.empty(0), title or number, 1e3, variable=f"channel {number} {title}".strip())
        if is_signal:
            trains.append(channel.refused("is a sampled signal, such as voltages. Detect the spikes first"))
        else:
            body = {n: [cell.strip() for cell in row] for n, row in enumerate(rows[2:], line + 3) if any(row)}
            trains += _read_marks(channel, body) if "mark" in kind.lower() else _read_events(channel, body)
    return asides.without_copies(trains)


def _read_events(channel: Train, body: dict[int, list[str]]) -> list[Train]:
    times = {line: row[0] for line, row in body.items() if row[0].upper() not in ("HIGH", "LOW")}
    return [_with_times(channel, times)] if times else []


def _read_marks(channel: Train, body: dict[int, list[str]]) -> list[Train]:
    """A mark's row has its time, and then four codes. Other rows give units or a spike's shape."""
    times, codes = {}, []
    for line, row in body.items():
        place = 0 if row[0][:1].isdigit() else 1
        are_codes = "".join("c" if cell.isdigit() and int(cell) < 256 else " " for cell in row[place + 1 :])
        if (first_code := are_codes.find("c" * _CODES)) >= 0:
            times[line] = row[place]
            codes.append(int(row[place + 1 + first_code]))
        elif times and len(row) > 2 and len(row) == len(body[next(iter(times))]):
            raise InputError(f"At line {line}, a mark does not have its four codes.")
    if not times:
        is_empty = not any(cells.is_number(row[0]) for row in body.values())
        return [] if is_empty else [channel.refused("has no marker codes. Export it as a MATLAB file")]
    whole = _with_times(channel, times)
    units = labels.split(whole, [labels.Column("marker code", np.array(codes), is_label=True)])
    return [replace(unit, name=f"{whole.name}:{unit.name}") for unit in units] if len(units) > 1 else [whole]


def _with_times(channel: Train, times: dict[int, str]) -> Train:
    decimal = "," if any("," in cell for cell in times.values()) else "."
    column = Heading().train(cells.tidy(pd.Series(times, dtype=object), decimal), "", "", padded=False)
    return replace(channel, values=column.values, lines=column.lines)
