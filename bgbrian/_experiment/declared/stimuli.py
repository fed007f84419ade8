"""The stimuli that a study declares, for each condition and cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from bgbrian._experiment.declared.recording import checked_cells
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import WAVEFORMS, StimulusEntry, Study
from bgbrian._messages import InputError, notice_once
from bgbrian._model.files import blaming
from bgbrian._model.recorded import read_times
from bgbrian._model.units import parse_unit, to_number
from bgbrian._signals.stimuli import Playback, Pulses, Sine, Steps, Stimulus
from bgbrian._signals.trains import dbs_times, renewal_times
from bgbrian._spikes.read import read_spikes_for_command

_NO_CURRENT, _NO_SPIKES = Steps([], []), Playback([])


@dataclass(frozen=True, eq=False)
class Train:
    """Onsets, each with a factor on the stimulus's amplitude."""

    onsets_ms: np.ndarray
    factors: np.ndarray | float = 1.0


@dataclass(frozen=True)
class Stimuli:
    """`inputs` are the engine's. The rest is by stimulus, and has an entry for each row.

    A stimulus that a controller times has no input and no trains, but its `amplitudes` at each cell.
    """

    inputs: dict[str, np.ndarray] = field(default_factory=dict)
    numbers: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    trains: dict[str, Sequence[Train]] = field(default_factory=dict)
    amplitudes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)


def build_stimuli(
    run: Run,
    study: Study,
    grid: Grid,
    trials: np.ndarray,
    controlled: Collection[str],
    given: Mapping[str, Sequence[Train]],
) -> Stimuli:
    """`given` trains replace those that their stimulus declares."""
    built = Stimuli()
    add = np.frompyfunc(cache(_together), 2, 1)  # cached, so that equal sums are one stimulus
    for name, entry in study.stimuli.items():
        with blaming(f"{run._entry.label}, [stimuli.{name}]"):
            if name in run.circuit.populations:
                raise InputError("a population has that name. Choose another.")
            built.numbers[name] = numbers = {key: _column(run, grid, entry, key) for key in entry.numbers}
            if name in controlled:
                _refuse_irregularity(numbers)
            elif entry.waveform in ("pulses", "playback"):
                built.trains[name] = given.get(name) or _trains(run, name, entry, numbers, trials)
            for target in entry.drives:
                owner, line = run.circuit.locate(target, "constant")
                address = f"{owner}.{line}"
                if run.circuit.populations[owner].is_controller:
                    raise InputError(f"{address} belongs to a controller, which no stimulus can drive.")
                reached = _reached(run, [run.seed, *name.encode()], entry, owner, numbers["share"], trials)
                if name in controlled:
                    amplitudes = _amplitudes(run, entry, target, numbers)[:, None] * reached
                    built.amplitudes.setdefault(name, {})[address] = amplitudes
                    continue
                waveforms = _waveforms(run, entry, target, numbers, built.trains.get(name, ()))
                nothing: Any = _NO_SPIKES if entry.waveform == "playback" else _NO_CURRENT
                cells = np.where(reached, waveforms[:, None], nothing)
                built.inputs[address] = (
                    add(built.inputs[address], cells) if address in built.inputs else cells
                )
    return built


def pulses_of(entry: StimulusEntry, train: Train, width: float, amplitude: float, gap: float) -> Pulses:
    biphasic = entry.options.get("biphasic", False)
    return Pulses(train.onsets_ms, width, amplitude=amplitude * train.factors, biphasic=biphasic, gap_ms=gap)


def _refuse_irregularity(numbers: Mapping[str, np.ndarray]) -> None:
    for key in ("irregularity", "frequency_cv", "min_interval"):
        if numbers[key].any():
            raise InputError(f"a controller times its pulses, so {key} would have no effect.")
    if ((numbers["stop"] > 0) & (numbers["start"] >= numbers["stop"])).any():
        raise InputError("it must start before it stops.")


def _together(one: Stimulus | Playback, other: Stimulus | Playback) -> Stimulus | Playback:
    if isinstance(one, Playback) or isinstance(other, Playback):
        return Playback(np.concatenate([one.times_ms, other.times_ms]))  # type: ignore[union-attr]
    return other if one is _NO_CURRENT else one if other is _NO_CURRENT else one + other


def _column(run: Run, grid: Grid, entry: StimulusEntry, key: str) -> np.ndarray:
    """Each row's value, in the waveform's own unit. An amplitude stays in its setting's."""
    setting = run._settings[entry.numbers[key]]
    if setting.choices or setting.takes_list:
        raise InputError(f"{key} needs a number, and the setting {setting.name} is none.")
    values = grid[setting.name].astype(float)
    if key == "amplitude":
        return values
    expected = WAVEFORMS[entry.waveform].get(key) or replace(setting, unit=parse_unit(""), min=0, max=1)
    expected = replace(expected, name=f"{key} ({setting.name})")
    by_value = {value: expected.parse(f"{value!r} {setting.unit.label}")[0] for value in set(values.tolist())}
    return np.array([by_value[value] for value in values.tolist()], float)


def _trains(
    run: Run, name: str, entry: StimulusEntry, numbers: Mapping[str, np.ndarray], trials: np.ndarray
) -> list[Train]:
    duration = run["duration"]
    listed = _listed_times(run, name, entry) if "times" in entry.options else None

    @cache
    def train(trial: int, start: float, stop: float, *timing: float) -> Train:
        stop = min(stop or np.inf, duration)
        if start >= stop:
            raise InputError(f"it starts at {start:g} ms, which is not before it stops or the run ends.")
        if listed is None:
            return Train(start + _drawn_times(stop - start, [run.seed, *name.encode(), trial], *timing))
        times = listed[(listed >= start) & (listed < stop)]
        if not len(times):
            span = f" They lie from {listed[0]:g} to {listed[-1]:g} ms." if len(listed) else ""
            notice_once(f"None of the times of the stimulus {name} falls within the run.{span}")
        return Train(times)

    keys = [
        key
        for key in ("start", "stop", "frequency", "irregularity", "frequency_cv", "min_interval")
        if key in numbers
    ]
    is_random = sum(numbers.get(key, 0) for key in ("irregularity", "frequency_cv")) > 0
    return [
        train(*row)
        for row in zip((trials * is_random).tolist(), *(numbers[key] for key in keys), strict=True)
    ]


def _listed_times(run: Run, name: str, entry: StimulusEntry) -> np.ndarray:
    if entry.plays_gpi and not run.recordings:
        raise InputError("it plays a recording, so name one with --gpi.")
    recording = (
        read_spikes_for_command(list(run.recordings))
        if entry.plays_gpi
        else read_times(
            run._request.files, "times", entry.options["times"], of_pulses=entry.waveform == "pulses"
        )
    )
    if recording.name:
        run.notes.append(f"{name}: {recording.name}.")
    # A list of pulses may well end early, but silence after a recording's end would be made up.
    if entry.waveform == "playback" and recording.end_ms < run["duration"]:
        raise InputError(
            f"{recording.name} ends at {recording.end_ms:g} ms, so the duration can be no longer."
        )
    return recording.times_ms


def _drawn_times(
    span_ms: float,
    seed: list[int],
    frequency: float,
    irregularity: float,
    frequency_cv: float,
    min_interval: float,
) -> np.ndarray:
    """A regular train begins at once, and a random one after its first interval."""
    if irregularity and frequency_cv:
        raise InputError("give irregularity or frequency_cv, not both.")
    if not (frequency and (irregularity or frequency_cv)):
        if frequency * min_interval > 1e3:
            raise InputError(f"a frequency of {frequency:g} Hz leaves less than min_interval between events.")
        return dbs_times(frequency, span_ms)
    random, shape = np.random.default_rng(seed), (irregularity or frequency_cv) ** -2

    def intervals(count: int) -> np.ndarray:
        factors = random.gamma(shape, 1 / shape, count) ** (1 if irregularity else -1)
        return np.maximum(1e3 / frequency * factors, min_interval)

    return renewal_times(intervals, span_ms, 1e3 / frequency)


def _waveforms(
    run: Run, entry: StimulusEntry, target: str, numbers: Mapping[str, np.ndarray], trains: Sequence[Train]
) -> np.ndarray:
    """One for each row. Rows that agree share theirs, so that it is computed once."""
    owner, line = run.circuit.locate(target, "constant")
    is_state = run.circuit.populations[owner].model._by_name[line].is_state
    if is_state != (entry.waveform == "playback"):
        raise InputError(
            f"{target} cannot be driven so. A playback drives a synaptic state; the others, a constant."
        )
    if entry.waveform == "playback":
        return np.array(list(map(cache(lambda train: Playback(train.onsets_ms)), trains)))
    unit = run.circuit.constant(target).unit
    if entry.waveform == "steps":
        times = [to_number("times", time, parse_unit("ms")) for time in entry.options["times"]]
        levels = np.array([to_number("levels", level, unit) for level in entry.options["levels"]])
        return np.array(list(map(cache(lambda scale: Steps(times, scale * levels)), numbers["scale"])))
    amplitudes = _amplitudes(run, entry, target, numbers)
    if entry.waveform == "sine":
        sine = cache(lambda frequency, amplitude, phase: Sine(frequency, amplitude=amplitude, phase=phase))
        return np.array(list(map(sine, numbers["frequency"], amplitudes, numbers["phase"])))

    @cache
    def pulses(train: Train, width: float, amplitude: float, gap: float, frequency: float) -> Pulses:
        length = 2 * width + gap if entry.options.get("biphasic") else width
        if length * frequency > 1e3 + 1e-6:
            raise InputError(
                f"a pulse of {length:g} ms does not fit in its interval of {1e3 / frequency:g} ms."
            )
        return pulses_of(entry, train, width, amplitude, gap)

    frequencies = numbers.get("frequency", np.zeros(len(trains)))
    return np.array(list(map(pulses, trains, numbers["width"], amplitudes, numbers["gap"], frequencies)))


def _amplitudes(run: Run, entry: StimulusEntry, target: str, numbers: Mapping[str, np.ndarray]) -> np.ndarray:
    """In the target's unit."""
    written = run._settings[entry.numbers["amplitude"]].unit.label
    return numbers["amplitude"] * to_number("amplitude", f"1 {written}", run.circuit.constant(target).unit)


def _reached(
    run: Run, seed: list[int], entry: StimulusEntry, population: str, shares: np.ndarray, trials: np.ndarray
) -> np.ndarray:
    """With the axes (row, cell). In one trial, a larger share takes in the cells of a smaller one."""
    size = run.circuit.populations[population].size
    cells = checked_cells(entry.cells, size)
    if len(cells) == size and (shares == 1).all():
        return np.ones((len(shares), 1), bool)
    counts = np.floor(shares * len(cells) + 0.5)
    for share, count in sorted(set(zip(shares, counts, strict=True))):
        if abs(count / len(cells) - share) > 0.02 or (share and not count):
            notice_once(
                f"A share of {share:g} of the {len(cells)} cells of {population} is {count:g} of them."
            )
    distinct, rows = np.unique(trials, return_inverse=True)
    rank = np.full((len(distinct), size), np.inf)
    for row, trial in enumerate(distinct.tolist()):
        rank[row, cells] = np.random.default_rng([*seed, *population.encode(), trial]).permutation(len(cells))
    return rank[rows] < counts[:, None]
