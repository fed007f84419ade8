"""A model's random numbers: `rand()`, `randn()` and the white noise `xi`, each given a name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bgbrian._model.lines import WHITE_NOISE, Line, reachable
from bgbrian._model.spiking import INITIAL
from bgbrian._model.symbolic import expand, is_linear, names_in


@dataclass(frozen=True)
class Draw:
    """A number that is drawn afresh in each step. xi is a normal one over the root of the step."""

    name: str
    kind: Literal["rand", "randn", "xi"]
    is_shared: bool = False  # by the cells of a population

    @property
    def mean(self) -> float:
        return 0.5 if self.kind == "rand" else 0.0

    def sample(self, random: np.random.Generator, cells: int) -> np.ndarray:
        size = 1 if self.is_shared else cells
        return random.random(size) if self.kind == "rand" else random.standard_normal(size)


def name_draws(lines: Sequence[Line], *, white: bool = True) -> tuple[tuple[Line, ...], tuple[Draw, ...]]:
    """The lines with a new constant in place of each draw, xi included if `white`."""
    sources = sorted({name for line in lines for name in line.uses if white and WHITE_NOISE.fullmatch(name)})
    draws = [Draw(f"bg_draw{number}", "xi") for number in range(len(sources))]
    over_root = {source: f"({draw.name}/sqrt(dt))" for source, draw in zip(sources, draws, strict=True)}

    def renamed(line: Line) -> Line:
        def draw_for(call: re.Match[str]) -> str:
            draws.append(Draw(f"bg_draw{len(draws)}", "randn" if call[1] else "rand", "shared" in line.flags))
            return draws[-1].name

        expression = re.sub(r"\brand(n?)\s*\(\s*\)", draw_for, line.expression)
        return replace(line, expression=expression).renamed(over_root) if line.is_noisy else line

    lines = tuple(map(renamed, lines))
    declared = [Line(draw.name, False, repr(draw.mean), "1", "a random number") for draw in draws]
    return (*lines, *declared), tuple(draws)


def drawn_at_start(lines: Sequence[Line], draws: Sequence[Draw]) -> list[Draw]:
    """Those that only `_initial` lines read. A rest is found with the others at their means."""
    states = [line.name for line in lines if line.is_state]
    at_start = reachable(lines, [name + INITIAL for name in states]) - reachable(lines, states)
    return [draw for draw in draws if draw.name in at_start]


def multiplicative_noise(lines: Sequence[Line]) -> Line | None:
    """A line whose xi is scaled by a state."""
    if not any(line.is_noisy for line in lines):
        return None
    named, draws = name_draws(lines)
    formulas = expand(named)
    white = [draw.name for draw in draws if draw.kind == "xi"]
    states = [line for line in lines if line.is_state]
    for line in states:
        rate = formulas[line.name]
        strengths = [rate.diff(symbol) for symbol in rate.free_symbols if symbol.name in white]
        if not is_linear(rate, white) or names_in(*strengths) & {state.name for state in states}:
            return line
    return None
