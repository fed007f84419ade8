"""How the package speaks to its user: errors for mistakes, notices for what it did about them."""

import difflib
import functools
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Rewording = Callable[[str], str]

logger = logging.getLogger("bgbrian")
_rewordings: ContextVar[tuple[Rewording, ...]] = ContextVar("rewordings", default=())  # innermost first


class InputError(ValueError):
    """A mistake in a setting or a file. The message names the cause."""


class SimulationError(RuntimeError):
    """A run that could not finish, such as one in which a cell diverged."""


def notice(message: str) -> None:
    """Tell the user something that affects the result. It reaches stderr unless logging is configured."""
    for reword in _rewordings.get():
        message = reword(message)
    logger.warning(message)


@functools.cache
def notice_once(message: str) -> None:
    notice(message)


@contextmanager
def reworded(reword: Rewording) -> Iterator[None]:
    """Fit every notice and `InputError` from within to where it will be read. It also decorates functions."""
    token = _rewordings.set((reword, *_rewordings.get()))
    try:
        yield
    except InputError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _rewordings.reset(token)


def with_keywords(function: str, *keywords: str, **renamed: str) -> Rewording:
    """Adds to a message that names a command's options how Python's `function` takes them.

    The keyword `time_unit` stands for `--time-unit`. `renamed` gives the option of any other keyword.
    """
    options = {keyword: "--" + keyword.replace("_", "-") for keyword in keywords} | renamed

    def reword(message: str) -> str:
        advice, newline, listing = message.partition("\n")
        named = [f"{key}=..." for key, option in options.items() if re.search(rf" {option}\b", advice)]
        return (
            f"{advice} In Python: {function}(..., {', '.join(named)}).{newline}{listing}"
            if named
            else message
        )

    return reword


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    known = list(known)
    if suggestion := nearest(name, known):
        return InputError(f"Unknown {kind} '{name}'. Did you mean '{suggestion}'?")
    return InputError(f"Unknown {kind} '{name}'. Choose from: {', '.join(known)}.")
