"""Picking units by name."""

import fnmatch
import re
from collections.abc import Sequence

from bgbrian._messages import InputError, unknown
from bgbrian._spikes.train import Train

_MOST_LISTED = 1000


def matching(trains: list[Train], name: str) -> list[Train]:
    """The units that `name` stands for, trying its strictest reading first."""
    if exact := [train for train in trains if train.name == name]:
        return exact
    if name.lower() == "all":
        return trains
    wanted = _plain(name)
    for fits in (
        lambda plain: plain == wanted,
        lambda plain: plain.endswith(f":{wanted}"),
        lambda plain: plain.startswith(f"{wanted}:"),
    ):
        found = [train for train in trains if train.name and fits(_plain(train.name))]
        if len(found) > 1:
            raise InputError(f"'{name}' could be any of these units:\n{listing(found)}")
        if found:
            return found
    pattern = name.lower().replace("[", "[[]")
    return [train for train in trains if train.name and fnmatch.fnmatchcase(train.name.lower(), pattern)]


def _plain(name: str) -> str:
    """A name without letter case, and with one kind of separator."""
    return re.sub(r"[\s:,./_()\[\]-]+", ":", name.lower()).strip(":")


def choose(trains: list[Train], wanted: Sequence[str]) -> list[Train]:
    if len(trains) == 1:
        return trains
    chosen = {train for name in wanted for train in matching(trains, name)}
    if not chosen:
        raise InputError(
            f"It holds {len(trains)} units. Choose with --unit NAME; repeat it to merge units, "
            f"or give --unit all.\n{listing(trains)}"
        )
    return [train for train in trains if train in chosen]


def check_known(trains: list[Train], wanted: Sequence[str]) -> None:
    named = [train for train in trains if train.name]
    for name in wanted:
        if matching(trains, name):
            continue
        if not named:
            raise InputError(f"There is no unit '{name}', only one unnamed train. Leave out --unit.")
        nearest = str(unknown("unit", name, (train.name for train in named))).partition(" Choose from")[0]
        raise InputError(f"{nearest} The units are:\n{listing(named)}")


def listing(trains: list[Train]) -> str:
    shown = trains[:_MOST_LISTED]
    width = max(len(train.name) for train in shown)
    lines = [f"  {t.name:<{width}}  {len(t.values):>8} spikes  {t.remark}".rstrip() for t in shown]
    if len(trains) > len(shown):
        lines.append(f"  and {len(trains) - len(shown)} more")
    return "\n".join(lines)
