"""Commissioning as a recorded run, so that whatever ends it, its samples can be fitted again."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from app.bench.commissioning import commission_rig
from app.bench.commissioning_plan import Plan
from app.bench.engine import Engine
from app.bench.programs import Program
from app.bench.sequencing.runner import Launcher, check_room
from app.bench.signals import uninterrupted
from app.errors import BenchError, StoppedError
from app.finding_text import sentence
from app.messages import Message, with_full_stop
from app.records.result import Outcome
from estimators.calibration import Calibration

NAME = "commissioning"


class CommissioningRun:
    def __init__(self, plan: Plan, out: Path | None) -> None:
        self._plan, self._out = plan, out

    def execute(
        self, engine: Engine, launch: Launcher, confirm: bool, progress: Callable[[float], None]
    ) -> Calibration:
        """`launch` runs a program and then shuts the rig down. A recording that is under way is left to go on."""

        def program(engine: Engine) -> Program[Calibration]:
            # It goes only where its plan says: not to what was entered, before the fit or after it.
            engine.drives.set({"speed_rpm": 0.0, "i_d_a": 0.0, "i_q_a": 0.0, "control": "encoder"}, log=False)
            if recording:
                engine.recorder.attach(recording)
                recording.begin(engine.pipeline)
            return (yield from commission_rig(engine, progress, confirmed=confirm))

        recording = None
        if engine.recorder.recording:
            return launch(NAME, program)  # type: ignore[no-any-return]
        check_room(self._plan.duration_s, engine.config, self._out)
        recording = engine.recorder.open(self._out, NAME, "", of_program=True)
        outcome: Outcome = "aborted"
        cause, findings = "stopped", list[Any]()
        try:
            calibration: Calibration = launch(NAME, program)
            outcome, cause, findings = "pass", "", calibration.findings
        except BenchError as error:
            if isinstance(error, StoppedError):
                raise
            outcome, cause, findings = "tripped" if engine.safety.trip else "fail", Message(error), [*error.findings]
            raise error.reworded(with_full_stop(cause) + f" Its samples are in {recording.writer.folder}") from None
        finally:
            with uninterrupted():
                engine.finish_recording(recording)
                warnings = [sentence(found) for found in findings]
                recording.close(outcome, cause, engine.safety.alarms, findings=findings, warnings=warnings)
        return calibration
