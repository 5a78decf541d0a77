"""One run of a sequence: the check, the record, the steps and the verdict."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from app.bench import advice, operations
from app.bench.engine import Engine
from app.bench.evidence import examine
from app.bench.programs import Program
from app.bench.recording import Recording
from app.bench.sequencing.diagnosis import diagnose
from app.bench.sequencing.plan import Plan, initial_setpoints
from app.bench.sequencing.steps import StepFailedError, StepRunner
from app.bench.signals import uninterrupted
from app.bench.state import State
from app.errors import BenchError, InputError, RigError, StoppedError
from app.estimation.config import EstimatorConfig
from app.finding_text import sentence
from app.folders import runs_folder
from app.messages import Message
from app.records.frame import STREAM_UNITS
from app.records.result import Outcome, RunResult
from app.rigs import remarks
from app.sequences.windows import WindowMeter
from estimators.diagnosis.record import MOST_SAMPLES
from estimators.findings import Finding

#: Between reaching the start's set-points and time 0.
SETTLE_S = 0.1

Launcher = Callable[[str, Callable[[Engine], Program[Any]]], Any]


class InterruptedRun(KeyboardInterrupt):
    """Ctrl+C, passed on once the rig is shut down and the run is on disk."""

    def __init__(self, result: RunResult) -> None:
        super().__init__()
        self.result = result


def check_room(duration_s: float, config: EstimatorConfig, out: Path | None) -> None:
    folder = (out or runs_folder()).absolute()
    if out and folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{out}: already exists, and a run never overwrites; choose a new folder")
    layout = config.layout()
    needed = 4 * len(layout.units) * layout.sample_rate_hz * duration_s
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free:
        raise InputError(f"{folder}: the run needs {needed / 1e9:.3g} GB, and the disk has {free / 1e9:.3g} GB free")


class SequenceRun:
    def __init__(self, plan: Plan, out: Path | None, note: str) -> None:
        self._plan, self._sequence, self._out, self._note = plan, plan.sequence, out, note
        self._meters: dict[str, WindowMeter] = {}
        self._warnings: dict[str, None] = {}
        self._first_sample, self._duration_s, self._failed_step = 0, 0.0, ""
        self._faults: Sequence[Finding] = ()
        self._judged = (0, 0)  # the last samples, all with one calibration

    def execute(self, engine: Engine, launch: Launcher, confirm: bool, progress: Callable[[float], None]) -> RunResult:
        """`launch` runs a program and then shuts the rig down."""
        operations.require(engine, "run a sequence", State.READY, State.BUS_ON, State.RUNNING)
        if busy := engine.activity or (engine.recorder.recording and "recording"):
            raise InputError(f"the bench is busy ({busy}); end that first")
        recording = engine.recorder.open(
            self._out, self._sequence.name, self._note, self._sequence.document, of_program=True
        )
        outcome: Outcome = "error"
        cause, interrupted = "the run ended unexpectedly", False
        try:
            launch(f"running {self._sequence.name}", lambda engine: self._program(engine, recording, confirm, progress))
            outcome, cause = "pass", ""
        except StoppedError:
            outcome, cause = "aborted", "stopped"
        except BenchError as error:
            tripped = isinstance(error, RigError) and engine.safety.trip and not engine.safety.trip.internal
            outcome, cause, self._faults = "tripped" if tripped else "error", Message(error), error.findings
        except (KeyboardInterrupt, SystemExit) as error:
            outcome, cause = ("tripped", str(engine.safety.trip)) if engine.safety.trip else ("aborted", "interrupted")
            interrupted = True
            if isinstance(error, SystemExit):
                raise
        finally:
            with uninterrupted(deliver=not interrupted):
                engine.finish_recording(recording)
                if outcome == "pass" and engine.safety.trip:  # processing failed on the last samples
                    outcome, cause = "error", str(engine.safety.trip)
                result = self._conclude(engine, recording, outcome, cause)
        if interrupted:
            raise InterruptedRun(result)
        return result

    def _program(
        self, engine: Engine, recording: Recording, confirm: bool, progress: Callable[[float], None]
    ) -> Program[None]:
        pipeline, file = engine.pipeline, self._sequence.file
        engine.recorder.attach(recording)
        self._meters = {name: WindowMeter(name, window, pipeline.layout) for name, window in file.window.items()}
        total = self._plan.duration_s * pipeline.layout.sample_rate_hz
        steps = StepRunner(
            engine, self._meters, lambda: progress(min((pipeline.sample - self._first_sample) / total, 1.0))
        )
        self._warnings = steps.warnings
        rest = initial_setpoints(pipeline.config, engine.drives.setpoints)
        if not engine.drives.running:
            engine.drives.set(asdict(rest), log=False)
        yield from operations.start(engine, confirm)
        yield from operations.reach(engine, asdict(engine.drives.rules.apply(rest, file.start)), SETTLE_S)
        named = {name for node in self._sequence.walk() for name in node.step.window}
        self._first_sample = pipeline.sample
        recording.begin(pipeline)
        try:
            rig = pipeline.config.rig
            for remark in (*remarks.notes(rig), *map(str, rig.doubts), *self._sequence.warnings):
                pipeline.log("note", remark)
            steps.note_warnings()
            yield from steps.within(
                [name for name in self._meters if name not in named], steps.run(self._sequence.steps)
            )
        except StepFailedError as error:
            self._failed_step = str(error)
        finally:
            self._duration_s = (pipeline.sample - self._first_sample) / pipeline.layout.sample_rate_hz
            self._judged = (max(pipeline.configured_at, pipeline.sample - MOST_SAMPLES), pipeline.sample)
            recording.end(pipeline)

    def _examine(self, engine: Engine) -> list[Finding]:
        frame = engine.pipeline.history.between(*self._judged, [*STREAM_UNITS, "theta"])
        return examine(frame.data, frame["theta"].astype(float), engine.config)

    def _conclude(self, engine: Engine, recording: Recording, outcome: Outcome, cause: str) -> RunResult:
        windows = [meter.result(self._first_sample) for meter in self._meters.values()]
        checks = [check for meter in self._meters.values() for check in meter.checks()]
        failures = [f"{check.window}: {check.quantity}: {check.reason}" for check in checks if not check.passed]
        if outcome == "pass" and (self._failed_step or failures):
            outcome, cause = "fail", self._failed_step or failures[0]
        rig, trip = engine.config.rig, engine.safety.trip
        failure = trip or (None if self._failed_step else next((check for check in checks if not check.passed), None))
        faults = self._faults or (self._examine(engine) if outcome in ("pass", "fail") else ())
        cause, warnings = diagnose(rig, self._plan, self._duration_s, outcome, cause, failure, faults)
        findings = [*faults, *(found for found in advice.standing_findings(engine.config) if found not in faults)]
        more: dict[str, object] = {"windows": windows, "checks": checks, "notes": remarks.notes(rig)}
        more["warnings"] = list(dict.fromkeys([*map(sentence, findings), *warnings, *self._warnings]))
        more["findings"] = findings
        if windows and windows[0].stop_s:
            more["estimators"] = windows[0].estimators
        return recording.close(outcome, cause, engine.safety.alarms, **more)
