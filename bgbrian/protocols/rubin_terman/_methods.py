"""The paper's methods: the network's wiring, start and inputs. Pirini et al. 2009 use them too."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bgbrian import InputError
from bgbrian.protocols import Pulses, Stimulus, dbs_times, renewal_times
from bgbrian.protocols.rubin_terman import _dbs
from bgbrian.protocols.rubin_terman._idle_settings import point_out_idle_settings
from bgbrian.protocols.rubin_terman._notes import pacemaker_note
from bgbrian.protocols.rubin_terman._stages import Staged, simulate_in_stages
from bgbrian.protocols.rubin_terman._wiring import enlarged, rewired
from bgbrian.study import COLOURS, Circuit, Grid, Run

BLUE, VERMILION = COLOURS[:2]
NUCLEI = ("stn", "gpe", "gpi")
# Separate streams of random numbers, so that changing one input leaves the others as they were.
_START_STREAM, _CORTEX_STREAM, _WIRING_STREAM, _DBS_STREAM = range(4)


@dataclass(frozen=True)
class Trials:
    """A simulated grid. `onsets` holds each row's cortical pulses, and scores count from `start_ms`."""

    run: Run
    staged: Staged
    onsets: Sequence[np.ndarray]
    dbs_onsets: Sequence[np.ndarray]
    start_ms: float

    @property
    def grid(self) -> Grid:
        return self.staged.grid

    def rates(self, *populations: str) -> dict[str, xr.DataArray]:
        seconds = (self.run["duration"] - self.start_ms) / 1e3

        def rate(trains: list[np.ndarray], row: int) -> float:
            return np.count_nonzero(np.concatenate(trains) >= self.start_ms) / len(trains) / seconds

        return {
            f"{name}_rate": self.grid.label(
                self.staged.score(name, rate), "Hz", f"mean firing rate of {name}"
            )
            for name in populations or self.staged.circuit.populations
        }

    def scored(self, spikes: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The pulses whose whole window lies in the scored time, and the spikes that belong to them."""
        onsets = self.onsets[row]
        fits = onsets + self.run["relay_window"] <= self.run["duration"]
        kept = onsets[fits & (onsets >= self.start_ms)]
        first, stop = kept.min(initial=np.inf), onsets[~fits].min(initial=np.inf)
        return spikes[(spikes >= first) & (spikes < stop)], kept

    def relay(self, score: Callable[..., float], units: str, long_name: str) -> xr.DataArray:
        """`score(spikes, onsets, window_ms=...)`, averaged over the TC cells."""

        def mean(trains: list[np.ndarray], row: int) -> float:
            window_ms = self.run["relay_window"]
            return sum(score(*self.scored(own, row), window_ms=window_ms) for own in trains) / len(trains)

        return self.grid.label(self.staged.score("tc", mean), units, long_name)


def simulate(
    run: Run,
    grid: Grid,
    apart: Sequence[str] = (),
    *,
    striatum: Mapping[str, Any] | None = None,
    initial: Mapping[str, np.ndarray] | None = None,
    wiring: str = "",
    **sweep: Any,
) -> Trials:
    """Each trial, and each value on the axes `apart`, is a copy of the network with its own start.

    The other axes share whatever lies upstream of them. `striatum` adds stimuli to the nuclei's currents.
    """
    copies = Grid.product({name: grid.coords[name] for name in grid.coords if name in (*apart, "trial")})
    trials = copies["trial"].tolist()
    circuit = network(run, trials, wiring or run["wiring"])
    point_out_idle_settings(run, grid)
    pacemaker_note(run)
    currents = {name: _dbs.trains(run, grid, name, [run.seed, _DBS_STREAM]) for name in NUCLEI}
    dbs_onsets = [currents[target][row].onsets_ms for row, target in enumerate(grid["target"])]
    add = np.frompyfunc(cache(Stimulus.__add__), 2, 1)  # cached, so that equal sums are one stimulus
    for name, stimuli in (striatum or {}).items():
        currents[name] = add(currents[name][:, None], np.reshape(stimuli, (len(grid), -1)))
    onsets, currents["tc"] = _cortex(run, grid)
    inputs = {f"{name}.I_app": stimuli for name, stimuli in currents.items()}
    initial = seeded_start(run, circuit, trials) if initial is None else initial
    staged = simulate_in_stages(run, grid, copies, circuit, inputs=inputs, initial=initial, **sweep)
    settled = run["settle"] < run["duration"]
    if not settled:
        run.notes.append(f"The run ends within the {run['settle']:g} ms of settling, so all of it is scored.")
    return Trials(run, staged, onsets, dbs_onsets, run["settle"] if settled else 0.0)


def gpi_input(run: Run) -> str:
    """The line of the TC cell that sums the GPi's synaptic variables."""
    if "gpi_tc" not in run.circuit.projections:
        raise InputError(
            "This experiment records the input of [projections.gpi_tc], which the circuit lacks."
        )
    return f"tc.{run.circuit.projections['gpi_tc'].total or 's_gpi_tc'}"


def network(run: Run, trials: Sequence[int], wiring: str) -> Circuit:
    circuit = enlarged(run.circuit, run["scale"])
    if wiring == "random":
        generators = [np.random.default_rng([run.seed, _WIRING_STREAM, trial]) for trial in trials]
        for source, target, group in [("gpe", "stn", True), ("stn", "gpe", False), ("gpe", "gpe", True)]:
            count = run[f"{target}_hears_{source}"]
            circuit = rewired(circuit, f"{source}_{target}", count, group * run["wiring_group"], generators)
    return circuit


def seeded_start(run: Run, circuit: Circuit, trials: Sequence[int]) -> dict[str, np.ndarray]:
    """Random voltages and calcium levels in the nuclei, with steady gates. The TC cells start at rest."""
    generators = [np.random.default_rng([run.seed, _START_STREAM, trial]) for trial in trials]
    initial = {}
    for name in NUCLEI:
        size = circuit.populations[circuit.locate(f"{name}.v")[0]].size
        for state, setting, to_si in [("v", "start_v", 1e-3), ("Ca", f"start_ca_{name}", 1)]:
            drawn = to_si * np.array([random.uniform(*_span(run, setting), size) for random in generators])
            if circuit.has(f"{name}.{state}") and not run.was_set(f"{name}.{state}_initial"):
                initial[f"{name}.{state}"] = drawn
    return initial


def _span(run: Run, setting: str) -> tuple[float, float]:
    values = run[setting]
    if len(values) not in (1, 2):
        raise InputError(f"{setting} takes the lowest and the highest value, not {len(values)} values.")
    return values[0], values[-1]


def cortical_onsets(run: Run, pattern: str, trial: int) -> np.ndarray:
    duration, random = run["duration"], np.random.default_rng([run.seed, _CORTEX_STREAM, trial])
    if pattern == "periodic":
        return dbs_times(1e3 / run["pulse_period"], duration)
    if pattern == "uniform":
        shortest, longest = _span(run, "uniform_interval")
        return renewal_times(lambda count: random.uniform(shortest, longest, count), duration, longest / 2)
    shortest, wait = run["min_interval"], run["mean_wait"]
    return renewal_times(lambda count: shortest + random.exponential(wait, count), duration, shortest + wait)


def _cortex(run: Run, grid: Grid) -> tuple[list[np.ndarray], np.ndarray]:
    ratio, onsets = run.unit_ratio("i_cortex", "tc.I_app"), cache(lambda *key: cortical_onsets(run, *key))

    def pulses(pattern: str, trial: int, amplitude: float) -> Pulses:
        return Pulses(onsets(pattern, trial), run["pulse_width"], amplitude=ratio * amplitude)

    return grid.each(onsets, "cortex", "trial"), np.array(grid.each(pulses, "cortex", "trial", "i_cortex"))
