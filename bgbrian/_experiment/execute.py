"""A whole run, as the command line and the Python API both make it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import rich.progress
import xarray as xr
from rich.console import Console

from bgbrian._engine.cluster import connected
from bgbrian._engine.runner import Resources
from bgbrian._experiment import folder
from bgbrian._experiment.declared.design import require_room_for_study
from bgbrian._experiment.perform import perform
from bgbrian._experiment.run import Run


def default_folder(runs: Sequence[Run]) -> Path:
    """Named by the settings, so that the same command finds it again and another never does."""
    names = dict.fromkeys([Path(runs[0]._request.paper).stem, runs[0].experiment, folder.fingerprint(runs)])
    return Path("results") / re.sub(r"[^\w.-]", "_", "-".join(names))


def execute(
    runs: Sequence[Run],
    out: Path | None,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    resources = Resources(jobs)
    for run in runs:
        require_room_for_study(run, is_saved=out is not None)
    with connected(scheduler) as client:

        def compute(checkpoints: Path | None) -> xr.Dataset:
            with _progress_bar(progress) as next_bar:
                return perform(
                    runs,
                    lambda: replace(resources, client=client, checkpoints=checkpoints, progress=next_bar()),
                )

        if out is None:
            return compute(None)
        with folder.claimed(out) as unfinished:
            work = unfinished / folder.fingerprint(runs)
            results = compute(work)
            folder.save(results, runs, out, work)
        return results


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[], Callable[[float], None]]]:
    """Gives a function that starts the bar afresh for each sweep. A log gets a line now and then instead."""
    console = Console(stderr=True)
    columns = [*rich.progress.Progress.get_default_columns(), rich.progress.TimeElapsedColumn()]
    with rich.progress.Progress(
        *columns, console=console, transient=True, disable=not (shown and console.is_terminal)
    ) as bar:
        task = bar.add_task("Preparing", total=1)
        sweeps, last_line_s = 0, 0.0

        def update(fraction: float) -> None:
            nonlocal last_line_s
            bar.update(task, completed=fraction)
            now = bar.get_time()
            last_line_s = last_line_s or (now if fraction else 0)
            if shown and bar.disable and fraction and now - last_line_s > 5:
                console.print(f"{bar.tasks[0].description}: {fraction:.0%}", highlight=False)
                last_line_s = now

        def next_bar() -> Callable[[float], None]:
            nonlocal sweeps
            sweeps += 1
            bar.reset(task, description="Simulating" if sweeps == 1 else f"Simulating, part {sweeps}")
            return update

        yield next_bar
