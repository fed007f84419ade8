from math import factorial

import numpy as np
import pytest

from bgbrian import InputError
from bgbrian._engine.runner import simulate
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._model.circuit_file import read_circuit
from bgbrian._model.files import Files

CELL = "dv/dt = 0*uA/cm**2/C : volt\nv_initial = 0*mV : volt\nC = 1*uF/cm**2 : farad/meter**2"
SPRING = "I_spring = s*uA/cm**2 : amp/meter**2\nds/dt = v_pre/mV/ms : 1\ns_initial = 1 : 1"


@pytest.fixture
def loop(write):
    """s'' = -s(t - delay), with s = 1 before the start."""
    write("cell.eqs", CELL), write("spring.eqs", SPRING)

    def run(delay_ms, dt_ms):
        link = 'source = "a", target = "a", synapse = "spring.eqs"' + (
            "" if delay_ms is None else ", delay = 0"
        )
        circuit = read_circuit(
            Files(), write("loop.toml", f'populations.a.model = "cell.eqs"\nprojections.aa = {{ {link} }}')
        )
        constants = {} if delay_ms is None else {"delay_aa": delay_ms}
        outcome = simulate(
            Sweep(
                circuit, 4.1, dt_ms, np.size(delay_ms), constants, probes={"s": Probe("s_aa")}, sample_ms=0.2
            )
        )
        return outcome.time_ms, outcome.traces["s"][:, 0]

    return run


def by_the_method_of_steps(t, delay):
    return 1 + sum(
        (-1) ** k * np.maximum(t - (k - 1) * delay, 0) ** (2 * k) / factorial(2 * k) for k in range(1, 15)
    )


def test_second_order_convergence_to_the_exact_solution(loop, either_target):
    delays = [0.1 / 3, 1.6 / 3, 1.2]  # less than a step, no whole number of steps, and a whole number
    errors = []
    for dt in (0.1, 0.05, 0.025):
        time, traces = loop(delays, dt)
        errors.append(np.abs(traces - [by_the_method_of_steps(time, delay) for delay in delays]).max(axis=1))
    assert np.max(errors[-1]) < 2e-3
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(np.full((2, 3), 2), abs=0.3)


def test_zero_delay_equals_no_delay(loop, either_target):
    assert np.array_equal(loop(0, 0.1)[1], loop(None, 0.1)[1])


def test_a_negative_delay_is_refused(loop):
    with pytest.raises(InputError, match="delay_aa cannot be negative"):
        loop([1, -0.5], 0.1)


def test_a_delay_beyond_the_run_costs_no_more_than_the_run(loop):
    time, (trace,) = loop(1e12, 0.1)
    assert trace == pytest.approx(1 - time**2 / 2, abs=2e-3)
