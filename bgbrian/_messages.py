"""How the package speaks to its user: errors for mistakes, notices for what it did about them."""

import difflib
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


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return InputError(f"Unknown {kind} '{name}'. Did you mean '{by_lower_case[nearest[0]]}'?")
    return InputError(f"Unknown {kind} '{name}'. Choose from: {', '.join(by_lower_case.values())}.")
