"""Opening and redrawing saved results. They are data, so this module does not import Brian2."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from bgbrian import _working_folder
from bgbrian._experiment.results import FORMAT_VERSION
from bgbrian._messages import InputError, reworded, with_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY, RESULTS, UNFINISHED = "summary.json", "results.nc", ".unfinished"


def load_results(folder: str | Path) -> xr.Dataset:
    """The results that a run saved in `folder`."""
    folder = Path(folder).parent if Path(folder).name in (RESULTS, SUMMARY) else Path(folder)
    read_summary(folder)
    with reading(folder / RESULTS), _working_folder.off_import_path():
        return xr.load_dataset(folder / RESULTS, engine="h5netcdf", decode_timedelta=False)


@reworded(with_keywords("plot", "code"))
def plot(results: xr.Dataset, *, code: str | Path | None = None) -> dict[str, "Figure"]:
    """The figures of results from `run` or `load_results`, by name.

    Saved results run no code of their own. `code` names the file of a study's own figure function.
    """
    if "paper" not in getattr(results, "attrs", {}):
        raise InputError(
            "plot draws the results of run or load_results. For a sweep, use xarray's own .plot()."
        )
    with redrawing():
        from bgbrian._experiment import lookup, present

        if code:
            lookup.trust(results, code)
        return dict(present.figures(results))


@contextmanager
def redrawing() -> Iterator[None]:
    """Import the drawing code within this, and draw results that may come from elsewhere."""
    _working_folder.import_without_local_settings()
    try:
        with _working_folder.off_import_path():
            yield
    except InputError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "These results cannot be drawn. They are incomplete, or come from another version of bgbrian "
            f"({type(error).__name__}: {error})."
        ) from error


def read_summary(folder: Path) -> dict[str, Any]:
    if not (folder / SUMMARY).is_file():
        if (folder / UNFINISHED).is_dir():
            raise InputError(f"The run in {folder} is unfinished. Give the same command again to carry on.")
        raise InputError(f"{folder} holds no results: it has no {SUMMARY}.")
    with reading(folder / SUMMARY):
        summary = json.loads((folder / SUMMARY).read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
        if not newer and not {"fingerprint", "files", "request"} <= summary.keys():
            raise KeyError("an entry is missing")
    if newer:
        raise InputError(
            f"{folder} was saved in format {summary['format_version']} by a newer bgbrian. Upgrade first."
        )
    return summary


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each format's library has errors of its own
        raise InputError(f"{path} is damaged or was not written by bgbrian ({error}).") from None
