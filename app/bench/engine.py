"""The acquisition thread: it alone touches the devices, changes the state and steps programs."""

import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from app.bench.backend import Backend
from app.bench.drives import Drives
from app.bench.pipeline import Pipeline
from app.bench.power import Power
from app.bench.programs import TICK, Program, TripError
from app.bench.recording import Recording, TripRecord
from app.bench.setpoints import SetpointRules, Setpoints
from app.bench.state import State, Trip
from app.bench.supervisor import TICK_S, Supervisor, trip_of
from app.errors import BenchError, InputError, RigError, StoppedError
from app.estimation.config import EstimatorConfig
from app.records.manifest import Manifest
from estimators.calibration import EncoderAlignment
from hal.errors import DeviceError

STOPPING = "stopping"
#: An unpaced rig's samples are processed this many at a time.
BATCH_SAMPLES = 5000
#: How often a waiting caller looks up. On Windows Ctrl+C does not end a wait.
WAKE_S = 0.01 if sys.platform == "win32" else 0.1
#: On a real rig, a loop that makes no round for this long is given up; the watchdogs have acted by then.
HUNG_S = 10.0


@dataclass
class Job:
    name: str
    program: Program[Any]
    future: Future[Any]
    then_stop: bool = False
    wake_sample: int = 0
    computation: Future[Any] | None = None


class Engine:
    """With `stepped`, a simulated rig's time passes only while a program runs, which makes it repeatable."""

    def __init__(
        self,
        backend: Backend,
        identities: dict[str, str],
        config: EstimatorConfig,
        setpoints: Setpoints,
        seed: int,
        stepped: bool,
    ) -> None:
        self.simulation, self.devices = backend.simulation, backend.devices
        self.identities, self._seed = identities, seed
        self._unpaced = bool(self.simulation and not self.simulation.paced)
        self._stepped = bool(self.simulation) and (stepped or self._unpaced)
        rig = config.rig.file
        self.pipeline = Pipeline(config, BATCH_SAMPLES if self._unpaced else 1)
        self.supervisor = Supervisor(rig, backend, self.pipeline)
        self.drives = Drives(self.supervisor, self.pipeline, self.devices.load, setpoints)
        self.power = Power(rig, self.devices, self.supervisor, self.drives)
        self.state, self.armed = State.READY, False  # armed: something may be energised, so limits trip
        self.trip: Trip | None = None
        self.alarms: tuple[str, ...] = ()
        self.recording: Recording | None = None
        self.trip_records: list[TripRecord] = []
        self.keeps_trips = True
        self.present_problem: Trip | None = None
        self._job: Job | None = None
        self._after_stop: list[Callable[[], None]] = []
        self._commands: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._closing, self._hung, self.loop_load = False, False, 0.0
        self._align()
        # A daemon, so that exit handlers run and close the bench; a thread that is waited for would never end.
        self._thread = threading.Thread(target=self._loop, name="acquisition", daemon=True)
        self._thread.start()

    # From any thread.

    def ask(self, command: Callable[[], Any]) -> Future[Any]:
        """Have the acquisition thread do something quick between two blocks."""
        future: Future[Any] = Future()
        self._commands.put(lambda: self._answer(future, lambda: future.set_result(command())))
        return future

    def launch(self, name: str, make: Callable[[], Program[Any]], then_stop: bool = False) -> Future[Any]:
        """Run a program. If it trips, is stopped or has `then_stop`, its future ends once the rig is shut down."""
        future: Future[Any] = Future()

        def begin() -> None:
            if self._job and self._job.name == STOPPING and self.trip:
                # The caller is to hear of the trip, and only once the rig is down.
                self._after_stop.append(submit)
                return
            if self._job:
                raise InputError(f"the bench is busy ({self._job.name}); wait for that, or stop it")
            self._job = Job(name, make(), future, then_stop)

        def submit() -> None:
            self._commands.put(lambda: self._answer(future, begin))

        submit()
        return future

    def stop(self) -> Future[None]:
        """The inverter is told at once; the future ends with the shutdown."""
        with suppress(Exception):  # the shutdown tries again, and raises the alarm
            self.drives.halt()
        future: Future[None] = Future()

        def begin() -> None:
            self.pipeline.log("command", "stop")
            self._shut_down(StoppedError("stopped"))
            self._after_stop.append(lambda: future.set_result(None))

        self._commands.put(begin)
        return future

    def outlast(self, future: Future[Any]) -> bool:
        """Wait for what the acquisition thread owes. False if that thread has ended or hangs."""
        seen, still_s = self.supervisor.now, 0.0
        while self.alive and not wait([future], WAKE_S).done:
            still_s = still_s + WAKE_S if self.supervisor.now == seen and not self.simulation else 0.0
            seen = self.supervisor.now
            if still_s > HUNG_S:
                self._hung = True
                self.alarms = (*self.alarms, "the acquisition thread hangs, which leaves the rig to its watchdogs")
        return future.done()

    def close(self) -> None:
        """A real rig must have been stopped first."""
        self._closing = True
        self._commands.put(lambda: None)
        self._thread.join(0 if self._hung else None)
        for slow in (self.supervisor.load, self.supervisor.bus):
            slow.worker.close(2.0)
        for record in self.trip_records:
            record.wait()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive() and not self._hung

    @property
    def activity(self) -> str:
        job = self._job
        return job.name if job else ""

    def manifest(self, name: str, note: str = "", sequence: dict[str, Any] | None = None) -> Manifest:
        config = self.pipeline.config
        return Manifest(
            name=name,
            note=note,
            simulated=bool(self.simulation),
            seed=self._seed if self.simulation else None,
            sample_rate_hz=config.setup.sample_rate_hz,
            channels=self.pipeline.layout.units,
            rig=config.rig.document() | {"name": config.rig.name},
            calibration=config.setup.calibration.model_dump() if config.setup.calibration else None,
            sequence=sequence,
            instruments=self.identities,
        )

    # From the acquisition thread: commands and programs.

    def enter(self, state: State) -> None:
        if state != self.state:
            self.state = state
            self.pipeline.log("state", state.value)

    def configure(self, config: EstimatorConfig) -> None:
        self.pipeline.configure(config)
        self.drives.rules = SetpointRules(config, self.devices.inverter.no_sensorless_reason)
        self._align()

    def attach(self, recording: Recording | None) -> None:
        """Send events to this recording from now on, and end the one before."""
        if self.recording:
            if recording:
                raise InputError(f"the bench is already recording to {self.recording.writer.folder}; end that first")
            self.recording.end(self.pipeline)
            self.pipeline.event_listeners.remove(self.recording.add_event)
        self.recording = recording
        if recording:
            self.pipeline.event_listeners.append(recording.add_event)

    def _align(self) -> None:
        calibration = self.pipeline.config.setup.calibration
        self.supervisor.stream.align(calibration.encoder if calibration else EncoderAlignment())

    def _loop(self) -> None:
        while not (self._closing or self._hung):
            try:
                self._round()
            except BaseException as error:  # whatever it is, the rig has to come down
                self._fault(error.trip if isinstance(error, TripError) else trip_of(error))
                time.sleep(TICK_S)

    def _round(self) -> None:
        while not self._commands.empty():
            self._commands.get()()
        job = self._job
        if job and self.pipeline.sample >= job.wake_sample and not (job.computation and not job.computation.done()):
            self._step(job)
            job = self._job
        if self._stepped and (job is None or job.computation):
            self._idle(job)
            return
        started, before = time.perf_counter(), self.pipeline.sample
        remaining = job.wake_sample - before if job else 0
        trip = self.present_problem = self.supervisor.tick(
            remaining if remaining > 0 else self.supervisor.block_samples
        )
        # A program that waits for samples would wait for ever on a dead stream.
        if trip and (self.armed or trip.internal or (remaining > 0 and not self.supervisor.streaming)):
            self._fault(trip)
        elif self.drives.running:
            self.drives.follow((self.pipeline.sample - before) / self.supervisor.sample_rate_hz)
        if self.recording and self.pipeline.history.end_sample == self.pipeline.sample:
            self._mind_recording(self.recording)
        if not self._unpaced:
            busy_s = time.perf_counter() - started - self.supervisor.waited_s
            self.loop_load += 0.02 * (busy_s / TICK_S - self.loop_load)
            self.supervisor.allow_for(busy_s)

    def _idle(self, job: Job | None) -> None:
        self.pipeline.flush()
        if self.simulation:
            self.simulation.pause()
        if job and job.computation:
            wait([job.computation], TICK_S)
        elif not self._closing:
            self._commands.get()()

    def _mind_recording(self, recording: Recording) -> None:
        if self._unpaced:
            recording.writer.wait_for_room(0.5)
        if recording.taking_samples and (failure := recording.writer.failure):
            recording.end(self.pipeline)
            self.pipeline.log("note", failure)
            self._shut_down(RigError(failure))

    def _step(self, job: Job) -> None:
        try:
            wanted = next(job.program)
        except StopIteration as ended:
            self._finish(job, ended.value)
        except StoppedError as error:
            self._shut_down(error)
        except BenchError as error:
            self._finish(job, error)
        else:
            job.computation = wanted if isinstance(wanted, Future) else None
            job.wake_sample = 0 if isinstance(wanted, Future) or wanted == TICK else self.pipeline.sample + wanted

    def _finish(self, job: Job, outcome: Any) -> None:
        if job.then_stop:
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

    def _fault(self, trip: Trip) -> None:
        self._latch(trip)
        self._shut_down(None)

    def _latch(self, trip: Trip) -> None:
        """Only the first cause is kept."""
        if self.trip:
            # The stream shows a falling bus sooner than the supply can be asked why.
            if self.trip.follows_supply and (supply := self.supervisor.bus.problem):
                self.trip = Trip(f"{supply.cause}; then {self.trip.cause}", supply.advice)
                self.pipeline.log("note", self.trip.cause)
            return
        self.trip = trip
        with suppress(Exception):
            self.devices.inverter.disable()
        with suppress(Exception):  # a listener that fails must not stand in the way of the shutdown
            self.pipeline.log("trip", trip.cause, advice=trip.advice)
        with suppress(Exception):
            self.enter(State.FAULTED)
        if self.keeps_trips and not (self.recording and self.recording.taking_samples):
            with suppress(Exception):  # a broken pipeline may be the very cause
                self.trip_records.append(TripRecord(self.pipeline, self.manifest("trip"), trip.cause))

    def _shut_down(self, outcome: Any) -> None:
        """`outcome` is what the running program ends with, unless the bench trips."""
        job = self._job
        if job and job.name == STOPPING and job.program.gi_frame:  # type: ignore[attr-defined]
            return
        self._job = Job(STOPPING, self._stopping(), Future())
        if job:
            with suppress(Exception):
                job.program.close()
            self._after_stop.append(lambda: _settle(job.future, RigError(str(self.trip)) if self.trip else outcome))

    def _stopping(self) -> Program[None]:
        # Every stop tries again what was not confirmed, and also takes down what was found on.
        if self.armed or self.alarms or self.supervisor.sees_power:
            unconfirmed: list[str] = []
            yield from self.power.shut_down(self._log_step, lambda text: self._alarm(text, unconfirmed), self._latch)
            self.alarms = tuple(unconfirmed)
        self.drives.end()
        self.armed = False
        self.enter(State.FAULTED if self.trip else State.READY)
        self._job = None  # before anyone who waits wakes up
        ended, self._after_stop = self._after_stop, []
        for notify in ended:
            notify()

    def _log_step(self, text: str) -> None:
        with suppress(Exception):
            self.pipeline.log("command", text)

    def _alarm(self, text: str, unconfirmed: list[str]) -> None:
        unconfirmed.append(text)
        if text not in self.alarms:
            self.alarms = (*self.alarms, text)
            with suppress(Exception):
                self.pipeline.log("alarm", text)
        self._latch(Trip(text, "Cut the power at the mains, and check the rig before touching it"))


def _settle(future: Future[Any], outcome: Any) -> None:
    if isinstance(outcome, BenchError):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
