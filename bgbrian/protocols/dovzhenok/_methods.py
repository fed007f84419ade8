"""The paper's methods: dopamine and delays in the loop, and the tremor in the STN's voltage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from bgbrian import InputError
from bgbrian.protocols import snr1, snr2, snr3, snr4, window_spectra
from bgbrian.study import Grid, Outcome, Probe, Run, setting

CELLS = {"stn": "STN", "gpe": "GPe", "feedback": "feedback"}
_SCALED_BY = {"s1": ("g_feedback_gpe", "g_gpe_stn"), "s2": ("g_feedback_stn", "g_stn_gpe", "stn.g_AHP")}
_DELAYS = {"tau_s": "delay_feedback_stn", "tau_g": "delay_feedback_gpe"}
_ROWS_AT_ONCE = 64


def simulate_loop(
    run: Run, grid: Grid, factors: Mapping[str, ArrayLike] | None = None, **sweep: Any
) -> Outcome:
    """`factors` multiply constants. By default only the STN's voltage is kept, smoothed and thinned:
    plain samples or means would fold the spikes' harmonics into the tremor band."""
    circuit = sweep.get("circuit", run.circuit)
    scalings = [(name, 2 - grid[level]) for level, names in _SCALED_BY.items() for name in names]
    constants = {delay: grid[name] for name, delay in _DELAYS.items() if not run.was_set(delay)}
    for name, factor in [*scalings, *(factors or {}).items()]:
        own = grid[name] if name in grid.table else circuit.constant(name).value
        constants[name] = constants.get(name, own) * factor
    defaults = {"probes": {"stn": Probe("stn.v", "smooth")}, "sample_ms": run["sample"]}
    if "start_ca_stn" in run and run["start_ca_stn"] > 0:
        defaults["initial"] = {"stn.Ca": run["start_ca_stn"]}
    return run.simulate(grid, constants=constants, **defaults | sweep)


def require_a_window(run: Run) -> None:
    if not has_a_window(run):
        raise InputError(
            f"duration must be at least transient + window, {run['transient'] + run['window']:g} ms."
        )


def has_a_window(run: Run) -> bool:
    return run["duration"] >= run["transient"] + run["window"] + run["sample"]


def settled_voltage(run: Run, outcome: Outcome) -> tuple[np.ndarray, float]:
    """The STN's voltage after the transient, in V, and its sampling interval in ms."""
    first = np.searchsorted(outcome.time_ms, run["transient"] - 1e-9)
    return outcome.traces["stn"][:, 0, first:], float(outcome.time_ms[1])


def rates(run: Run, grid: Grid, outcome: Outcome) -> xr.DataArray:
    start = run["transient"] if has_a_window(run) else 0
    counts = [
        np.bincount(own.copy[own.time_ms >= start], minlength=len(grid))
        for own in map(outcome.spikes.__getitem__, CELLS)
    ]
    return grid.label(
        1e3 * np.transpose(counts) / (run["duration"] - start), "Hz", "firing rate", cell=list(CELLS)
    )


def tremor(run: Run, grid: Grid, outcome: Outcome) -> xr.Dataset:
    voltage, sample_ms = settled_voltage(run, outcome)
    parts = [
        _scores(run, 1e3 * voltage[row : row + _ROWS_AT_ONCE], sample_ms)
        for row in range(0, len(grid), _ROWS_AT_ONCE)
    ]
    *criteria, amplitude, peak = np.concatenate(parts, axis=1)
    # At rest or in block the spectrum is that of a slow drift, and its ratios can be anything.
    rate = rates(run, grid, outcome)
    *criteria, peak = np.where(rate.sel(cell="stn").values.ravel() > 0, [*criteria, peak], np.nan)
    found = {f"snr{number}": grid.label(own, "", f"SNR{number}") for number, own in enumerate(criteria, 1)}
    found["amplitude"] = grid.label(amplitude, "mV", "RMS of the STN's voltage in the tremor band")
    found["peak"] = grid.label(peak, "Hz", "strongest frequency in or near the tremor band")
    # A ratio of two vanishing powers says nothing, as when DBS locks the STN.
    trembles = (found["snr1"] > run["tremor_level"]) & (found["amplitude"] > run["least_amplitude"])
    found["tremor"] = trembles.astype(float).assign_attrs(units="1", long_name="tremor is present")
    return xr.Dataset(found | {"rate": rate})


def _scores(run: Run, millivolts: np.ndarray, sample_ms: float) -> np.ndarray:
    band, wide = (run["band_low"], run["band_high"]), (run["wide_low"], run["wide_high"])
    common = {"signal": millivolts, "sample_ms": sample_ms, "window_ms": run["window"], "wide_hz": wide}
    fixed: dict[str, Any] = common | {"band_hz": band}
    search = {"search_hz": (wide[0], band[1]), "width_hz": run["floating_width"]}
    floating: dict[str, Any] = common | search
    # These come first, as they refuse bands that the spectrum does not resolve.
    criteria = [snr1(**fixed), snr2(**floating), snr3(**fixed), snr4(**floating)]
    frequency, power = window_spectra(millivolts, sample_ms, run["window"])
    amplitude = np.sqrt(power[..., _within(frequency, band)].sum(axis=-1).mean(axis=-1) * frequency[1])
    # The whole stretch at once resolves the rhythm more finely than a window does.
    frequency, power = scipy.signal.periodogram(millivolts, 1e3 / sample_ms, "hann")
    inside = _within(frequency, (wide[0], band[1] + run["floating_width"] / 2))
    peak = frequency[inside][power[:, inside].argmax(axis=-1)]
    return np.array([*criteria, amplitude, peak])


def caveats(results: xr.Dataset) -> list[str]:
    """Sentences for the report, on where SNR1 does not exist or does not mean tremor."""
    faint = (results.snr1 > setting(results, "tremor_level")) & (results.tremor == 0)
    cases = {
        "the STN fires no spike, so it has no SNR and no tremor": results.snr1.isnull(),
        "SNR1 is high, but the band holds next to no power, so there is no tremor": faint,
    }
    return [
        f"In {int(where.sum())} of {where.size} conditions {words}."
        for words, where in cases.items()
        if where.any()
    ]


def _within(frequency_hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    return (frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])


def tremor_over(
    run: Run, grid: Grid, factors: Mapping[str, ArrayLike] | None = None, **sweep: Any
) -> xr.Dataset:
    require_a_window(run)
    return tremor(run, grid, simulate_loop(run, grid, factors, **sweep))
