"""The currents of gap junctions, solved with the voltages. junctions.h is the C++ side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import brian2
import numpy as np
import scipy

from bgbrian._engine.routines.routine import Routine, array_of


@dataclass(frozen=True)
class Link:
    """A sum over synapses that is linear in the step's changes of `v_post` and `v_pre`.

    `parts` are the synapses' variables for its value and its two slopes. `gain` and `total` are the target's.
    """

    synapses: brian2.Synapses
    parts: Sequence[str]
    gain: str
    total: str
    reads_source: bool


class Junctions(Routine):
    """Finds the sums that follow the voltages, by the trapezoid rule for all coupled cells at once.

    A junction that is too strong for the step leans towards implicit Euler, at both of its ends alike.
    """

    cpp_class, header = "Junctions", "junctions.h"

    def __init__(
        self,
        links: Sequence[Link],
        sizes: Mapping[brian2.NeuronGroup, int],
        copies: int,
        change: str,
        order: int,
    ) -> None:
        """`sizes` are those of the coupled groups in one copy, and `change` is their forecast's variable."""
        super().__init__("bg_junctions", links[0].synapses.clock, "groups", order)
        self.links, self.sizes, self.copies, self.change = links, sizes, copies, change
        self.numbers = {group.name: number for number, group in enumerate(sizes)}

    def cpp_start(self) -> str:
        calls = [f"add_cells(<{group.name}.{self.change}>, {size})" for group, size in self.sizes.items()]
        for link in self.links:
            synapses, target = link.synapses, link.synapses.target.name
            source = self.numbers[synapses.source.name] if link.reads_source else -1
            arrays = [
                f"<{synapses.name}.{name}>" for name in ("_synaptic_pre", "_synaptic_post", *link.parts)
            ]
            arrays += [f"<{target}.{name}>" for name in (link.gain, link.total)]
            calls.append(f"add_link({source}, {self.numbers[target]}, {', '.join(arrays)})")
        return " ".join(f"{self.name}.{call};" for call in calls)

    def cpp_step(self) -> str:
        return f"{self.name}.solve({self.copies});"

    def step(self) -> None:
        right = np.concatenate([array_of(group, self.change) for group in self.sizes])
        starts = dict(zip(self.numbers, np.cumsum([0, *map(len, self.sizes)]), strict=False))
        columns = []
        for link in self.links:
            synapses, cells = link.synapses, array_of(link.synapses, "_synaptic_post")
            post = pre = cells + starts[synapses.target.name]
            if link.reads_source:
                pre = array_of(synapses, "_synaptic_pre") + starts[synapses.source.name]
            gain = array_of(synapses.target, link.gain)[cells]
            columns.append([post, pre, gain, *(array_of(synapses, name) for name in link.parts)])
        post, pre, gain, level, by_post, by_pre = map(np.concatenate, zip(*columns, strict=True))
        speed = np.bincount(post, -gain * by_post, len(right))
        implicit = (1 - 1 / np.maximum(speed[post] + speed[pre] * (by_pre != 0), 2)) / np.maximum(
            -speed[post], 1
        )
        places = np.append(post, post), np.append(post, pre)
        slopes = scipy.sparse.csc_array(
            (np.tile(gain * implicit, 2) * np.append(by_post, by_pre), places), (len(right),) * 2
        )
        right += np.bincount(post, gain * level, len(right))
        changes = right * math.nan
        if np.isfinite(slopes.data).all():
            changes = scipy.sparse.linalg.spsolve(
                scipy.sparse.identity(len(right), format="csc") - slopes, right
            )
        means = level + implicit * (by_post * changes[post] + by_pre * changes[pre])
        for link, part in zip(
            self.links, np.split(means, np.cumsum([len(each[0]) for each in columns])), strict=False
        ):
            total = array_of(link.synapses.target, link.total)
            total[:] = np.bincount(array_of(link.synapses, "_synaptic_post"), part, len(total))
