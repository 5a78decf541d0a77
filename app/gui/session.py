"""The bench as the views see it: polled for its state, and commanded from worker threads."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, QTimer, Signal

from app.bench.automatic_calibration import FIRST_START, commissions_itself
from app.bench.bench import Bench
from app.bench.energising import Energising, closing_statement
from app.bench.history import History
from app.bench.state import State
from app.errors import InputError, RigError
from app.folders import state_folder
from app.gui.demonstration import Demonstration
from app.gui.in_force import inherited_calibration, limits_in_words, on_disk
from app.gui.raster import compile_drawing
from app.gui.tasks import Task, Tasks
from app.gui.widgets import Settling, sentence
from app.records.frame import Layout
from app.rigs.rig import load_rig
from app.traces.sources import Layer
from estimators.calibration import Calibration
from ipmsm_kernels import compile_progress

POLL_MS = 50
ENERGISED = (State.BUS_ON, State.RUNNING)
NOT_CONNECTED = "the bench is not connected; press Start or Connect"


@dataclass(frozen=True)
class Notice:
    text: str
    role: str = "info"
    actions: Mapping[str, Callable[[], object]] = field(default_factory=dict)


class Session(QObject):
    updated = Signal()  # after each poll
    rig_changed = Signal()  # another bench has taken the place of the last
    stream_changed = Signal()  # `history` is another one, and sample numbers start afresh
    logged = Signal(object)  # an `Event`
    noticed = Signal(object)  # a `Notice`, or None to take the last one away
    withdrawn = Signal(object)  # a `Notice` that no longer holds
    confirmation_needed = Signal(str, object, object)  # what would energise real hardware, an `Energising`, the call
    view_wanted = Signal(str)
    kept_changed = Signal()
    run_saved = Signal(str)  # its folder
    run_wanted = Signal(object)  # its folder

    def __init__(self, bench: Bench, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = QSettings(str(state_folder() / "window.ini"), QSettings.Format.IniFormat, self)
        self.tasks = Tasks(self.complain, self._tell_stopped)
        self.demonstrates = self.settings.value("demonstrate", "true") in (True, "true")
        self.demonstration: Demonstration | None = None
        #: Of a rig that is no longer connected here. They stand until the user says that the rig is safe.
        self.other_alarms: tuple[str, ...] = ()
        #: Set by a view while it shows a rig that could be taken for the one in force.
        self.rig_on_show: str | None = None
        #: While the rig is lent: the bench that drives it, which the window then shows.
        self.guest: Bench | None = None
        self.kept: Sequence[Layer] = ()  # to be drawn over other runs and captures
        self._borrower: Task | None = None
        self._automatic: Calibration | None = None  # what a simulated rig made for itself; another makes its own
        self._refusal: Notice | None = None
        self._record_settling = Settling(self, self.updated.emit)
        self._adopt(bench)
        self.timer = QTimer(self, interval=POLL_MS)
        self.timer.timeout.connect(self.poll)
        self.timer.start()

    @property
    def estimators(self) -> list[str]:
        return self.bench.rig.file.estimators.names

    @property
    def units(self) -> dict[str, str]:
        return (self.history.layout if self.history else Layout.of_bench(self.estimators, 1.0)).units

    @property
    def rig_task(self) -> Task | None:
        return next((task for task in self.tasks.running if task.uses_rig), None)

    @property
    def lent(self) -> bool:
        """Whether the rig is in other hands, so that `snapshot` says nothing about it unless there is a `guest`."""
        return self._borrower in self.tasks.running

    @property
    def shown(self) -> Bench:
        return self.guest if self.guest and self.lent else self.bench

    @property
    def alarms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.snapshot.alarms + self.other_alarms))

    def busy(self) -> str | None:
        """Why the bench takes no command now."""
        doing = task.label if (task := self.rig_task) else self.snapshot.activity
        return f"the bench is busy: {doing[0].lower()}{doing[1:]}" if doing else None

    def cannot_move(self) -> str | None:
        return "the bench has tripped; reset it first" if self.snapshot.state == State.FAULTED else self.busy()

    def cannot_disconnect(self) -> str | None:
        if self.snapshot.state in ENERGISED:
            return "the rig is energised; press Stop first"
        return self.busy()

    def cannot_record(self) -> str | None:
        if self.snapshot.state == State.DISCONNECTED:
            return NOT_CONNECTED
        return self.busy() or ("it has only just been pressed" if self._record_settling.isActive() else None)

    def poll(self) -> None:
        self._read()
        self.tasks.deliver()
        if self.demonstration and not (
            self.snapshot.state == State.RUNNING and self.demonstration.advance(self.snapshot)
        ):
            self.end_demonstration()
        # A Stop may have come just before its thread reached the bench.
        if self._stopped and self.snapshot.state in ENERGISED and not self.snapshot.stopping:
            self.shown.stop(wait=False)
        self.updated.emit()

    def complain(self, message: str) -> None:
        trip = self.snapshot.trip
        if not (trip and message == str(trip)):  # a trip has a banner of its own
            self.noticed.emit(Notice(sentence(message), "danger"))

    def refuse(self, message: str) -> None:
        """Why a typed value was not taken. An empty message takes the last one back."""
        self.withdrawn.emit(self._refusal)
        if message:
            self._refusal = Notice(sentence(message), "danger")
            self.noticed.emit(self._refusal)

    def command(self, label: str, work: Callable[[Task], Any], done: Callable[[Any], object] | None = None) -> Task:
        """Connect if need be, then do `work`, unless Stop was pressed meanwhile."""
        bench = self.bench

        def connected_work(task: Task) -> Any:
            def compiling(fraction: float) -> None:
                task.label, task.fraction = "Compiling the numerics, which happens once", fraction

            def connecting(fraction: float) -> None:
                task.label, task.fraction = (
                    FIRST_START if commissions_itself(bench.rig, bench.calibration) else label,
                    fraction,
                )

            with compile_progress(compiling):
                compile_drawing()
                given = bench.calibration
                bench.connect(connecting)
                if bench.calibration is not given:
                    self._automatic = bench.calibration
            task.label, task.fraction = label, None
            task.check()
            return work(task)

        self.end_demonstration()
        self._stopped = False
        self.noticed.emit(None)
        task = self.tasks.run(label, connected_work, done, uses_rig=True)
        self.updated.emit()
        return task

    def lend(
        self, label: str, work: Callable[[Task], Any], done: Callable[[Any], object], failed: Callable[[str], object]
    ) -> Task:
        """For work that opens the rig by itself, and obeys Stop through its task's `cancel`."""
        self.noticed.emit(None)
        self.guest, self._stopped = None, False
        self._borrower = self.tasks.run(label, work, done, failed, uses_rig=True)
        self.updated.emit()
        return self._borrower

    def watch(self, guest: Bench) -> None:
        """From the thread of the work that the rig is lent to."""
        self.guest = guest

    def show_run(self, folder: Path) -> None:
        self.noticed.emit(None)
        self.run_wanted.emit(folder)

    def energise(self, what: str, go: Callable[[], object], worst: Energising | None = None) -> None:
        """Calls `go` once it is clear which rig is meant and, on real hardware, the user has confirmed `worst`."""
        rig = self.bench.rig

        def confirmed() -> None:
            self.noticed.emit(None)
            go() if rig.simulated else self.confirmation_needed.emit(what, worst or Energising.of(rig), go)

        in_force = f"Nothing was started. In force is {rig.name}, with {limits_in_words(rig)}."
        if self.snapshot.state in ENERGISED:
            go()
        elif self.rig_on_show:
            text = f"{in_force} {self.rig_on_show} is not: press Use this rig for that."
            self.noticed.emit(Notice(text, "warning", {"Go on with the rig in force": confirmed}))
        elif self.file_has_changed():
            choices = {"Load the file": lambda: self.open_rig(rig.source), "Go on without it": confirmed}
            self.noticed.emit(Notice(f"{in_force} Its file has changed since it was loaded.", "warning", choices))
        else:
            confirmed()

    def file_has_changed(self) -> bool:
        return on_disk(self.bench.rig) != self.loaded

    def start(self) -> None:
        bench = self.bench

        def go() -> None:
            self.view_wanted.emit("Live")
            self.command("Starting", lambda _: bench.start(confirm=True), self._started)

        self.energise("Start", go)

    def stop(self) -> None:
        self.shown.stop(wait=False)
        self._stopped = True
        for task in self.tasks.running:
            if task.uses_rig:
                task.cancel.set()
        self.end_demonstration()

    def reset(self) -> None:
        bench, injected = self.bench, self.snapshot.injected_faults

        def work(_: Task) -> None:
            if injected:
                bench.inject(None)
            bench.reset()

        self.command("Resetting", work)

    def set(self, **setpoints: Any) -> None:
        """Raises `InputError` if a value is refused."""
        self.end_demonstration()
        self.bench.set(wait=False, **setpoints)

    def end_demonstration(self) -> None:
        if demonstration := self.demonstration:
            self.demonstration = None
            demonstration.end()

    def mark(self, text: str = "") -> None:
        self._marks += 1
        bench, name = self.bench, text or f"Bookmark {self._marks}"
        self.tasks.run("", lambda _: bench.mark(name))

    def toggle_recording(self) -> None:
        bench = self.bench
        self._record_settling.begin()
        if not self.snapshot.recording:
            self.tasks.run("Beginning the recording", lambda _: bench.begin_recording(), uses_rig=True)
            return

        def saved(result: Any) -> None:
            self.run_saved.emit(result.folder)
            failed = result.outcome == "error"
            text = sentence(result.cause) if failed else f"Recorded {result.duration_s:.1f} s to {result.folder}"
            show = {"Show the run": lambda: self.show_run(Path(result.folder))}
            self.noticed.emit(Notice(text, "danger" if failed else "good", show))

        self.tasks.run("Saving the recording", lambda _: bench.end_recording(), saved, uses_rig=True)

    def disconnect_bench(self) -> None:
        bench = self.bench
        self._keep_dangers_in_sight()
        self.tasks.run("Disconnecting", lambda _: _close(bench), uses_rig=True)

    def open_rig(self, rig: str, failed: Callable[[str], object] | None = None) -> None:
        """The present bench is closed only once the other rig has proved good."""
        old, warned = self.bench, self._keep_dangers_in_sight()

        def work(_: Task) -> Bench:
            loaded = load_rig(rig)
            bench = Bench(loaded, None if old.calibration is self._automatic else inherited_calibration(old, loaded))
            _close(old)
            return bench

        def opened(bench: Bench) -> None:
            self._adopt(bench)
            self.rig_changed.emit()
            self.stream_changed.emit()
            if not warned:
                self.noticed.emit(self._taking_over(old))

        self.tasks.run("Opening the rig", work, opened, failed, uses_rig=True)

    def _taking_over(self, old: Bench) -> Notice:
        bench, earlier = self.bench, old.calibration
        text = f"In force is {bench.rig.name}, with {limits_in_words(bench.rig)}."
        if not earlier or bench.calibration:
            kept = " The calibration is kept." if earlier and bench.calibration is earlier else ""
            return Notice(text + kept, "good")
        if bench.rig.simulated and bench.rig.file.commissioning.automatic:
            return Notice(f"{text} It commissions itself afresh when it connects.", "good")

        def keep() -> None:
            self.noticed.emit(None)
            self.tasks.run("Loading the calibration", lambda _: bench.use_calibration(earlier), uses_rig=True)

        text += " It has no calibration: the last one was of another motor or other devices."
        return Notice(text, "warning", {"Use that one anyway": keep})

    def _tell_stopped(self, task: Task) -> None:
        self.noticed.emit(Notice(f"{task.label}: stopped before it was done.", "warning"))

    def _keep_dangers_in_sight(self) -> bool:
        """Before disconnecting, after which the rig can no longer be seen. True if it had to warn."""
        self.other_alarms = self.alarms
        live = self.snapshot.bus_live and not self.bench.rig.simulated
        statement = f"The rig was disconnected. {closing_statement(self.snapshot)}."
        self.noticed.emit(Notice(statement, "warning") if live else None)
        return live

    def _adopt(self, bench: Bench) -> None:
        self.bench, self.snapshot, self.limitations = bench, bench.snapshot(), bench.limitations()
        self.history: History | None = None
        self.loaded = on_disk(bench.rig)  # what its file said
        self._last_event, self._marks, self._stopped = -1, 0, False

    def _read(self) -> None:
        bench = self.shown
        self.snapshot = bench.snapshot()
        with suppress(InputError):  # not connected: the last samples stay on show
            if (history := bench.history) is not self.history:
                self.history, self._last_event, self.limitations = history, -1, bench.limitations()
                self.stream_changed.emit()
        for count, event in bench.events(self._last_event):
            self._last_event = count
            self.logged.emit(event)

    def _started(self, _: None) -> None:
        wanted = self.bench.snapshot().setpoints
        untouched = not (wanted.speed_rpm or wanted.i_d_a or wanted.i_q_a)
        if self.bench.rig.simulated and self.demonstrates and untouched and not self._stopped:
            self.snapshot = self.bench.snapshot()
            with suppress(InputError):  # the rig is too small for it, and simply runs at rest
                self.demonstration = Demonstration(self.bench)


def _close(bench: Bench) -> None:
    with suppress(RigError):  # it is closed all the same, and its trip and alarms have their banners
        bench.close()
