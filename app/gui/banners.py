"""The strip under the header: an unconfirmed shutdown, a trip, and the last thing that the user should know.

It is always there and always as high, so that a message never moves a control under the pointer.
"""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QApplication, QFrame, QPushButton, QSizePolicy

from app.bench.operations import shout
from app.bench.state import State
from app.gui.advice import name_controls
from app.gui.dialogs import MessageDialog, TickDialog
from app.gui.session import Notice, Session
from app.gui.widgets import Settling, allow, button, clear, label, row, sentence, set_role

LINES = 2
MAX_CHARACTERS = 4000
#: Three banners with all their buttons still fit a laptop's screen if a share of text is this many pixels.
TEXT_SHARE = 50


class Banner(QFrame):
    """Shows as much of its text as fits, and the rest behind More."""

    def __init__(self, session: Session, closable: bool = False) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.notice: Notice | None = None
        self._closable, self._text, self._buttons = closable, label(wrap=True), row()
        self._text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._more = button("More", lambda: MessageDialog(self.window(), session, self.text).show(), role="quiet")
        self._actions: list[QPushButton] = []
        # A click that was aimed at what stood here before must not press what stands here now.
        self._settling = Settling(self, self._allow_actions)
        layout = row(self._text, self._more, self._buttons, grow=0)
        layout.setContentsMargins(10, 0, 12, 0)
        self.setLayout(layout)
        self.hide()

    @property
    def text(self) -> str:
        return name_controls(self.notice.text)[:MAX_CHARACTERS] if self.notice else ""

    @property
    def controls_width(self) -> int:
        return self._buttons.sizeHint().width() + self._more.sizeHint().width() + 40

    def present(self, notice: Notice | None) -> None:
        if notice == self.notice:
            return
        self.notice = notice
        clear(self._buttons)
        self._actions = [button(text, act) for text, act in notice.actions.items()] if notice else []
        if notice:
            set_role(self, notice.role)
            for part in (self._text, self._more):
                part.style().unpolish(part)
                part.style().polish(part)
            dismiss = [button("Dismiss", lambda: self.present(None), role="quiet")] * self._closable
            for each in (*self._actions, *dismiss):
                self._buttons.addWidget(each)
                each.show()
            self._settling.begin()
            self._fit_text()
        self.setVisible(bool(notice))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._settling.begin()
        self._fit_text()

    def _allow_actions(self) -> None:
        for each in self._actions:
            allow(each, "this has only just appeared" if self._settling.isActive() else None)

    def _fit_text(self) -> None:
        metrics, text = self._text.fontMetrics(), self.text
        width = max(self.width() - self.controls_width, 60)
        shown, room = text, LINES * width
        while metrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, shown).height() > self.height() and shown:
            shown, room = metrics.elidedText(text.replace("\n", " "), Qt.TextElideMode.ElideRight, room), room - 40
        self._text.setText(shown)
        self._more.setVisible(shown != text)


def _most_urgent_first(alarms: tuple[str, ...]) -> str:
    """The end may not fit."""
    return f"THE RIG MAY STILL BE ENERGISED. Use the emergency stop. SHUTDOWN NOT CONFIRMED: {'; '.join(alarms)}."


class Banners(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setObjectName("banners")
        self._session = session
        self.alarm, self.trip, self.latest = Banner(session), Banner(session), Banner(session, closable=True)
        self.guidance = label(role="muted")
        self.guidance.setIndent(14)
        self.guidance.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._row = row(self.alarm, self.trip, self.latest, self.guidance, spacing=1)
        self.setLayout(self._row)
        self.setFixedHeight(LINES * self.fontMetrics().lineSpacing() + 8)
        session.noticed.connect(self._tell)
        session.withdrawn.connect(lambda notice: self._tell(None) if notice == self.latest.notice else None)
        session.updated.connect(self._update)

    def _tell(self, notice: Notice | None) -> None:
        self.latest.present(notice)
        self._share_width()
        self._guide()

    def _update(self) -> None:
        session = self._session
        snapshot, alarms = session.snapshot, session.alarms
        if alarms and not self.alarm.notice:
            QApplication.beep()
            QApplication.alert(self.window())
        seen_to = {"The rig is safe now…": self._ask_if_safe} if session.other_alarms else {}
        self.alarm.present(Notice(_most_urgent_first(alarms), "alarm", seen_to) if alarms else None)
        notice = None
        if trip := snapshot.trip:
            saved = {"Show its run": self._show_trip} if snapshot.trip_run else {}
            reset = {"Mend and reset" if snapshot.injected_faults else "Reset": session.reset}
            text = "Tripped: " + trip.cause + f". {sentence(trip.advice)} A reset restarts nothing."
            notice = Notice(text, "danger", {} if session.busy() else saved | reset)
        elif problem := snapshot.problem:
            notice = Notice(f"{sentence(problem.cause)} {sentence(problem.advice)}", "warning")
        self.trip.present(notice)
        self._share_width()
        self._guide()

    def _share_width(self) -> None:
        for banner, shares in ((self.alarm, 5), (self.trip, 3), (self.latest, 3)):
            self._row.setStretchFactor(banner, shares * TEXT_SHARE + banner.controls_width)

    def _guide(self) -> None:
        """While there is nothing to tell, the strip says what happens or what to do next."""
        session, state = self._session, self._session.snapshot.state
        if task := session.rig_task:
            text = f"{task.label}. Esc stops it."
        elif session.demonstration:
            text = f"Demonstrating {session.demonstration.caption}. Change a set-point to take over."
        elif state == State.RUNNING:
            text = "The rig follows your set-points. Esc stops it."
        elif state == State.BUS_ON:
            text = "The bus is on. Enable or Start switches the drives on."
        else:
            text = "Start powers the rig up. Esc stops it from anywhere."
        self.guidance.setText(text)
        self.guidance.setVisible(not (self.alarm.notice or self.trip.notice or self.latest.notice))

    def _show_trip(self) -> None:
        if folder := self._session.snapshot.trip_run:
            self._session.show_run(Path(folder))

    def _ask_if_safe(self) -> None:
        session = self._session
        clear_alarms = partial(setattr, session, "other_alarms", ())
        words = "The power is cut, and I have checked the rig"
        TickDialog(self.window(), session, shout(session.other_alarms), words, "Clear the alarm", clear_alarms).show()
