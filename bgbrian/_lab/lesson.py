"""Gathering the cell, its inputs and the page's controls, as `bgbrian meijer trace` would set them up."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._experiment.run import Run
from bgbrian._lab.cell import translate
from bgbrian._messages import notice
from bgbrian._model.files import parse_toml, read_text
from bgbrian._model.model import Model, load_model
from bgbrian._model.units import parse_unit
from bgbrian._shipped_files import PROTOCOLS
from bgbrian._spikes import Recording
from bgbrian.protocols.meijer._methods import inputs_of

_STOCK_CELL = "tc_meijer"
_PAPER_SETTINGS = (
    "sample", "down_start", "g_pd_max", "burst_rate", "pulse_width",
    "relay_window", "response_gap", "sufficient",
)  # fmt: skip
_CONDUCTANCE = parse_unit("mS/cm2")
_PER_AREA = ("i_down", "g_A", "g_pd_max", "g_exc")


def gather(
    model_file: str | None, currents: Sequence[str], recordings: Sequence[Recording]
) -> tuple[str, dict[str, Any]]:
    """The cell's JavaScript, and the data that the page reads."""
    lab = parse_toml("lab.toml", read_text(PROTOCOLS / "teaching" / "lab.toml"))
    controls = lab["controls"]
    assignments = {"duration": lab["duration"]}
    if not recordings:
        assignments["burst_rate"] = _positions(controls["burst_rate"])
    runs = resolve(
        Request(
            "meijer", "trace", assignments, models={"": model_file} if model_file else {},
            currents=[("", current) for current in currents], recordings=recordings,
        )
    )  # fmt: skip
    paper = {name: setting.default for name, setting in runs[0]._entry.settings.items()}
    inputs = [inputs_of(run) for run in runs]
    model = runs[0].circuit.populations["tc"].model

    for name in controls.keys() & paper.keys():
        controls[name].setdefault("default", paper[name])
    settings = {name: paper[name] for name in _PAPER_SETTINGS}
    notes = _fit_to_cell(model, controls, settings)
    notes.insert(0, _describe_gpi(inputs[0].run, len(inputs[0].gpi_ms), inputs[0].duration_ms))
    if recordings:
        del controls["burst_rate"]

    g_a = [value * _CONDUCTANCE.in_si for value in _positions(controls["g_A"])] if "g_A" in controls else []
    cell = translate(
        model, paper["dt"], [percent / 100 for percent in _positions(controls["t_strength"])], g_a
    )
    return cell.code, {
        "cell": cell.data,
        "controls": controls,
        "settings": settings | {"step_duration": lab["step_duration"], "duration": inputs[0].duration_ms},
        "gpiMs": {f"{own.run['burst_rate']:g}": own.gpi_ms.round(6).tolist() for own in inputs},
        "pulsesMs": inputs[0].onsets(0).tolist(),
        "name": " + ".join(Path(file).name for file in [model_file or _STOCK_CELL, *currents]),
        "equations": model.text,
        "isStock": model_file in (None, _STOCK_CELL) and not (currents or recordings),
        "notes": notes,
    }


def _positions(slider: dict[str, Any]) -> list[float]:
    count = round((slider["max"] - slider["min"]) / slider["step"]) + 1
    return np.linspace(slider["min"], slider["max"], count).tolist()


def _fit_to_cell(model: Model, controls: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """Change the controls to suit an edited cell, and say how."""
    notes, stock = [], load_model(_STOCK_CELL)
    # The Terman family of cells has 100 times the capacitance, and would not feel the inputs.
    ratio = float(model.capacitance / stock.capacitance)
    if (scale := 10 ** round(math.log10(ratio))) != 1:
        notes.append(f"Currents and conductances are scaled by {scale:g}, to suit this cell's capacitance.")
        settings["g_pd_max"] *= scale
        for slider in map(controls.__getitem__, _PER_AREA):
            slider |= {
                k: round(slider[k] * scale, 9) for k in slider.keys() & {"min", "max", "step", "default"}
            }

    if "g_A" in model._constants and model._by_name["g_A"].dimensions == _CONDUCTANCE.dimensions:
        slider, own = controls["g_A"], round(model._values["g_A"] / _CONDUCTANCE.in_si, 9)
        if own not in _positions(slider):  # the slider must be able to stand at the cell's own value
            slider["step"] = own / min(max(1, round(own / slider["step"])), len(_positions(slider)) // 2)
            slider["max"] = slider["step"] * (len(_positions(controls["t_strength"])) - 1)
        slider["default"] = own
    else:
        notes.append("This cell has no conductance g_A, so step 2 has no A-current slider.")
        del controls["g_A"]
    for note in notes:
        notice(note)
    return notes


def _describe_gpi(run: Run, spikes: int, duration_ms: float) -> str:
    if not run.recordings:
        return "The GPi input is a synthetic train of bursts, not a recording."
    if not spikes:
        notice(f"The first {duration_ms / 1e3:g} s of the recording hold no spikes. Skip them with --start.")
    names = ", ".join(recording.name for recording in run.recordings)
    return f"The GPi input is the first {duration_ms / 1e3:.3g} s of {names}: {spikes} spikes."
