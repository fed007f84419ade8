"""Networks of spike-triggered synapses on one core, against the same written by hand in Brian2 standalone.

    python benchmarks/spiking_networks.py [NAME ...]

CUBA and COBAHH have the sizes and constants of benchmarks 2 and 3 of Brette et al. 2007. In the STDP networks
1,000 Poisson inputs at 15 Hz drive one cell, or a hundred. Both simulators get the same wiring and starts.

Accuracy is the share of spikes at the start of a run that lie within 0.1 ms of Brian2's at a hundredth of
its step. For that, Poisson inputs are replaced by one drawn set of trains.
"""

import sys
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import brian2
import numpy as np
from brian2 import Hz, ms
from measuring import build_and_time, hardware, in_turns, measured, plain_standalone

import bgbrian

STEP_MS, OUR_STEPS_MS, CLOSE_MS, TURNS = 0.1, (0.1, 0.2, 0.4), 0.1, 3
INPUTS, INPUT_HZ = 1000, 15


@dataclass(frozen=True)
class Network:
    """`pathways` gives the keys of each projection: from the first 80% of the cells, and from the rest.

    With `synapse`, there is one projection from the Poisson inputs instead.
    """

    cell: str
    size: int
    duration_ms: float
    compared_ms: float
    method: str
    pathways: list[dict[str, str]]
    starts: dict[str, tuple[float, float]]  # the range of each state, in SI units
    threshold: str
    reset: str = ""
    refractory_ms: float = 0
    synapse: str = ""
    inputs_each: int = 80
    units: dict[str, str] = field(default_factory=lambda: {"v": "volt"})


CUBA = Network(
    """
    dv/dt = (drive_e + drive_i - 49*mV - v)/(20*ms) : volt (unless refractory)
    ddrive_e/dt = -drive_e/(5*ms) : volt
    ddrive_i/dt = -drive_i/(10*ms) : volt
    """,
    *(4000, 10_000, 50, "exact"),
    [{"on_pre": "drive_e_post += 1.62*mV"}, {"on_pre": "drive_i_post -= 9*mV"}],
    {"v": (-0.06, -0.05)},
    *("-50*mV", "-60*mV", 5),
)
COBAHH = Network(
    """
    dv/dt = (10*nS*(-60*mV - v) - g_e*v - g_i*(v + 80*mV) - I_Na - I_K)/(200*pF) : volt
    I_Na = 20*uS*m**3*h*(v - 50*mV) : amp
    I_K = 6*uS*n**4*(v + 90*mV) : amp
    u = v/mV + 63 : 1
    dm/dt = (1.28/exprel((13 - u)/4)*(1 - m) - 1.4/exprel((u - 40)/5)*m)/ms : 1
    dh/dt = (0.128*exp((17 - u)/18)*(1 - h) - 4/(1 + exp((40 - u)/5))*h)/ms : 1
    dn/dt = (0.16/exprel((15 - u)/5)*(1 - n) - 0.5*exp((10 - u)/40)*n)/ms : 1
    dg_e/dt = -g_e/(5*ms) : siemens
    dg_i/dt = -g_i/(10*ms) : siemens
    """,
    *(4000, 1000, 15, "exponential_euler"),
    [{"on_pre": "g_e_post += 6*nS"}, {"on_pre": "g_i_post += 67*nS"}],
    {"v": (-0.075, -0.055), "g_e": (2e-8, 6e-8), "g_i": (0, 4e-7), "m": (0, 0), "h": (1, 1), "n": (0, 0)},
    *("-20*mV", "", 3),
    units={"v": "volt", "g_e": "siemens", "g_i": "siemens"},
)
STDP = Network(
    "dv/dt = (-74*mV - v - drive*v)/(10*ms) : volt\nddrive/dt = -drive/(5*ms) : 1",
    *(1, 100_000, 300, "euler"),
    [
        {
            "on_pre": "drive_post += 0.01*weight\nearly += 0.01\nweight = clip(weight - late, 0, 1)",
            "on_post": "late += 0.0105\nweight = clip(weight + early, 0, 1)",
        }
    ],
    {"v": (-0.07, -0.06)},
    *("-54*mV", "-60*mV"),
    synapse="dearly/dt = -early/(20*ms) : 1 (event-driven)\ndlate/dt = -late/(20*ms) : 1 (event-driven)",
)
NETWORKS = {
    "CUBA": CUBA,
    "COBAHH": COBAHH,
    "STDP": STDP,
    "STDP100": replace(STDP, size=100, duration_ms=10_000),
}


def drawn(network: Network) -> tuple[list[np.ndarray], dict[str, np.ndarray], list[np.ndarray]]:
    """Each projection's table of source, target and weight, the starts, and trains for the inputs."""
    random = np.random.default_rng(0)
    starts = {name: random.uniform(*limits, network.size) for name, limits in network.starts.items()}
    if network.synapse:
        targets, sources = np.divmod(np.arange(network.size * INPUTS), INPUTS)
        counts = random.poisson(1e-3 * INPUT_HZ * network.compared_ms, INPUTS)
        bins = np.arange(1, network.compared_ms / STEP_MS - 1, 2)  # Brian2 takes one spike in a step at most
        trains = [
            STEP_MS * (np.sort(random.choice(bins, n, replace=False)) + random.random(n)) for n in counts
        ]
        return [np.column_stack([sources, targets, random.random(len(sources))])], starts, trains
    pairs = np.unique(random.integers(network.size, size=(network.size * network.inputs_each, 2)), axis=0)
    table, is_excitatory = np.column_stack([pairs, np.ones(len(pairs))]), pairs[:, 0] < 0.8 * network.size
    return [table[is_excitatory], table[~is_excitatory]], starts, []


def write_circuit(network: Network, folder: Path, *, played: bool) -> Path:
    tables, starts, trains = drawn(network)
    lines = [network.cell, f"v_spike = {network.threshold} : volt"]
    lines += [f"v_after_spike = {network.reset} : volt"] * bool(network.reset)
    lines += [f"refractory_period = {network.refractory_ms}*ms : second"] * bool(network.refractory_ms)
    lines += [f"{name}_initial : {network.units.get(name, 1)}" for name in starts]
    (folder / "cell.eqs").write_text("\n".join(lines))
    (folder / "synapse.eqs").write_text(network.synapse)
    entries = ["[populations.cells]", 'model = "cell.eqs"', f"size = {network.size}"]
    entries += [f"set.{name}_initial = {values.round(12).tolist()}" for name, values in starts.items()]
    if network.synapse:
        poisson = f'model = "poisson"\nsize = {INPUTS}\nset.rate = {INPUT_HZ}'
        entries += [
            "[populations.inputs]",
            f"spikes = {[each.tolist() for each in trains]}" if played else poisson,
        ]
    for number, (table, keys) in enumerate(zip(tables, network.pathways, strict=True)):
        np.savetxt(folder / f"{number}.csv", table, "%.12g", ",", header="source,target,weight", comments="")
        entries += [f"[projections.p{number}]", 'target = "cells"', f'hears.file = "{number}.csv"']
        entries += ['source = "inputs"\nsynapse = "synapse.eqs"' if network.synapse else 'source = "cells"']
        entries += [f'{key} = """{code}"""' for key, code in keys.items()]
    (folder / "circuit.toml").write_text("\n".join(entries))
    return folder / "circuit.toml"


def our_spikes(circuit: Path, duration_ms: float, dt_ms: float) -> list[np.ndarray]:
    results = bgbrian.sweep(circuit, duration_ms=duration_ms, dt_ms=dt_ms, jobs=1)
    return [row[~np.isnan(row)] for row in results.spike_time.values[results.population.values == "cells"]]


def our_cost(circuit: Path, duration_ms: float, dt_ms: float) -> float:
    """Like Brian2's script, the study keeps the cells' spikes and not the inputs'."""
    study = circuit.with_name("study.toml")
    study.write_text('circuit = "circuit.toml"\nspikes = false\nscores.rate = { rate = "cells" }')
    with measured() as cost:
        bgbrian.run(study, set={"duration": duration_ms, "dt": dt_ms}, jobs=1)
    return cost.compiled_s


def build_plain(network: Network, duration_ms: float, dt_ms: float, *, played: bool) -> brian2.SpikeMonitor:
    """On the standalone device. The project is built, and has run once."""
    tables, starts, trains = drawn(network)
    brian2.defaultclock.dt = dt_ms * ms
    cells = brian2.NeuronGroup(
        network.size,
        network.cell,
        network.method,
        threshold=f"v > {network.threshold}",
        reset=f"v = {network.reset}" if network.reset else None,
        refractory=network.refractory_ms * ms if network.refractory_ms else False,
    )
    cells.set_states(starts, units=False)
    source = brian2.PoissonGroup(INPUTS, INPUT_HZ * Hz) if network.synapse and not played else cells
    if network.synapse and played:
        indices = np.repeat(np.arange(INPUTS), list(map(len, trains)))
        source = brian2.SpikeGeneratorGroup(INPUTS, indices, np.concatenate(trains) * ms)
    objects = brian2.Network({cells, source}, spikes := brian2.SpikeMonitor(cells))
    for table, keys in zip(tables, network.pathways, strict=True):
        table = table[np.argsort(table[:, 0], kind="stable")]
        synapses = brian2.Synapses(
            source, cells, f"weight : 1\n{network.synapse}" if network.synapse else "", **keys
        )
        synapses.connect(i=table[:, 0].astype(int), j=table[:, 1].astype(int))
        if network.synapse:
            synapses.weight = table[:, 2]
        objects.add(synapses)
    objects.run(duration_ms * ms, namespace={})
    build_and_time()
    return spikes


def plain_spikes(network: Network, dt_ms: float) -> list[np.ndarray]:
    """Brian2 gives a spike the time at which its step begins, so half a step is added."""
    with plain_standalone():
        trains = build_plain(network, network.compared_ms, dt_ms, played=True).spike_trains()
        return [train / ms + dt_ms / 2 for train in trains.values()]


def share_close(trains: list[np.ndarray], exact: list[np.ndarray]) -> float:
    gaps = [
        np.abs(np.append(train, np.inf) - time).min()
        for train, times in zip(trains, exact, strict=True)
        for time in times
    ]
    return float(np.mean(np.array(gaps) <= CLOSE_MS))


def compare(name: str, folder: Path) -> None:
    network = NETWORKS[name]
    exact, circuit = plain_spikes(network, STEP_MS / 100), write_circuit(network, folder, played=True)
    accuracy = {"Brian2": share_close(plain_spikes(network, STEP_MS), exact)}
    accuracy |= {dt: share_close(our_spikes(circuit, network.compared_ms, dt), exact) for dt in OUR_STEPS_MS}
    circuit = write_circuit(network, folder, played=False)
    with plain_standalone():
        spikes = build_plain(network, network.duration_ms, STEP_MS, played=False).num_spikes

        def plain_cost() -> float:
            with measured() as cost:
                brian2.device.run(with_output=False)
            return cost.compiled_s

        runs = {dt: lambda dt=dt: our_cost(circuit, network.duration_ms, dt) for dt in OUR_STEPS_MS}
        costs = in_turns({"Brian2": plain_cost, **runs}, TURNS)
    ours = sum(map(len, our_spikes(circuit, network.duration_ms, STEP_MS)))
    print(f"{name}, {network.duration_ms:g} ms: {ours:,} spikes, and {spikes:,} in Brian2's {network.method}")
    for key, seconds in costs.items():
        label = f"Brian2 at {STEP_MS} ms" if key == "Brian2" else f"bgbrian at {key} ms"
        ratio = np.median(costs["Brian2"] / seconds)
        print(f"  {label}: {accuracy[key]:.1%} close, {np.median(seconds):.3f} s, {ratio:.2f} times as fast")


def main() -> None:
    print(hardware())
    for name in sys.argv[1:] or NETWORKS:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, Path(folder))


if __name__ == "__main__":
    main()
