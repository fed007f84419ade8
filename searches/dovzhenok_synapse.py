"""Searches what Dovzhenok & Rubchinsky 2012 leave open for a reading that gives their Figs. 2 and 3.

    python searches/dovzhenok_synapse.py [--jobs N]

The paper prints no constants for the synapse from the STN to the feedback cell but its conductance,
contradicts itself on whether dopamine scales it, and gives no starting state. A reading is one choice of all
of these, from `SYNAPSES`, `GATES`, `STARTS` and `SCALINGS`.

The rule:

1. Fig. 2B: there is tremor at s1 = s2 = 1, within 10% of 6 to 7.5 Hz, the paper's two figures for it.
2. Fig. 2A: SNR1 is below 1 at s1 = s2 = 1.5. Fig. 3: there is tremor at s1 = 1, s2 = 1.1.
   The lesions of Fig. 2C and D cut the loop, so the synapse cannot change the STN in them.
3. Fig. 3, with s1 in steps of 0.1: SNR1 is below 1 from s1 = 1.8 on, and a tremor once lost does not return.
4. The readings left are ranked by how far the tremor lasts in s1, then by their lowest SNR1 up to there.
   To bound the cost, steps 2 and 3 each take the first `MOST_CARRIED`, by SNR1 at s1 = s2 = 1.

The first `JUDGED` readings, and the shipped one, are then judged by figures that played no part above:

- Fig. 4 holds if tremor is more common where s1 and s2 are both below 1.5 than where neither is,
  and SNR1 falls with each of them (Spearman's correlation is negative).
- Fig. 7 holds if there is a stripe of slope 1: tremor at more than half of the other points on the diagonal
  through the paper's delays, within 10 ms of them, and at fewer than half of the points off it.

A reading replaces the shipped one only if both hold. Each step's table is kept in `results/`, and is
computed again if you delete it.

Two further checks were chosen after those results were seen. They are evidence, and no part of the rule:

- Fig. 8 lowers the synapse's conductance from 0.5 to 0.46 and gives no reason. Each judged reading is run
  with the relay cell as feedback, at conductances around that one.
- The five printed conductances are given to the five synapses in every order, with the shipped reading.
"""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

from bgbrian._engine.runner import Resources, simulate
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian.protocols.dovzhenok._methods import tremor_over

SYNAPSES = {
    "alpha": [1, 2, 5],
    "beta": [
        *[0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11],
        *[0.12, 0.14, 0.16, 0.18, 0.2, 0.25, 0.3, 0.4, 0.6, 1],
    ],
    "E": [-100, -90, -85, -80, -75, -70],
}
# Table 1's two sigmoids, each with both of its thresholds
GATES = {
    "stn": {"theta_g": 30, "theta_H": -39, "sigma_H": 8},
    "stn_low": {"theta_g": 20, "theta_H": -39, "sigma_H": 8},
    "gpe": {"theta_g": 20, "theta_H": -57, "sigma_H": 2},
    "gpe_high": {"theta_g": 30, "theta_H": -57, "sigma_H": 2},
}
STARTS = {"low": {}, "settled": {"stn.Ca": 0.28, "gpe.Ca": 0.08}}
SCALINGS = ["none", "s1", "s2"]
SHIPPED = {"alpha": 2, "beta": 0.08, "E": -85, "gate": "gpe", "start": "low", "scaling": "none"}
READING = list(SHIPPED)
MOST_CARRIED, JUDGED = 240, 7
FREQUENCY_HZ = (0.9 * 6, 1.1 * 7.5)
CONDUCTANCES = ["g_gpe_stn", "g_stn_gpe", "g_stn_feedback", "g_feedback_stn", "g_feedback_gpe"]
RESULTS = Path(__file__).with_name("results")


def product(**axes: object) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))


def scored(
    readings: pd.DataFrame, conditions: pd.DataFrame, jobs: int, feedback: str = "simple"
) -> pd.DataFrame:
    """Each reading in each condition, by the package's own scores."""
    (run,) = resolve(Request("dovzhenok", "trace", {"feedback": feedback}))
    run = run._through(lambda sweep: simulate(sweep, Resources(jobs)))
    parts = []
    for (gate, start), rows in readings[READING].merge(conditions, how="cross").groupby(["gate", "start"]):
        grid = run.grid(row=range(len(rows)))
        for name, values in ({name: rows[name].to_numpy() for name in SYNAPSES} | GATES[gate]).items():
            grid.table[f"{name}_stn_feedback"] = values
        for name in conditions:
            grid.table[name] = rows[name].to_numpy()
        dopamine = np.select([rows.scaling == level for level in ("s1", "s2")], [grid["s1"], grid["s2"]], 1)
        scores = tremor_over(run, grid, {"g_stn_feedback": 2 - dopamine}, initial=STARTS[start])
        parts.append(rows.assign(**{name: scores[name].values for name in ("snr1", "peak", "tremor")}))
    return pd.concat(parts).round(3)


def kept(name: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    path = RESULTS / f"dovzhenok_{name}.csv"
    if not path.exists():
        compute().to_csv(path, index=False, float_format="%g")
    return pd.read_csv(path)


def follows_fig_3(curve: pd.DataFrame) -> pd.Series:
    """`curve` begins at s1 = 1, where there is tremor."""
    curve = curve.sort_values("s1")
    unbroken = curve[curve.tremor.cummin() == 1]
    fits = len(unbroken) == curve.tremor.sum() and (curve.snr1[curve.s1 >= 1.8] < 1).all()
    return pd.Series({"fits": fits, "lasts_to": unbroken.s1.max(), "lowest_snr1": unbroken.snr1.min()})


def search(score: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """The readings that give Figs. 2 and 3, the best first."""
    everything = product(**SYNAPSES, gate=GATES, start=STARTS, scaling=["none"])
    first = kept("fig_2b", lambda: score(everything, product(s1=[1], s2=[1])))
    trembling = first[(first.tremor == 1) & first.peak.between(*FREQUENCY_HZ)]
    print(f"Fig. 2B: {len(trembling)} of {len(first)} synapses and starts")

    carried = trembling.nlargest(MOST_CARRIED, "snr1")[READING].drop(columns="scaling")
    carried = carried.merge(product(scaling=SCALINGS), how="cross")
    second = kept("fig_2a", lambda: score(carried, pd.DataFrame({"s1": [1.5, 1], "s2": [1.5, 1.1]})))
    normal = second[(second.s1 == 1.5) & (second.snr1 < 1)][READING]
    curve_starts = carried.merge(normal).merge(second[(second.s1 == 1) & (second.tremor == 1)])
    print(f"Fig. 2A and the start of Fig. 3: {len(curve_starts)} of {len(carried)} readings")

    curve_starts = curve_starts.head(MOST_CARRIED)
    third = kept("fig_3", lambda: score(curve_starts, product(s1=np.arange(11, 21) / 10, s2=[1.1])))
    curves = pd.concat([curve_starts, third]).groupby(READING)[["s1", "snr1", "tremor"]].apply(follows_fig_3)
    fitting = curves[curves.fits].sort_values(["lasts_to", "lowest_snr1"], ascending=False)
    print(f"Fig. 3: {len(fitting)} of {len(curves)} readings")
    return fitting.drop(columns="fits").reset_index()


def by_fig_4(plane: pd.DataFrame) -> pd.Series:
    low = plane.tremor[(plane.s1 < 1.5) & (plane.s2 < 1.5)].mean()
    high = plane.tremor[(plane.s1 >= 1.5) & (plane.s2 >= 1.5)].mean()
    trends = {f"trend_{name}": plane.snr1.corr(plane[name], "spearman") for name in ("s1", "s2")}
    return pd.Series({"low": low, "high": high, **trends, "fig_4": low > high and max(trends.values()) < 0})


def by_fig_7(plane: pd.DataFrame) -> pd.Series:
    diagonal = plane.tau_g - plane.tau_s == 20
    on, off = plane.tremor[diagonal & (plane.tau_s != 30)].mean(), plane.tremor[~diagonal].mean()
    return pd.Series({"on_diagonal": on, "off_diagonal": off, "fig_7": on > 0.5 > off})


def judge(readings: pd.DataFrame, score: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    levels = np.arange(10, 20) / 10
    dopamine = kept("fig_4", lambda: score(readings, product(s1=levels, s2=levels)))
    delays = kept("fig_7", lambda: score(readings, product(tau_s=range(20, 41, 2), tau_g=range(40, 61, 2))))
    for table, verdict in [(dopamine, by_fig_4), (delays, by_fig_7)]:
        measured = [name for name in table if name not in READING]
        readings = readings.merge(table.groupby(READING)[measured].apply(verdict).reset_index())
    return readings


def by_fig_8(readings: pd.DataFrame, score: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """SNR1 of each reading at each conductance."""
    conductances = product(g_stn_feedback=np.arange(42, 51) / 100)
    table = kept("fig_8", lambda: score(readings, conductances, feedback="tc"))
    return table.pivot(index=READING, columns="g_stn_feedback", values="snr1")


def trembling_orders(score: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    circuit = resolve(Request("dovzhenok", "trace"))[0].circuit
    printed = [circuit.constant(name).value for name in CONDUCTANCES]
    orders = pd.DataFrame(itertools.permutations(printed), columns=CONDUCTANCES)
    table = kept("orders", lambda: score(pd.DataFrame([SHIPPED]), orders))
    return table[table.tremor == 1][[*CONDUCTANCES, "snr1", "peak"]]


@click.command(help=__doc__.splitlines()[0])
@click.option("--jobs", type=click.IntRange(1), help="Cores to use. [default: all]")
def main(jobs: int) -> None:
    score = partial(scored, jobs=jobs)
    finalists = pd.concat([search(score).head(JUDGED), pd.DataFrame([SHIPPED])]).drop_duplicates(READING)
    print(judge(finalists, score).round(2).to_string(index=False))
    print(f"Fig. 8:\n{by_fig_8(finalists, score).round(1).to_string()}")
    print(f"The orders of the conductances that tremble:\n{trembling_orders(score).to_string(index=False)}")


if __name__ == "__main__":
    main()
