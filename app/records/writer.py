"""Recording a run without ever making acquisition wait for the disk."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.errors import InputError
from app.messages import join
from app.records.events import Event
from app.records.frame import Frame
from app.records.manifest import RUN_FORMAT_VERSION, Manifest
from app.records.result import RunResult
from app.records.run_files import RunFiles
from app.records.run_folder import SAMPLES, claim_folder, new_run_folder, publish_result
from app.records.tdms import SampleFile

__all__ = ["RunWriter", "new_run_folder"]

SEGMENT_S = 0.4
FLUSH_S = 0.5
SYNC_S = 1.0
STALL_S = 15.0
MAX_QUEUED_BYTES = 96 * 1024 * 1024  # over two minutes at 5 kHz
ROOMY_BYTES = 8 * 1024 * 1024
MAX_UNSYNCED_BYTES = 256 * 1024 * 1024  # what a slow disk may still owe at the close
MAX_QUEUED_EVENTS = 100_000


class RunWriter:
    """Writes one run. `first_sample` is the drive's number of the run's first sample, which becomes time 0."""

    def __init__(self, folder: Path, manifest: Manifest, first_sample: int = 0) -> None:
        self.folder = Path(folder)
        self._manifest = manifest
        self._first_sample = first_sample
        self._segment_samples = max(1, round(SEGMENT_S * manifest.sample_rate_hz))
        self._sample_bytes = 4 * len(manifest.channels)
        claim_folder(self.folder, manifest)
        try:
            self._files = RunFiles(self.folder, manifest)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None

        self._changed = threading.Condition()  # never held while waiting for the disk
        self._blocks: list[NDArray[np.float32]] = []
        self._events: list[Event] = []
        self._queued_samples = 0  # accepted and not yet written
        self._offered_samples = self._offered_events = 0
        self._next_sample: int | None = None
        self._accepting = True
        self._failure: str | None = None
        self._unsafe = False  # the disk would not confirm what it had taken
        self._writing_since: float | None = None
        self._synced_samples = 0
        self._closing = threading.Event()
        self._result: RunResult | None = None
        self._recorder = _start("recorder", self._record)
        self._syncer = _start("recorder sync", self._sync_regularly)

    @property
    def failure(self) -> str | None:
        """The first thing that went wrong: a full, failing or stalled disk."""
        if self._stalled():
            self._fail(f"the disk has stalled for over {STALL_S:g} s")
        return self._failure

    def append(self, frame: Frame) -> None:
        """Never waits or raises. Once a frame cannot be kept, no later one is, and `failure` says why."""
        with self._changed:
            self._offered_samples += len(frame)
            if not self._accepting or not len(frame):
                return
            if self._next_sample not in (None, frame.first_sample) or len(frame.data) != len(self._manifest.channels):
                self._stop_accepting("a frame does not continue the one before it")
            elif self._queued_samples * self._sample_bytes > MAX_QUEUED_BYTES:
                self._stop_accepting("the disk is too slow or has stalled, and the queue is full")
            else:
                self._blocks.append(frame.data)
                self._next_sample = frame.end_sample
                self._queued_samples += len(frame)
                if self._queued_samples >= self._segment_samples:
                    self._changed.notify_all()

    def event(self, event: Event) -> None:
        """Never waits or raises."""
        with self._changed:
            self._offered_events += 1
            if len(self._events) >= MAX_QUEUED_EVENTS:
                self._fail("the disk is too slow or has stalled, and the queue of events is full")
            else:
                self._events.append(replace(event, sample=event.sample - self._first_sample))
                self._changed.notify_all()

    def wait_for_room(self, timeout_s: float) -> bool:
        """For a source that can wait. False if the disk is still behind, or has failed."""
        with self._changed:
            self._changed.wait_for(lambda: self._has_room() or self._failure, timeout_s)
            return self._has_room() and not self._failure

    def close(self, result: RunResult) -> RunResult:
        """Writes what is queued and then the result, which it returns with the folder and any loss of data added."""
        if self._result is None:
            with self._changed:
                self._accepting = False
                self._closing.set()
                self._changed.notify_all()
            while self._recorder.is_alive() and not self._stalled():
                self._recorder.join(0.05)
            self._result = self._conclude(result.model_copy(update={"folder": str(self.folder)}))
        return self._result

    def _conclude(self, result: RunResult) -> RunResult:
        concluded: list[RunResult] = []
        if not self._recorder.is_alive():
            _start("recorder finish", lambda: concluded.append(self._finish(result))).join(2 * STALL_S)
        if concluded:
            return concluded[0]
        self._unsafe = True  # should the disk wake later, its result must agree with this one
        self._fail(f"the disk has stalled for over {STALL_S:g} s")
        return self._with_loss(result, self._files.samples, "the run is incomplete")

    def _finish(self, result: RunResult) -> RunResult:
        self._syncer.join()
        self._sync()
        samples = self._files.samples
        try:
            self._files.close()
            if self._failure:  # a write that failed may have left some whole segments
                samples = SampleFile(self.folder / SAMPLES, list(self._manifest.channels)).samples
            final = result
            if samples < self._offered_samples or self._files.events < self._offered_events or self._unsafe:
                final = self._with_loss(result, samples, "the record may lack its end")
            recorded = {"samples": samples, "events": self._files.events}
            about = {"format_version": RUN_FORMAT_VERSION, "recorded": recorded}
            publish_result(self.folder, about | final.model_dump(exclude={"folder"}))
        except (OSError, InputError) as error:
            self._fail(_reason(error))
            return self._with_loss(result, samples, "the run is incomplete")
        return final

    def _with_loss(self, result: RunResult, samples: int, otherwise: str) -> RunResult:
        missing = self._offered_samples - samples
        failure = self._failure or "the recorder was closed"
        causes = [failure, f"the last {missing} samples were not saved" if missing else otherwise]
        changes: dict[str, object] = {"lost_samples": result.lost_samples + missing}
        if result.outcome in ("pass", "fail", "stopped"):
            changes["outcome"] = "error"
            causes.append(result.cause)
        else:
            causes = [result.cause, *(cause for cause in causes if cause not in result.cause)]
        return result.model_copy(update=changes | {"cause": join("; ", filter(None, causes))})

    def _record(self) -> None:
        held: list[NDArray[np.float32]] = []  # less than a segment
        flushed_at, closing, samples_work, events_work = time.monotonic(), False, True, True
        while not closing:
            with self._changed:
                self._changed.wait_for(self._has_work, max(0.0, flushed_at + FLUSH_S - time.monotonic()))
                blocks, events, closing = held + self._blocks, self._events, self._closing.is_set()
                self._blocks, self._events = [], []
            now = self._writing_since = time.monotonic()
            if events and events_work:
                events_work = self._attempt(self._files.write_events, events)
            waiting = sum(block.shape[1] for block in blocks)
            whole = waiting - waiting % self._segment_samples
            flush = closing or (not whole and now >= flushed_at + FLUSH_S)
            held = blocks
            if whole or flush:
                count, flushed_at, held = waiting if flush else whole, now, []
                if count and samples_work:
                    samples_work = self._attempt(self._write_samples, blocks, count, held)
            with self._changed:
                if not samples_work:
                    self._accepting, held, self._blocks = False, [], []
                self._queued_samples = sum(block.shape[1] for block in held + self._blocks)
                self._changed.notify_all()
            self._writing_since = None

    def _write_samples(self, blocks: list[NDArray[np.float32]], count: int, rest: list[NDArray[np.float32]]) -> None:
        data = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        whole = count - count % self._segment_samples
        if whole:
            self._files.write_samples(data[:, :whole], self._segment_samples)
        if count > whole:
            self._files.write_samples(data[:, whole:count], count - whole)
        if count < data.shape[1]:
            rest.append(data[:, count:])

    def _sync_regularly(self) -> None:
        # On its own thread, because a sync can take seconds in which writes still succeed.
        while not self._closing.wait(SYNC_S):
            self._sync()

    def _sync(self) -> None:
        samples = self._files.samples
        if not self._attempt(self._files.sync):
            self._unsafe = True
        with self._changed:
            self._synced_samples = samples
            self._changed.notify_all()

    def _attempt(self, work: Callable[..., None], *arguments: object) -> bool:
        try:
            work(*arguments)
        except Exception as error:  # whatever it is, the bench must hear of it
            self._fail(_reason(error))
            return False
        return True

    def _has_work(self) -> bool:
        return bool(self._events) or self._queued_samples >= self._segment_samples or self._closing.is_set()

    def _has_room(self) -> bool:
        unsynced_bytes = (self._files.samples - self._synced_samples) * self._sample_bytes
        roomy_samples = max(ROOMY_BYTES // self._sample_bytes, self._segment_samples)
        return self._queued_samples < roomy_samples and unsynced_bytes < MAX_UNSYNCED_BYTES

    def _stalled(self) -> bool:
        since = self._writing_since
        return since is not None and time.monotonic() - since > STALL_S

    def _stop_accepting(self, reason: str) -> None:
        self._accepting = False
        self._fail(reason)

    def _fail(self, reason: str) -> None:
        with self._changed:
            self._failure = self._failure or f"recording to {self.folder} failed: {reason}"
            self._changed.notify_all()


def _start(name: str, work: Callable[[], None]) -> threading.Thread:
    # A daemon, so that a dead disk cannot keep the process alive.
    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    return thread


def _reason(error: Exception) -> str:
    return f"the disk reports: {error.strerror}" if isinstance(error, OSError) and error.strerror else str(error)
