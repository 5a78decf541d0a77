"""The Commission view: fit the motor, the inverter and the encoder, and see what that gained."""

from datetime import datetime
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app.errors import InputError, StoppedError
from app.findings.findings import Findings
from app.folders import runs_folder
from app.gui.dialogs import ask_to_open, ask_to_save
from app.gui.pages.checklist import ChecklistView
from app.gui.pages.fit import Fit
from app.gui.pages.parts import Newest, Placeholder, lay_out, title
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.gui.widgets import STRETCH, Card, allow, button, column, label, row, say, sentence
from app.records.output import refuse_unwritable
from app.records.run_folder import safe_name
from app.rigs.calibration_files import load_calibration, save_calibration
from estimators.calibration import Calibration

KINDS = "Calibrations (*.toml *.json)"
ABOUT = (
    "The rig powers up, and small currents check its sensors, phases and encoder. It then turns slowly while the"
    " current covers the d-q plane, pulses the d axis at rest and shuts down. The fit is used at once, and saved."
)
NONE_YET = "There is no calibration yet. Its values and maps appear here."


def offer_to_save(parent: QWidget, session: Session, calibration: Calibration) -> None:
    def chosen(path: Path) -> None:
        saved = Notice(f"Saved {path}", "good")
        session.tasks.run("", lambda _: save_calibration(calibration, path), lambda _: session.noticed.emit(saved))

    ask_to_save(parent, session, "Save the calibration", "Calibration (*.toml)", "calibration.toml", chosen)


class Page(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.shown: Calibration | None = None  # the one in use
        self._finding = Newest(session)
        self._planned_for: object = None
        self._cannot_plan: str | None = None
        self._task: Task | None = None
        self._before: Calibration | None = None  # what was in use as commissioning began
        self.fit, self._advice, self.outcome = Fit(session), label(wrap=True), label(wrap=True)
        self.plan, self.viewing = label(wrap=True), label(wrap=True)
        self._results, self.checklist = Placeholder(NONE_YET, self.fit), ChecklistView()
        self._under_way = Card(column(self.checklist, margin=4))  # which stays on show after a failure
        self._results.addWidget(self._under_way)
        self.run_button = button("Commission", self._run, role="primary")
        self.load_button = button("Load…", self._browse, "Use a calibration that was saved.")
        self.save_button = button("Save as…", self.save, "A rig file can name this file as its calibration.")
        self.look_button = button("Look at a file…", self._browse_to_look, "Show a saved calibration without using it.")
        self.back_button = button("Back to the one in use", self._show_the_one_in_use)
        side = column(
            title("Commission"),
            label(ABOUT, "muted", wrap=True),
            self.plan,
            self.run_button,
            row(self.load_button, self.save_button),
            self.look_button,
            self.viewing,
            self.back_button,
            self.outcome,
            self._advice,
            STRETCH,
            spacing=12,
        )
        lay_out(self, side, self._results, side_digits=36)
        for unused in (self.outcome, self.viewing, self.back_button):
            unused.hide()
        session.rig_changed.connect(self._show_the_one_in_use)
        session.updated.connect(self._update)

    def open_file(self, path: Path) -> None:
        session, bench = self._session, self._session.bench
        if busy := session.busy():
            session.complain(busy)
        else:
            session.tasks.run("Loading the calibration", lambda _: bench.use_calibration(path), uses_rig=True)

    def look_at(self, path: Path) -> None:
        """It may be of another motor, and the rig's nameplate and flux map are then left out."""
        session, rig = self._session, self._session.bench.rig

        def work(_: Task) -> Findings:
            calibration = load_calibration(path)
            return Findings(calibration, rig if calibration.motor.pole_pairs == rig.file.motor.pole_pairs else None)

        self._finding.run("Reading the calibration", work, lambda found: self._show(found, path), session.complain)

    def _show_the_one_in_use(self) -> None:
        session, bench = self._session, self._session.bench
        calibration = self.shown = bench.calibration
        if calibration:
            self._finding.run("", lambda _: Findings(calibration, bench.rig), self._show, session.complain)
        else:
            self._finding.forget()
            self._show(None)

    def _show(self, findings: Findings | None, file: Path | None = None) -> None:
        say(self.viewing, f"On show is {file.name}, which is not in use." if file else "", "warning")
        self.back_button.setVisible(bool(file))
        self._results.fill(bool(findings))
        if findings:
            self.fit.show_findings(findings)

    def _show_plan(self) -> None:
        session, bench = self._session, self._session.bench
        wanted = session.snapshot.setpoints
        if (now := (bench, bench.calibration, wanted.injection_v, wanted.injection_hz)) != self._planned_for:
            self._planned_for, self._cannot_plan = now, None
            try:
                say(self.plan, bench.commissioning_plan().in_words(), "")
            except InputError as error:
                self._cannot_plan = str(error)
                say(self.plan, sentence(self._cannot_plan), "danger")

    def _update(self) -> None:
        session, bench = self._session, self._session.bench
        if bench.calibration is not self.shown:
            self.outcome.hide()
            self._show_the_one_in_use()
        self._show_plan()
        if self._task and (stages := session.snapshot.bring_up) and self.shown is self._before:
            self.checklist.show_stages(stages)
            self._results.setCurrentWidget(self._under_way)
        if (task := self._task) and task not in session.tasks.running:
            self._task = None
            if task.error and self.shown is self._before:
                ended = "was aborted" if isinstance(task.error, StoppedError) else "failed"
                left = "The earlier fit stays in use." if self.shown else "There is no fit."
                self.checklist.show_stages(bench.snapshot().bring_up or self.checklist.stages)
                self.back_button.setVisible(bool(self.shown))
                say(self.outcome, f"Commissioning {ended}. {left}", "danger")
        allow(self.run_button, session.cannot_move() or self._cannot_plan)
        allow(self.load_button, session.busy())
        elsewhere = "the calibration on show is a file already" if self.viewing.text() else None
        allow(self.save_button, elsewhere or (None if self.shown else "there is no calibration yet"))
        if self.isVisible():
            say(self._advice, "\n\n".join(bench.warnings()), "warning")

    def _run(self) -> None:
        session, bench = self._session, self._session.bench

        def work(task: Task) -> Path:
            self._before = bench.calibration  # connecting may have brought one
            name = f"{datetime.now():%Y-%m-%d_%H%M%S}_{safe_name(bench.rig.name)}.toml"
            refuse_unwritable(path := runs_folder().parent / "calibrations" / name)
            save_calibration(bench.commission(confirm=True, progress=task.progress), path)
            return path

        def done(path: Path) -> None:
            session.noticed.emit(Notice(f"Commissioned. The calibration is in use, and saved as {path}", "good"))

        def go() -> None:
            self.outcome.hide()
            if self.viewing.text():
                self._show_the_one_in_use()
            self._before, self._task = bench.calibration, session.command("Commissioning", work, done)

        try:
            session.energise("Commission", go, bench.commissioning_plan().energising(bench.rig))
        except InputError as error:
            session.complain(str(error))

    def _browse(self) -> None:
        ask_to_open(self, self._session, "Load a calibration", KINDS, lambda paths: self.open_file(paths[0]))

    def _browse_to_look(self) -> None:
        ask_to_open(self, self._session, "Look at a calibration", KINDS, lambda paths: self.look_at(paths[0]))

    def save(self) -> None:
        if self.shown and self.save_button.isEnabled():
            offer_to_save(self, self._session, self.shown)
