"""Picking units by name."""

import fnmatch
import re
from collections.abc import Sequence

from bgbrian._messages import InputError, notice, unknown
from bgbrian._spikes.train import Train

_MOST_LISTED = 1000


def matching(trains: list[Train], name: str) -> list[Train]:
    """The units that `name` stands for, trying its strictest reading first."""
    if exact := [train for train in trains if train.name == name]:
        return exact
    if name.lower() == "all":
        return [train for train in trains if not train.is_aside]
    wanted = _plain(name)
    for fits in (
        lambda plain: plain == wanted,
        lambda plain: plain.endswith(f":{wanted}"),
        lambda plain: f":{wanted}:" in f":{plain}:",
    ):
        found = [train for train in trains if train.name and fits(_plain(train.name))]
        found = [train for train in found if not train.is_aside] or found
        if len(found) > 1:
            raise InputError(f"'{name}' could be any of these units:\n{listing(found)}")
        if found:
            return found
    if group := [train for train in trains if name.lower() in train.remark.lower().split()]:
        return group
    pattern = name.lower().replace("[", "[[]")
    return [train for train in trains if train.name and fnmatch.fnmatchcase(train.name.lower(), pattern)]


def _plain(name: str) -> str:
    """A name without letter case, and with one kind of separator."""
    return re.sub(r"[\s:,./_()\[\]-]+", ":", name.lower()).strip(":")


def choose(trains: list[Train], wanted: Sequence[str], source: str) -> list[Train]:
    if chosen := {train for name in wanted for train in matching(trains, name)}:
        return [train for train in trains if train in chosen]
    units = [train for train in trains if not train.is_aside]
    if len(units) > 1:
        raise InputError(
            f"It holds {len(units)} units. Choose with --unit NAME; repeat it to merge units, "
            f"or give --unit all.\n{listing(units)}"
        )
    if asides := [train.name for train in trains if train.is_aside]:
        more = f" and {len(asides) - 3} more" if len(asides) > 3 else ""
        notice(
            f"{source}: reading '{units[0].name}', not {', '.join(asides[:3])}{more}; --unit changes that."
        )
    return units


def check_known(trains: list[Train], wanted: Sequence[str]) -> None:
    named = [train for train in trains if train.name]
    for name in wanted:
        if matching(trains, name):
            continue
        if not named:
            raise InputError(f"There is no unit '{name}', only one unnamed train. Leave out --unit.")
        nearest = str(unknown("unit", name, (train.name for train in named))).partition(" Choose from")[0]
        raise InputError(f"{nearest} The units are:\n{listing([t for t in named if not t.is_aside])}")


def listing(trains: list[Train]) -> str:
    shown = trains[:_MOST_LISTED]
    width = max(len(train.name) for train in shown)
    lines = [f"  {t.name:<{width}}  {len(t.values):>8} spikes  {t.remark}".rstrip() for t in shown]
    if len(trains) > len(shown):
        lines.append(f"  and {len(trains) - len(shown)} more")
    return "\n".join(lines)
