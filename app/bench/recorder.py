"""What a bench is recording: one run at a time, and the trips that no run holds."""

from pathlib import Path
from typing import Any

from app.bench.pipeline import Pipeline
from app.bench.recording import Recording
from app.bench.state import Trip
from app.bench.trip_record import TripRecord
from app.errors import InputError
from app.records.manifest import Manifest


class Recorder:
    """For the supervising thread, but for `open` and `close`, which wait for the disk."""

    def __init__(self, pipeline: Pipeline, identities: dict[str, str], seed: int | None, unpaced: bool) -> None:
        self._pipeline, self._identities, self._seed, self._unpaced = pipeline, identities, seed, unpaced
        self.recording: Recording | None = None
        self.keeps_trips = True
        self._trip_records: list[TripRecord] = []
        self._last_trip: TripRecord | Path | None = None

    @property
    def trip_folder(self) -> Path | None:
        """Of the run that holds the last trip."""
        last = self._last_trip
        return last.folder if isinstance(last, TripRecord) else last

    def open(
        self,
        folder: Path | None,
        name: str,
        note: str,
        sequence: dict[str, Any] | None = None,
        of_program: bool = False,
    ) -> Recording:
        self._refuse_a_second()
        return Recording(folder, self._manifest(name, note, sequence), self._unpaced, of_program)

    def attach(self, recording: Recording) -> None:
        """It gets the events from now on."""
        self._refuse_a_second()
        self.recording = recording
        self._pipeline.events.follow(recording.add_event)

    def detach(self, recording: Recording) -> None:
        if self.recording is recording:
            self._pipeline.events.unfollow(recording.add_event)
            self.recording = None

    def take_failure(self) -> str | None:
        """Why the disk takes no more, once."""
        recording = self.recording
        if not (recording and recording.taking_samples and (failure := recording.writer.failure)):
            return None
        recording.end(self._pipeline)
        self._pipeline.log("note", failure)
        return failure

    def keep_trip(self, trip: Trip) -> None:
        self._last_trip = None
        if self.recording and self.recording.taking_samples:
            self._last_trip = self.recording.writer.folder
        elif self.keeps_trips:
            self._last_trip = TripRecord(self._pipeline, self._manifest("trip"), trip.cause)
            self._trip_records.append(self._last_trip)

    def end_trip(self, alarms: tuple[str, ...]) -> None:
        if isinstance(self._last_trip, TripRecord):
            self._last_trip.end(alarms)

    def close(self) -> None:
        for record in self._trip_records:
            record.wait()

    def _refuse_a_second(self) -> None:
        if recording := self.recording:
            raise InputError(f"the bench is already recording to {recording.writer.folder}; end that first")

    def _manifest(self, name: str, note: str = "", sequence: dict[str, Any] | None = None) -> Manifest:
        config = self._pipeline.config
        return Manifest(
            name=name,
            note=note,
            simulated=self._seed is not None,
            seed=self._seed,
            sample_rate_hz=config.setup.sample_rate_hz,
            channels=self._pipeline.layout.units,
            rig=config.rig.document() | {"name": config.rig.name},
            calibration=config.setup.calibration.model_dump() if config.setup.calibration else None,
            sequence=sequence,
            instruments=self._identities,
        )
