"""`Bench`: the one front of a rig for the window, the command line and scripts."""

import atexit
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from app.bench import advice, commissioning, commissioning_plan, host, operations, polarity_test, programs
from app.bench.automatic_calibration import automatic_calibration, commissions_itself
from app.bench.backend import Backend
from app.bench.engine import CLOSED, Engine
from app.bench.history import History
from app.bench.processing import Timing
from app.bench.progress import ProgressRelay
from app.bench.readout import take_snapshot
from app.bench.sequencing.plan import Plan, make_plan
from app.bench.sequencing.runner import SequenceRun, check_room
from app.bench.setpoints import SetpointRules, Setpoints
from app.bench.signals import forget_stop, stop_on_termination, uninterrupted
from app.bench.state import Snapshot, State, Trip
from app.bench.warm_up import warm_up
from app.errors import BenchError, InputError, RigError, StoppedError
from app.estimation.config import EstimatorConfig
from app.messages import Message
from app.records.events import Event
from app.records.frame import Frame
from app.records.result import RunResult
from app.rigs import remarks
from app.rigs.calibration_files import CalibrationLike, calibration_for
from app.rigs.given_estimators import EstimatorsLike, with_estimators
from app.rigs.rig import DEFAULT_RIG, RigLike, load_rig
from app.rigs.schema import ENCODER
from app.sequences.sequence import SequenceLike, load_sequence
from estimators.calibration import Calibration
from estimators.virtual_output import ideal_circle
from hal.errors import DeviceError

Progress = Callable[[float], None]
MAX_HOLD_SAMPLES = 10_000_000
#: A method waits this long for the history to hold what it did. It does not wait for an estimator that hangs.
CATCH_UP_S = 2.0


class Bench:
    """A rig, simulated or real. Methods block, and `stop` may be called from any thread.

    As a context manager it connects, and on every way out it de-energises the rig and closes any recording.
    `fast` unpaces a simulated rig. With `fast` or `stepped` its time passes only while a method waits, so that
    one seed gives the same samples every time. A `progress` callback runs on the thread that passed it.
    """

    def __init__(
        self,
        rig: RigLike = DEFAULT_RIG,
        calibration: CalibrationLike | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        estimators: EstimatorsLike = (),
        fast: bool = False,
        stepped: bool = False,
        seed: int = 0,
    ) -> None:
        self.rig = load_rig(rig, with_estimators(overrides, estimators))
        if fast and not self.rig.simulated:
            raise InputError(f"{self.rig.source}: is real hardware, and only a simulated rig can run fast")
        if isinstance(seed, bool) or not isinstance(seed, int | Integral) or not 0 <= seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0, not {seed!r}")
        self._fast, self._stepped, self._seed = fast, stepped, int(seed)
        self._backend = Backend(self.rig, self._seed, paced=not fast)
        inverter = self._backend.devices.inverter
        self._config = EstimatorConfig.of(self.rig, calibration_for(self.rig, calibration), inverter.sample_rate_hz)
        self._engine: Engine | None = None
        self._setpoints = Setpoints.at_rest(self.rig)
        try:
            self._rules().check(self._setpoints)
        except InputError as error:
            raise InputError(remarks.explained(self.rig, Message(f"{self.rig.source}: ", error))) from None
        self._stops = 0
        self._told: Trip | None = None  # the last trip that the caller has been shown
        self._lifecycle = threading.RLock()
        self._of_the_host = ExitStack()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    @property
    def state(self) -> State:
        if not (engine := self._engine):
            return State.DISCONNECTED
        self._told = engine.safety.trip
        return engine.safety.state

    @property
    def calibration(self) -> Calibration | None:
        return self._current_config().setup.calibration

    @property
    def history(self) -> History:
        """The last minute of every channel."""
        return self._connected().pipeline.history

    def snapshot(self) -> Snapshot:
        engine = self._engine
        snapshot = take_snapshot(engine) if engine else Snapshot(State.DISCONNECTED, self._setpoints, self.rig)
        self._told = snapshot.trip
        return snapshot

    def events(self, after: int = -1) -> list[tuple[int, Event]]:
        """The newest events, each with its running number, that come after the one numbered `after`."""
        engine = self._engine
        return engine.pipeline.events.after(after) if engine else []

    def timings(self) -> list[Timing]:
        """Of the newest blocks, for benchmarks."""
        return self._connected().pipeline.timings

    def warnings(self) -> list[str]:
        """Why the estimates may be poor, such as a missing or stale calibration."""
        engine = self._engine
        of_estimators = engine.pipeline.warnings.copy() if engine else ()
        setpoints = self._current_setpoints()
        of_firmware = engine.drives.rules.abilities.warnings(setpoints.control != ENCODER) if engine else ()
        current = complex(setpoints.i_d_a, setpoints.i_q_a)
        shortfall = remarks.voltage_shortfall(self.rig.file, setpoints.speed_rpm, current, setpoints.injection_v)
        of_rig = filter(None, [*map(str, self.rig.doubts), shortfall])
        return [*of_rig, *advice.warnings(self._current_config(), setpoints), *of_firmware, *of_estimators]

    def limitations(self) -> dict[str, str]:
        """What this rig cannot do, of "sensorless", "polarity", "torque", "faults" and "bus", with the reason."""
        return advice.limitations(self._backend, self._rules())

    def torque_nm(self) -> float:
        """What the set-points of the currents give, by the calibration or else the nameplate."""
        wanted = self._current_setpoints()
        return self._rules().torque_nm(wanted.i_d_a, wanted.i_q_a)

    def estimator_settings(self) -> dict[str, Any]:
        """The settings in force, for each estimator that runs."""
        config = self._current_config()
        return {name: config.settings[name] for name in config.kinds}

    def ideal_circle(self) -> tuple[float, float]:
        """Centre and radius, 1/H, of the circle that a perfect virtual output would trace."""
        return ideal_circle(self._current_config().setup.magnetics())

    def connect(self, progress: Progress | None = None) -> None:
        """Identify the devices and start the stream. Nothing is energised, and what is found on is stopped."""
        with self._lifecycle:
            if self._engine:
                return
            if commissions_itself(self.rig, self.calibration):
                calibration = automatic_calibration(self.rig, progress)
                self._config = replace(self._config, setup=replace(self._config.setup, calibration=calibration))
            elif not self._fast:
                warm_up(progress)
            try:
                identities = self._backend.open()
            except DeviceError as error:
                raise RigError(str(error)) from None
            try:
                engine = Engine(self._backend, identities, self._config, self._setpoints, self._seed, self._stepped)
            except BaseException:
                self._backend.close()
                raise
            self._engine = engine
            atexit.register(self.close)
            stop_on_termination(self._halt)
            if not self._fast:
                self._of_the_host.enter_context(host.sharing_the_interpreter())
            if not self.rig.simulated:
                self._of_the_host.enter_context(host.closing_with_the_console(self._halt, self.close))
                try:
                    engine.outlast(engine.launch("connecting", lambda: operations.first_look(engine)))
                except BaseException:
                    self.close()
                    raise

    def close(self) -> None:
        """De-energise, end any recording and disconnect.

        Raises if the shutdown could not be confirmed, or if the rig tripped and nothing has said so yet.
        """
        with self._lifecycle:
            if not (engine := self._engine):
                return
            try:
                with uninterrupted():
                    self._disconnect(engine)
                    untold = engine.safety.trip and engine.safety.trip is not self._told
                    if engine.safety.alarms and (untold or not self.rig.simulated):
                        raise RigError(
                            Message(engine.safety.trip or "stopped", ". ", operations.shout(engine.safety.alarms))
                        )
                    if untold:
                        raise RigError(Message("the rig tripped: ", engine.safety.trip))
            finally:
                forget_stop(self._halt)
                self._of_the_host.close()

    def bus_on(self, *, confirm: bool = False) -> None:
        """Real hardware is energised only with `confirm=True`."""
        self._run("switching the bus on", lambda engine: operations.bus_on(engine, confirm))

    def enable(self) -> None:
        """Enable the load drive, then the inverter, and apply the set-points."""
        self._run("enabling", operations.enable)

    def start(self, *, confirm: bool = False) -> None:
        """Connect, bus on and enable, as far as these are not done yet."""
        self._run("starting", lambda engine: operations.start(engine, confirm), connect=True)

    def stop(self, *, wait: bool = True) -> None:
        """Take the torque away at once, brake, and switch the bus off. Raises if that could not be confirmed."""
        self._stops += 1
        self._setpoints = self._setpoints.stopped(self.rig)  # those that the next connection would start with
        if engine := self._engine:
            stopped = engine.stop()
            if not wait:
                return
            with uninterrupted():
                engine.outlast(stopped)
                engine.pipeline.drain(CATCH_UP_S)
                if engine.safety.alarms:
                    self._told = engine.safety.trip
                    raise RigError(operations.shout(engine.safety.alarms))

    def reset(self) -> None:
        """Clear a trip whose cause has gone. Nothing restarts."""
        self._run("resetting", operations.reset)

    def set(self, *, wait: bool = True, **setpoints: Any) -> None:
        """Change speed_rpm, acceleration_rpm_s, i_d_a, i_q_a or torque_nm, injection_v, injection_hz or control."""
        if not (engine := self._engine):
            self._setpoints = self._rules().apply(self._setpoints, setpoints)
            return
        engine.drives.rules.apply(engine.drives.setpoints, setpoints)
        done = engine.ask(lambda: engine.drives.set(setpoints))
        if wait:
            self._result(done)

    def tune(self, settings: Mapping[str, Any]) -> None:
        """Change keys of the rig's estimators table, such as "gradient.gamma". The estimators restart."""
        rig = self.rig.changed({f"estimators.{key}": value for key, value in settings.items()})
        if rig.file.estimators.names != self.rig.file.estimators.names:
            raise InputError("which estimators run is fixed for a bench; change that in the rig file")
        self._configure(EstimatorConfig.of(rig, self.calibration, self._config.setup.sample_rate_hz))
        self.rig = rig

    def use_calibration(self, calibration: CalibrationLike) -> None:
        """The estimators restart."""
        found = calibration_for(self.rig, calibration)
        self._configure(EstimatorConfig.of(self.rig, found, self._config.setup.sample_rate_hz))

    def hold(self, seconds: float) -> Frame:
        """Let that much of the rig's time pass, and return its samples."""
        most_s = MAX_HOLD_SAMPLES / self._config.setup.sample_rate_hz
        if not 0 <= seconds <= most_s:
            raise InputError(f"hold takes 0 to {most_s:g} s, not {seconds}; a sequence records for longer")
        return self._run("holding", lambda engine: operations.hold(engine, seconds))  # type: ignore[no-any-return]

    def mark(self, text: str) -> None:
        """Put a bookmark in the event log."""
        engine = self._connected()
        self._result(engine.ask(lambda: engine.pipeline.log("mark", str(text))))

    def inject(self, fault: str | None) -> None:
        """Break the simulated rig, to rehearse. None mends it."""
        engine = self._connected()
        self._result(engine.ask(lambda: operations.inject(engine, fault)))

    def commissioning_plan(self) -> commissioning_plan.Plan:
        """How fast, how high and how long `commission` would go. Raises if it could not. Nothing moves."""
        setpoints = self._current_setpoints()
        plan = commissioning_plan.Plan.of(self.rig.file, setpoints)
        plan.check(self.rig.file, self._rules(), setpoints)
        return plan

    def commission(self, *, confirm: bool = False, progress: Progress | None = None) -> Calibration:
        """Power up, turn the motor, fit, shut down, and use the result from then on."""
        self.commissioning_plan()
        relay = ProgressRelay(progress, self._fast)

        def program(engine: Engine) -> programs.Program[Calibration]:
            # It goes only where its plan says: not to what was entered, before the fit or after it.
            engine.drives.set({"speed_rpm": 0.0, "i_d_a": 0.0, "i_q_a": 0.0, "control": ENCODER}, log=False)
            yield from operations.start(engine, confirm)
            return (yield from commissioning.commission_rig(engine, relay))

        return self._run("commissioning", program, connect=True, then_stop=True, progress=relay)  # type: ignore[no-any-return]

    def find_polarity(self) -> float | None:
        """While running at rest: the electrical angle of the magnet's north, or None if it cannot be told."""
        return self._run("finding the polarity", polarity_test.find_polarity)  # type: ignore[no-any-return]

    def plan(
        self,
        sequence: SequenceLike,
        parameters: Mapping[str, float] | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
    ) -> Plan:
        """Check a whole sequence against this rig, and that its run has room. Nothing moves."""
        loaded, config = load_sequence(sequence, self.rig, parameters), self._current_config()
        plan = make_plan(loaded, self._rules(), config, self._current_setpoints(), self.limitations())
        check_room(plan, config, Path(out) if out else None)
        return plan

    def run(
        self,
        sequence: SequenceLike,
        parameters: Mapping[str, float] | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        note: str = "",
        confirm: bool = False,
        progress: Progress | None = None,
    ) -> RunResult:
        """Power up, run and record a sequence, and shut down. A trip or a stop is an outcome, not an exception."""
        stops = self._stops
        run = SequenceRun(self.plan(sequence, parameters, out=out), Path(out) if out else None, note)
        if self.state in (State.DISCONNECTED, State.READY):
            operations.require_confirmation(self.rig.simulated, confirm)
        if not self._engine:
            self.connect()
            if not self.rig.simulated:
                self.plan(sequence, parameters, out=out)  # only now is it known what the drive's firmware can do
        engine = self._connected()
        relay = ProgressRelay(progress, self._fast)

        def launch(name: str, make: Callable[[Engine], programs.Program[Any]]) -> Any:
            return self._run(name, make, then_stop=True, stops=stops, progress=relay)

        try:
            return run.execute(engine, launch, confirm, relay)
        finally:
            self._told = engine.safety.trip  # it is in the result

    def begin_recording(
        self, out: str | os.PathLike[str] | None = None, *, name: str = "manual", note: str = ""
    ) -> Path:
        """Record from now on, into a new folder, which is returned. The estimators restart."""
        engine = self._connected()
        recording = engine.recorder.open(Path(out) if out else None, name, note)

        def begin() -> None:
            engine.recorder.attach(recording)
            recording.begin(engine.pipeline)

        self._result(engine.ask(begin))
        return recording.writer.folder

    def end_recording(self) -> RunResult:
        engine = self._connected()
        if not (recording := engine.recorder.recording) or recording.of_sequence:
            raise InputError("no recording was begun")
        with uninterrupted():
            engine.finish_recording(recording)
            return recording.close("tripped" if recording.trip else "stopped", recording.trip, engine.safety.alarms)

    def _disconnect(self, engine: Engine) -> None:
        try:
            self._stops += 1
            engine.outlast(engine.stop(for_good=True))
            with suppress(InputError):
                self.end_recording()
        finally:
            self._config, self._setpoints = engine.pipeline.config, engine.drives.setpoints
            engine.close()
            self._engine = None
            self._backend.close()
            self._backend = Backend(self.rig, self._seed, paced=not self._fast)
            atexit.unregister(self.close)

    def _connected(self) -> Engine:
        if not (engine := self._engine):
            raise InputError("the bench is not connected")
        return engine

    def _current_config(self) -> EstimatorConfig:
        engine = self._engine
        return engine.pipeline.config if engine else self._config

    def _current_setpoints(self) -> Setpoints:
        """Not by way of `snapshot`, which counts as having been told of a trip."""
        engine = self._engine
        return engine.drives.setpoints if engine else self._setpoints

    def _rules(self) -> SetpointRules:
        engine = self._engine
        return engine.drives.rules if engine else SetpointRules(self._config, self._backend.devices.inverter)

    def _configure(self, config: EstimatorConfig) -> None:
        if engine := self._engine:
            self._result(engine.ask(lambda: operations.configure(engine, config)))
        self._config = config

    def _run(
        self,
        name: str,
        make: Callable[[Engine], programs.Program[Any]],
        connect: bool = False,
        then_stop: bool = False,
        stops: int | None = None,
        progress: ProgressRelay | None = None,
    ) -> Any:
        """A stop since `stops` were counted, say during a slow connect, calls the program off."""
        stops = self._stops if stops is None else stops
        if connect:
            self.connect()
        engine = self._connected()

        def unless_stopped() -> programs.Program[Any]:
            if stops != self._stops:
                raise StoppedError("stopped")
            return make(engine)

        try:
            return self._result(engine.launch(name, unless_stopped, then_stop, progress), progress)
        finally:
            engine.pipeline.drain(CATCH_UP_S)

    def _result(self, future: Future[Any], progress: ProgressRelay | None = None) -> Any:
        """Ctrl+C while waiting, or an exception in the callback, shuts the rig down before it is passed on."""
        engine = self._connected()
        try:
            answered = engine.outlast(future, progress)
        except BaseException as error:
            with uninterrupted(deliver=False):
                engine.outlast(engine.stop())
            if isinstance(error, BenchError) or not isinstance(error, Exception):
                raise
            raise RigError(f"the progress callback raised {type(error).__name__}: {error}") from error
        if not answered:
            alarms = engine.safety.alarms
            raise RigError(operations.shout(alarms)) if alarms else StoppedError(CLOSED)
        try:
            return future.result()
        except RigError as error:
            self._told = engine.safety.trip
            if engine.safety.alarms:
                raise RigError(Message(error, ". ", operations.shout(engine.safety.alarms))) from None
            raise

    def _halt(self) -> None:
        self.stop(wait=False)
