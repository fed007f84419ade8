"""The scores in words: each condition's, or their range where there are many."""

import numpy as np
import pandas as pd
import xarray as xr

from bgbrian._experiment.overview import layout, wording

_MOST_ROWS = 60


def report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    by_axes: dict[tuple, list[str]] = {}
    for name in layout.scores(results):
        by_axes.setdefault(results[name].dims, []).append(name)
    blocks: list[str | pd.DataFrame] = []
    for dims, names in by_axes.items():
        has_trials = results.sizes.get(layout.TRIAL, 1) > 1 and layout.TRIAL in dims
        trials = [layout.TRIAL] if layout.TRIAL in dims else []
        means = results[names].astype(float).mean(trials, keep_attrs=True, skipna=False)
        columns = {name: layout.label(results[name]) for name in names}
        if means[names[0]].size > _MOST_ROWS:
            ranges = {"lowest": means.min(), "highest": means.max()}
            in_words = {end: values.to_pandas().map(wording.number) for end, values in ranges.items()}
            blocks.append(f"Over {means[names[0]].size} conditions, which the CSV files list:")
            blocks.append(pd.DataFrame({"score": columns} | in_words))
            continue
        axes = [str(axis) for axis in dims if axis not in trials]
        frame = means.to_dataframe(axes).reset_index() if axes else means.to_pandas().to_frame().T
        if has_trials:
            blocks.append(f"Mean ± standard deviation over {results.sizes[layout.TRIAL]} trials:")
        for name in names:
            if has_trials:
                spreads = np.ravel(results[name].astype(float).std(layout.TRIAL, ddof=1, skipna=False))
                frame[name] = list(map(wording.mean_and_spread, frame[name], spreads))
            else:
                frame[name] = frame[name].map(wording.number)
        blocks.append(frame.rename(columns=columns | {axis: layout.label(results[axis]) for axis in axes}))
    if undefined := [name for name in layout.scores(results) if results[name].isnull().any()]:
        blocks.append(f"Undefined in some runs, and so without a value there: {', '.join(undefined)}.")
    return blocks
