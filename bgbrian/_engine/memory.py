"""Refusing a sweep that cannot fit in memory, before any of it is built."""

from bgbrian._engine.machine import available_bytes
from bgbrian._messages import InputError


def require_room(size_bytes: float, what: str) -> None:
    if size_bytes > available_bytes():
        raise InputError(
            f"{what} would need about {size_bytes / 1e9:,.1f} GB of memory, and this process may use "
            f"{available_bytes() / 1e9:,.1f} GB. Use fewer values or a shorter duration."
        )


def require_room_for_sweep(
    copies: int, cells_per_copy: int, duration_ms: float, samples_per_copy: float = 0
) -> None:
    """Allows each cell its constants and 20 spikes a second, and for the copies made in joining chunks."""
    per_cell = 1000 + 48 * 0.02 * duration_ms
    size = copies * (cells_per_copy * per_cell + 24 * samples_per_copy)
    require_room(
        size, f"A sweep of {copies:,} conditions ({copies * cells_per_copy:,} cells) for {duration_ms:,g} ms"
    )


def require_room_for_synapses(copies: int, per_copy: float) -> None:
    """Each copy may have wiring of its own, and the one that runs needs Brian2's tables as well."""
    require_room(per_copy * (24 * copies + 200), f"{copies:,} conditions of {per_copy:,.0f} synapses each")
