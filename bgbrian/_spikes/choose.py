"""Picking units by name."""

import fnmatch
import re
from collections.abc import Sequence

from bgbrian._messages import InputError, notice, unknown
from bgbrian._spikes.recording import abridged
from bgbrian._spikes.train import SORTERS_LABEL, Train

_MOST_LISTED = 1000


def matching(trains: list[Train], name: str) -> list[Train]:
    """The units that `name` stands for, trying its strictest reading first."""
    if exact := [train for train in trains if train.name == name]:
        return exact
    if name.lower() == "all":
        return [train for train in trains if not train.is_aside]
    wanted = _plain(name)
    in_trials = [train for train in trains if train.trial and not train.is_aside]
    if trials := [
        train for train in in_trials if _plain(train.name.removesuffix(train.trial)) == wanted != ""
    ]:
        return trials
    beginning, _, ending = wanted.rpartition(":")
    for fits in (
        lambda plain: plain == wanted,
        lambda plain: plain.endswith(f":{wanted}"),
        lambda plain: f":{wanted}:" in f":{plain}:",
        lambda plain: f":{beginning}:" in f":{plain}" and plain.endswith(f":{ending}"),  # gpi:2
    ):
        fitting = _units_first([train for train in trains if train.name and fits(_plain(train.name))])
        if len(fitting) > 1:
            raise InputError(
                f"'{name}' could be any of these units. A pattern with * merges them.\n{listing(fitting)}"
            )
        if fitting:
            return fitting
    pattern = name.lower().replace("[", "[[]")
    return _units_first(
        _described_as(trains, name.lower())
        or [train for train in trains if train.variable == name]
        or [train for train in trains if train.name and fnmatch.fnmatchcase(train.name.lower(), pattern)]
    )


def _units_first(trains: list[Train]) -> list[Train]:
    """A name that fits units does not also take in their amplitudes or copies."""
    return [train for train in trains if not train.is_aside] or trains


def _described_as(trains: list[Train], label: str) -> list[Train]:
    """A sorter's `good` stands in for a curator's only where nothing has been curated."""
    remarks = {train: train.remark.lower().split() for train in trains}
    if all(word.startswith(SORTERS_LABEL) for words in remarks.values() for word in words):
        label = SORTERS_LABEL + label.removeprefix(SORTERS_LABEL)
    return [train for train, words in remarks.items() if label in words]


def _plain(name: str) -> str:
    """A name without letter case, and with one kind of separator."""
    return re.sub(r"[\s:,./_#()\[\]-]+", ":", name.lower()).strip(":")


def choose(trains: list[Train], wanted: Sequence[str]) -> list[Train]:
    units = [train for train in trains if not train.is_aside]
    if picked := {train for name in wanted for train in matching(trains, name)}:
        chosen = [train for train in trains if train in picked]
        if "all" in map(str.lower, wanted):
            _mention_left_out([t for t in trains if t.aside_for and t not in picked], "all")
        is_uncurated = all(train.remark.startswith(SORTERS_LABEL) for train in chosen)
        if is_uncurated and "good" in map(str.lower, wanted):
            notice("nobody has curated it, so 'good' is Kilosort's own label.")
        return chosen
    if not units:
        raise _no_units(trains)
    if len(units) > 1:
        doubtful = [train for train in trains if train.aside_for]
        left_out = f"\nLeft out, unless named: {_some_of(doubtful)}." if doubtful else ""
        raise InputError(f"{_how_to_choose(units)}\n{listing(units)}{left_out}")
    _mention_left_out([train for train in trains if train.is_aside], units[0].name)
    return units


def _how_to_choose(units: list[Train]) -> str:
    labels = {train.labelled_by for train in units}
    basis = f", by {labels.pop()}" if len(labels) == 1 and "" not in labels else ""
    if any(train.trial for train in units):
        return (
            f"It holds {len(units)} trains, one for each trial. Choose with --unit NAME. "
            "Several trials, or --unit all, are played one after another."
        )
    return f"It holds {len(units)} units{basis}. Choose with --unit NAME. Several, or --unit all, are merged."


def _mention_left_out(asides: list[Train], reading: str) -> None:
    if asides:
        notice(f"reading '{reading}', not {_some_of(asides)}; --unit changes that.")


def _some_of(asides: list[Train]) -> str:
    return abridged((f"{t.name} ({t.aside_for})" if t.aside_for else t.name for t in asides), most=3)


def _no_units(trains: list[Train]) -> InputError:
    if len(trains) == 1 and trains[0].fault:
        return InputError(trains[0].refusal)
    readable = " --unit NAME reads one all the same." if not all(train.fault for train in trains) else ""
    return InputError(f"Nothing in it looks like spike times.{readable}\n{listing(trains)}")


def check_known(trains: list[Train], wanted: Sequence[str]) -> None:
    named = [train for train in trains if train.name]
    for name in wanted:
        if matching(trains, name):
            continue
        if all(train.is_aside for train in trains):
            raise _no_units(trains)
        if not named:
            raise InputError(f"There is no unit '{name}', only one unnamed train. Leave out --unit.")
        nearest = str(unknown("unit", name, (train.name for train in named))).partition(" Choose from")[0]
        raise InputError(f"{nearest} The units are:\n{listing([t for t in named if not t.is_aside])}")


def _content(train: Train) -> str:
    kind = "values" if train.is_aside else "spikes"
    return train.fault or f"{len(train.values):>8} {kind}  {train.aside_for or train.remark}"


def listing(trains: list[Train]) -> str:
    shown = trains[:_MOST_LISTED]
    width = max(len(train.name) for train in shown)
    lines = [f"  {train.name:<{width}}  {_content(train)}".rstrip() for train in shown]
    if len(trains) > len(shown):
        lines.append(f"  and {len(trains) - len(shown)} more")
    return "\n".join(lines)
