"""The main job against plain Brian2 standalone, and NEURON and Arbor if they are installed.

    python benchmarks/meijer.py [--gpi FILE] [--parts peers scaling steps]

Each peer runs at the coarsest step that passes the accuracy check. It takes about ten minutes.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import brian2
import numpy as np
from measuring import Cost, build_and_time, command_cost, hardware, measured, plain_standalone

import bgbrian
from bgbrian._engine.runner import Resources, simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._model.steady import starting_state
from bgbrian.protocols import Playback, Pulses, dbs_times
from bgbrian.protocols.meijer._methods import Inputs, inputs_of

STOCK_STEPS_MS = {
    "euler": [0.025, 0.01, 0.008],
    "rk2": [0.0625, 0.05, 0.04, 0.025],
    "rk4": [0.08, 0.0625, 0.05],
    "exponential_euler": [0.025],
}
NEURON_STEPS_MS = [0.1, 0.08, 0.0625, 0.05, 0.04, 0.025, 0.02, 0.0125]
ARBOR_STEPS_MS = [0.05, 0.025, 0.0125, 0.01, 0.008, 0.00625, 0.005, 0.004, 0.0025]
THINNINGS = (np.s_[:0], np.s_[::5], np.s_[::3])  # the spikes that are dropped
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
        events = {"s_PD = 1": job.inputs.gpi_ms, "s_DBS = 1": job.dbs_ms}
        for action, times in (events | {"s_cortex = 1": onsets, "s_cortex = 0": onsets + 5}).items():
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


def worst_error(trains: Trains, reference: Trains) -> float:
    """The largest distance within which a train has 95% of its reference's spikes."""
    pairs = zip(trains, reference, strict=True)
    errors = [np.abs(exact[:, None] - own).min(axis=1, initial=np.inf) for own, exact in pairs if len(exact)]
    return max(np.quantile(own, 0.95, method="higher") for own in errors)


def accuracy(trains: Trains, reference: Trains) -> tuple[bool, str]:
    """Each spike count within 1%, and 95% of spikes within 0.25 ms."""
    pairs = list(zip(trains, reference, strict=True))
    counts = all(abs(len(own) - len(exact)) <= 0.01 * len(exact) for own, exact in pairs)
    worst = worst_error(trains, reference)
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
    default_dt, small = inputs.run["dt"], population(inputs, FULL_SIZE, 250)
    large = population(inputs, 1024, inputs.duration_ms / 4)
    own = passing_cost("bgbrian", ours, [default_dt], check, reference, large)
    # In turns, and the best of three, so that a busy moment does not pass for the cost of a current.
    models = [check.model, check.model.set(g_A=1.5), check.model.add("potassium_m")]
    costs = np.min([[ours(large, default_dt, model=model)[1] for model in models] for _ in range(3)], axis=0)
    with_a, added = own * costs[1:] / costs[0]
    stock = min(
        passing_cost(f"Brian2 {method}", partial(plain_brian2, method=method), steps, check, reference, small)
        for method, steps in STOCK_STEPS_MS.items()
    )
    print(f"Hot loop, per core: {stock / own:.1f} times the best plain Brian2")
    print(f"With the A-current on: {stock / with_a:.1f} times")
    print(f"One added gated current: {added / own - 1:+.0%}")
    if find_spec("neuron"):
        from meijer_neuron import in_neuron

        cost = passing_cost(
            "NEURON", in_neuron, NEURON_STEPS_MS, check, reference, population(inputs, 256, 2000)
        )
        print(f"Hot loop, per core: {cost / own:.1f} times NEURON")
    if find_spec("arbor"):
        from meijer_arbor import in_arbor

        cost = passing_cost("Arbor", in_arbor, ARBOR_STEPS_MS, check, reference, population(inputs, 256, 500))
        print(f"Hot loop, per core: {cost / own:.1f} times Arbor")
    return stock


def steps(inputs: Inputs) -> None:
    """The default step and the next, on nine trains made from the GPi's, at five strengths."""
    times, end_ms = inputs.gpi_ms, inputs.duration_ms
    courses = [times, np.sort(end_ms - times), 1.25 * times]
    trains = [Playback(np.delete(course, dropped)) for course in courses for dropped in THINNINGS]
    strengths = [0.15, 0.25, 0.4, 0.6, 0.8]
    constants, stimuli = {"g_pd_max": np.tile(strengths, len(trains))}, np.repeat(trains, len(strengths))

    def spikes(dt_ms: float) -> Trains:
        sweep = Sweep(inputs.run.circuit, end_ms, dt_ms, len(stimuli), constants, {"s_PD": stimuli})
        fired = simulate(sweep).spikes["tc"]
        return [fired.of(copy) for copy in range(sweep.copies)]

    reference = spikes(0.01)
    for dt_ms in (inputs.run["dt"], 0.0625):
        worst = worst_error(spikes(dt_ms), reference)
        print(f"{dt_ms} ms: the worst of {len(stimuli)} cases has 95% of its spikes within {worst:.2f} ms")


def scaling(gpi: list[str]) -> float:
    """Print how the whole command scales, and return its time on two cores. It needs an idle machine."""

    def default(jobs: int, *settings: str) -> Cost:
        return command_cost("meijer", *gpi, *(f"--set={one}" for one in settings), cores=jobs)

    for jobs in (1, 2):
        default(jobs, "duration=100")  # compiles
    one, two, fixed_s = default(1), default(2), default(2, "duration=100").wall_s
    print(f"Default command: {two.wall_s:.1f} s on two cores, {one.wall_s:.1f} s on one")
    print(f"Of that, {fixed_s:.1f} s do not depend on the duration. Peak memory: {two.peak_mb:.0f} MB")
    print(f"Two cores: {one.wall_s / two.wall_s:.2f} times as fast as one")
    print(f"  without the fixed part: {(one.wall_s - fixed_s) / (two.wall_s - fixed_s):.2f}")

    gpi = []  # the synthetic train has any length
    default(2, "trains=1", "duration=100")
    base, longer = default(2, "trains=1"), default(2, "trains=1", "duration=400s")
    print(f"Ten times the duration: {(longer.wall_s - fixed_s) / (base.wall_s - fixed_s):.1f} times the time")
    print(f"  without the fixed part, and {longer.peak_mb:.0f} MB", flush=True)
    return two.wall_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gpi", help="a recording; the synthetic train if absent")
    parts = ["peers", "scaling", "steps"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    recordings = [bgbrian.read_spikes(options.gpi)] if options.gpi else []
    (run,) = resolve(Request("meijer", "window", recordings=recordings))
    inputs = inputs_of(run)
    print(hardware())
    whole_s = scaling(["--gpi", options.gpi] if options.gpi else []) if "scaling" in options.parts else None
    if "steps" in options.parts:
        steps(inputs)
    if "peers" in options.parts:
        plain_s = peers(inputs) * FULL_SIZE * inputs.duration_ms
        if whole_s:
            print(
                f"Whole command: {plain_s / whole_s:.0f} times plain Brian2 ({plain_s:.0f} s, extrapolated)"
            )


if __name__ == "__main__":
    main()
