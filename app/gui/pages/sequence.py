"""The Sequence view: choose or make a sequence, preview its profile, run it, and read the verdict."""

from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QLineEdit, QStackedLayout, QWidget

from app.bench.sequencing.plan import Plan
from app.editing.new_sequence import new_sequence
from app.editing.profile_import import ImportedProfile, import_profile
from app.errors import InputError
from app.gui.dialogs import ask_to_open
from app.gui.pages.parts import Newest, Placeholder, lay_out, outcome_role, title
from app.gui.pages.picker import SequencePicker
from app.gui.pages.profile import Profile
from app.gui.pages.sequence_editor import SequenceEditor
from app.gui.pages.verdict import Verdict, summary
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.gui.widgets import STRETCH, Card, allow, button, column, label, row, say, sentence
from app.labels import keys_in_words
from app.messages import Message
from app.records.result import RunResult
from app.reports import wording
from app.sequences.sequence import BUILT_IN_FOLDER, built_in_sequences


class Page(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._planning = session, Newest(session)
        self.plan: Plan | None = None
        self._running: tuple[Task, Plan] | None = None
        self.picker, self.problem = SequencePicker(session, "speed-reversal"), label(wrap=True)
        self.note = QLineEdit(placeholderText="A note to keep with the run", maxLength=2000)
        self.watch = QCheckBox("Watch it in the Live view")
        self.watch.setChecked(True)
        self.run_button = button("Run", self._run, "Power up, run and record the sequence, and shut down.", "primary")
        self.abort_button = button("Abort", session.stop, "Stop the rig. The run so far is kept.")
        self.profile, self.verdict = Profile(), Verdict()
        self._preview = Placeholder("The profile appears here once the sequence fits the rig.", self.profile)
        self._result, main = Card(column(self.verdict, margin=14)), QWidget()
        self._result.hide()
        main.setLayout(column(self._preview, self._result, grow=0))
        buttons = row(self.run_button, self.abort_button, grow=0)
        self.new_button = button("New", self._new, "A table of steps and limits, beside its profile.")
        self.edit_button = button("Edit", self._edit, "Of a built-in sequence, a copy.")
        self.import_button = button("From CSV…", self._browse, "Speed and torque or currents, against time.")
        making = row(self.new_button, self.edit_button, self.import_button)
        side = column(
            title("Sequence"), making, self.picker, self.note, self.watch, buttons, self.problem, STRETCH, spacing=12
        )
        self.editor, running, self._modes = SequenceEditor(session), QWidget(), QStackedLayout(self)
        lay_out(running, side, main)
        self._modes.addWidget(running)
        self._modes.addWidget(self.editor)
        self._modes.setCurrentIndex(int(self.editor.resume()))
        self.editor.saved.connect(self.picker.open_file)
        self.editor.closed.connect(lambda: self._modes.setCurrentIndex(0))
        self.picker.changed.connect(self._check)
        session.updated.connect(self._update)
        self._check()

    def save(self) -> None:
        if self.editor.isVisible():
            self.editor.save()

    def _new(self) -> None:
        self._modes.setCurrentIndex(1)
        self.editor.begin(new_sequence(self._session.bench.rig))

    def _edit(self) -> None:
        name = self.picker.sequence
        built_in = name in built_in_sequences()
        try:
            self.editor.open_file(BUILT_IN_FOLDER / f"{name}.toml" if built_in else Path(name), as_copy=built_in)
        except InputError as error:
            self._session.complain(str(error))
        else:
            self._modes.setCurrentIndex(1)

    def _browse(self) -> None:
        session = self._session

        def show(imported: ImportedProfile) -> None:
            if not self.editor.isVisible():  # else another was begun meanwhile
                self._modes.setCurrentIndex(1)
                self.editor.begin(imported.text, notes=" ".join(map(sentence, imported.notes)))

        def read(paths: list[Path]) -> None:
            rig = session.bench.rig
            session.tasks.run("Reading the profile", lambda _: import_profile(paths[0], rig), show)

        ask_to_open(self, session, "Open a profile", "Tables (*.csv *.tsv *.txt *.xlsx);;All files (*)", read)

    def _check(self) -> None:
        self.plan, bench, sequence = None, self._session.bench, self.picker.sequence
        try:
            parameters = self.picker.parameters()
        except InputError as error:
            self._planning.forget()
            self._refuse(Message(error))
        else:
            self._planning.run("", lambda _: bench.plan(sequence, parameters), self._show_plan, self._refuse)
        self._update()

    def _refuse(self, message: str) -> None:
        say(self.problem, sentence(keys_in_words(message)), "danger")
        self._preview.fill(False)

    def _show_plan(self, plan: Plan) -> None:
        self.plan = plan
        self.profile.show_plan(plan)
        self._preview.fill()
        takes = f"It takes {wording.duration(plan.duration_s)}, within this rig's limits."
        say(self.problem, f"{takes}\n\n{plan.notice}".strip(), "muted")

    def _update(self) -> None:
        session = self._session
        task, plan = self._running if self._running and self._running[0] is session.rig_task else (None, None)
        recording = "end the recording first; a sequence records itself" if session.snapshot.recording else None
        unplanned = None if self.plan else "the sequence has not passed its check against this rig"
        allow(self.run_button, session.cannot_move() or recording or unplanned)
        allow(self.abort_button, None if task else "no sequence is running")
        for control in (self.picker, self.new_button, self.edit_button, self.import_button):
            allow(control, "a sequence is running" if task else None)
        under_way = task and plan and session.snapshot.recording
        self.profile.show_time((task.fraction or 0) * plan.duration_s if task and plan and under_way else None)

    def _run(self) -> None:
        session, bench, plan = self._session, self._session.bench, self.plan
        sequence, parameters, note = self.picker.sequence, self.picker.parameters(), self.note.text()
        assert plan

        def work(task: Task) -> RunResult:
            return bench.run(sequence, parameters, note=note, confirm=True, progress=task.progress)

        def go() -> None:
            self._running = session.command(f"Running {plan.name}", work, lambda ended: self._ended(plan, ended)), plan
            if self.watch.isChecked():
                session.view_wanted.emit("Live")

        session.energise(f"Run {plan.name}", go, plan.energising(bench.rig))

    def _ended(self, plan: Plan, result: RunResult) -> None:
        session = self._session
        self.verdict.show_result(plan.name, result)
        self._result.show()
        session.run_saved.emit(result.folder)
        if result.folder and not self.isVisible():
            show = {"Show the run": lambda: session.show_run(Path(str(result.folder)))}
            text = f"{plan.name}: {result.verdict.upper()}. {'' if result.outcome == 'tripped' else summary(result)}"
            session.noticed.emit(Notice(text, outcome_role(result.verdict), show))
