"""Which cells a projection connects, and the rules that say so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bgbrian._messages import InputError
from bgbrian._model.spread import Spread


@dataclass(frozen=True)
class Wiring:
    """One entry per synapse. With a leading axis, each copy of the circuit has its own.

    A weight of NaN marks a place that only other copies use.
    """

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    delays_ms: np.ndarray | None = None

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Wiring":
        """With the same done to each array."""
        delays = None if self.delays_ms is None else change(self.delays_ms)
        return Wiring(change(self.sources), change(self.targets), change(self.weights), delays)

    def of_copies(self, rows: np.ndarray) -> "Wiring":
        return self.changed(lambda array: array[rows] if array.ndim == 2 and len(array) > 1 else array)


@dataclass(frozen=True)
class WiringRule:
    """`listed` synapses, or else a random rule. Only a random `share` of the targets keep theirs."""

    listed: Wiring | None = None
    probability: float = 0.0
    count: int = 0
    permutations: int = 0
    share: float = 1.0
    weights: Spread | None = None
    delays: Spread | None = None

    @property
    def is_random(self) -> bool:
        spreads = [spread for spread in (self.weights, self.delays) if spread]
        return self.listed is None or self.share < 1 or any(spread.is_random for spread in spreads)

    def expected_size(self, source_size: int, target_size: int) -> float:
        drawn = target_size * (self.probability * source_size + self.count + self.permutations)
        return drawn if self.listed is None else len(self.listed.sources)

    def draw(self, source_size: int, target_size: int, recurrent: bool, seed: Sequence[int]) -> Wiring:
        random = np.random.default_rng([*seed, 0])
        wiring = self.listed or self._pairs(source_size, target_size, recurrent, random)
        known = {"i": wiring.sources, "j": wiring.targets, "N_pre": source_size, "N_post": target_size}

        def per_synapse(spread: Spread, stream: int) -> np.ndarray:
            if spread.listed:  # by the place in a target's row
                return spread.factor * np.array(spread.listed)[places_in_rows(wiring.targets)]
            return spread.values(known, len(wiring.sources), [[*seed, stream]])[0]

        if self.weights:
            wiring = replace(wiring, weights=wiring.weights * per_synapse(self.weights, 1))
        if self.delays:
            wiring = replace(wiring, delays_ms=1e3 * per_synapse(self.delays, 2))
            if (np.asarray(wiring.delays_ms) < 0).any():
                raise InputError(f"{self.delays.where}: a delay cannot be negative. Limit it with clip().")
        if self.share == 1:
            return wiring
        kept = np.isin(wiring.targets, random.permutation(target_size)[: round(self.share * target_size)])
        return wiring.changed(lambda array: array[kept])

    def _pairs(
        self, source_size: int, target_size: int, recurrent: bool, random: np.random.Generator
    ) -> Wiring:
        candidates = source_size - recurrent
        if self.permutations:
            rows = np.column_stack([random.permutation(source_size) for _ in range(self.permutations)])
            return Wiring(
                rows.ravel(), np.repeat(np.arange(target_size), self.permutations), np.ones(rows.size)
            )
        counts = np.full(target_size, self.count) + random.binomial(candidates, self.probability, target_size)
        sources = np.concatenate([random.choice(candidates, count, replace=False) for count in counts])
        targets = np.repeat(np.arange(target_size), counts)
        return Wiring(sources + (recurrent & (sources >= targets)), targets, np.ones(len(targets)))


def stacked(wirings: Sequence[Wiring]) -> Wiring:
    """One for each copy, filled up to one length."""
    most = max(1, *(len(wiring.sources) for wiring in wirings))

    def column(name: str, filler: float) -> np.ndarray:
        rows = [getattr(wiring, name) for wiring in wirings]
        return np.array([np.pad(row, (0, most - len(row)), constant_values=filler) for row in rows])

    delays = None if wirings[0].delays_ms is None else column("delays_ms", 0)
    return Wiring(
        column("sources", 0).astype(np.int32),
        column("targets", 0).astype(np.int32),
        column("weights", np.nan),
        delays,
    )


def places_in_rows(targets: np.ndarray) -> np.ndarray:
    """How many synapses onto the same target come before each."""
    order = np.argsort(targets, kind="stable")
    places = np.empty(len(targets), int)
    places[order] = np.arange(len(targets)) - np.searchsorted(targets[order], targets[order])
    return places
