"""Fits the synthetic GPi train to Fig. 3 of Meijer et al. 2011, then asks how often the window is open.

    python searches/meijer_train.py [--jobs N]

A train is one point of `SHAPES` with one of `SEEDS`. It has the paper's 5 bursts per second, and lasts 40 s.
The fit sees only runs without DBS or cortical input. Its five facts, with 10% for the paper's rough numbers:

1. Rebounds set in near g_PD,max = 0.15: none at 0.13, and some at 0.165.
2. There are about 200 responses, at 0.4 and at 0.5.
3. Responses have several spikes only above 0.35: none does at 0.35, and some do at 0.4.
4. At 0.5 the relay cell's spectrum peaks near 5 Hz,
5. and again around 90 Hz.

The rule: a train fits if it meets all five, or, should none do so, as many as any train does. Of the shapes
that fit with seed 0, the built-in one is that which fits with the most seeds. A tie goes to the most facts
met over all seeds, and then to the least mean relative error in the count and the fast peak.

Only then is R computed, for every train that fits or misses one fact more, at 135 Hz, g_exc = 0.15 and
beta = 1.5. The window is open if at some recruitment S > 0.9, and R > 0.9 in the mean of five cortical
trains. To bound the cost, `NEAR_MISSES` of the second group are drawn at random.

Both tables are kept in `results/`, and are computed again if you delete them.
"""

import itertools
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import pandas as pd

from bgbrian._engine.runner import Resources, simulate
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._experiment.run import Run
from bgbrian._signals.trains import burst_times
from bgbrian._spikes.spectrum import spike_spectrum
from bgbrian.protocols import Playback, rebound_responses
from bgbrian.protocols.meijer._burst_scores import fast_peak_hz
from bgbrian.protocols.meijer._methods import _GPI_STREAM, Inputs, trains

SHAPES = {
    "burst_duty": [0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7],
    "rate_in_burst": [50, 60, 70, 80, 90, 100, 115, 130, 150],
    "burst_jitter": [0.05, 0.1, 0.2],
    "burst_regularity": [2, 4, 8],
}
SEEDS = range(4)
TRAIN = [*SHAPES, "seed"]
STRENGTHS = [0.13, 0.165, 0.35, 0.4, 0.5]
RECRUITMENTS = np.arange(1, 11) / 20
NEAR_MISSES = 100
RESULTS = Path(__file__).with_name("results")


def playbacks(run: Run, table: pd.DataFrame) -> list[Playback]:
    """The trains that `bgbrian meijer` plays with these settings and seeds."""
    return [
        Playback(
            burst_times(
                run["duration"],
                burst_hz=run["burst_rate"],
                period_jitter=train.burst_jitter,
                duty=train.burst_duty,
                rate_in_burst_hz=train.rate_in_burst,
                gamma_shape=train.burst_regularity,
                seed=[train.seed, _GPI_STREAM, 0],
            )
        )
        for train in table.itertuples()
    ]


def without_dbs(run: Run) -> pd.DataFrame:
    table = pd.DataFrame(itertools.product(*SHAPES.values(), SEEDS), columns=TRAIN)
    played = playbacks(run, table)
    for strength in STRENGTHS:
        grid = run.grid(gpi=range(len(table)))
        constants = {"g_pd_max": strength, "recruitment": 0, "g_exc": 0}
        spikes = trains(run.simulate(grid, inputs={"s_PD": played}, constants=constants))
        responses = np.array([len(rebound_responses(one, gap_ms=run["response_gap"])) for one in spikes])
        table[f"responses_{strength}"] = responses
        table[f"extra_{strength}"] = [len(one) for one in spikes] - responses
    spectra = [spike_spectrum(one, run["duration"]) for one in spikes]
    return table.assign(peak=[one.peak_hz for one in spectra], fast_peak=list(map(fast_peak_hz, spectra)))


def facts(table: pd.DataFrame) -> pd.DataFrame:
    def near(column: str, published: float) -> pd.Series:
        return (table[column] - published).abs() <= 0.1 * published

    return pd.DataFrame(
        {
            "onset": (table["responses_0.13"] == 0) & (table["responses_0.165"] > 0),
            "count": near("responses_0.4", 200) & near("responses_0.5", 200),
            "several spikes": (table["extra_0.35"] == 0) & (table["extra_0.4"] > 0),
            "slow peak": near("peak", 5),
            "fast peak": near("fast_peak", 90),
        }
    )


def ranked_shapes(table: pd.DataFrame) -> pd.DataFrame:
    error = (table["responses_0.5"] / 200 - 1).abs() + (table.fast_peak / 90 - 1).abs().fillna(1)
    shapes = table.assign(fits=table.met == table.met.max(), error=error / 2)
    shapes["with_seed_0"] = shapes.fits & (shapes.seed == 0)
    summary = shapes.groupby(list(SHAPES)).agg(
        with_seed_0=("with_seed_0", "any"), seeds=("fits", "sum"), met=("met", "sum"), error=("error", "mean")
    )
    return summary.sort_values(list(summary), ascending=[False, False, False, True])


def windows(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """For each train, the least recruitment with sufficient S, and the best R among those that have it."""
    played, inputs = playbacks(run, table), Inputs(run, Playback([]), run["duration"])
    axes = {"gpi": range(len(table)), "recruitment": RECRUITMENTS}
    quiet, driven = run.grid(**axes), run.grid(**axes, train=range(5))
    outcomes = [
        inputs.simulate(grid, {"s_PD": [played[k] for k in grid["gpi"]]}, constants={"g_exc": g_exc})
        for grid, g_exc in [(quiet, 0), (driven, 0.15)]
    ]
    left = inputs.responses(quiet, outcomes[0]) / table[["responses_0.4"]].to_numpy()
    relay = inputs.relay(driven, outcomes[1]).mean("train").where(1 - left > 0.9)
    return table[[*TRAIN, "met"]].assign(
        s_curve=relay.recruitment.where(relay.notnull()).min("recruitment").values,
        best_relay=relay.max("recruitment").values.round(4),
        relay_at_0_2=inputs.relay(driven, outcomes[1]).mean("train").sel(recruitment=0.2).values.round(4),
    )


def kept(name: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    path = RESULTS / f"meijer_{name}.csv"
    if not path.exists():
        compute().to_csv(path, index=False, float_format="%g")
    return pd.read_csv(path)


@click.command(help=__doc__.splitlines()[0])
@click.option("--jobs", type=click.IntRange(1), help="Cores to use. [default: all]")
def main(jobs: int) -> None:
    run = resolve(Request("meijer", "trace"))[0]._through(lambda sweep: simulate(sweep, Resources(jobs)))
    table = kept("fig_3", lambda: without_dbs(run))
    table["met"] = facts(table).sum(axis=1)
    print(f"Of {len(table)} trains, these many meet each fact:\n{facts(table).sum().to_string()}\n")
    print(f"{table.met.value_counts().sort_index().to_string()}\n")
    print(f"The best shapes:\n{ranked_shapes(table).head().to_string()}\n")

    fits = table.met == table.met.max()
    shuffled = table[table.met >= table.met.max() - 1].sample(frac=1, random_state=0)
    judged = pd.concat([table[fits], shuffled.query("met < met.max()").head(NEAR_MISSES)]).sort_index()
    for met, group in kept("window", lambda: windows(run, judged)).groupby("met"):
        best = group.best_relay
        print(
            f"{met} facts met: the window is open for {(best > 0.9).sum()} of {len(group)} trains. "
            f"The best R with enough S is {best.min():.3f} to {best.max():.3f}, median {best.median():.3f}."
        )


if __name__ == "__main__":
    main()
