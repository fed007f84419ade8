"""A random circuit in plain Brian2 standalone, with every state in its Synapses. It uses no bgbrian."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import brian2
import numpy as np
from brian2 import ms, mV, pA
from brian2.utils.stringtools import word_substitute
from random_circuits import COMMON, DURATION_MS

STEP_MS, SAMPLE_MS = 0.00025, 0.1
WAVEFORMS = {
    "pulses": "{2}*pA*int(t % ({0}*ms) < {1}*ms)",
    "steps": "{1}*pA*int(t >= {0}*ms)",
    "sine": "{1}*pA*sin(2*pi*{0}*Hz*t)",
}


@dataclass
class Result:
    spikes_ms: dict  # by population, a list for each cell
    voltages_mv: dict  # by population, with the axes (cell, sample)
    weights: dict  # at the end, by projection


def plain_brian2(circuit, trains, pairs):
    """`trains` gives each source's spikes in ms, and `pairs` each projection's sources and targets."""
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False, directory=folder)
        try:
            return _simulate(circuit, trains, pairs, Path(folder))
        finally:
            brian2.device.reinit()
            brian2.set_device("runtime")


def _simulate(circuit, trains, pairs, folder):
    clock = brian2.Clock(STEP_MS * ms)
    groups = {name: _source(each, clock) for name, each in trains.items()}
    cells = {name: _cells(circuit, name, clock) for name in circuit.populations if name not in groups}
    groups |= cells
    synapses = {each.name: _synapses(each, groups, pairs[each.name], clock) for each in circuit.projections}
    spikes = {name: brian2.SpikeMonitor(group) for name, group in cells.items()}
    traces = {name: brian2.StateMonitor(group, "v", True, dt=SAMPLE_MS * ms) for name, group in cells.items()}
    network = brian2.Network(groups, synapses, spikes, traces)
    network.run(DURATION_MS * ms, namespace={})
    _build_and_run(folder)
    return Result(
        {
            name: [train / ms + STEP_MS / 2 for train in each.spike_trains().values()]
            for name, each in spikes.items()
        },
        {name: np.array(monitor.v / mV) for name, monitor in traces.items()},
        {name: np.array(each.weight[:]) for name, each in synapses.items() if len(pairs[name])},
    )


def _build_and_run(folder):
    """As one file without optimisation, which is several times quicker than Brian2's makefile."""
    brian2.device.build(str(folder), compile=False, run=False)
    whole = "\n".join(
        _without_clashes(path, number) for number, path in enumerate(sorted(folder.rglob("*.cpp")))
    )
    (folder / "whole.cc").write_text(whole)
    subprocess.run(["g++", "-w", "-std=c++17", "-I.", "whole.cc", "-o", "main"], cwd=folder, check=True)
    brian2.device.run(str(folder), with_output=False)


def _without_clashes(path, number):
    """Each code object has its helpers in an unnamed namespace, and in one file those need names."""
    name = f"helpers{number}"
    text = re.sub(r"^namespace \{", f"namespace {name} {{", path.read_text(), flags=re.M)
    if text == path.read_text():
        return text
    return re.sub(r"^(void _\w+\(\)\s*\{)", rf"\1 using namespace {name};", text, flags=re.M)


def _source(trains, clock):
    """A spike acts at the end of its step, and two of one cell cannot share a step."""
    steps = []
    for train in trains:
        wanted, order = np.maximum(np.round(np.array(train) / STEP_MS) - 1, 0), np.arange(len(train))
        steps.append(np.maximum.accumulate(wanted - order) + order)
    cells = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    return brian2.SpikeGeneratorGroup(len(trains), cells, np.concatenate(steps) * STEP_MS * ms, clock=clock)


def _cells(circuit, name, clock):
    population, incoming = circuit.populations[name], [p for p in circuit.projections if p.target == name]
    cell, lines, starts = population.cell, [], {}
    for projection in incoming:
        if projection.kind.is_shared:
            names = _shared_names(projection) | {"v_post": "v"}
            lines.append(word_substitute(_equations(projection), names))
            lines.append(f"I_{projection.name} = {names['I_syn']} : amp")
            starts |= {names[state]: value for state, value in projection.kind.starts.items()}
        else:
            lines.append(f"I_{projection.name} : amp")
    synaptic = "".join(f" - I_{projection.name}" for projection in incoming)
    flag = " (unless refractory)" * cell.is_held
    lines += [
        f"dv/dt = ({cell.currents} + I_own{synaptic})/{cell.capacitance} : volt{flag}",
        COMMON,
        cell.lines,
    ]
    stimulus = (
        WAVEFORMS[population.stimulus[0]].format(*population.stimulus[1:]) if population.stimulus else "0*pA"
    )
    lines += ["I_steady : amp", f"I_app = I_steady + {stimulus} : amp"]
    above = f"v > {cell.threshold_mv}*mV"
    group = brian2.NeuronGroup(
        population.size,
        "\n".join(lines),
        "euler",
        threshold=above,
        reset="; ".join(f"{state} = {value}" for state, value in cell.reset.items()) or None,
        refractory=cell.refractory_ms * ms if cell.refractory_ms else False if cell.reset else above,
        clock=clock,
    )
    group.v, group.I_steady = population.starts_mv * mV, population.currents_pa * pA
    for state, value in (cell.starts | starts).items():
        setattr(group, state, eval(value, vars(brian2)))
    return group


def _equations(projection):
    lines = [line for line in projection.kind.lines.splitlines() if "_initial" not in line]
    text = "\n".join(lines).replace("g = 0*nS", f"g = {projection.constants.get('g')}*nS")
    return text.replace("E = 0*mV", f"E = {projection.constants.get('E')}*mV")


def _shared_names(projection):
    names = brian2.Equations(_equations(projection)).names
    return {word: f"{word}_{projection.name}" for name in names for word in (name, f"d{name}")}


def _synapses(projection, groups, pairs, clock):
    kind, model = projection.kind, _equations(projection)
    on_pre = word_substitute(kind.on_pre, _shared_names(projection)) if kind.is_shared else kind.on_pre
    model = re.sub(
        r"^(d\w+/dt .*: \w+) *$", r"\1 (clock-driven)", "" if kind.is_shared else model, flags=re.M
    )
    if currents := re.findall(r"^d?(I_\w+)", model, flags=re.M):
        factor = "1" if "weight" in model + kind.on_pre + kind.on_post else "weight"
        model += f"\nI_{projection.name}_post = {factor}*({' + '.join(currents)}) : amp (summed)"
    model += "\nweight : 1" * ("dweight" not in model)
    ends = groups[projection.source], groups[projection.target]
    synapses = brian2.Synapses(
        *ends, model, on_pre or None, on_post=kind.on_post or None, method="euler", clock=clock
    )
    if not len(pairs):
        synapses.connect(False)
        return synapses
    i, j = np.transpose(pairs)
    synapses.connect(i=i, j=j)

    def for_each(value):
        return eval(str(value), vars(brian2) | {"i": i, "j": j})

    synapses.weight = for_each(projection.weights)
    if projection.delay is not None:
        synapses.delay = for_each(projection.delay) * (1 if isinstance(projection.delay, str) else ms)
    for state, value in () if kind.is_shared else kind.starts.items():
        setattr(synapses, state, for_each(value))
    return synapses
