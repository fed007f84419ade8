"""GPi bursts and the rebounds that they cause without DBS: Figs. 2, 3 and 9."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgbrian.protocols import Pulses, rebound_responses, spike_spectrum
from bgbrian.protocols.meijer._burst_scores import fast_peak_hz
from bgbrian.protocols.meijer._methods import BLUE, inputs_of, suppression_level, trains, unevoked
from bgbrian.protocols.meijer._rest import rebounds_only, response_noun
from bgbrian.protocols.meijer._traces import LINE_STYLES, TIME_LABEL
from bgbrian.study import Experiment, Run, event_times, panels, scalar, setting


def _spectrum_of(times_ms: np.ndarray, duration_ms: float) -> xr.Dataset:
    found = spike_spectrum(times_ms, duration_ms)
    frequency = xr.Variable("frequency", found.frequency_hz, {"units": "Hz"})
    return xr.Dataset(
        {
            "power": xr.DataArray(
                found.power, [frequency], attrs={"units": "Hz", "long_name": "spike-train spectrum"}
            ),
            "asymptote": scalar(found.asymptote, "Hz", "spectrum of a Poisson train of the same rate"),
            "lower": scalar(found.lower, "Hz", "lower 95% limit"),
            "upper": scalar(found.upper, "Hz", "upper 95% limit"),
            "peak": scalar(found.peak_hz, "Hz", "frequency of the highest peak"),
            "fast_peak": scalar(fast_peak_hz(found), "Hz", "frequency of the broad peak above 40 Hz"),
        }
    )


def _draw_spectrum(axes: Axes, results: xr.Dataset, title: str) -> None:
    axes.set(title=title, xlabel="frequency (Hz)", ylabel="power (Hz)")
    if not results.asymptote > 0:
        axes.text(0.5, 0.5, "no spikes", ha="center", transform=axes.transAxes)
        return
    axes.semilogy(results.frequency, results.power, linewidth=0.9)
    axes.axhline(float(results.asymptote), color="k", linestyle="--", linewidth=0.8, label="Poisson level")
    axes.axhline(float(results.lower), color="k", linewidth=0.8, label="95% limits")
    axes.axhline(float(results.upper), color="k", linewidth=0.8)
    axes.legend(loc="upper right", ncols=2)


def spectrum(run: Run) -> xr.Dataset:
    inputs = inputs_of(run)
    return _spectrum_of(inputs.gpi_ms, inputs.duration_ms).assign(
        gpi_spikes=event_times("gpi", inputs.gpi_ms, "GPi spikes"),
        rate=scalar(1e3 * len(inputs.gpi_ms) / inputs.duration_ms, "Hz", "mean firing rate"),
    )


def _draw_gpi(results: xr.Dataset) -> Figure:
    figure, (top, bottom) = panels(2, size=(8, 5), height_ratios=[1, 3])
    top.vlines(results.gpi_spikes, 0, 1, "k", linewidth=0.5)
    top.set(title="A: the start of the GPi train", xlabel=TIME_LABEL, xlim=(0, 5000), yticks=[])
    _draw_spectrum(bottom, results, "B: its spectrum")
    return figure


def _report_gpi(results: xr.Dataset) -> list[str]:
    peak = (
        f"The spectrum peaks at {float(results.peak):g} Hz."
        if results.peak.notnull()
        else "The spectrum has no peak."
    )
    return [f"{results.gpi_spikes.size} spikes at {float(results.rate):.1f} Hz. {peak}"]


def responses(run: Run) -> xr.Dataset:
    inputs, grid = inputs_of(run), run.grid("g_A", "g_pd_max")
    outcome = inputs.simulate(grid)
    counts = inputs.responses(grid, outcome)
    per_g_a = counts.sizes["g_pd_max"]
    strongest = [
        _spectrum_of(spikes, inputs.duration_ms) for spikes in trains(outcome)[per_g_a - 1 :: per_g_a]
    ]
    onset = counts.g_pd_max.where(counts > 0).min("g_pd_max")
    spike_counts = grid.label([len(spikes) for spikes in trains(outcome)], "", "spikes")
    return xr.concat(strongest, counts.g_A, data_vars="all").assign(
        responses=counts,
        spikes=spike_counts,
        extra_spikes=(spike_counts - counts).assign_attrs(
            units="1", long_name="spikes after the first of a response"
        ),
        onset=onset.assign_attrs(
            units=counts.g_pd_max.units, long_name="weakest input that causes a rebound"
        ),
    )


def _draw_responses(results: xr.Dataset) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplot_mosaic("AB;AC")
    for index, g_a in enumerate(results.g_A.values):
        style = LINE_STYLES[index % len(LINE_STYLES)]
        axes["A"].plot(
            results.g_pd_max, results.responses.sel(g_A=g_a), f"o{style}", label=f"g_A = {g_a:g} mS/cm²"
        )
    axes["A"].set(title="A: responses", xlabel="g_PD,max (mS/cm²)", ylabel=f"{response_noun(results)}s")
    axes["A"].legend()
    axes["C"].set_visible(results.g_A.size > 1)
    for letter, g_a in zip("BC", results.g_A.values, strict=False):
        title = f"{letter}: relay cell at g_PD,max = {float(results.g_pd_max[-1]):g}, g_A = {g_a:g}"
        _draw_spectrum(axes[letter], results.sel(g_A=g_a), title)
    return figure


def _report_responses(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results.responses.transpose("g_pd_max", "g_A").to_pandas().rename(columns="g_A = {:g}".format)
    return [f"{response_noun(results).capitalize()}s:", table.rename_axis(columns=None).reset_index()]


def cortical_rate(run: Run) -> xr.Dataset:
    inputs, quiet = inputs_of(run), run.grid()
    without_pulses = rebounds_only(
        run, inputs.responses(quiet, inputs.simulate(quiet, constants={"g_exc": 0}))
    )

    grid, window_ms = run.grid("f_exc", train=range(run["trains"])), run["relay_window"]
    onsets = grid.each(lambda f_exc, train: inputs.onsets(train, 1e3 / f_exc), "f_exc", "train")
    outcome = inputs.simulate(grid, {"s_cortex": [Pulses(own, run["pulse_width"]) for own in onsets]})
    left = [
        unevoked(spikes, own, window_ms=window_ms)
        for spikes, own in zip(trains(outcome), onsets, strict=True)
    ]
    counts = grid.label(
        [len(rebound_responses(own, gap_ms=run["response_gap"])) for own in left], "", "rebound responses"
    )
    covered = [np.diff(own, append=np.inf).clip(max=window_ms).sum() / inputs.duration_ms for own in onsets]
    return xr.Dataset(
        {
            "suppression": suppression_level(counts, without_pulses),
            "responses": counts,
            "covered": grid.label(covered, "", "share of the time inside a pulse's window"),
            "responses_without_pulses": without_pulses,
        }
    )


def _draw_cortical_rate(results: xr.Dataset) -> Figure:
    figure, axes = panels(size=(6.5, 4.2))
    level = results.suppression
    axes.plot(results.f_exc, level.mean("train"), "o-", label=f"mean of {setting(results, 'trains')} trains")
    axes.fill_between(
        results.f_exc, level.min("train"), level.max("train"), color=BLUE, alpha=0.2, label="their range"
    )
    axes.plot(
        results.f_exc, results.covered.mean("train"), "k:", label="hidden inside pulse windows by chance"
    )
    axes.set(xlabel="rate of cortical pulses (Hz)", ylabel="share of rebounds suppressed")
    axes.legend()
    return figure


def _report_cortical_rate(results: xr.Dataset) -> list[str | pd.DataFrame]:
    if not results.responses_without_pulses > 0:
        return ["There are no rebounds without cortical input, so S is undefined."]
    return [results[["suppression", "responses"]].mean("train").to_dataframe().reset_index()]


SPECTRUM = Experiment(spectrum, _draw_gpi, _report_gpi)
RESPONSES = Experiment(responses, _draw_responses, _report_responses)
CORTICAL_RATE = Experiment(cortical_rate, _draw_cortical_rate, _report_cortical_rate)
