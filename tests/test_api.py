import brian2
import numpy as np
import pytest

import bgbrian
from bgbrian.protocols import Pulses, Steps


def test_a_sweep_is_labelled_and_does_not_depend_on_the_jobs():
    arguments = {
        "duration_ms": 200,
        "over": {"g_T": np.linspace(0, 8, 50), "g_L": "0.05,0.06"},
        "inputs": {"I_app": {"down": Pulses([0], 100, amplitude=-1), "none": Steps([], [])}},
        "record": ["v", "I_T"],
        "sample_ms": 1,
    }
    results = bgbrian.sweep("tc_simple", jobs=1, **arguments)
    assert results.identical(bgbrian.sweep("tc_simple", jobs=3, **arguments))
    assert results.v.dims == ("g_T", "g_L", "I_app_input", "time_ms")
    assert (results.g_T.units, results.v.units) == ("nS/um2", "mV")
    rebounds = results.spike_count.sel(I_app_input="down", g_L=0.05)
    assert rebounds[0] == 0 < rebounds[-1]
    assert (results.spike_time.count("spike") == results.spike_count).all()


def test_the_numpy_target_shares_a_sweep_between_processes(no_compiler, write):
    cell = write("cell.eqs", "dv/dt = -v/tau : volt\ntau = 1*ms : second\nv_initial = 1*mV : volt")
    results = bgbrian.sweep(cell, duration_ms=1.01, over={"tau": "1:6:0.01"}, record="v", dt_ms=0.1, jobs=2)
    half_step = 0.05 / results.tau.values  # ten steps of the trapezoid rule
    assert results.v.sel(time_ms=1).values == pytest.approx(((1 - half_step) / (1 + half_step)) ** 10)


def test_a_changed_model_runs_an_experiment_twice_in_one_process():
    blocked = bgbrian.load_model("tc_meijer").set(p_Ca=0)
    counts = [
        int(bgbrian.run("meijer", "steps", model=model).rebound_spikes) for model in (None, blocked, None)
    ]
    assert counts == [3, 0, 3]


@pytest.mark.parametrize("device", ["runtime", "cpp_standalone"])
def test_a_users_own_script_is_left_as_it_was(device, tmp_path, monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    monkeypatch.setitem(brian2.prefs, "core.default_float_dtype", np.float32)
    brian2.start_scope()
    brian2.set_device(device, **({"directory": str(tmp_path)} if device != "runtime" else {}))
    try:
        brian2.defaultclock.dt = 0.5 * brian2.ms
        group = brian2.NeuronGroup(1, "dv/dt = 1/ms : 1", method="euler", name="cells_tc")
        preferences, active = dict(brian2.prefs), brian2.get_device()

        assert bgbrian.run("meijer", "steps", set={"E_h": -43.5}).tonic_spikes == 8

        assert (dict(brian2.prefs), brian2.get_device()) == (preferences, active)
        brian2.run(2 * brian2.ms)
        assert (group.v[0], brian2.defaultclock.dt) == (pytest.approx(2), 0.5 * brian2.ms)
    finally:
        brian2.device.reinit() if device != "runtime" else None
        brian2.set_device("runtime")
        brian2.defaultclock.dt = 0.1 * brian2.ms


def test_the_public_names():
    assert all(getattr(bgbrian, name) for name in bgbrian.__all__)
    with pytest.raises(bgbrian.InputError, match="Did you mean 'meijer'"):
        bgbrian.run("meier")
