"""`Simulation` within other people's programs."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from bgbrian import Simulation, SimulationError
from bgbrian._engine.stepper import Stepper

# v climbs I_app mV in a ms, so at 1 it fires every 10 ms.
RAMP = """
dv/dt = I_app/(uF/cm**2) : volt
I_app = 1*uA/cm**2 : amp/meter**2
v_initial = 0*mV : volt
v_spike = 10*mV : volt
v_after_spike = 0*mV : volt
"""


def spikes(running, duration_ms, **changes):
    return int(running.advance(duration_ms, set=changes).spike_count)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_leaves_the_parents_simulation_alone(write):
    cell = write("ramp.eqs", RAMP)

    def child():
        with pytest.raises(SimulationError, match="forked"):
            spikes(running, 50, I_app=0)
        running.close()
        with Simulation(cell) as its_own:
            its_own.restore(start)
            assert spikes(its_own, 35) == 3

    with Simulation(cell) as running:
        start = running.save()
        assert spikes(running, 14, I_app=2) == 2
        running.restore(start)  # which the program has not been sent yet
        forked = multiprocessing.get_context("fork").Process(target=child)
        forked.start()
        forked.join()
        assert (forked.exitcode, spikes(running, 75)) == (0, 7)


def test_a_second_thread_is_refused_and_does_no_harm(write, monkeypatch):
    is_inside, may_go_on, advance = threading.Event(), threading.Event(), Stepper.advance

    def held_up(*arguments):
        is_inside.set()
        may_go_on.wait()
        return advance(*arguments)

    monkeypatch.setattr(Stepper, "advance", held_up)
    with Simulation(write("ramp.eqs", RAMP)) as running, ThreadPoolExecutor() as pool:
        first = pool.submit(spikes, running, 35)
        is_inside.wait()
        try:
            for call in (running.save, running.close, lambda: running.restore(None)):
                with pytest.raises(SimulationError, match="Another thread"):
                    call()
            assert "Another thread" in str(pool.submit(spikes, running, 5).exception(timeout=60))
        finally:
            may_go_on.set()
        assert (first.result(), spikes(running, 40)) == (3, 4)


def test_threads_may_be_the_first_to_use_the_package(write):
    script = """if True:
        import signal, sys
        from concurrent.futures import ThreadPoolExecutor
        import bgbrian

        def count(current):
            with bgbrian.Simulation(sys.argv[1], over={"I_app": [current]}) as running:
                return running.advance(34).spike_count.item()

        before = signal.signal, signal.getsignal(signal.SIGINT)
        with ThreadPoolExecutor(3) as pool:
            print(*pool.map(count, [1, 2, 3]), before == (signal.signal, signal.getsignal(signal.SIGINT)))
    """
    printed = subprocess.check_output([sys.executable, "-c", script, write("ramp.eqs", RAMP)], text=True)
    assert printed.split() == ["3", "6", "10", "True"]
