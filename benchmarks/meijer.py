"""The main job against plain Brian2 standalone, and NEURON if it is installed.

    python benchmarks/meijer.py [--gpi FILE] [--parts peers scaling]

Each peer runs at the coarsest step that passes the accuracy check. It takes about ten minutes.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import brian2
import numpy as np
from measuring import build_and_time, command_cost, hardware, measured, plain_standalone

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.request import Request, resolve
from bgbrian._experiment.run import Run
from bgbrian._model.steady import starting_state
from bgbrian.protocols import Playback, Pulses, dbs_times
from bgbrian.protocols.meijer._methods import Inputs, inputs_of

STOCK_STEPS_MS = {
    "euler": [0.025, 0.02, 0.0125, 0.01],
    "rk2": [0.08, 0.0625, 0.05, 0.04, 0.025],
    "rk4": [0.1, 0.08, 0.0625, 0.05],
    "exponential_euler": [0.025],
}
NEURON_STEPS_MS = [0.1, 0.08, 0.0625, 0.05, 0.04, 0.025, 0.02, 0.0125]
FULL_SIZE, DBS_HZ = 4368, 135


@dataclass(frozen=True)
class Job:
    """Cells that hear the GPi train, DBS at the default frequency, and one cortical train."""

    inputs: Inputs
    recruitment: np.ndarray
    g_exc: np.ndarray
    duration_ms: float

    @property
    def model(self) -> bgbrian.Model:
        return self.inputs.run.circuit.populations["tc"].model

    @property
    def dbs_ms(self) -> np.ndarray:
        return dbs_times(DBS_HZ, self.duration_ms)


Trains = list[np.ndarray]
Simulator = Callable[[Job], tuple[Trains, float]]


def ours(
    job: Job, dt_ms: float, method: str = "staggered", model: bgbrian.Model | None = None
) -> tuple[Trains, float]:
    circuit = job.inputs.run.circuit._with_model("tc", model or job.model)
    stimuli = {
        "s_PD": job.inputs.gpi,
        "s_DBS": Playback(job.dbs_ms),
        "s_cortex": Pulses(job.inputs.onsets(0), 5),
    }
    constants = {"recruitment": job.recruitment, "g_exc": job.g_exc}
    sweep = Sweep(circuit, job.duration_ms, dt_ms, len(job.g_exc), constants, stimuli, method=method)
    simulate(Sweep(**vars(sweep) | {"duration_ms": 1}), Resources(1))  # compiles
    with measured() as cost:
        spikes = simulate(sweep, Resources(1)).spikes["tc"]
    return [spikes.of(copy) for copy in range(sweep.copies)], cost.compiled_s


def plain_brian2(job: Job, method: str, dt_ms: float) -> tuple[Trains, float]:
    """What a careful Brian2 user would write, from the same text."""
    varying = {"recruitment", "g_exc", "s_cortex"}
    lines = [f"{line.name} : {line.unit}" if line.name in varying else line.text for line in job.model._lines]
    with plain_standalone():
        brian2.defaultclock.dt = dt_ms * brian2.ms
        above = "v > v_spike"
        cells = brian2.NeuronGroup(
            len(job.g_exc), "\n".join(lines), method=method, threshold=above, refractory=above
        )
        start = starting_state(job.model._lines, job.model._values)
        cells.set_states({name: float(value) for name, value in start.items()}, units=False)
        cells.recruitment, cells.g_exc = job.recruitment, job.g_exc * brian2.msiemens / brian2.cm**2
        network = brian2.Network(cells, monitor := brian2.SpikeMonitor(cells))
        onsets = job.inputs.onsets(0)
        for times, action in [
            (job.inputs.gpi_ms, "s_PD = 1"), (job.dbs_ms, "s_DBS = 1"), (onsets, "s_cortex = 1"), (onsets + 5, "s_cortex = 0"),
        ]:  # fmt: skip
            # A spike acts at the end of its step, so the step before the nearest edge is the best one.
            steps = np.unique(np.maximum(np.round(times / dt_ms) - 1, 0))
            source = brian2.SpikeGeneratorGroup(1, np.zeros(len(steps), int), steps * dt_ms * brian2.ms)
            synapses = brian2.Synapses(source, cells, on_pre=action)
            synapses.connect()
            network.add(source, synapses)
        network.run(job.duration_ms * brian2.ms, namespace={})
        cost = build_and_time()
        return [
            1e3 * np.asarray(times) + dt_ms / 2 for times in monitor.spike_trains().values()
        ], cost.compiled_s


def accuracy(trains: Trains, reference: Trains) -> tuple[bool, str]:
    """Each spike count within 1%, and 95% of spikes within 0.25 ms."""
    pairs = list(zip(trains, reference, strict=True))
    counts = all(abs(len(own) - len(exact)) <= 0.01 * len(exact) for own, exact in pairs)
    errors = [np.abs(exact[:, None] - own).min(axis=1, initial=np.inf) for own, exact in pairs if len(exact)]
    worst = max(np.quantile(own, 0.95, method="higher") for own in errors)
    found = ", ".join(f"{len(own)}/{len(exact)}" for own, exact in pairs)
    return counts and worst <= 0.25, f"spikes {found}, 95% within {worst:.2f} ms"


def passing_cost(
    name: str, run: Callable, steps: list[float], check: Job, reference: Trains, timed: Job
) -> float:
    """Seconds per cell and simulated ms, at the first step that passes."""
    for dt_ms in steps:
        try:
            passes, found = accuracy(run(check, dt_ms=dt_ms)[0], reference)
        except brian2.core.base.BrianObjectException:
            print(f"{name}: cannot take these equations")
            break
        print(f"{name}, {dt_ms} ms: {found}: {'passes' if passes else 'fails'}", flush=True)
        if passes:
            cost = run(timed, dt_ms=dt_ms)[1] / len(timed.g_exc) / timed.duration_ms
            print(
                f"  {1e6 * cost:.3g} us per cell and ms, {1e9 * cost * dt_ms:.3g} ns per cell and step",
                flush=True,
            )
            return cost
    return np.inf


def population(inputs: Inputs, size: int, duration_ms: float) -> Job:
    return Job(
        inputs, np.resize(np.linspace(0, 1, 21), size), np.resize([0.13, 0.15, 0.17], size), duration_ms
    )


def peers(inputs: Inputs) -> float:
    """Print the hot loops' ratios, and return the best plain Brian2's cost."""
    check = Job(inputs, np.array([0, 0.1]), np.zeros(2), inputs.duration_ms)
    reference, _ = ours(check, 0.01, "rk4")
    default_dt, large, small = (
        inputs.run["dt"],
        population(inputs, 1024, inputs.duration_ms / 2),
        population(inputs, FULL_SIZE, 250),
    )
    own = passing_cost("bgbrian", ours, [default_dt], check, reference, large)
    with_a = ours(large, default_dt, model=check.model.set(g_A=1.5))[1] / 1024 / large.duration_ms
    added = ours(large, default_dt, model=check.model.add("potassium_m"))[1] / 1024 / large.duration_ms
    stock = min(
        passing_cost(f"Brian2 {method}", partial(plain_brian2, method=method), steps, check, reference, small)
        for method, steps in STOCK_STEPS_MS.items()
    )
    print(
        f"Hot loop, per core: {stock / own:.1f} times the best plain Brian2 ({stock / with_a:.1f} with the A-current on)"
    )
    print(f"One added gated current: {added / own - 1:+.0%}")
    if find_spec("neuron"):
        from meijer_neuron import in_neuron

        cost = passing_cost(
            "NEURON", in_neuron, NEURON_STEPS_MS, check, reference, population(inputs, 256, 2000)
        )
        print(f"Hot loop, per core: {cost / own:.1f} times NEURON")
    return stock


def scaling(gpi: list[str], duration_ms: float, stock: float | None) -> None:
    for jobs in (1, 2):
        command_cost("meijer", *gpi, "--jobs", jobs, "--set", "duration=100")  # compiles
    one, two = (command_cost("meijer", *gpi, "--jobs", jobs) for jobs in (1, 2))
    short = command_cost("meijer", *gpi, "--jobs", 2, "--set", "duration=100")
    print(
        f"Default command: {two.wall_s:.1f} s on two cores, {one.wall_s:.1f} s on one; {short.wall_s:.1f} s of it is fixed"
    )
    sweep_ratio = (one.wall_s - short.wall_s) / (two.wall_s - short.wall_s)
    print(
        f"Two cores: {one.wall_s / two.wall_s:.2f} times as fast as one ({sweep_ratio:.2f} without the fixed part)"
    )
    print(f"Peak memory: {two.peak_mb:.0f} MB")
    if stock:
        plain_s = stock * FULL_SIZE * duration_ms
        print(
            f"Whole command: {plain_s / two.wall_s:.0f} times plain Brian2's {plain_s:.0f} s (scaled from 250 ms)"
        )
    base, longer = (
        command_cost("meijer", "--jobs", 2, "--set", "trains=1", "--set", f"duration={ms}")
        for ms in (4e4, 4e5)
    )
    ratio = (longer.wall_s - short.wall_s) / (base.wall_s - short.wall_s)
    print(
        f"Ten times the duration: {ratio:.1f} times the time without the fixed part, {longer.peak_mb:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gpi", help="a recording; the synthetic train if absent")
    parser.add_argument("--parts", nargs="+", choices=["peers", "scaling"], default=["peers", "scaling"])
    options = parser.parse_args()
    recordings = [bgbrian.read_spikes(options.gpi)] if options.gpi else []
    (setup,) = resolve(Request("meijer", "window", recordings=recordings)).setups
    inputs = inputs_of(Run(setup, simulate))
    print(hardware())
    stock = peers(inputs) if "peers" in options.parts else None
    if "scaling" in options.parts:
        scaling(["--gpi", options.gpi] if options.gpi else [], inputs.duration_ms, stock)


if __name__ == "__main__":
    main()
