"""The supervising thread: it alone touches the devices, drives the state machine and steps programs.

No estimator, listener or user's callback runs on it.
"""

import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from app.bench import host
from app.bench.backend import Backend
from app.bench.checklist import Checklist
from app.bench.custom_estimators import PATIENCE_S, STEPPED_PATIENCE_S
from app.bench.drives import Drives
from app.bench.pipeline import BATCH_SAMPLES, Pipeline
from app.bench.power import EXAMINED, Power
from app.bench.programs import TICK, Program, TripError
from app.bench.progress import ProgressRelay
from app.bench.recorder import Recorder
from app.bench.recording import Recording
from app.bench.safety import Input, Mode, Safety
from app.bench.setpoints import SetpointRules, Setpoints
from app.bench.state import Trip
from app.bench.supervisor import TICK_S, Supervisor, trip_of
from app.errors import BenchError, InputError, RigError, StoppedError
from app.estimation.config import EstimatorConfig
from app.firmware.build import FirmwareBuild
from estimators.findings import Code
from hal.errors import DeviceError

#: How often a waiting caller looks up. On Windows Ctrl+C does not end a wait.
WAKE_S = 0.01 if sys.platform == "win32" else 0.1
#: On a real rig, a loop that makes no round for this long is given up; the watchdogs have acted by then.
HUNG_S = 10.0
CLOSED = "the bench was closed"
LATE_CALLBACK = "The progress callback has fallen behind. Supervision and recording go on."


@dataclass
class Job:
    name: str
    program: Program[Any]
    future: Future[Any]
    then_stop: bool = False
    progress: ProgressRelay | None = None
    wake_sample: int = 0
    awaited: Future[Any] | None = None
    said_late: bool = False


class Engine:
    """With `stepped`, a simulated rig's time passes only while a program waits for it, which makes it repeatable."""

    def __init__(
        self,
        backend: Backend,
        identities: dict[str, str],
        config: EstimatorConfig,
        setpoints: Setpoints,
        seed: int,
        stepped: bool,
    ) -> None:
        self.simulation, self.devices, self.identities = backend.simulation, backend.devices, identities
        self.unpaced = bool(self.simulation and not self.simulation.paced)
        self.stepped = bool(self.simulation) and (stepped or self.unpaced)
        self._commands: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        rig = config.rig.file
        self.pipeline = Pipeline(config, self.unpaced, self._wake)
        self.recorder = Recorder(self.pipeline, identities, seed if self.simulation else None, self.unpaced)
        self.safety = Safety(lambda: self.devices.inverter.disable(), self.pipeline.log, self.recorder.keep_trip)
        self.supervisor = Supervisor(rig, backend, self.pipeline, self.safety)
        self.drives = Drives(self.supervisor, self.pipeline, self.devices.load, self.safety, setpoints)
        self.power = Power(rig, self.devices, self.supervisor, self.drives, self.safety, self.pipeline.log)
        self._job: Job | None = None  # the shutdown, while there is one
        self._shutdown: Job | None = None
        self._after_stop: list[Callable[[], None]] = []
        self._stopped_for_good = self._closing = self._hung = self._holds_awake = False
        self.loop_load, self.last_round = 0.0, time.monotonic()
        self.checklist = Checklist()
        self._take(config)
        # A daemon, so that exit handlers run and close the bench; a thread that is waited for would never end.
        self._thread = threading.Thread(target=self._loop, name="supervision", daemon=True)
        self._thread.start()

    # From any thread.

    def ask(self, command: Callable[[], Any]) -> Future[Any]:
        """Have the supervising thread do something quick between two blocks."""
        future: Future[Any] = Future()
        self._commands.put(lambda: self._answer(future, lambda: future.set_result(command())))
        return future

    def launch(
        self,
        name: str,
        make: Callable[[], Program[Any]],
        then_stop: bool = False,
        progress: ProgressRelay | None = None,
    ) -> Future[Any]:
        """Run a program. If it trips, is stopped or has `then_stop`, its future ends once the rig is shut down."""
        future: Future[Any] = Future()

        def begin() -> None:
            if self._stopped_for_good:
                raise StoppedError(CLOSED)
            if self.safety.mode is Mode.TRIPPING:
                # The caller is to hear of the trip, and only once the rig is down.
                self._after_stop.append(submit)
                return
            if self._job:
                raise InputError(f"the bench is busy ({self._job.name}); wait for that, or stop it")
            self._job = Job(name, make(), future, then_stop, progress)
            self._wait_for_estimators(STEPPED_PATIENCE_S if self.stepped else PATIENCE_S)

        def submit() -> None:
            self._commands.put(lambda: self._answer(future, begin))

        submit()
        return future

    def stop(self, for_good: bool = False) -> Future[None]:
        """The inverter is told at once; the future ends with the shutdown. After one `for_good` no program begins."""
        if for_good:
            self._stopped_for_good = True
        number = self.safety.press_stop()
        self._wait_for_estimators(PATIENCE_S)
        future: Future[None] = Future()

        def begin() -> None:
            self._after_stop.append(lambda: future.set_result(None))
            self.safety.hear_stop(number)
            self._shut_down(StoppedError("stopped"))
            self.pipeline.log("command", "stop")

        self._commands.put(begin)
        return future

    def outlast(self, future: Future[Any], progress: ProgressRelay | None = None) -> bool:
        """Wait for what the supervising thread owes, and pass its progress on. False if it has ended or hangs."""
        news = progress.news if progress else queue.SimpleQueue[object]()
        future.add_done_callback(news.put)
        seen, still_s = self.last_round, 0.0
        while True:
            over = future.done() or not self.alive
            if progress and progress.deliver():
                self._wake()
            if over:
                return future.done()
            try:
                news.get(timeout=WAKE_S)
            except queue.Empty:
                # Counted, not timed: a pause of the whole process is not a hang of that thread.
                still_s = still_s + WAKE_S if self.last_round == seen and not self.simulation else 0.0
                seen = self.last_round
            if still_s > HUNG_S:
                self._hung = True
                self.safety.give_up("the supervising thread hangs, which leaves the rig to its watchdogs")

    def finish_recording(self, recording: Recording) -> None:
        """Returns once it has had all its samples and events, however far the estimators were behind."""
        self.outlast(self.ask(lambda: recording.end(self.pipeline)))
        self.pipeline.drain()
        self.outlast(self.ask(lambda: self.recorder.detach(recording)))

    def close(self) -> None:
        """A real rig must have been stopped first."""
        self._closing = True
        self._wake()
        self._thread.join(0 if self._hung else None)
        for slow in (self.supervisor.load, self.supervisor.bus):
            slow.worker.close(2.0)
        self.drives.hosted.close()
        self.pipeline.close()
        self.recorder.close()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive() and not self._hung

    @property
    def activity(self) -> str:
        job = self._job
        return job.name if job else ""

    def _wake(self) -> None:
        if self.stepped:
            self._commands.put(lambda: None)

    def _wait_for_estimators(self, patience_s: float) -> None:
        self.pipeline.custom.patience_s = self.drives.hosted.patience_s = patience_s

    # From the supervising thread.

    def configure(self, config: EstimatorConfig) -> None:
        self.pipeline.configure(config)
        self._take(config)
        if self.drives.running:
            self.drives.correct()

    def _take(self, config: EstimatorConfig) -> None:
        self.drives.rules = SetpointRules(config, self.devices.inverter)
        self.supervisor.configure(config)
        if not config.provisional:
            #: The one in force but for commissioning's provisional ones, which end with a shutdown at the latest.
            self.config = config
            if self.simulation:
                self.simulation.plant.flash(FirmwareBuild(config).in_this_rig)

    def _loop(self) -> None:
        while not (self._closing or self._hung):
            try:
                self._round()
            except BaseException as error:  # whatever it is, the rig has to come down
                self._trip(error.trip if isinstance(error, TripError) else trip_of(error))
                time.sleep(TICK_S)

    def _round(self) -> None:
        if not self._shutdown:
            self.pipeline.raise_failure()
        while not self._commands.empty():
            self._commands.get()()
        job = self._job
        if job and self._is_held_up(job):
            return self._idle(job)
        if job and self.pipeline.sample >= job.wake_sample and not (job.awaited and not job.awaited.done()):
            self._step(job)
            job = self._job
        if self.stepped and (job is None or job.awaited):
            self._idle(job)
        else:
            self._supervise(job.wake_sample - self.pipeline.sample if job else 0)

    def _is_held_up(self, job: Job) -> bool:
        """A stepped rig waits for the other threads, so that their speed changes no sample. A shutdown never does."""
        if job.progress and job.progress.owed:
            if not job.progress.late:
                return self.stepped
            if not job.said_late:
                job.said_late = True
                self.pipeline.log("note", LATE_CALLBACK, warning=True)
        return self.stepped and self.pipeline.behind_samples > 2 * BATCH_SAMPLES and job is not self._shutdown

    def _supervise(self, wanted_samples: int) -> None:
        s, safety = self.supervisor, self.safety
        started, before = time.perf_counter(), self.pipeline.sample
        trip = s.tick(wanted_samples if wanted_samples > 0 else s.block_samples)
        # A program that waits for samples would wait for ever on a dead stream.
        if trip := trip or (s.problem if s.problem and wanted_samples > 0 and not s.streaming else None):
            self._trip(trip)
        elif self.drives.running:
            self.drives.follow((self.pipeline.sample - before) / s.sample_rate_hz)
        if failure := self.recorder.take_failure():
            safety.take(Input.STOP)
            self._shut_down(RigError(failure))
        if not self.unpaced:
            busy_s, self.last_round = time.perf_counter() - started - s.waited_s, time.monotonic()
            self.loop_load += 0.02 * (busy_s / TICK_S - self.loop_load)
            s.allow_for(busy_s)
            if not self.simulation and self._holds_awake != safety.may_be_energised:
                self._holds_awake = safety.may_be_energised
                host.hold_awake(self._holds_awake)

    def _idle(self, job: Job | None) -> None:
        if self.simulation:
            self.simulation.pause()
        if not self._closing:
            with suppress(queue.Empty):
                self._commands.get(timeout=WAKE_S if job else None)()

    def _step(self, job: Job) -> None:
        try:
            wanted = next(job.program)
        except StopIteration as ended:
            self._finish(job, ended.value)
        except BenchError as error:
            self._finish(job, error)
        else:
            job.awaited, job.wake_sample = None, 0
            if isinstance(wanted, Future):
                job.awaited = wanted
                wanted.add_done_callback(lambda _: self._wake())
            elif wanted != TICK:
                job.wake_sample = self.pipeline.sample + wanted

    def _finish(self, job: Job, outcome: Any) -> None:
        self.pipeline.flush()
        if job is self._shutdown:
            return self._end_shutdown()
        if job.then_stop or self.safety.half_way or isinstance(outcome, StoppedError):
            self.safety.take(Input.STOP)
            self._shut_down(outcome)
        else:
            self._job = None
            _settle(job.future, outcome)

    def _answer(self, future: Future[Any], work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            future.set_exception(RigError(str(error)) if isinstance(error, DeviceError) else error)
            if not isinstance(error, BenchError):
                raise

    def _trip(self, trip: Trip) -> None:
        if self.safety.trip and (supply := self.supervisor.bus.problem):
            self.safety.blame_supply(supply)
        self.safety.latch(trip)
        if self.checklist.under_way and trip.kind in EXAMINED:
            self.safety.explain([found for found in self.checklist.findings if found.code is Code.OUTPUT_FILTER])
        self._shut_down(None)

    def _shut_down(self, outcome: Any) -> None:
        """Follows the state machine into a stop. The running program ends with `outcome`, unless the bench trips."""
        if self._shutdown:
            return
        job = self._job
        self._job = self._shutdown = Job("stopping", self.power.shut_down(), Future())
        if job:
            with suppress(Exception):
                job.program.close()
            self._after_stop.append(lambda: _settle(job.future, self._last_word(outcome)))

    def _last_word(self, outcome: Any) -> Any:
        if trip := self.safety.trip:
            outcome = RigError(str(trip))
            outcome.findings = trip.findings
        if self.checklist.under_way:
            self.checklist.fail(outcome)
        return outcome

    def _end_shutdown(self) -> None:
        self.drives.rest()
        self.supervisor.loop_closed = True
        if self.pipeline.config.provisional:
            self.configure(self.config)
        self.safety.end_shutdown()
        self._job = self._shutdown = None  # before anyone who waits wakes up
        ended, self._after_stop = self._after_stop, []
        try:
            self.recorder.end_trip(self.safety.alarms)
        finally:
            for notify in ended:
                notify()


def _settle(future: Future[Any], outcome: Any) -> None:
    if isinstance(outcome, BenchError):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
