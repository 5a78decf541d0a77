"""`Bench`: the one front of a rig for the window, the command line and scripts."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar

from app.bench import advice, commissioning_plan, operations, polarity_test, programs
from app.bench.automatic_calibration import automatic_calibration, commissions_itself
from app.bench.backend import Backend
from app.bench.commissioning_run import CommissioningRun
from app.bench.connection import CATCH_UP_S, Connection
from app.bench.energising import closing_statement
from app.bench.engine import Engine
from app.bench.history import History
from app.bench.processing import Timing
from app.bench.progress import ProgressRelay
from app.bench.readout import take_snapshot
from app.bench.sequencing.plan import Plan, make_plan
from app.bench.sequencing.runner import Launcher, SequenceRun, check_room
from app.bench.setpoints import SetpointRules, Setpoints
from app.bench.state import Snapshot, State
from app.bench.warm_up import warm_up
from app.errors import InputError, StoppedError
from app.estimation.config import EstimatorConfig
from app.firmware.build import refuse_absurd_map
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

Progress = Callable[[float], None]
Result = TypeVar("Result")
MAX_HOLD_SAMPLES = 10_000_000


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
        refuse_absurd_map(self._config)
        self._connection: Connection | None = None
        self._setpoints = Setpoints.at_rest(self.rig)
        try:
            self._rules().check(self._setpoints)
        except InputError as error:
            raise InputError(remarks.explained(self.rig, Message(f"{self.rig.source}: ", error))) from None
        self._last_seen: Snapshot | None = None
        self._stops = 0
        self._lifecycle = threading.RLock()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    @property
    def state(self) -> State:
        if not (connection := self._connection):
            return State.DISCONNECTED
        connection.told = connection.engine.safety.trip
        return connection.engine.safety.state

    @property
    def calibration(self) -> Calibration | None:
        return self._current_config().setup.calibration

    @property
    def history(self) -> History:
        """The last minute of every channel."""
        return self._connected().engine.pipeline.history

    def snapshot(self) -> Snapshot:
        if not (connection := self._connection):
            return Snapshot(State.DISCONNECTED, self._setpoints, self.rig)
        snapshot = take_snapshot(connection.engine)
        connection.told = snapshot.trip
        return snapshot

    def events(self, after: int = -1) -> list[tuple[int, Event]]:
        """The newest events, each with its running number, that come after the one numbered `after`."""
        engine = self._engine
        return engine.pipeline.events.after(after) if engine else []

    def timings(self) -> list[Timing]:
        """Of the newest blocks, for benchmarks."""
        return self._connected().engine.pipeline.timings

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
            self._connection = connection = Connection(
                self._backend, self._config, self._setpoints, self._seed, self._stepped, self._halt, self.close
            )
            try:
                connection.guard()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """De-energise, end any recording and disconnect.

        Raises if the shutdown could not be confirmed, or if the rig tripped and nothing has said so yet.
        """
        with self._lifecycle:
            if connection := self._connection:
                self._stops += 1
                connection.close(self._let_go)

    def closing_statement(self) -> str:
        """Whether a real rig's bus is live: now, or when it was disconnected. Empty if it never was connected."""
        seen = take_snapshot(engine) if (engine := self._engine) else self._last_seen
        return closing_statement(seen) if seen and not self.rig.simulated else ""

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
        if connection := self._connection:
            connection.stop(wait)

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
            self._connected().result(done)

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
        connection = self._connected()
        connection.ask(lambda: connection.engine.pipeline.log("mark", str(text)))

    def inject(self, fault: str | None) -> None:
        """Break the simulated rig, to rehearse. None mends it."""
        connection = self._connected()
        connection.ask(lambda: operations.inject(connection.engine, fault))

    def commissioning_plan(self) -> commissioning_plan.Plan:
        """How fast, how high and how long `commission` would go. Raises if it could not. Nothing moves."""
        setpoints = self._current_setpoints()
        plan = commissioning_plan.Plan.of(self.rig.file, setpoints)
        plan.check(self.rig.file, self._rules(), setpoints)
        return plan

    def commission(
        self,
        *,
        confirm: bool = False,
        progress: Progress | None = None,
        run_folder: str | os.PathLike[str] | None = None,
    ) -> Calibration:
        """Power up, bring up, turn the motor, fit, shut down, and use the result from then on.

        It is recorded as a run, in `run_folder` if that is given.
        """
        stops, run = self._stops, CommissioningRun(self.commissioning_plan(), Path(run_folder) if run_folder else None)
        return self._execute(run.execute, confirm, progress, stops)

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
        try:
            plan = make_plan(loaded, self._rules(), config, self._current_setpoints(), self.limitations())
        except InputError as error:
            error.findings = tuple(advice.standing_findings(config))
            raise
        check_room(plan.duration_s, config, Path(out) if out else None)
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
        stops, folder = self._stops, Path(out) if out else None

        def execute(engine: Engine, launch: Launcher, confirm: bool, progress: Progress) -> RunResult:
            # Only now is it known what the drive's firmware can do, and what a simulated rig has found of itself.
            checked = plan if connected else self.plan(sequence, parameters, out=out)
            return SequenceRun(checked, folder, note).execute(engine, launch, confirm, progress)

        plan, connected = self.plan(sequence, parameters, out=out), bool(self._connection)
        return self._execute(execute, confirm, progress, stops)

    def begin_recording(
        self, out: str | os.PathLike[str] | None = None, *, name: str = "manual", note: str = ""
    ) -> Path:
        """Record from now on, into a new folder, which is returned. The estimators restart."""
        engine = self._connected().engine
        recording = engine.recorder.open(Path(out) if out else None, name, note)

        def begin() -> None:
            engine.recorder.attach(recording)
            recording.begin(engine.pipeline)

        self._connected().ask(begin)
        return recording.writer.folder

    def end_recording(self) -> RunResult:
        if not (result := self._connected().end_recording()):
            raise InputError("no recording was begun")
        return result

    @property
    def _engine(self) -> Engine | None:
        connection = self._connection
        return connection.engine if connection else None

    def _let_go(self) -> None:
        self._last_seen = take_snapshot(self._connected().engine)
        self._config, self._setpoints = self._current_config(), self._current_setpoints()
        self._connection, self._backend = None, Backend(self.rig, self._seed, paced=not self._fast)

    def _connected(self) -> Connection:
        if not (connection := self._connection):
            raise InputError("the bench is not connected")
        return connection

    def _current_config(self) -> EstimatorConfig:
        engine = self._engine
        return engine.config if engine else self._config

    def _current_setpoints(self) -> Setpoints:
        """Not by way of `snapshot`, which counts as having been told of a trip."""
        engine = self._engine
        return engine.drives.setpoints if engine else self._setpoints

    def _rules(self) -> SetpointRules:
        engine = self._engine
        return engine.drives.rules if engine else SetpointRules(self._config, self._backend.devices.inverter)

    def _configure(self, config: EstimatorConfig) -> None:
        if engine := self._engine:
            self._connected().ask(lambda: operations.configure(engine, config))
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
        connection = self._connected()
        engine = connection.engine

        def unless_stopped() -> programs.Program[Any]:
            if stops != self._stops:
                raise StoppedError("stopped")
            return make(engine)

        try:
            return connection.result(engine.launch(name, unless_stopped, then_stop, progress), progress)
        finally:
            engine.pipeline.drain(CATCH_UP_S)

    def _execute(
        self,
        execute: Callable[[Engine, Launcher, bool, Progress], Result],
        confirm: bool,
        progress: Progress | None,
        stops: int,
    ) -> Result:
        """Something recorded, which powers up and ends with a shutdown."""
        if self.state in (State.DISCONNECTED, State.READY):
            operations.require_confirmation(self.rig.simulated, confirm)
        self.connect()
        connection, relay = self._connected(), ProgressRelay(progress, self._fast)

        def launch(name: str, make: Callable[[Engine], programs.Program[Any]]) -> Any:
            return self._run(name, make, then_stop=True, stops=stops, progress=relay)

        try:
            return execute(connection.engine, launch, confirm, relay)
        finally:
            connection.told = connection.engine.safety.trip  # it is in the result, or in the error

    def _halt(self) -> None:
        self.stop(wait=False)
