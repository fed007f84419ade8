"""Choosing which of a file's arrays to load, so that the size limit counts spikes and not raw signals."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgbrian._spikes import names, shapes
from bgbrian._spikes.train import MAX_SPIKES, check_count

_SIGNAL = re.compile("raw|data|signal|lfp|emg|eeg|volt|trace|wave|values", re.IGNORECASE)
_LARGE, _SMALL = MAX_SPIKES // 10, 10_000
_MOST_COLUMNS_OF_LABELS = 4


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that is still on disk."""

    path: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    peek: Callable[[], np.ndarray] | None = None  # the first values of a vector, if the format allows

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        return max(self.shape, default=1)


@dataclass(frozen=True)
class Unread:
    """In place of a variable that was not loaded."""

    reason: str  # continues a sentence that the variable's name begins
    pickled_size: int | None = None


def load_within_limit(tree: Any, wanted: Sequence[str] = ()) -> Any:
    """Nested dicts and lists, with each `Stored` loaded or `Unread`."""
    arrays = list(_stored_in(tree))
    is_crowded = sum(array.size for array in arrays) > MAX_SPIKES
    large = [array for array in arrays if array.size > (_SMALL if is_crowded else _LARGE)]
    spikes = [array for array in large if _may_be_spikes(array, is_crowded)]
    if is_crowded and any(_is_asked_for(array, wanted) for array in arrays):
        spikes = [array for array in spikes if _is_asked_for(array, wanted)]
    lengths = {(array.path.rpartition(".")[0], array.length) for array in spikes}
    skipped = {
        array
        for array in set(large) - set(spikes)
        if (array.path.rpartition(".")[0], array.length) not in lengths
        or array.size > _MOST_COLUMNS_OF_LABELS * array.length
    }
    check_count(sum(array.size for array in arrays if array not in skipped))
    return _loaded(tree, skipped)


def _stored_in(tree: Any) -> Iterator[Stored]:
    if isinstance(tree, Stored):
        yield tree
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _stored_in(branch)


def _loaded(tree: Any, skipped: set[Stored]) -> Any:
    if isinstance(tree, dict):
        return {key: _loaded(branch, skipped) for key, branch in tree.items()}
    if isinstance(tree, list):
        return [_loaded(branch, skipped) for branch in tree]
    if not isinstance(tree, Stored):
        return tree
    if tree in skipped:
        return Unread(f"has {tree.size:,} values and was not loaded, as the limit is {MAX_SPIKES:,} in all")
    return tree.load()


def _may_be_spikes(array: Stored, is_crowded: bool) -> bool:
    key = array.path.rpartition(".")[2]
    opening = array.peek() if array.peek else None
    if names.is_measurement(key) or (opening is not None and shapes.is_time_axis(opening)):
        return False
    if array.size > max(MAX_SPIKES, _MOST_COLUMNS_OF_LABELS * array.length):
        return False  # a signal with many channels
    if names.is_time(key) or names.is_about_spikes(key):
        return True
    return shapes.mostly_rises(opening) if opening is not None else not (is_crowded or _SIGNAL.search(key))


def _is_asked_for(array: Stored, wanted: Sequence[str]) -> bool:
    """Only a single name that is a whole path, or its beginning, is sure to need no other array."""
    paths = {f"{name}." for name in wanted}
    return len(paths) == 1 and f"{array.path}.".startswith(paths.pop())
