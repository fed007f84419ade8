"""The forced cell beside its averaged twin: Fig. 1, where the block sets in, and how the two converge."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.signal import periodogram

from bgbrian import InputError
from bgbrian.protocols.pyragas._methods import (
    BLUE,
    TIME_LABEL,
    VERMILION,
    VOLTAGE_LABEL,
    Stimulated,
    in_words,
    mean_interval,
    second_half,
    voltage,
)
from bgbrian.study import Experiment, Run, panels, scalar, setting

_FLOOR_MV = 1e-3  # of the drawn spectra


def block(run: Run) -> xr.Dataset:
    cell, grid, frequency = Stimulated.of(run), run.grid("amplitude"), run["frequency"]
    if run["duration"] * frequency < 4e3:
        raise InputError(
            f"A spectrum needs a duration of at least 4 cycles, which is {4e3 / frequency:g} ms."
        )
    ripple = grid["amplitude"] / cell.current_per_mv(frequency)
    outcomes = {
        "direct": cell.simulate(grid, grid["amplitude"]),
        "averaged": cell.simulate_averaged(grid, ripple, frequency),
    }
    results = xr.Dataset({"A": grid.label(ripple, "mV", "ripple")})
    for name, outcome in outcomes.items():
        v = second_half(voltage(grid, outcome, f"membrane potential, {name}"))
        hz, power = periodogram(v.values, 1e3 / outcome.time_ms[1], "hann", scaling="spectrum")
        kept = (hz > 0) & (hz <= 2 * frequency)
        axis = xr.Variable("frequency_hz", hz[kept], {"units": "Hz"})
        results[f"spikes_{name}"] = grid.label(
            [len(train) for train in cell.late_spikes(outcome)], "", "spikes in the second half"
        )
        results[f"spectrum_{name}"] = grid.label(
            np.sqrt(2 * power[:, kept]), "mV", "amplitude", frequency_hz=axis
        )
        results[f"v_{name}"] = v.sel(time_ms=slice(run["duration"] - run["shown"], None))
    return results


def _draw_block(results: xr.Dataset) -> Figure:
    count = results.sizes["amplitude"]
    figure, table = panels(count, 2, size=(10, 1.2 + 1.6 * count), sharex="col", sharey="col", squeeze=False)
    for (left, right), amplitude in zip(table, results.amplitude.values, strict=True):
        own = results.sel(amplitude=amplitude)
        for name, colour, width in [("direct", BLUE, 0.5), ("averaged", VERMILION, 1.0)]:
            left.plot(own.time_ms, own[f"v_{name}"], color=colour, linewidth=width, label=name)
            right.loglog(own.frequency_hz, own[f"spectrum_{name}"], color=colour, linewidth=0.7)
        left.set(title=f"{amplitude:g} µA/cm², A = {float(own.A):.3g} mV", ylabel=VOLTAGE_LABEL)
        right.set(ylabel="amplitude (mV)", ylim=(_FLOOR_MV, 100))
    table[-1, 0].set(xlabel=TIME_LABEL)
    table[-1, 1].set(xlabel="frequency (Hz)")
    table[0, 1].set(title="spectrum")
    figure.legend(handles=table[0, 0].lines, loc="upper right", ncols=2)
    return figure


def _report_block(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        f"Spikes in the second half of the run, at {setting(results, 'frequency'):g} Hz "
        "(amplitude in uA/cm2, A in mV):",
        results[["A", "spikes_direct", "spikes_averaged"]].to_dataframe().reset_index(),
    ]


def onset(run: Run) -> xr.Dataset:
    """Every amplitude from the same start. Where firing and rest coexist, the start decides."""
    cell, grid = Stimulated.of(run), run.grid("amplitude")
    currents = [cell.forcing(run["frequency"], amplitude) for amplitude in grid["amplitude"]]
    outcome = run.simulate(grid, inputs={"I_app": currents}, dt_ms=cell.step_ms(run["frequency"]))
    late = cell.late_spikes(outcome)
    rates = np.nan_to_num([1e3 / mean_interval(train) for train in late])
    (firing,) = np.nonzero([len(train) for train in late])
    lowest = np.append(grid["amplitude"], np.nan)[firing[-1] + 1] if len(firing) else np.nan
    return xr.Dataset(
        {
            "rate": grid.label(rates, "Hz", "firing rate in the second half"),
            "onset": scalar(lowest, "uA/cm2", "lowest amplitude from which all block"),
            "onset_A": scalar(lowest / cell.current_per_mv(run["frequency"]), "mV", "its ripple"),
        }
    )


def _draw_onset(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(6, 4))
    axes.plot(results.amplitude, results.rate, ".-")
    axes.set(xlabel="amplitude (µA/cm²)", ylabel="firing rate (Hz)")
    return figure


def _report_onset(results: xr.Dataset) -> list[str]:
    if results.onset.isnull() and not results.rate.any():
        return [
            "The cell has no steady firing at any of these amplitudes, so a block has no onset among them."
        ]
    return [
        f"Onset of the block: {in_words(results.onset, 'uA/cm2')} (A: {in_words(results.onset_A, 'mV')})."
    ]


def convergence(run: Run) -> xr.Dataset:
    """All at the step of the highest frequency, so that the integrator's error is the same throughout."""
    cell, grid, ripple = Stimulated.of(run), run.grid("frequency"), run["A"]
    direct = cell.simulate(grid, ripple * cell.current_per_mv(grid["frequency"]))
    averaged = cell.simulate_averaged(run.grid(), ripple, grid["frequency"].max())
    fast = ripple * cell.shape.ripple(1e-3 * grid["frequency"][:, None] * direct.time_ms)
    error = 1e3 * (direct.traces["v"] - averaged.traces["v"])[:, 0] - fast
    gap = np.sqrt(np.mean(error**2, axis=1))
    ratio = (gap[1:] / gap[:-1]).max() if len(gap) > 1 else np.nan
    return xr.Dataset(
        {
            "gap": grid.label(gap, "mV", "RMS of the direct v, less the ripple and the averaged v"),
            "worst_ratio": scalar(ratio, "", "largest ratio of a gap to that at the next lower frequency"),
        }
    )


def _draw_convergence(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(6, 4))
    frequency, gap = results.frequency.values, results.gap.values
    axes.loglog(frequency, gap, "o-", label="measured")
    axes.loglog(frequency, gap[0] * frequency[0] / frequency, "k:", label="1/frequency, the order of eq. 8")
    axes.set_xticks(frequency, [f"{own:g}" for own in frequency])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="frequency (Hz)", ylabel="RMS gap, direct to averaged (mV)")
    axes.legend()
    return figure


def _report_convergence(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        f"RMS gap in mV between the direct and the averaged solution, at A = {setting(results, 'A'):g} mV:",
        results.gap.to_dataframe().reset_index().astype({"frequency": int}),
    ]


BLOCK = Experiment(block, _draw_block, _report_block)
ONSET = Experiment(onset, _draw_onset, _report_onset)
CONVERGENCE = Experiment(convergence, _draw_convergence, _report_convergence)
