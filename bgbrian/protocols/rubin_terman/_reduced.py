"""The reduced TC cell in its phase plane (Figs. 12-16). The paper's w is the model's r."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.analysis import starting_state
from bgbrian.protocols import Pulses, dbs_times, effectiveness
from bgbrian.protocols.rubin_terman._dbs import NO_PULSES
from bgbrian.protocols.rubin_terman._methods import BLUE, VERMILION
from bgbrian.protocols.rubin_terman._notes import pacemaker_note
from bgbrian.protocols.rubin_terman._nullclines import draw_plane, gate_nullcline, in_si, v_nullclines
from bgbrian.protocols.rubin_terman._traces import TIME_LABEL, named
from bgbrian.study import Experiment, Grid, Outcome, Probe, Run, panels, time_coord

_PROBES = {name: Probe(name) for name in ("v", "r", "s_gpi", "I_app")}


def _square_wave(period: float, width: float, amplitude: float, duration: float) -> Pulses:
    """Eqs. 2 and 9: each pulse ends at half a period."""
    return Pulses(
        dbs_times(1e3 / period, duration, on_ms=max(period / 2 - width, 0)), width, amplitude=amplitude
    )


def _paths(grid: Grid, outcome: Outcome, prefix: str) -> dict[str, xr.DataArray]:
    time = time_coord(outcome.time_ms)
    return {
        f"{prefix}v_tc": grid.label(
            1e3 * outcome.traces["v"][:, 0], "mV", "membrane potential", time_ms=time
        ),
        f"{prefix}w": grid.label(
            outcome.traces["r"][:, 0], "", "availability of the T-current", time_ms=time
        ),
    }


def _planes(run: Run) -> dict[str, xr.DataArray]:
    model = run.circuit.populations["tc"].model
    held, tested = run.grid("s_held", "i_held"), run.grid("i_tested", "g_syn")
    values = {"s_gpi": held["s_held"], "I_app": in_si(run, held, "i_held", "I_app")}
    inputs = {"g_gpi": in_si(run, tested, "g_syn", "g_gpi"), "I_app": in_si(run, tested, "i_tested", "I_app")}
    # The left knee: from that w up, nothing stops v on its way to the spike threshold.
    below_threshold = v_nullclines(model, "r", tested, inputs).sel(
        v=slice(1e3 * float(model.constants["v_spike"]))
    )
    return {
        "w_nullcline": gate_nullcline(model, "r"),
        "v_nullcline": v_nullclines(model, "r", held, values),
        "threshold": below_threshold.max("v").assign_attrs(units="1", long_name="least w for a response"),
    }


def _examples(run: Run) -> dict[str, xr.DataArray]:
    """Fig. 12A: a kick under the middle inhibition. Fig. 13B: each held input in turn, under the most."""
    model, grid = run.circuit.populations["tc"].model, run.grid(example=["kick", "inputs"])
    levels = run["s_held"][[len(run["s_held"]) // 2, -1]]
    rest = starting_state(model, {"s_gpi": levels})
    currents = run.as_constant("I_app", "i_held")
    onsets = np.linspace(0, run["duration"], len(currents), endpoint=False)
    pulses = [Pulses([t], run["held_width"], amplitude=i) for t, i in zip(onsets, currents, strict=True)]
    outcome = run.simulate(
        grid,
        constants={"s_gpi": levels},
        inputs={"I_app": [NO_PULSES, sum(pulses[1:], pulses[0])], "s_gpi": NO_PULSES},
        initial={"v": [1e-3 * run["kick_to"], rest["v"][1]], "r": rest["r"]},
        probes=_PROBES,
        sample_ms=run["sample"],
    )
    return _paths(grid, outcome, "example_")


def reduced(run: Run) -> xr.Dataset:
    if not run.circuit.has("s_gpi"):
        raise InputError("This experiment needs a cell 'tc' with the current gpi_prescribed added.")
    run.notes.append("The paper gives no constants for this cell, nor the levels of s: these are OUR OWN.")
    pacemaker_note(run)
    model, grid, duration = (
        run.circuit.populations["tc"].model,
        run.grid("drive", "inhibition"),
        run["duration"],
    )
    ratio = run.unit_ratio("i_cortex", "I_app")
    cortex = grid.each(
        lambda period, width, current: _square_wave(period, width, ratio * current, duration),
        *("pulse_period", "pulse_width", "i_cortex"),
    )
    bursts = grid.each(
        lambda s: _square_wave(run["burst_period"], run["burst_width"], s, duration), "s_burst"
    )
    outcome = run.simulate(
        grid, inputs={"I_app": cortex, "s_gpi": bursts}, probes=_PROBES, sample_ms=run["sample"]
    )
    scores = [
        effectiveness(outcome.spikes["tc"].of(row), own.onsets_ms, window_ms=run["relay_window"])
        for row, own in enumerate(cortex)
    ]
    corners = run.grid("drive", "inhibition", burst=[0, 1], pulse=[0, 1])
    values = {
        "s_gpi": corners["s_gpi"] + corners["burst"] * corners["s_burst"],
        "I_app": float(model.constants["I_app"])
        + corners["pulse"] * in_si(run, corners, "i_cortex", "I_app"),
    }
    time = time_coord(outcome.time_ms)
    during = {
        "answered": grid.label(scores, "%", "pulses that get a response"),
        "s": grid.label(outcome.traces["s_gpi"][:, 0], "", "inhibition", time_ms=time),
        "input": grid.label(outcome.traces["I_app"][:, 0], "pA/um2", "cortical input", time_ms=time),
        "path_nullcline": v_nullclines(model, "r", corners, values),
    }
    return xr.Dataset(_paths(grid, outcome, "") | during | _planes(run) | _examples(run))


def _draw_planes(results: xr.Dataset) -> Figure:
    figure, ((kick, by_s, by_input), (threshold, inputs, spare)) = panels(2, 3, size=(12, 7))
    levels, currents, gate = results.s_held.values, results.i_held.values, results.w_nullcline
    middle, least = levels[len(levels) // 2], results.v_nullcline.sel(i_held=currents[0])
    by_current = {f"I = {i:g} pA/µm²": results.v_nullcline.sel(s_held=levels[-1], i_held=i) for i in currents}
    draw_plane(kick, gate, {"v-nullcline": least.sel(s_held=middle)}, "w", f"12A: a kick, s = {middle:g}")
    draw_plane(
        by_s, gate, {f"s = {s:g}": least.sel(s_held=s) for s in levels}, "w", f"12B: I = {currents[0]:g}"
    )
    draw_plane(by_input, gate, by_current, "w", f"12C: s = {levels[-1]:g}")
    draw_plane(inputs, gate, by_current, "w", f"13B: each input in turn, s = {levels[-1]:g}")
    for axes, name in [(kick, "kick"), (inputs, "inputs")]:
        own = results.sel(example=name)
        axes.plot(own.example_v_tc, own.example_w, "k", label="trajectory")
    for axes in (kick, by_s, by_input, inputs):
        axes.set(xlim=(-95, -5), ylim=(0.001, 0.6))
        axes.legend(fontsize="small", loc="upper center")
    for current in results.i_tested.values:
        threshold.plot(
            results.g_syn, results.threshold.sel(i_tested=current), label=f"I = {current:g} pA/µm²"
        )
    threshold.set(title="13A: threshold", xlabel="inhibition (nS/µm²)", ylabel="least w for a response")
    threshold.legend(fontsize="small")
    spare.set_axis_off()
    return figure


def _draw_drive(results: xr.Dataset) -> Figure:
    count = results.sizes["inhibition"]
    figure, table = panels(count, 3, size=(13, 1 + 2.4 * count), squeeze=False, width_ratios=[3, 2, 2])
    for (voltage, gate, plane), name in zip(table, results.inhibition.values, strict=True):
        own = results.sel(inhibition=name)
        voltage.plot(own.time_ms, own.v_tc, "k", linewidth=0.8)
        voltage.plot(own.time_ms, -95 + 6 * (own.input > own.input.min()), color=VERMILION, label="cortex")
        voltage.plot(own.time_ms, 10 * own.s - 10, "--", color=BLUE, label="s (0 to 1)")
        voltage.set(title=f"{named(name)}, input {own.drive.item()}", xlabel=TIME_LABEL, ylabel="v (mV)")
        voltage.set_ylim(-100, 20)
        voltage.legend(fontsize="small", ncols=2, loc="upper right")
        gate.plot(own.time_ms, own.w, "k")
        gate.set(xlabel=TIME_LABEL, ylabel="w")
        curves = {
            f"{'burst, ' * burst}input {'on' if pulse else 'off'}": own.path_nullcline.sel(
                burst=burst, pulse=pulse
            )
            for burst in range(1 + int(np.ptp(own.s.values) > 0))
            for pulse in (0, 1)
        }
        draw_plane(plane, own.w_nullcline, curves, "w", "")
        plane.plot(own.v_tc, own.w, "k", linewidth=0.6)
        plane.set_ylim(0.0005, 1.6 * float(own.w.max()))
        plane.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw(results: xr.Dataset) -> dict[str, Figure]:
    drives = {f"reduced_input_{name}": _draw_drive(results.sel(drive=name)) for name in results.drive.values}
    return {"reduced": _draw_planes(results)} | drives


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    table = results.answered.to_pandas().reset_index()
    return ["Percentage of cortical pulses that the reduced cell answers:", table]


REDUCED = Experiment(reduced, _draw, _report)
