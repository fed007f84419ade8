"""Keeping two threads from talking to one running program at once, which would hang both."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from bgbrian._messages import SimulationError

Method = TypeVar("Method", bound=Callable[..., Any])

_in_use: dict[int, object] = {}  # by the object's id. A lock in the object would keep it from being copied


def one_thread_at_a_time(method: Method) -> Method:
    """Refuses a call while another of the object's marked methods is under way."""

    @functools.wraps(method)
    def guarded(self: Any, *arguments: Any, **keywords: Any) -> Any:
        call = object()
        try:
            if _in_use.setdefault(id(self), call) is not call:
                raise SimulationError(
                    "Another thread is using this simulation. Give each thread its own, or take turns."
                )
            return method(self, *arguments, **keywords)
        finally:
            if _in_use.get(id(self)) is call:
                del _in_use[id(self)]

    return cast(Method, guarded)
