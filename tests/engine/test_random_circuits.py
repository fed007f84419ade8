"""A quick set of random circuits against plain Brian2, and what their results must not depend on."""

import numpy as np
import pytest
import xarray as xr
from compare_random_circuits import arguments_for, compare, write_files
from random_circuits import DURATION_MS, random_circuit

from bgbrian import Simulation, sweep

# Between them these have many kinds of synapse.
AGAINST_BRIAN2, PROPERTIES = (7, 9, 10, 16, 18, 34), (5, 25, 27)


@pytest.mark.parametrize("seed", AGAINST_BRIAN2)
def test_a_random_circuit_agrees_with_plain_brian2(seed):
    refinement, errors = compare(seed)
    assert refinement == 1, errors


@pytest.fixture(params=PROPERTIES)
def case(request, tmp_path):
    circuit = random_circuit(request.param)
    path, arguments = write_files(circuit, tmp_path), arguments_for(circuit)
    return circuit, path, arguments, sweep(path, duration_ms=DURATION_MS, **arguments)


def assert_alike(results, expected):
    """Another program may round differently, and a spike's upstroke magnifies that."""
    assert np.array_equal(results.spike_count, expected.spike_count)
    for name, array in expected.data_vars.items():
        actual = (
            results[name].isel(spike=slice(array.sizes["spike"])) if "spike" in array.dims else results[name]
        )
        tolerance = {"ms": 1e-3, "mV": 0.1}.get(array.attrs.get("units"), 1e-5)
        np.testing.assert_allclose(actual, array, rtol=0, atol=tolerance, err_msg=name)


def test_a_result_does_not_depend_on_what_is_recorded(case):
    circuit, path, arguments, plain = case
    lines = [
        f"{name}.{line}" for name, each in circuit.populations.items() if each.cell for line in ("ge", "ca")
    ]
    for projection in circuit.projections:
        states = [line[1:].partition("/")[0] for line in projection.kind.lines.splitlines() if "/dt" in line]
        lines += [f"{projection.name}.{name}" for name in {"weight", *states}]
    everything = arguments | {"record": arguments["record"] + lines}
    assert_alike(sweep(path, duration_ms=DURATION_MS, **everything), plain)


def test_nor_on_what_else_is_swept_or_on_the_jobs(case):
    _, path, arguments, plain = case
    options = arguments | {"duration_ms": DURATION_MS, "over": {"a.C": [*range(70, 131, 2)]}, "trials": 2}
    one, two = (sweep(path, **options | {"jobs": jobs}) for jobs in (1, 2))
    xr.testing.assert_identical(one, two)
    own = one.sel({"a.C": 100, "trial": 0})
    assert_alike(
        own.isel({axis: slice(size) for axis, size in plain.sizes.items() if "synapse" in axis}), plain
    )


def test_nor_on_the_stretches_or_on_a_saved_state(case):
    _, path, arguments, plain = case
    with Simulation(path, **arguments) as simulation:
        start = simulation.save()
        whole = simulation.advance(DURATION_MS)
        simulation.restore(start)
        parts = [simulation.advance(length) for length in (0.0125, 7.3, 4.6875)]
        midway = simulation.save()
        simulation.advance(5)
        simulation.restore(midway)
        parts.append(simulation.advance(DURATION_MS - 12))
    assert_alike(whole, plain)
    assert np.array_equal(sum(part.spike_count for part in parts), whole.spike_count)
    for name, array in whole.data_vars.items():
        if "time_ms" in array.dims:
            assert np.array_equal(np.concatenate([part[name] for part in parts], axis=-1), array)
        elif "synapse" in name:
            assert np.array_equal(parts[-1][name], array, equal_nan=True)


def test_a_stock_method_takes_the_same_synapses(tmp_path):
    """The circuit has a gap junction, and jumps of a v that is held while refractory."""
    circuit = random_circuit(3)
    path, arguments = write_files(circuit, tmp_path), arguments_for(circuit) | {"duration_ms": DURATION_MS}
    fast, stock = (sweep(path, dt_ms=0.0005, method=method, **arguments) for method in ("staggered", "rk2"))
    assert fast.spike_count.sum() > 5
    np.testing.assert_allclose(stock.spike_time, fast.spike_time, rtol=0, atol=0.01)


def test_nor_on_the_compiler(case, request):
    _, path, arguments, plain = case
    request.getfixturevalue("no_compiler")
    assert_alike(sweep(path, duration_ms=DURATION_MS, **arguments), plain)
