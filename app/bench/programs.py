"""Work that takes time on the rig, written as generators that the supervising thread steps between blocks.

A program yields a number of samples to wait for, `TICK` to be stepped again after the next round whether or not
samples came, or a `Future` of a long computation. It never blocks, so limits and heartbeats never wait for it.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from app.bench.pipeline import Pipeline
from app.bench.slow_devices import ANSWER_S, LINK_ADVICE, SlowDevice, device_trip
from app.bench.state import Trip
from app.bench.supervisor import Supervisor
from app.errors import StoppedError
from app.records.frame import Frame

Result = TypeVar("Result")
Program = Generator[int | Future[Any], None, Result]
TICK = 0


class TripError(Exception):
    """Raised inside a program to trip the bench."""

    def __init__(self, trip: Trip) -> None:
        super().__init__(str(trip))
        self.trip = trip


def until(supervisor: Supervisor, condition: Callable[[], object], timeout_s: float) -> Program[bool]:
    deadline = supervisor.now + timeout_s
    while not condition():
        if supervisor.now > deadline:
            return False
        yield TICK
    return True


def together(*programs: Program[Any]) -> Program[None]:
    """For programs that wait only by `TICK`."""
    while programs := tuple(program for program in programs if next(program, None) is not None):
        yield TICK


def call(supervisor: Supervisor, slow: SlowDevice, work: Callable[[], Result]) -> Program[Result]:
    """Have a slow device do something, and trip if it fails."""
    pending = slow.awaited = slow.worker.submit(work)
    try:
        answered = yield from until(supervisor, pending.done, 2 * ANSWER_S)
    finally:
        slow.awaited = None
    if not answered:
        raise TripError(Trip(f"the {slow.role} has not answered for {2 * ANSWER_S:g} s", LINK_ADVICE, role=slow.role))
    try:
        return pending.result()
    except StoppedError:  # by the interlock
        raise
    except Exception as error:
        raise TripError(device_trip(slow.role, error)) from None


def read_back(supervisor: Supervisor, slow: SlowDevice, good: Callable[[Any], bool], timeout_s: float) -> Program[bool]:
    """Whether a status that is asked for from now on is `good` in time."""
    stale = slow.polls + 1  # one may be under way
    return (yield from until(supervisor, lambda: slow.polls > stale and good(slow.status), timeout_s))


def compute(work: Callable[[], Result]) -> Program[Result]:
    """Run a long computation beside the supervising thread."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="computation", daemon=True).start()
    yield future
    return future.result()


@contextmanager
def listening(pipeline: Pipeline, listener: Callable[[Frame], None]) -> Iterator[None]:
    """Gives `listener` exactly the samples that pass inside the block: later, and on the processing thread."""
    pipeline.listen(listener)
    try:
        yield
    finally:
        pipeline.stop_listening(listener)


def caught_up(pipeline: Pipeline) -> Program[None]:
    """Until the listeners have had every sample so far."""
    yield pipeline.then(lambda: None)


def collect(pipeline: Pipeline, program: Program[Any]) -> Program[Frame]:
    """The samples that pass while `program` runs."""
    parts, first = [np.empty((len(pipeline.layout.units), 0), np.float32)], pipeline.sample
    with listening(pipeline, lambda frame: parts.append(frame.data)):
        yield from program
    joined = pipeline.then(lambda: np.concatenate(parts, axis=1))
    yield joined
    pipeline.raise_failure()
    return Frame(pipeline.layout, first, joined.result())


def wait(supervisor: Supervisor, seconds: float) -> Program[None]:
    if samples := round(seconds * supervisor.sample_rate_hz):
        yield samples


def hold_for(supervisor: Supervisor, seconds: float) -> Program[None]:
    """As `wait`, but also by the clock: a loop that is catching up on old samples would cut a set-point short."""
    end = supervisor.now + 0.9 * seconds
    yield from wait(supervisor, seconds)
    while supervisor.now < end:
        yield TICK
