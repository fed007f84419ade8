"""The spikes of every cell: as ticks, or as a shaded rate where ticks would merge or be too faint to see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from bgbrian._experiment.overview import wording
from bgbrian._experiment.results import SPIKE_PREFIX
from bgbrian._figures import COLOURS

_MOST_CELLS_AS_TICKS, _MOST_INK = 100, 0.45
_TICK_WIDTH_PT, _SHORTEST_TICK_PT, _TALLEST_TICK_PT = 0.7, 2.2, 9
_SHADED_ROWS, _SHADED_BINS_PER_PT = 25, 2
_SMOOTHING_BINS = 2  # plain bins would beat against regular firing, and show a slow rhythm that is not there

Spikes = tuple[np.ndarray, np.ndarray]  # times in ms, and cells


@dataclass(frozen=True)
class Raster:
    """A band for each population, in each of a row of panels. `sizes` counts the cells."""

    sizes: Mapping[str, int]

    @property
    def bands_pt(self) -> np.ndarray:
        return np.clip(2.2 * np.array(list(self.sizes.values())), 30, 70)

    def draw(self, row: Sequence[Axes], parts: Sequence[xr.Dataset], end_ms: float, width_pt: float) -> None:
        """A population is drawn in the same way, and on the same scale, in all the panels."""
        tops, names = np.cumsum(self.bands_pt) - self.bands_pt, []
        for place, (name, size) in enumerate(self.sizes.items()):
            spikes, colour = [_spikes(part, name) for part in parts], COLOURS[place % len(COLOURS)]
            top, height = tops[place] + 1.5, self.bands_pt[place] - 3
            tick_pt = np.clip(0.9 * height / size, _SHORTEST_TICK_PT, _TALLEST_TICK_PT)
            covered = max(len(times) for times, _ in spikes) * _TICK_WIDTH_PT * tick_pt
            names.append(name if size == 1 else f"{name}\n{size} cells")
            if size <= _MOST_CELLS_AS_TICKS and covered <= _MOST_INK * width_pt * min(height, size * tick_pt):
                style = {"color": colour, "markersize": tick_pt, "markeredgewidth": _TICK_WIDTH_PT}
                for axes, (times, cells) in zip(row, spikes, strict=True):
                    axes.plot(times, top + height * (cells + 0.5) / size, "|", rasterized=True, **style)
                continue
            rates = np.array([_rates_hz(each, size, end_ms, width_pt) for each in spikes])
            # By the square root, steady firing gets a light tone and a busy site leaves the rest visible.
            darkest = max(np.quantile(rates[rates > 0], 0.99), 9 * rates.mean()) if rates.any() else 1
            shades = LinearSegmentedColormap.from_list(name, ["white", colour])
            for axes, rate in zip(row, rates, strict=True):
                extent = (0, end_ms, top + height, top)
                axes.imshow(
                    rate,
                    shades,
                    PowerNorm(0.5, 0, darkest),
                    extent=extent,
                    aspect="auto",
                    interpolation="nearest",
                )
            names[-1] += f"\nshade: 0 to {wording.number(darkest, 2)} Hz"
        for axes in row:
            axes.set_yticks(tops + self.bands_pt / 2, names, fontsize="small")
            axes.set_ylim(self.bands_pt.sum(), 0)


def population_sizes(parts: Sequence[xr.Dataset]) -> dict[str, int]:
    """As the results state them, or else up to the last cell that fires."""
    if written := parts[0].attrs.get("populations"):
        return {name: int(size) for name, _, size in (entry.partition("=") for entry in written.split())}
    sizes: dict[str, int] = {}
    for part in [part for part in parts if "spike_time" in part]:
        for name in filter(None, dict.fromkeys(part.population.values.tolist())):
            last = part["index"].values[part.population.values == name].max()
            sizes[name] = max(sizes.get(name, 0), 1 + int(last))
    return sizes


def _spikes(part: xr.Dataset, population: str) -> Spikes:
    """The attribute `point` says which of the Dataset's spikes belong to the panel."""
    belongs = part.population.values == population
    for axis, value in part.attrs["point"].items():
        if SPIKE_PREFIX + axis in part:
            belongs &= part[SPIKE_PREFIX + axis].values == value
    return part.spike_time.values[belongs], part["index"].values[belongs]


def _rates_hz(spikes: Spikes, size: int, end_ms: float, width_pt: float) -> np.ndarray:
    """The mean rate of groups of neighbouring cells, with the axes (group, time)."""
    edges, bins = (
        np.linspace(0, size, min(size, _SHADED_ROWS) + 1).round(),
        int(_SHADED_BINS_PER_PT * width_pt),
    )
    counts = np.histogram2d(spikes[1], spikes[0], [edges, np.linspace(0, end_ms, bins + 1)])[0]
    smooth = scipy.ndimage.gaussian_filter1d(counts, _SMOOTHING_BINS)
    return smooth / np.diff(edges)[:, None] / (1e-3 * end_ms / bins)
