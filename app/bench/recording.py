"""Runs being recorded, and the record of a trip that nobody was recording."""

import threading
from dataclasses import replace
from pathlib import Path

from app.bench.pipeline import Pipeline
from app.errors import InputError
from app.records.events import Event
from app.records.frame import Frame
from app.records.manifest import Manifest
from app.records.result import Outcome, RunResult
from app.records.scores import ScoreKeeper
from app.records.writer import RunWriter, new_run_folder

BEFORE_TRIP_S = 5.0


class Recording:
    """Events are kept from the start; samples only between `begin` and `end`, the first of them as time 0.

    `close` waits for the disk, so it and the constructor are not for the acquisition thread.
    """

    def __init__(self, folder: Path | None, manifest: Manifest) -> None:
        self.of_sequence = manifest.sequence is not None
        self.trip = ""  # the first, while recording
        self.writer = RunWriter(folder or new_run_folder(manifest.name), manifest)
        self.taking_samples = False
        self.samples = self.lost_samples = 0
        self._sample_rate_hz = manifest.sample_rate_hz
        self._first_sample = 0
        self._scores = ScoreKeeper([])

    def begin(self, pipeline: Pipeline) -> None:
        """The estimators restart here, so that a replay can give what was seen live."""
        pipeline.flush()
        self.start_at(pipeline.sample, pipeline.layout.estimators)
        pipeline.configure(pipeline.config)
        pipeline.listeners.append(self.add_frame)

    def end(self, pipeline: Pipeline) -> None:
        if self.taking_samples:
            try:
                pipeline.flush()
            finally:
                pipeline.listeners.remove(self.add_frame)
                self.taking_samples = False

    def add_frame(self, frame: Frame) -> None:
        self.writer.append(Frame(frame.layout, self.samples, frame.data))
        self._scores.add(frame)
        self.samples += len(frame)

    def add_event(self, event: Event) -> None:
        if event.kind == "trip":
            self.trip = self.trip or event.text
        if not self.taking_samples and event.kind in ("gap", "estimators", "polarity"):
            return
        self.lost_samples += event.details["lost_samples"] if event.kind == "gap" else 0
        sample = event.sample - self._first_sample if self.taking_samples else self.samples
        self.writer.event(replace(event, sample=sample))

    def close(self, outcome: Outcome, cause: str = "", alarms: tuple[str, ...] = (), **more: object) -> RunResult:
        result = RunResult(
            outcome=outcome,
            cause=cause,
            duration_s=self.samples / self._sample_rate_hz,
            samples=self.samples,
            lost_samples=self.lost_samples,
            estimators=self._scores.scores(),
            alarms=list(alarms),
        )
        return self.writer.close(result.model_copy(update=more))

    def start_at(self, first_sample: int, estimators: list[str]) -> None:
        self._first_sample, self._scores, self.taking_samples = first_sample, ScoreKeeper(estimators), True


class TripRecord:
    """Saves the seconds before a trip, on a thread of its own."""

    def __init__(self, pipeline: Pipeline, manifest: Manifest, cause: str) -> None:
        self.folder: Path | None = None
        self.problem: str | None = None
        pipeline.flush()
        frame = pipeline.history.latest(BEFORE_TRIP_S)
        start = Event(frame.first_sample, "estimators", "the estimators' settings", pipeline.config.describe())
        events = [start, *(event for _, event in pipeline.events if event.sample >= frame.first_sample)]
        self._thread = threading.Thread(target=self._save, args=(frame, events, manifest, cause), name="trip record")
        self._thread.start()

    def wait(self) -> None:
        self._thread.join()

    def _save(self, frame: Frame, events: list[Event], manifest: Manifest, cause: str) -> None:
        try:
            recording = Recording(None, manifest)
        except (InputError, OSError) as error:
            self.problem = f"the seconds before the trip could not be saved: {error}"
            return
        recording.start_at(frame.first_sample, frame.layout.estimators)
        for event in events:
            recording.add_event(event)
        recording.add_frame(frame)
        recording.close("tripped", cause)
        self.folder, self.problem = recording.writer.folder, recording.writer.failure
