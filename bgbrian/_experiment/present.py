"""Reports, figures and CSV tables, all from saved results alone."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian._experiment import final_weights, overview
from bgbrian._experiment.lookup import experiment_of_results
from bgbrian._experiment.overview import layout
from bgbrian._experiment.results import SPIKE_PREFIX, unstack
from bgbrian._figures import house_style, save_figure
from bgbrian._messages import InputError


def report(results: xr.Dataset) -> str:
    experiment = experiment_of_results(results)
    blocks, notes = [results.attrs["title"]], []
    for point, part in unstack(results):
        blocks += [f"== {_in_words(point)} =="] if point else []
        blocks += map(_as_text, experiment.report(part))
        blocks.append(part.attrs.get("step_check", ""))
        notes += part.attrs["notes"].splitlines()
    return "\n\n".join(filter(None, [*blocks, "\n".join(dict.fromkeys(notes))]))


def figures(results: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file name, less the suffix."""
    experiment = experiment_of_results(results)
    for point, part in unstack(results):
        with house_style():
            drawn = experiment.draw(part)
            named = _named(drawn, results.experiment)
            for figure in named.values():
                _caption(
                    figure,
                    ": ".join(filter(None, [results.attrs["title"], _in_words(point)])),
                    part.attrs["notes"],
                )
        suffix = "".join(f"_{name}={value}" for name, value in point.items())
        yield from ((re.sub(r"[^\w.=+-]", "_", name + suffix), figure) for name, figure in named.items())
    if "outer_axes" in results.attrs:
        with house_style():
            compared = _named(overview.compare(results), "comparison")
            notes = dict.fromkeys(
                note for _, part in unstack(results) for note in part.attrs["notes"].splitlines()
            )
            for figure in compared.values():
                _caption(figure, results.attrs["title"], "\n".join(notes))
        yield from compared.items()


def _named(drawn: Any, experiment: str) -> dict[str, Figure]:
    """A name that is empty or starts with _ follows the experiment's."""
    drawn = drawn if isinstance(drawn, Mapping) else {"": drawn}
    if not all(isinstance(figure, Figure) for figure in drawn.values()):
        raise InputError("A figure function must return a Matplotlib Figure, or a dictionary of them.")
    return {experiment + name if name[:1] in ("", "_") else name: figure for name, figure in drawn.items()}


def write_figures(results: xr.Dataset, folder: Path, file_format: str) -> list[Path]:
    paths = []
    for name, figure in figures(results):
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{name}.{file_format}"
        if path.is_symlink():  # in a received folder, it could point at any of the user's files
            path.unlink()
        paths.append(save_figure(figure, path))
    return paths


def tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    """One tidy table for the variables that share their axes, named after the first of them."""
    groups: dict[Any, list[str]] = {}
    for name, variable in results.data_vars.items():
        is_voltage_trace = "time_ms" in variable.dims and variable.attrs.get("units") == "mV"
        groups.setdefault((frozenset(variable.dims), is_voltage_trace), []).append(str(name))
    found: dict[str, pd.DataFrame] = {}
    outer_axes = set(next(unstack(results))[0])
    study_scores = layout.scores(results)
    for (dims, is_voltage_trace), names in groups.items():
        order = results[names[0]].dims
        if synapse_axes := [str(axis) for axis in order if str(axis).endswith(final_weights.AXIS)]:
            found |= dict(final_weights.weight_tables(results, synapse_axes[0]))
            continue
        frame = (
            results[names].to_dataframe(order).reset_index()
            if dims
            else results[names].to_pandas().to_frame().T
        )
        if "spike" in dims:
            frame = frame.dropna(subset="spike_time").drop(columns="spike").astype({"index": int})
            found["spikes"] = frame.rename(columns={"spike_time": "time_ms"}).rename(
                columns=lambda name: name.removeprefix(SPIKE_PREFIX)
            )
        elif is_voltage_trace and "trace" not in found:
            found["trace"] = frame.dropna(subset=names, how="all")
        else:
            is_scores = dims <= outer_axes or ("study" in results.attrs and names[0] in study_scores)
            found["scores" if is_scores and "scores" not in found else names[0]] = frame
    return found


def _as_text(item: str | pd.DataFrame) -> str:
    return (
        item
        if isinstance(item, str)
        else item.to_string(index=False, na_rep="-", float_format="{:.4g}".format)
    )


def _in_words(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point.items())


def _caption(figure: Figure, title: str, notes: str) -> None:
    figure.suptitle(title, fontweight="bold", parse_math=False)
    if notes:
        wrapped = textwrap.fill(notes.replace("\n", " "), int(16 * figure.get_figwidth()))
        figure.supxlabel(wrapped, fontsize="small", color="0.3", parse_math=False)
