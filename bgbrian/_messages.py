"""How the package speaks to its user: errors for mistakes, notices for what it did about them."""

import difflib
import functools
import logging
from collections.abc import Iterable

logger = logging.getLogger("bgbrian")


class InputError(ValueError):
    """A mistake in a setting or a file. The message names the cause."""


class SimulationError(RuntimeError):
    """A run that could not finish, such as one in which a cell diverged."""


def notice(message: str) -> None:
    """Tell the user something that affects the result. It reaches stderr unless logging is configured."""
    logger.warning(message)


@functools.cache
def notice_once(message: str) -> None:
    notice(message)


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
