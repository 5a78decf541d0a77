"""One connection to a rig, from opening its devices to letting them go. Every way out de-energises it."""

import atexit
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

from app.bench import host, operations
from app.bench.backend import Backend
from app.bench.engine import CLOSED, Engine
from app.bench.progress import ProgressRelay
from app.bench.setpoints import Setpoints
from app.bench.signals import forget_stop, stop_on_termination, uninterrupted
from app.bench.state import Trip
from app.errors import BenchError, RigError, StoppedError
from app.estimation.config import EstimatorConfig
from app.messages import Message
from app.records.result import RunResult
from hal.errors import DeviceError

#: A method waits this long for the history to hold what it did. It does not wait for an estimator that hangs.
CATCH_UP_S = 2.0


class Connection:
    """Used once. `halt` and `close` are what a signal, the console or the interpreter's exit will call."""

    def __init__(
        self,
        backend: Backend,
        config: EstimatorConfig,
        setpoints: Setpoints,
        seed: int,
        stepped: bool,
        halt: Callable[[], None],
        close: Callable[[], None],
    ) -> None:
        self._real = not backend.simulation
        #: The last trip that the caller has been shown.
        self.told: Trip | None = None
        with ExitStack() as held:
            try:
                identities = backend.open()
            except DeviceError as error:
                raise RigError(str(error)) from None
            held.callback(backend.close)
            self.engine = Engine(backend, identities, config, setpoints, seed, stepped)
            held.callback(self.engine.close)
            self._of_the_rig = held.pop_all()
        self._of_the_host, self._halt, self._close = ExitStack(), halt, close

    def guard(self) -> None:
        """Once `halt` and `close` reach this connection."""
        held, engine = self._of_the_host, self.engine
        atexit.register(self._close)
        held.callback(atexit.unregister, self._close)
        stop_on_termination(self._halt)
        held.callback(forget_stop, self._halt)
        if not engine.unpaced:
            held.enter_context(host.sharing_the_interpreter())
        if self._real:
            held.enter_context(host.closing_with_the_console(self._halt, self._close))
            engine.outlast(engine.launch("connecting", lambda: operations.first_look(engine)))

    def close(self, let_go: Callable[[], None]) -> None:
        """`let_go` is called once the rig is down. Raises if that is not confirmed, or of a trip that is untold."""
        engine, safety = self.engine, self.engine.safety
        with uninterrupted(), self._of_the_host:
            with self._of_the_rig as held:
                held.callback(let_go)
                engine.outlast(engine.stop(for_good=True))
                self.end_recording()
            untold = safety.trip and safety.trip is not self.told
            if safety.alarms and (untold or self._real):
                raise RigError(Message(safety.trip or "stopped", ". ", operations.shout(safety.alarms)))
            if untold:
                raise RigError(Message("the rig tripped: ", safety.trip))

    def stop(self, wait: bool) -> None:
        engine = self.engine
        stopped = engine.stop()
        if not wait:
            return
        with uninterrupted():
            engine.outlast(stopped)
            engine.pipeline.drain(CATCH_UP_S)
            if engine.safety.alarms:
                self.told = engine.safety.trip
                raise RigError(operations.shout(engine.safety.alarms))

    def end_recording(self) -> RunResult | None:
        """Of one that was begun by hand."""
        engine = self.engine
        if not (recording := engine.recorder.recording) or recording.of_program:
            return None
        with uninterrupted():
            engine.finish_recording(recording)
            return recording.close("tripped" if recording.trip else "stopped", recording.trip, engine.safety.alarms)

    def ask(self, command: Callable[[], Any]) -> Any:
        return self.result(self.engine.ask(command))

    def result(self, future: Future[Any], progress: ProgressRelay | None = None) -> Any:
        """Ctrl+C while waiting, or an exception in the callback, shuts the rig down before it is passed on."""
        engine = self.engine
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
            self.told = engine.safety.trip
            if engine.safety.alarms:
                raise error.reworded(Message(error, ". ", operations.shout(engine.safety.alarms))) from None
            raise
