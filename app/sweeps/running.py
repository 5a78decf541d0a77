"""Running a sweep's points: simulated ones in worker processes, real ones in turn."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.bench.bench import Bench
from app.bench.energising import await_discharge
from app.bench.signals import uninterrupted
from app.bench.twin import commission_twin
from app.errors import BenchError
from app.messages import Message
from app.records.result import RunResult
from app.rigs.rig import Rig
from app.sequences.sequence import SequenceLike
from estimators.calibration import Calibration

#: Set in a worker process once nobody waits for its points.
_abandoned = threading.Event()


@dataclass(frozen=True)
class Task:
    """All that a worker needs; it can be pickled."""

    sequence: SequenceLike
    rig: Rig
    parameters: dict[str, Any]
    calibration: Calibration | None
    model: Calibration | None
    seed: int
    out: Path | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """An estimator that was typed into a notebook cannot be imported by a worker, so its code travels along."""
        import cloudpickle

        return _unpickled_task, (cloudpickle.dumps(vars(self)),)


def _unpickled_task(pickled: bytes) -> Task:
    return Task(**pickle.loads(pickled))


def _simulate(task: Task) -> RunResult:
    """A point that cannot be commissioned, as with too weak an injection, is a result too."""
    if _abandoned.is_set():
        return RunResult(outcome="aborted", cause="stopped")
    try:
        calibration = (
            commission_twin(task.rig, task.seed, lambda _: None, task.model) if task.model else task.calibration
        )
        with Bench(task.rig, calibration, fast=True, seed=task.seed) as bench:

            def stop_if_abandoned(_: float) -> None:
                if _abandoned.is_set():
                    bench.stop(wait=False)

            return bench.run(task.sequence, task.parameters, out=task.out, progress=stop_if_abandoned)
    except BenchError as error:
        return RunResult(outcome="error", cause=Message(error))


def run_simulated(
    tasks: dict[int, Task], executor: Executor | None, cancel: threading.Event
) -> Generator[tuple[int, RunResult], None, None]:
    with _pool(executor, len(tasks)) as pool:
        futures: dict[Future[RunResult], int] = {pool.submit(_simulate, task): index for index, task in tasks.items()}
        try:
            while futures and not cancel.is_set():
                for future in wait(futures, 0.1, FIRST_COMPLETED).done:
                    yield futures.pop(future), future.result()
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def _pool(executor: Executor | None, tasks: int) -> Iterator[Executor]:
    if executor:
        yield executor
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Spawned, because a fork would copy the locks of this process's threads.
    context = multiprocessing.get_context("spawn")
    workers_end, own_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(cores, tasks, 60), context, _prepare_worker, (workers_end,))
    try:
        yield pool
    finally:
        # A second Ctrl+C inside `shutdown` leaves the workers waiting for ever, and the exit waiting for them.
        with uninterrupted():
            own_end.close()
            pool.shutdown(cancel_futures=True)
            workers_end.close()


def _prepare_worker(line: Any) -> None:
    """Ctrl+C is the parent's, which then closes `line`. A worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        with suppress(EOFError, OSError):
            line.recv_bytes()
        _abandoned.set()
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def run_real(
    tasks: dict[int, Task], cancel: threading.Event, watch: Callable[[Bench], object] | None
) -> Generator[tuple[int, RunResult], None, None]:
    for index, task in tasks.items():
        if cancel.is_set():
            return
        with Bench(task.rig, task.calibration) as bench, _stopping_on(cancel, bench):
            if watch:
                watch(bench)
            result = bench.run(task.sequence, task.parameters, out=task.out, confirm=True)
            if index == max(tasks) or result.outcome not in ("pass", "fail"):
                await_discharge(bench.snapshot)  # for the closing statement
        if result.outcome != "aborted":
            yield index, result
        if result.outcome not in ("pass", "fail"):
            return


@contextmanager
def _stopping_on(cancel: threading.Event, bench: Bench) -> Iterator[None]:
    over = threading.Event()

    def watch() -> None:
        while not over.is_set():
            if cancel.wait(0.05):
                with suppress(BenchError):
                    bench.stop(wait=False)
                over.wait(0.05)

    watcher = threading.Thread(target=watch, name="sweep stop", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
