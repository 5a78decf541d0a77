"""A run while it is being recorded."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from app.bench.pipeline import Pipeline
from app.records.events import Event
from app.records.frame import Frame
from app.records.manifest import Manifest
from app.records.result import Outcome, RunResult
from app.records.scores import ScoreKeeper
from app.records.writer import RunWriter, new_run_folder


class Recording:
    """Events are kept from the start; samples only between `begin` and `end`, the first of them as time 0.

    `close` waits for the disk, so it and the constructor are not for the supervising thread.
    """

    def __init__(
        self, folder: Path | None, manifest: Manifest, waits_for_disk: bool = False, of_program: bool = False
    ) -> None:
        self.of_program = of_program  # which ends it, unlike one that was begun by hand
        self.trip = ""  # the first, while recording
        self.writer = RunWriter(folder or new_run_folder(manifest.name), manifest)
        self.taking_samples = False
        self.samples = self.lost_samples = 0
        self._sample_rate_hz, self._waits_for_disk = manifest.sample_rate_hz, waits_for_disk
        self._first_sample = self._end_sample = 0
        self._scores = ScoreKeeper([])
        self._warnings: dict[str, None] = {}

    def begin(self, pipeline: Pipeline) -> None:
        """The estimators restart here, so that a replay can give what was seen live."""
        self.start_at(pipeline.sample, pipeline.layout.estimators)
        pipeline.configure(pipeline.config)
        pipeline.listen(self.add_frame)

    def end(self, pipeline: Pipeline) -> None:
        if self.taking_samples:
            self._end_sample, self.taking_samples = pipeline.sample, False
            pipeline.stop_listening(self.add_frame)

    def start_at(self, first_sample: int, estimators: list[str]) -> None:
        self._first_sample, self._scores, self.taking_samples = first_sample, ScoreKeeper(estimators), True

    def add_frame(self, frame: Frame) -> None:
        self.writer.append(Frame(frame.layout, self.samples, frame.data))
        self._scores.add(frame)
        self.samples += len(frame)
        if self._waits_for_disk:
            self.writer.wait_for_room(0.5)

    def add_event(self, event: Event) -> None:
        if event.kind == "trip":
            self.trip = self.trip or event.text
        if event.details.get("warning"):
            self._warnings[event.text] = None
        if not self.taking_samples and event.kind in ("gap", "estimators", "polarity"):
            return
        self.lost_samples += event.details["lost_samples"] if event.kind == "gap" else 0
        sample = event.sample if self.taking_samples else min(event.sample, self._end_sample)
        self.writer.event(replace(event, sample=max(sample - self._first_sample, 0)))

    def close(self, outcome: Outcome, cause: str = "", alarms: tuple[str, ...] = (), **more: Any) -> RunResult:
        """Once the pipeline has been drained."""
        result = RunResult(
            outcome=outcome,
            cause=cause,
            duration_s=self.samples / self._sample_rate_hz,
            samples=self.samples,
            lost_samples=self.lost_samples,
            estimators=self._scores.scores(),
            alarms=list(alarms),
        )
        more["warnings"] = [*more.get("warnings", ()), *self._warnings]
        return self.writer.close(result.model_copy(update=more))
