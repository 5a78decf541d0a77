"""The supervising thread's end of the way to the estimators, the history and the listeners. It never waits."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np

from app.bench.custom_estimators import STEPPED_PATIENCE_S, CustomEstimators
from app.bench.event_log import EventLog
from app.bench.frames import STREAM_ROWS, Batch, FrameMaker
from app.bench.history import History
from app.bench.processing import Listener, Order, Processor, Timing
from app.estimation.config import EstimatorConfig
from app.records.events import Event, EventKind
from estimators.vectors import Reals
from hal.samples import SampleBlock

Result = TypeVar("Result")
#: An unpaced rig's samples are processed this many at a time.
BATCH_SAMPLES = 5000
#: Processing that has made no progress for this long is reported.
LATE_S = 1.0
#: Processing that is this far behind, or has done nothing for this long, is given up.
STUCK_S = 4 * STEPPED_PATIENCE_S


class Pipeline:
    """Whatever is asked of it takes effect at `sample`, however far the processing thread is behind."""

    def __init__(self, config: EstimatorConfig, unpaced: bool, wake: Callable[[], None]) -> None:
        """`wake` is called, on the processing thread, whenever that has finished something."""
        self.layout = config.layout()
        self.history, self.events = History(self.layout), EventLog()
        self.sample = 0  # the next one
        self.references = (0.0, 0.0, 0.0)  # speed_ref_rpm, i_d_ref and i_q_ref of the blocks to come
        #: What has gone wrong with the estimators since they last started.
        self.warnings: dict[str, None] = {}
        self.custom = CustomEstimators(self._warn, in_real_time=not unpaced)
        self._batch, self._batch_samples, self._queued_samples = Batch(), BATCH_SAMPLES if unpaced else 1, 0
        self._stuck, self._said_late, self._unpaced = False, False, unpaced
        self._progress = (0, 0.0)  # how many samples were done, and when that was first seen
        self._maker = FrameMaker(self.layout, self.custom, self._warn)
        # An unpaced rig's batches stay apart, so that even the rounding of its sums is repeatable.
        self._processor = Processor(self._maker, self.history, not unpaced, wake)
        self.configure(config)

    @property
    def behind_samples(self) -> int:
        return self._queued_samples - self._processor.done_samples

    @property
    def timings(self) -> list[Timing]:
        return list(self._processor.timings.copy())

    def raise_failure(self) -> None:
        """Whatever the processing thread has met since the last call."""
        if error := self._processor.failure:
            self._processor.failure = None
            raise error

    def configure(self, config: EstimatorConfig) -> None:
        """Restart the estimators from the next sample."""

        def restart() -> None:
            self.warnings = {}
            self._maker.configure(config)

        self.config, self.configured_at = config, self.sample
        self.then(restart, changes_estimators=True)
        self.log("estimators", "the estimators start afresh", **config.describe())

    def accept_polarity(self, north: float) -> None:
        self.then(lambda: self._maker.accept_polarity(north), changes_estimators=True)
        self.log("polarity", f"the magnet's north is at {north:.2f} rad", north_rad=north)

    def listen(self, listener: Listener) -> None:
        """It is called on the processing thread."""
        self.then(lambda: self._processor.listeners.append(listener))

    def stop_listening(self, listener: Listener) -> None:
        self.then(lambda: self._processor.listeners.remove(listener))

    def then(self, work: Callable[[], Result], changes_estimators: bool = False) -> Future[Result]:
        """Have the processing thread do `work` once the listeners have had every sample so far."""
        self.flush()
        return self._order(work, changes_estimators)

    def log(self, kind: EventKind, text: str, /, **details: Any) -> None:
        self.events.add(Event(self.sample, kind, text, details))

    def add(self, block: SampleBlock, angle_mech: Reals, arrived: float) -> None:
        batch = self._batch
        batch.blocks.append(block.data)
        batch.angles.append(angle_mech)
        batch.references.append(self.references)
        batch.samples += len(angle_mech)
        self.sample, batch.arrived = block.end_sample, arrived
        if batch.samples >= self._batch_samples:
            self.flush()

    def add_gap(self, samples: int) -> None:
        self.log("gap", f"{samples} samples were lost", lost_samples=samples)
        references, self.references = self.references, (math.nan,) * 3
        while samples:
            count = min(samples, 10_000)
            missing = SampleBlock(self.sample, np.full((STREAM_ROWS, count), np.nan, np.float32))
            self.add(missing, np.full(count, np.nan), time.perf_counter())
            samples -= count
        self.references = references

    def flush(self) -> None:
        """Hand over what has been gathered."""
        if not self._batch.samples:
            return
        batch, self._batch = self._batch, Batch()
        self._stuck = self._stuck or self.behind_samples > STUCK_S * self.layout.sample_rate_hz
        if self._stuck:
            self._processor.failure = RuntimeError(f"processing fell {STUCK_S:g} s behind; connect again")
            return
        batch.end_sample, batch.checked = self.sample, time.perf_counter()
        if not self._unpaced:
            self._mind_lateness(batch.checked)
        self._queued_samples += batch.samples
        self._processor.queue.put(batch)

    # From the threads that may wait.

    def drain(self, timeout_s: float = STUCK_S) -> None:
        """Wait until what has been handed over is processed, for as long as that makes progress."""
        drained, done = self._order(lambda: None), -1
        while done != (done := self._processor.done_samples):
            deadline = time.monotonic() + timeout_s
            while self._processor.thread.is_alive() and time.monotonic() < deadline:
                if wait([drained], 0.1).done:
                    return

    def close(self) -> None:
        self.drain()
        self._processor.queue.put(None)
        self._processor.thread.join(1.0)
        self.custom.close()

    def _mind_lateness(self, now: float) -> None:
        done = self._processor.done_samples
        if done != self._progress[0] or not self.behind_samples:
            self._progress, self._said_late = (done, now), self._said_late and bool(self.behind_samples)
        elif now - self._progress[1] > LATE_S and not self._said_late:
            self._said_late = True
            self.log("note", "The estimates have fallen behind. Supervision goes on, and no sample is dropped.")

    def _order(self, work: Callable[[], Result], changes_estimators: bool = False) -> Future[Result]:
        order = Order(work, Future(), changes_estimators)
        self._processor.queue.put(order)
        return order.future

    def _warn(self, text: str) -> None:
        self.warnings[text] = None
        self.events.add(Event(self._processor.next_sample, "note", text, {"warning": True}))
