"""The Adviser view: which injection suits this motor, what it costs, and Apply."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QWidget

from app.adviser import applying, wording
from app.adviser.advice import ANY_WAVEFORM, RIPPLE_SHARE, SEQUENCE, Advice, advise
from app.adviser.trial import Trial, injection_keys
from app.errors import InputError
from app.gui.fields import Choice, Form, number_edit
from app.gui.pages.parts import Placeholder, lay_out, outcome_role, title
from app.gui.pages.trade_off import TradeOff
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.gui.theme import colours, units
from app.gui.widgets import STRETCH, Card, Table, allow, button, column, label, row, say, sentence, set_hint
from app.labels import keys_in_words
from app.records.result import RunResult
from app.sequences.sequence import parameter_values, read_sequence
from app.typed_numbers import parse_number
from estimators.waveforms import WAVEFORMS

if TYPE_CHECKING:
    from app.gui.window import MainWindow

OWN, ALL = "The rig's own", "Compare all"
ABOUT = (
    "Tries injections on a simulation of this rig's motor, and weighs the angle error against the ripple and the loss."
    " Nothing is energised."
)


class Page(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._task: Task | None = None
        self.advice: Advice | None = None
        self.chosen: Trial | None = None
        self.waveform = Choice([OWN, ALL, *(name for name, shape in WAVEFORMS.items() if shape.injects)])
        self.speed, self.current, self.ripple = number_edit(), number_edit(), number_edit(f"{100 * RIPPLE_SHARE:g}")
        set_hint(self.ripple, "The peak of the injection's current, as a share of the current limit.")
        form = Form()
        form.add("Waveform", self.waveform)
        form.add("Speed", self.speed, "RPM")
        form.add("q current", self.current, "A")
        form.add("Ripple at most", self.ripple, "% of limit")
        self.run_button = button("Advise", self._advise, "It takes under half a minute.", "primary")
        self.abort_button = button("Abort", session.stop)
        self.notes = label(wrap=True)
        buttons = row(self.run_button, self.abort_button, grow=0)
        side = column(title("Adviser"), label(ABOUT, "muted", True), form, buttons, self.notes, STRETCH, spacing=12)

        self.heading, self.prediction, self.confirmation = title(""), label(wrap=True), label(wrap=True)
        self.prediction.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self.apply_button = button("Apply", self._apply, "Make it the bench's injection.", "primary")
        self.confirm_button = button("Confirm with a run", self._confirm, f"Run {SEQUENCE} at this operating point.")
        self.keep_button = button("Put in the rig file", self._keep, "As an edit in the Rig view, for you to save.")
        self.plots, self.table = TradeOff(self._pick), Table()
        self.table.itemSelectionChanged.connect(self._follow_table)
        top = row(self.heading, STRETCH, self.keep_button, self.confirm_button, self.apply_button)
        results = column(top, self.prediction, self.plots, self.table, self.confirmation, margin=14, spacing=8)
        results.setStretch(2, 4)
        results.setStretch(3, 3)
        self._results = Placeholder("The trade-off between the error and its costs appears here.", Card(results))
        lay_out(self, side, self._results, 40)
        session.rig_changed.connect(self._begin_afresh)
        session.updated.connect(self._update)
        self._begin_afresh()

    def show_units(self) -> None:
        if not (advice := self.advice) or not (chosen := self.chosen):
            return
        self.table.set_headings(wording.headings(units()))
        items = self.table.fill(wording.cells(trial, advice, units()) for trial in advice.trials)
        for item, trial in zip(items, advice.trials, strict=True):
            for at in range(self.table.columnCount()) if trial.problem else ():
                item.setForeground(at, QColor(colours().faint))
        self._pick(chosen)

    def _begin_afresh(self) -> None:
        usual = parameter_values(read_sequence(SEQUENCE), self._session.bench.rig)
        self.speed.setText(f"{usual['speed_rpm']:g}")
        self.current.setText(f"{usual['i_q_a']:g}")
        self.advice = self.chosen = None
        self._results.fill(False)
        say(self.notes, "", "muted")

    def _update(self) -> None:
        session, chosen = self._session, self.chosen
        # The trials would take a live rig's processor time.
        allow(self.run_button, session.cannot_disconnect())
        allow(self.abort_button, None if self._task in session.tasks.running else "the adviser is not at work")
        if chosen:
            applied, unfit = (
                applying.in_force(session.bench, chosen),
                "it is not advised" if chosen.problem and self.advice and chosen is not self.advice.choice else None,
            )
            allow(self.apply_button, unfit or ("it is in force" if applied else session.cannot_disconnect()))
            allow(self.keep_button, unfit)
            allow(self.confirm_button, session.cannot_move() if applied else "apply it first")

    def _advise(self) -> None:
        bench, wanted = self._session.bench, self._session.snapshot.setpoints
        try:
            options: dict[str, Any] = {
                "waveform": {OWN: None, ALL: ANY_WAVEFORM}.get(name := self.waveform.currentText(), name),
                "speed_rpm": parse_number(self.speed.text(), "The speed"),
                "i_q_a": parse_number(self.current.text(), "The q current"),
                "ripple_share": parse_number(self.ripple.text(), "The ripple") / 100,
            }
        except InputError as error:
            self._refuse(str(error))
            return

        def work(task: Task) -> Advice:
            now = {"injection.frequency_hz": wanted.injection_hz, "injection.amplitude_v": wanted.injection_v}
            return advise(bench.rig.changed(now), bench.calibration, progress=task.progress_or_stop, **options)

        say(self.notes, "", "muted")
        self._task = self._session.tasks.run("Trying injections", work, self._show, self._refuse, uses_rig=True)

    def _refuse(self, message: str) -> None:
        say(self.notes, sentence(keys_in_words(message)), "danger")
        if not self.isVisible():
            self._session.complain(message)

    def _show(self, advice: Advice) -> None:
        self.advice, self.chosen = advice, advice.choice
        say(self.notes, "\n\n".join(advice.notes), "muted")
        say(self.confirmation, "", "muted")
        self._results.fill()
        self.show_units()

    def _pick(self, trial: Trial) -> None:
        assert self.advice
        self.table.setCurrentItem(item := self.table.items_shown()[self.advice.trials.index(trial)])
        self.table.scrollToItem(item, Table.ScrollHint.PositionAtCenter)

    def _follow_table(self) -> None:
        if not (advice := self.advice) or not (items := self.table.selectedItems()):
            return
        trial = self.chosen = advice.trials[self.table.indexOfTopLevelItem(items[0])]
        self.heading.setText("Recommended: " * (trial is advice.choice) + trial.injection.in_words())
        self.prediction.setText(wording.prediction(trial, advice, units()))
        self.plots.show_advice(advice, trial)
        self._update()

    def _apply(self) -> None:
        session, bench, advice, trial = self._session, self._session.bench, self.advice, self.chosen
        assert advice and trial
        if applying.needs_rig_file(bench, trial):
            self._keep("Another waveform takes a change to the rig file. ")
            return

        def applied(_: None) -> None:
            text = f"The injection is now {trial.injection.in_words()}, until the rig is loaded again."
            session.noticed.emit(Notice(text, "good", {"Put it in the rig file": self._keep}))

        session.tasks.run(
            "Applying the injection",
            lambda task: applying.apply(bench, advice, trial, task.progress_or_stop),
            applied,
            uses_rig=True,
        )

    def _keep(self, why: str = "") -> None:
        if self.chosen:
            cast("MainWindow", self.window()).show_view("Rig").edit_rig_in_force(
                injection_keys(self.chosen.injection), "Injection"
            )
            self._session.noticed.emit(Notice(f"{why}The injection is filled in. Save the rig to put it in force."))

    def _confirm(self) -> None:
        session, bench, advice, trial = self._session, self._session.bench, self.advice, self.chosen
        assert advice and trial

        def work(task: Task) -> tuple[RunResult, tuple[float | None, float | None]]:
            result = bench.run(SEQUENCE, vars(advice.at), confirm=True, progress=task.progress)
            return result, applying.measured(result)

        def done(ended: tuple[RunResult, tuple[float | None, float | None]]) -> None:
            result, figures = ended
            text = f"{result.verdict.upper()}. {wording.comparison(trial, *figures, units())} " + result.cause
            say(self.confirmation, text.strip(), outcome_role(result.verdict))
            session.run_saved.emit(result.folder)
            if folder := result.folder:
                show = {"Show the run": lambda: session.show_run(Path(folder))}
                session.noticed.emit(
                    Notice(f"{SEQUENCE}: {result.verdict.upper()}.", outcome_role(result.verdict), show)
                )

        session.energise(f"Run {SEQUENCE}", lambda: session.command(f"Running {SEQUENCE}", work, done))
