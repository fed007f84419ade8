"""The scores that a study can name, and its own."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bgbrian._experiment import user_code
from bgbrian._experiment.declared.recording import Trace
from bgbrian._experiment.grid import Grid
from bgbrian._experiment.results import FREQUENCY_SUFFIX
from bgbrian._experiment.run import Run
from bgbrian._experiment.study_keys import Study
from bgbrian._messages import InputError, unknown
from bgbrian._model.files import blaming, check_table, dotted
from bgbrian._model.units import parse_unit, to_number
from bgbrian._signals import network_scores, scores, spectra, tremor
from bgbrian._signals.stimuli import Pulses


@dataclass(frozen=True)
class Condition:
    """One simulated condition, as a score function gets it. Times are in ms.

    `spikes` has each cell's times by population, and `onsets` the times of each train of pulses or playback.
    A trace has the axes (cells, samples), with one row for a mean or a sum, in the unit of its results.
    `pulses` has what each stimulus of pulses delivered, in the unit of its amplitude.
    Scores count from `start_ms` to `end_ms`.
    """

    settings: Mapping[str, Any]
    spikes: Mapping[str, Sequence[np.ndarray]]
    traces: Mapping[str, np.ndarray]
    time_ms: np.ndarray
    onsets: Mapping[str, np.ndarray]
    start_ms: float
    end_ms: float
    pulses: Mapping[str, Pulses] = field(default_factory=dict)


def _scored_spikes(condition: Condition, population: str) -> list[np.ndarray]:
    return [train[train >= condition.start_ms] for train in condition.spikes[population]]


def _scored_samples(condition: Condition, trace: str) -> tuple[np.ndarray, float]:
    """And their interval."""
    times = condition.time_ms
    scored = times >= condition.start_ms - 1e-9
    if np.count_nonzero(scored) < 2:
        raise InputError("it needs at least two samples after the settling.")
    return condition.traces[trace][:, scored], times[1] - times[0]


def _rate(condition: Condition, population: str) -> float:
    counts = list(map(len, _scored_spikes(condition, population)))
    span_ms = condition.end_ms - condition.start_ms
    return 1e3 * float(np.mean(counts)) / span_ms if span_ms > 0 else np.nan


def _responses(condition: Condition, population: str, gap: float) -> float:
    trains = _scored_spikes(condition, population)
    return float(np.mean([len(scores.rebound_responses(train, gap_ms=gap)) for train in trains]))


def _synchrony(condition: Condition, population: str, bin: float, significance: float) -> float:
    span = {"start_ms": condition.start_ms, "end_ms": condition.end_ms}
    return network_scores.synchrony_index(
        condition.spikes[population], **span, bin_ms=bin, significance=significance
    )


def _to_pulses(score: Callable[..., float]) -> Callable[..., float]:
    """The mean over cells, for the pulses whose whole window is scored and the spikes that belong to them."""

    def mean(condition: Condition, population: str, pulses: str, window: float) -> float:
        onsets = condition.onsets[pulses]
        fits = onsets + window <= condition.end_ms
        kept = onsets[fits & (onsets >= condition.start_ms)]
        first, stop = kept.min(initial=np.inf), onsets[~fits].min(initial=np.inf)
        trains = [train[(train >= first) & (train < stop)] for train in condition.spikes[population]]
        return float(np.mean([score(train, kept, window_ms=window) for train in trains]))

    return mean


def _spectrum(condition: Condition, source: str, window: float) -> tuple[np.ndarray, np.ndarray]:
    if source in condition.traces:
        return spectra.signal_spectrum(*_scored_samples(condition, source), window)
    return spectra.train_spectrum(condition.spikes[source], condition.start_ms, condition.end_ms, window)


def _cut_spectrum(
    condition: Condition, source: str, window: float, up_to: float
) -> tuple[np.ndarray, np.ndarray]:
    frequency, power = _spectrum(condition, source, window)
    shown = tremor.in_band(frequency, (0, up_to))
    return frequency[shown], power[shown]


def _band_power(condition: Condition, source: str, band: tuple[float, float], window: float) -> float:
    return spectra.band_power(*_spectrum(condition, source, window), band)


def _snr(score: Callable[..., np.ndarray], band_key: str) -> Callable[..., float]:
    def mean(condition: Condition, trace: str, window: float, band: Any, wide: Any, **width: float) -> float:
        options = {band_key: band, "wide_hz": wide, **{f"{key}_hz": value for key, value in width.items()}}
        return float(score(*_scored_samples(condition, trace), window_ms=window, **options).mean())

    return mean


@dataclass(frozen=True)
class _Kind:
    """`options` gives each one's unit and default, or None for no default. {} is a trace's unit."""

    function: Callable[..., Any]
    description: str
    unit_of_spikes: str | None = None
    unit_of_trace: str | None = None
    options: Mapping[str, tuple[str, Any]] = field(default_factory=dict)

    @property
    def reads(self) -> str:
        sources = {"population": self.unit_of_spikes, "entry of [record]": self.unit_of_trace}
        return " or ".join(source for source, unit in sources.items() if unit is not None)

    def units(self, populations: Collection[str], traces: Mapping[str, Trace]) -> dict[str, str]:
        """Of this score, for each thing that it can be taken of."""
        units = {} if self.unit_of_spikes is None else dict.fromkeys(populations, self.unit_of_spikes)
        for name, trace in traces.items() if self.unit_of_trace is not None else ():
            units[name] = str(self.unit_of_trace).format(trace.unit.label or "1").replace("(1)^2", "1")
        return units


_PULSED = {"pulses": ("stimulus", None), "window": ("ms", 10)}
_SNR = {"window": ("ms", None), "band": ("band", None), "wide": ("band", None)}
_PEAKED_SNR = _SNR | {"width": ("Hz", None)}
_KINDS = {
    "rate": _Kind(_rate, "firing rate", "Hz"),
    "mean": _Kind(lambda condition, trace: _scored_samples(condition, trace)[0].mean(), "mean", None, "{}"),
    "spectrum": _Kind(
        _cut_spectrum, "spectrum", "Hz", "({})^2/Hz", {"window": ("ms", 0), "up_to": ("Hz", 100)}
    ),
    "band_power": _Kind(
        _band_power, "band power", "Hz^2", "({})^2", {"band": ("band", None), "window": ("ms", 0)}
    ),
    "rebounds": _Kind(_responses, "responses", "", None, {"gap": ("ms", 30)}),
    "suppression": _Kind(
        _responses, "suppression", "", None, {"gap": ("ms", 30), "against": ("point", None)}
    ),
    "relay": _Kind(_to_pulses(scores.relay), "relay level", "", None, _PULSED),
    "error_index": _Kind(_to_pulses(network_scores.error_index), "error index", "", None, _PULSED),
    "relay_errors": _Kind(_to_pulses(network_scores.relay_errors), "errors per pulse", "", None, _PULSED),
    "effectiveness": _Kind(_to_pulses(network_scores.effectiveness), "effectiveness", "%", None, _PULSED),
    "synchrony_index": _Kind(
        _synchrony, "synchrony index", "", None, {"bin": ("ms", None), "significance": ("", 0.05)}
    ),
    "snr1": _Kind(_snr(tremor.snr1, "band_hz"), "SNR1", None, "", _SNR),
    "snr2": _Kind(_snr(tremor.snr2, "search_hz"), "SNR2", None, "", _PEAKED_SNR),
    "snr3": _Kind(_snr(tremor.snr3, "band_hz"), "SNR3", None, "", _SNR),
    "snr4": _Kind(_snr(tremor.snr4, "search_hz"), "SNR4", None, "", _PEAKED_SNR),
}


@dataclass(frozen=True)
class Score:
    """`of` gives a number, or frequencies and their values. `against` names a baseline."""

    where: str
    of: Callable[[Condition], Any]
    unit: str
    description: str
    against: Mapping[str, Any] = field(default_factory=dict)
    is_built_in: bool = True

    def try_out(self, condition: Condition) -> None:
        if self.is_built_in:
            with blaming(self.where):
                self.of(condition)

    def labelled(self, name: str, grid: Grid, values: Sequence[Any]) -> xr.DataArray:
        if isinstance(values[0], tuple):
            axis = xr.Variable(
                name + FREQUENCY_SUFFIX, values[0][0], {"units": "Hz", "long_name": "frequency"}
            )
            return grid.label(
                [power for _, power in values], self.unit, self.description, **{name + FREQUENCY_SUFFIX: axis}
            )
        array = grid.label(values, self.unit, self.description)
        if not self.against:
            return array
        baseline = array.sel(self.against, drop=True)
        return (1 - array / baseline.where(baseline > 0)).assign_attrs(array.attrs)


def read_scores(
    run: Run, study: Study, grid: Grid, traces: Mapping[str, Trace], trains: Collection[str]
) -> dict[str, Score]:
    """Without any, each population's rate."""
    entries = study.scores or {f"{name}_rate": {"rate": name} for name in run.circuit.populations}
    read = {}
    for name, entry in entries.items():
        where = f"{run._entry.label}, [scores] {name}"
        with blaming(where):
            if not isinstance(entry, dict):
                raise InputError('it must be a table, such as { rate = "stn" }.')
            read[name] = (
                _of_user(run, where, name, entry)
                if "function" in entry
                else _built_in(run, where, entry, grid, traces, trains)
            )
    return read


def _of_user(run: Run, where: str, name: str, entry: Mapping[str, Any]) -> Score:
    check_table("it", entry, {"function": str, "unit": str})
    function = user_code.load(run._request.files, entry["function"])

    def of(condition: Condition) -> float:
        with user_code.reporting(entry["function"]):
            value = function(condition)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"{where}: {entry['function']} must return one number, not {value!r:.60}.")
        return float(value)

    return Score(where, of, entry.get("unit", ""), name, is_built_in=False)


def energy_score(run: Run, where: str, entry: Mapping[str, Any]) -> Score:
    """The mean square of the current, which is the power that a resistance takes from it."""
    assert run._entry.study
    check_table("it", entry, {"energy": str, "settle": object})
    name, stimuli = entry["energy"], run._entry.study.stimuli
    if name not in (pulsed := [key for key, stimulus in stimuli.items() if stimulus.waveform == "pulses"]):
        raise unknown("stimulus of pulses", name, pulsed)
    unit = run._settings[stimuli[name].numbers["amplitude"]].unit.label

    def of(condition: Condition) -> float:
        return condition.pulses[name]._mean_square(condition.start_ms, condition.end_ms)

    return Score(where, _after_settling(of, entry), f"({unit})^2" if unit else "", f"mean square of {name}")


def _after_settling(of: Callable[[Condition], Any], entry: Mapping[str, Any]) -> Callable[[Condition], Any]:
    """For a score with a `settle` of its own."""
    if "settle" not in entry:
        return of
    start_ms = to_number("settle", entry["settle"], parse_unit("ms"))
    if start_ms < 0:
        raise InputError("settle cannot be negative.")
    return lambda condition: of(replace(condition, start_ms=start_ms))


def _built_in(
    run: Run,
    where: str,
    entry: Mapping[str, Any],
    grid: Grid,
    traces: Mapping[str, Trace],
    trains: Collection[str],
) -> Score:
    if "energy" in entry:
        return energy_score(run, where, entry)
    name = next((key for key in entry if key in _KINDS), None)
    if name is None:
        raise unknown("score", next(iter(entry), ""), [*_KINDS, "energy", "function"])
    kind, source = _KINDS[name], entry[name]
    known = kind.options
    required = [key for key, (_, default) in known.items() if default is None]
    check_table("it", entry, {name: str, "settle": object, **dict.fromkeys(known, object)}, required)
    units = kind.units(run.circuit.populations, traces)
    if source not in units:
        raise unknown(kind.reads, source, units)
    options = {
        key: _option(key, unit, entry.get(key, default), run, grid, trains)
        for key, (unit, default) in known.items()
    }
    against = options.pop("against", {})
    band = ", {:g}-{:g} Hz".format(*options["band"]) if "band" in options else ""

    def of(condition: Condition) -> Any:
        return kind.function(condition, source, **options)

    return Score(
        where, _after_settling(of, entry), units[source], f"{kind.description} of {source}{band}", against
    )


def _option(key: str, unit: str, value: Any, run: Run, grid: Grid, trains: Collection[str]) -> Any:
    if unit == "stimulus":
        if value not in list(trains):
            raise unknown("stimulus of pulses", str(value), trains)
        return value
    if unit == "band":
        band = (
            tuple(to_number(key, edge, parse_unit("Hz")) for edge in value) if isinstance(value, list) else ()
        )
        if len(band) != 2 or not 0 <= band[0] < band[1]:
            raise InputError(f"{key} must be two rising frequencies, such as [13, 30].")
        return band
    if unit == "point":
        written = dotted(value) if isinstance(value, dict) else {}
        point = {
            axis: run._settings[axis].parse(at)[0] for axis, at in written.items() if axis in run._entry.axes
        }
        if not point or len(point) < len(written) or any(at not in grid[axis] for axis, at in point.items()):
            raise InputError(f"{key} must name a value that is swept, such as {{ dbs.frequency = 0 }}.")
        return point
    number = to_number(key, value, parse_unit(unit))
    if number < 0:
        raise InputError(f"{key} cannot be negative.")
    return number
