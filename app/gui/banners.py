"""The strips under the header: an unconfirmed shutdown, a trip, and the last thing that the user should know."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFrame, QWidget

from app.bench.operations import shout
from app.gui.session import Notice, Session
from app.gui.widgets import button, clear, column, label, row, sentence, set_role

MAX_CHARACTERS = 700


class Banner(QFrame):
    def __init__(self, closable: bool = False) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.notice: Notice | None = None
        self._closable, self._text, self._buttons = closable, label(wrap=True), row()
        self._text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row(self._text, self._buttons, grow=0)
        layout.setContentsMargins(10, 5, 12, 5)
        self.setLayout(layout)
        self.hide()

    @property
    def text(self) -> str:
        return self.notice.text if self.notice else ""

    def present(self, notice: Notice | None) -> None:
        if notice == self.notice:
            return
        self.notice = notice
        clear(self._buttons)
        if notice:
            set_role(self, notice.role)
            self._text.style().polish(self._text)
            self._text.setText(notice.text[:MAX_CHARACTERS])
            for text, act in notice.actions.items():
                self._buttons.addWidget(button(text, act))
            if self._closable:
                self._buttons.addWidget(button("Dismiss", lambda: self.present(None), role="quiet"))
        self.setVisible(bool(notice))


class Banners(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.alarm, self.trip, self.latest = Banner(), Banner(), Banner(closable=True)
        set_role(self.alarm, "alarm")
        self.setLayout(column(self.alarm, self.trip, self.latest, spacing=0))
        session.noticed.connect(self.latest.present)
        session.updated.connect(self._update)

    def _update(self) -> None:
        snapshot, others = self._session.snapshot, self._session.other_alarms
        alarms = tuple(dict.fromkeys(snapshot.alarms + others))
        if alarms and not self.alarm.notice:
            QApplication.beep()
            QApplication.alert(self.window())
        seen_to = {"The rig is safe now": self._clear_others} if others else {}
        self.alarm.present(Notice(shout(alarms), "alarm", seen_to) if alarms else None)
        notice = None
        if trip := snapshot.trip:
            reset = {"Mend and reset" if snapshot.injected_faults else "Reset": self._session.reset}
            text = f"Tripped: {trip.cause}. {sentence(trip.advice)} A reset restarts nothing."
            notice = Notice(text, "danger", {} if self._session.busy() else reset)
        self.trip.present(notice)

    def _clear_others(self) -> None:
        self._session.other_alarms = ()
