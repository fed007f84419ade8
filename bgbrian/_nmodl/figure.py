"""The figures of --verify."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bgbrian._figures import house_style, panels
from bgbrian._nmodl.firing import SAMPLE_MS, FiringComparison
from bgbrian._nmodl.verify import DURATIONS_MS, HOLD_MV, STEPS_MV, TAIL_MV, TIMES_MS, TOLERANCE, Comparison


def draw_comparisons(comparisons: Sequence[Comparison], source_name: str) -> Figure:
    """A row for each output: the whole sweep, the start of the step, and the difference."""
    scale = ScalarMappable(Normalize(STEPS_MV[0], STEPS_MV[-1]), colormaps["viridis"])
    after_onset = TIMES_MS - DURATIONS_MS[0]
    in_step = (after_onset > 1e-9) & (after_onset < DURATIONS_MS[1] + 1e-9)
    with house_style():
        figure, rows = panels(len(comparisons), 3, size=(11, 0.8 + 2.5 * len(comparisons)), squeeze=False)
        for comparison, (whole, onset, difference) in zip(comparisons, rows, strict=True):
            percent = 100 * comparison.difference(comparison.neuron)
            for step, colour in enumerate(scale.to_rgba(STEPS_MV)):
                imported, neuron = comparison.imported[step], comparison.neuron[step]
                whole.plot(TIMES_MS, imported, color=colour)
                whole.plot(TIMES_MS, neuron, "k:", linewidth=0.9)
                onset.semilogx(after_onset[in_step], imported[in_step], color=colour)
                onset.semilogx(after_onset[in_step], neuron[in_step], "k:", linewidth=0.9)
                difference.plot(TIMES_MS, percent[step], color=colour)
            for limit in (-100 * TOLERANCE, 100 * TOLERANCE):
                difference.axhline(limit, color="grey", linestyle="--", linewidth=0.8)
            whole.set(xlabel="Time (ms)", ylabel=f"{comparison.name} ({comparison.unit})")
            onset.set(xlabel="Time into the step (ms)")
            difference.set(xlabel="Time (ms)", ylabel="Difference (% of peak)")
        figure.colorbar(scale, ax=rows, label="Step (mV)", aspect=15 * len(comparisons))
        figure.suptitle(
            f"{source_name}: imported (colours) and NEURON (dotted). "
            f"Steps from {HOLD_MV:.0f} mV, and back to {TAIL_MV:.0f} mV.",
            parse_math=False,
        )
    return figure


def draw_firing(comparisons: Sequence[FiringComparison], source_name: str) -> Figure:
    """A row for each step of current."""
    with house_style():
        figure, rows = panels(len(comparisons), 1, size=(11, 0.8 + 2.2 * len(comparisons)), squeeze=False)
        for comparison, (axes,) in zip(comparisons, rows, strict=True):
            step, imported, neuron = comparison.step, comparison.imported[-1], comparison.neuron[-1]
            times_ms = SAMPLE_MS * np.arange(len(neuron.v_mv))
            axes.axvspan(step.onset_ms, step.offset_ms, color="0.93")
            axes.plot(times_ms, imported.v_mv)
            axes.plot(times_ms, neuron.v_mv, "k:", linewidth=0.9)
            title = f"{step.density:.3g} µA/cm², at a step of {imported.dt_ms:g} ms"
            axes.set(title=title, xlabel="Time (ms)", ylabel="v (mV)")
        figure.suptitle(f"{source_name}: imported (colour) and NEURON (dotted)", parse_math=False)
    return figure
