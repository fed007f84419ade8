"""A 30 x 30 map of the tremor loop against plain Brian2 standalone with the same delay line.

    python benchmarks/tremor_map.py

Plain Brian2 runs in two forms. `summed` updates each synapse's input once a step, as Synapses do.
`fused` writes the undelayed synapses into the equations by hand, which a larger network could not.
"""

from functools import partial
from pathlib import Path

import brian2
import numpy as np
from measuring import build_and_time, command_cost, hardware, plain_standalone

from bgbrian._engine import functions
from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Sweep
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._model.circuit import Circuit
from bgbrian._model.steady import starting_state

COPIES, CHECKED_MS, TIMED_MS = 900, 1000, 50
STEPS_MS = {("summed", "rk2"): [0.01, 0.005, 0.0025, 0.00125], ("fused", "rk4"): [0.04, 0.025, 0.02, 0.01]}
LEVELS = "1:1.87:0.03"


def plain_brian2(
    circuit: Circuit, fused: bool, method: str, dt_ms: float, copies: int, duration_ms: float
) -> tuple[np.ndarray, float]:
    """The STN's spikes in the first copy, and the CPU time."""
    totals = {f"{p.total}_{p.target}": p for p in circuit.projections.values()}
    equations, start, updates, namespace = [], {}, [], {}
    for name, population in circuit.populations.items():
        model = population.model
        names = {line.name: f"{line.name}_{name}" for line in model._lines}
        equations += [line.renamed(names).text for line in model._lines if names[line.name] not in totals]
        start |= {names[k]: float(value) for k, value in starting_state(model._lines, model._values).items()}
    for total, projection in totals.items():
        output = f"{projection.output}_{projection.source}"
        equations.append(f"{total} : 1" if projection.delay or not fused else f"{total} = {output} : 1")
        if not (projection.delay or fused):
            updates.append(f"{total} = {output}")
        if projection.delay:
            # Held over the step, so read at its middle.
            steps = f"{projection.delay}_{projection.source}/dt - 0.5"
            updates.append(f"{total} = line_{total}({output}, {steps}, {total}, i)")
            declaration = f"static bgbrian::DelayLine _{total};"
            namespace[f"line_{total}"] = functions._function(f"_{total}", np.add, 4, declaration)
            start[total] = start[output]
    with plain_standalone():
        brian2.device.headers.append(f'"{Path(functions.__file__).parent / "templates/delays.h"}"')
        brian2.prefs.codegen.cpp.extra_compile_args = [
            *brian2.prefs.codegen.cpp.extra_compile_args_gcc,
            "-std=c++17",
        ]
        brian2.defaultclock.dt = dt_ms * brian2.ms
        above = "v_stn > v_spike_stn"
        loop = brian2.NeuronGroup(
            copies,
            "\n".join(equations),
            method=method,
            threshold=above,
            refractory=above,
            namespace=namespace,
        )
        loop.set_states(start, units=False)
        loop.run_regularly("\n".join(updates))
        spikes = brian2.SpikeMonitor(loop)
        brian2.Network(loop, spikes).run(duration_ms * brian2.ms, namespace={})
        cost = build_and_time()
        return 1e3 * np.asarray(spikes.t[spikes.i == 0]) + dt_ms / 2, cost.compiled_s


def main() -> None:
    (run,) = resolve(Request("dovzhenok", "map"))
    circuit, dt_ms, duration_ms = run.circuit, run["dt"], run["duration"]
    print(hardware())
    reference, own = (
        simulate(Sweep(circuit, CHECKED_MS, dt)).spikes["stn"].of(0) for dt in (dt_ms / 8, dt_ms)
    )

    def error(spikes: np.ndarray) -> float:
        return np.quantile(
            np.abs(reference[:, None] - spikes).min(axis=1, initial=np.inf), 0.95, method="higher"
        )

    print(f"bgbrian, {dt_ms} ms: 95% of the STN's spikes in {CHECKED_MS} ms within {error(own):.3f} ms")
    plain_s = {}
    for (form, method), steps in STEPS_MS.items():
        run = partial(plain_brian2, circuit, form == "fused", method)
        for step in steps:
            found = error(run(step, 1, CHECKED_MS)[0])
            print(f"Brian2 {form} {method}, {step} ms: {found:.3f} ms", flush=True)
            if found <= error(own):
                break
        cost = run(step, COPIES, TIMED_MS)[1] * duration_ms / TIMED_MS
        print(
            f"  the map would take {cost:.0f} s" + ("" if found <= error(own) else ", and be less accurate")
        )
        plain_s[form] = cost
    arguments = ["dovzhenok", "map", f"--set=s1={LEVELS}", f"--set=s2={LEVELS}"]
    command_cost(*arguments, "--set=transient=0", "--set=duration=900", "--set=dt=0.02")  # compiles
    whole = command_cost(*arguments)
    print(f"The whole command: {whole.cpu_s:.0f} s of CPU, {whole.peak_mb:.0f} MB")
    for form, cost in plain_s.items():
        print(f"Per core: {cost / whole.cpu_s:.1f} times the hot loop of {form} Brian2")


if __name__ == "__main__":
    main()
