"""Telling the sources of spikes from the cells, by their text."""

from dataclasses import replace
from functools import lru_cache

from bgbrian._model.files import Files
from bgbrian._model.lines import Line, parse_lines
from bgbrian._model.noise import multiplicative_noise
from bgbrian._model.spiking import AFTER_SPIKE, REFRACTORY_PERIOD

POISSON, RECORDED = "poisson", "recorded"
RATE = "rate"
_FREE_LINES = (RATE, "arriving")
_COUNTING = {"v", "chance"}  # what the shipped files count their spikes with
_AT_SPIKES = (AFTER_SPIKE, REFRACTORY_PERIOD)


@lru_cache(maxsize=256)
def source_kind(lines: tuple[Line, ...]) -> str | None:
    """The shipped source that these lines are, with any rate and with any other lines beside."""
    for kind in (POISSON, RECORDED):
        others = [line for line in lines if line not in _fixed_lines(kind)]
        is_changed = any(line.name.endswith(_AT_SPIKES) or line.uses & _COUNTING for line in others)
        if _fixed_lines(kind) <= set(lines) and not (is_changed or multiplicative_noise(others)):
            return kind
    return None


def without_counting(lines: tuple[Line, ...]) -> tuple[Line, ...]:
    """A source whose v stands still, for an engine that times the spikes itself."""
    kept = [line for line in lines if line.name not in ("chance", "v" + AFTER_SPIKE)]
    return tuple(replace(line, expression="0*volt/second") if line.name == "v" else line for line in kept)


@lru_cache
def _fixed_lines(kind: str) -> frozenset[Line]:
    return frozenset(
        line for line in parse_lines(*Files().read(kind, ".eqs")) if line.name not in _FREE_LINES
    )
