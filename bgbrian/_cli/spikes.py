"""`bgbrian spikes`, and the options that every command which reads a recording shares."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class _Measure(click.ParamType):
    """A number that may carry one of a few units. A bare number is in the unit whose factor is 1."""

    def __init__(self, name: str, factors: dict[str, float]) -> None:
        self.name, self.factors = name, factors

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        factors = {"": 1.0} | {unit.lower(): factor for unit, factor in self.factors.items()}
        number, unit = re.split(r"(?=[a-z]*$)", str(value).strip().lower(), maxsplit=1)
        try:
            measure = float(number) * factors[unit]
        except (ValueError, KeyError):
            measure = math.nan
        if not math.isfinite(measure):
            self.fail(
                f"'{value}' is not a number, bare or with one of {', '.join(self.factors)}.", param, ctx
            )
        return measure


_RECORDING_OPTIONS = (
    click.option(
        "--unit",
        multiple=True,
        metavar="NAME",
        help="The unit to read from a file with several. Repeat it to merge units, or give 'all'.",
    ),
    click.option("--time-unit", metavar="s|ms|us", help="The unit of the file's times."),
    click.option(
        "--sample-rate",
        type=_Measure("Hz", {"Hz": 1.0, "kHz": 1e3}),
        help="The sampling rate, if the file's times are sample numbers.",
    ),
    click.option(
        "--start",
        "start_ms",
        type=_Measure("time", {"ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}),
        help="The time in the recording that becomes zero, such as 337s. A bare number is in ms.",
    ),
)


def recording_options(function: Command) -> Command:
    """Add `unit`, `time_unit`, `sample_rate` and `start_ms`, ready to pass to `read_spikes`."""
    for option in reversed(_RECORDING_OPTIONS):
        function = option(function)
    return function


@click.command("spikes")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@recording_options
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw raster, intervals and spectrum to this image."
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def command(files: tuple[str, ...], plot: Path | None, as_json: bool, **options: Any) -> None:
    """Describe a recorded spike train: its rate, intervals, bursts and rhythm.

    FILE is text, CSV, .xlsx, .npy, .npz, MATLAB, NWB, HDF5, a Phy or Kilosort folder, or a vendor file
    (.smr, .smrx, .nex, .plx, .nev, .nse, .ntt, .tsq). Several files are merged into one train.
    """
    from bgbrian._spikes import statistics
    from bgbrian._spikes.read import read_spikes_for_command
    from bgbrian._spikes.recording import origin_in_words

    recording = read_spikes_for_command(list(files), **options)
    spectrum = statistics.spectrum_of(recording)
    figures = statistics.describe(recording, spectrum)
    if plot:
        from bgbrian._spikes.figure import draw_recording

        draw_recording(recording, spectrum, plot)
    click.echo(json.dumps(figures, indent=2) if as_json else _report(figures, origin_in_words(recording)))


def _report(figures: dict[str, Any], origin: str) -> str:
    rows = {"read from": "{origin}", "count": "{count} spikes", "span": "{span_s:.3f} s"}
    if figures["start_s"]:
        rows["start"] = "{start_s:.10g} s on the recording's clock"
    if figures["rate_hz"]:
        rows["rate"] = "{rate_hz:.4g} Hz"
    if figures["rate_hz"] and figures["interval_median_ms"] is not None:
        rows["intervals"] = (
            "median {interval_median_ms:.5g} ms, mean {interval_mean_ms:.5g} ms, "
            "from {interval_min_ms:.5g} to {interval_max_ms:.6g} ms"
        )
    if figures["interval_cv"] is not None:
        rows["variation"] = "CV {interval_cv:.2f} (0 if regular, 1 if Poisson)"
    rows["bursts"] = "none"
    if figures["burst_count"]:
        rows["bursts"] = "{burst_count}, of {burst_mean_spikes:.1f} spikes on average, "
        rows["bursts"] += "with {burst_spike_fraction:.0%} of all spikes"
    rows["spectral peak"] = "none"
    if figures["peak_hz"]:
        rows["spectral peak"] = "{peak_hz:.3g} Hz, {peak_over_poisson:.1f} times the Poisson level"
        rows["spectral peak"] += "" if figures["peak_is_significant"] else ", which chance could give"
    return "\n".join(
        [
            figures["name"],
            *(f"  {name:<15}{row.format(**figures, origin=origin)}" for name, row in rows.items()),
        ]
    )
