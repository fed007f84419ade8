"""Cutting a sweep into chunks, and giving those to the cores or to a cluster."""

import math
import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bgbrian._digest import digest
from bgbrian._engine import cluster, process, worker
from bgbrian._engine.checkpoints import Checkpoints
from bgbrian._engine.chunk import Chunk, Diverged
from bgbrian._engine.compiler import find_compiler, say_if_missing
from bgbrian._engine.forecast import Forecast
from bgbrian._engine.machine import core_count
from bgbrian._engine.memory import require_room_for_sweep, require_room_for_synapses
from bgbrian._engine.plan import Plan, whole_vectors
from bgbrian._engine.prepare import Prepared, prepare
from bgbrian._engine.running import run_here
from bgbrian._engine.sweep import Outcome, Sweep, join
from bgbrian._engine.values import recorded_values, trace_keys
from bgbrian._messages import InputError, SimulationError, notice, notice_once

# Cells in a chunk. Compiled chunks stay within the CPU's cache; NumPy needs long arrays to pay off.
_COMPILED_CELLS, _NUMPY_CELLS = range(64, 512), range(256, 4096)
_SOURCES_PER_CELL = 256  # they cost nothing in a step without a spike, so they hardly fill a chunk
_MOST_SAMPLES_PER_CHUNK = 10_000_000


@dataclass(frozen=True)
class Resources:
    """Where and how to compute. None of it changes a result."""

    jobs: int | None = None
    client: Any = None
    checkpoints: Path | None = None
    progress: Callable[[float], None] = lambda fraction_done: None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}.")


def simulate(sweep: Sweep, resources: Resources | None = None, *, only: np.ndarray | None = None) -> Outcome:
    """Run a sweep, or `only` some of its copies."""
    resources = resources or Resources()
    samples = require_room_to_run(sweep, sweep.duration_ms)
    wanted = np.arange(sweep.copies) if only is None else only
    jobs = cluster.thread_count(resources.client) if resources.client else resources.jobs or core_count()

    def compile_ahead(plan: Plan) -> None:
        if jobs > 1 and not resources.client:
            process.compile_in_background(plan, slots_per_chunk(plan, len(wanted), jobs, samples))

    prepared = prepare(sweep, compile_ahead)

    checkpoints, parts = None, []
    if resources.checkpoints:
        checkpoints = Checkpoints(resources.checkpoints / digest([version("bgbrian"), prepared, wanted])[:16])
        parts = checkpoints.load()
    missing = np.setdiff1d(wanted, [copy for part in parts for copy in part.copies])
    if parts:
        notice(
            f"Carrying on: {len(wanted) - len(missing):,} of {len(wanted):,} conditions were already done."
        )

    slots = slots_per_chunk(prepared.plan, len(wanted), jobs, samples)
    chunks = [
        Chunk(prepared.take(missing[first : first + slots]), slots) for first in range(0, len(missing), slots)
    ]
    tally = _Tally(len(wanted) * prepared.steps, (len(wanted) - len(missing)) * prepared.steps, resources)
    outcomes = (
        _on_cluster(chunks, resources.client, tally) if resources.client else _on_cores(chunks, jobs, tally)
    )
    try:
        with closing(outcomes):
            for outcome in outcomes:
                if checkpoints:
                    checkpoints.save(outcome)
                parts.append(outcome)
    except Diverged as error:
        raise divergence(sweep, *error.args) from None
    outcome = join(parts)
    point_out_saturation(prepared, outcome)
    return with_probe_names(sweep, outcome)


def point_out_saturation(prepared: Prepared, outcome: Outcome) -> None:
    """A cell fires once in a step at most, so three spikes within three steps may be too few."""
    for group in prepared.plan.groups:
        spikes = outcome.spikes[group.name]
        if not (group.source or spikes.amplitude is not None) and len(spikes.cell) > 2:
            is_one_cell = (spikes.cell[2:] == spikes.cell[:-2]) & (spikes.copy[2:] == spikes.copy[:-2])
            if (is_one_cell & (spikes.time_ms[2:] - spikes.time_ms[:-2] < 3 * prepared.dt_ms)).any():
                notice_once(
                    f"Cells of {group.name} fire in step after step, so the step limits their rate. "
                    "Give them a refractory_period, or use a shorter step."
                )


def require_room_to_run(sweep: Sweep, duration_ms: float) -> float:
    """Returns the samples that one copy records in that time."""
    samples = recorded_values(sweep) * duration_ms / max(sweep.sample_ms, sweep.dt_ms, 1e-12)
    require_room_for_sweep(sweep.copies, sweep.circuit.cell_count, duration_ms, samples)
    require_room_for_synapses(sweep.copies, sweep.circuit.synapse_count)
    return samples


def slots_per_chunk(plan: Plan, copies: int, jobs: int, samples_per_copy: float) -> int:
    """Copies in a chunk: an equal share for each job, in whole vectors."""
    cells = _COMPILED_CELLS if find_compiler() else _NUMPY_CELLS
    largest = max(
        math.ceil(group.size / _SOURCES_PER_CELL) if group.source else group.size for group in plan.groups
    )
    most = max(1, min(cells.stop // largest, int(_MOST_SAMPLES_PER_CHUNK / max(samples_per_copy, 1))))
    rounds = math.ceil(copies / (most * jobs))
    slots = max(math.ceil(copies / (rounds * jobs)), min(copies, most, cells.start // largest))
    if slots * largest < cells.start:
        slots = 2 ** math.ceil(math.log2(slots))  # fewer sizes, and so fewer programs to compile
    return whole_vectors(slots * largest) // largest


class _Tally:
    """Counts the steps of all copies, for the progress bar and the expected time."""

    def __init__(self, total: int, done: int, resources: Resources) -> None:
        self._total, self._done, self._progress = total, done, resources.progress
        self._forecast, self._lock = Forecast("This sweep"), threading.Lock()
        self._progress(done / total)

    def add(self, copy_steps: int) -> None:
        with self._lock:
            self._done += copy_steps
            self._progress(self._done / self._total)
            self._forecast.update(self._done / self._total)


def _on_cores(chunks: Sequence[Chunk], jobs: int, tally: _Tally) -> Generator[Outcome, None, None]:
    compiled, stopping = find_compiler() is not None, threading.Event()
    say_if_missing()

    def run(chunk: Chunk, apart: bool) -> Outcome:
        def report_steps(steps: int) -> None:
            if stopping.is_set():
                raise CancelledError
            tally.add(steps * len(chunk.prepared.copies))

        if apart:
            return _unpack(worker.run_apart(pickle.dumps(chunk), version("bgbrian"), report_steps))
        return run_here(chunk, report_steps)

    if min(jobs, len(chunks)) <= 1:
        yield from (run(chunk, apart=False) for chunk in chunks)
        return
    process.compile_now(chunks[0].prepared.plan, chunks[0].slots)
    pool = ThreadPoolExecutor(jobs)
    try:
        for future in _as_they_finish([pool.submit(run, chunk, apart=not compiled) for chunk in chunks]):
            yield future.result()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)


def _as_they_finish(futures: Sequence[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    """In short waits, since on Windows Ctrl-C does not end a wait."""
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    pending = len(futures)
    while pending:
        with suppress(queue.Empty):
            yield finished.get(timeout=0.2)
            pending -= 1


def _on_cluster(chunks: Sequence[Chunk], client: Any, tally: _Tally) -> Generator[Outcome, None, None]:
    from distributed import KilledWorker, as_completed

    topic, steps_done, lock = f"bgbrian-{uuid.uuid4().hex}", [0] * len(chunks), threading.Lock()

    def count(number: int, steps: int) -> None:
        """Dask hands a dead worker's chunk to another, whose steps count once it has caught up."""
        with lock:
            if steps > steps_done[number]:
                tally.add((steps - steps_done[number]) * len(chunks[number].prepared.copies))
                steps_done[number] = steps

    client.subscribe_topic(topic, lambda event: count(*event[1]))
    futures = {}
    try:
        for number, chunk in enumerate(chunks):
            task = (pickle.dumps(chunk), version("bgbrian"), topic, number)
            futures[client.submit(worker.run_for_dask, *task, pure=False)] = number
        for future in as_completed(futures, loop=client.loop):
            outcome = _unpack(future.result())
            count(futures[future], chunks[0].prepared.steps)
            future.release()
            yield outcome
    except (CancelledError, KilledWorker, ImportError) as error:
        raise SimulationError(f"The cluster could not finish a chunk: {error!r}") from None
    finally:
        for future in futures:
            future.release()
        client.unsubscribe_topic(topic)


def _unpack(answer: bytes) -> Outcome:
    result = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def divergence(sweep: Sweep, copy: int, what: str, may_be_the_step: bool) -> SimulationError:
    condition = sweep.labels[copy] if len(sweep.labels) else f"number {copy}"
    step = f", or try a step below {sweep.dt_ms / sweep.refinement:g} ms" if may_be_the_step else ""
    return SimulationError(f"{what} in the condition {condition}. Check the constants{step}.")


def with_probe_names(sweep: Sweep, outcome: Outcome) -> Outcome:
    return replace(outcome, traces={name: outcome.traces[key] for name, key in trace_keys(sweep).items()})
