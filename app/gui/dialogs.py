"""Dialogs. None is modal and each has a Stop, so that none can stand between the user and the rig."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QDialog, QFileDialog, QGridLayout, QPlainTextEdit, QPushButton, QWidget

from app.bench.energising import Energising
from app.gui.session import Notice, Session
from app.gui.widgets import STRETCH, allow, button, column, label, pill, row

_KEY_EVENTS = frozenset({QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress})


class EscapeStops(QObject):
    """Sees every key of the application first. A shortcut would lose Esc to an open menu or list."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._same_press = QTimer(self, singleShot=True, interval=0)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in _KEY_EVENTS:
            key = cast(QKeyEvent, event)
            if key.key() == Qt.Key.Key_Escape and not key.isAutoRepeat() and not self._same_press.isActive():
                self._same_press.start()
                self._session.stop()
        return False


def stop_button(session: Session) -> QPushButton:
    stop = button("STOP  Esc", None, "Take the torque away at once, brake, and switch the bus off.", "stop")
    stop.setMinimumSize(136, 38)
    stop.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    stop.pressed.connect(session.stop)  # on the way down: a click that slides off must count too
    return stop


class Dialog(QDialog):
    def __init__(self, parent: QWidget, session: Session, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.stop = stop_button(session)


class MessageDialog(Dialog):
    def __init__(self, parent: QWidget, session: Session, text: str) -> None:
        super().__init__(parent, session, "The whole message")
        words = QPlainTextEdit(text, readOnly=True)
        self.setLayout(column(words, row(self.stop, STRETCH, button("Close", self.accept)), margin=18, spacing=14))
        self.resize(620, 280)


class TickDialog(Dialog):
    """Takes a tick and a click. Enter alone confirms nothing."""

    def __init__(
        self, parent: QWidget, session: Session, text: str, tick: str, action: str, go: Callable[[], object]
    ) -> None:
        for earlier in parent.findChildren(TickDialog):
            earlier.reject()
        super().__init__(parent, session, f"{action}?")
        self._session, self._go = session, go
        self.clear_box = QCheckBox(tick)
        self.go_button = button(action, self._confirmed, role="primary")
        self.stop.pressed.connect(self.reject)
        kind = pill("SIMULATED", "info") if session.bench.rig.simulated else pill("REAL HARDWARE", "hazard")
        buttons = row(self.stop, STRETCH, button("Cancel", self.reject), self.go_button)
        self.setLayout(
            column(row(kind, STRETCH), label(text, wrap=True), self.clear_box, buttons, margin=18, spacing=14)
        )
        self.clear_box.toggled.connect(self._update)
        session.updated.connect(self._update)
        session.rig_changed.connect(self.reject)
        self._update()

    def _refusal(self) -> str | None:
        return None if self.clear_box.isChecked() else "tick the box first"

    def _update(self) -> None:
        allow(self.go_button, self._refusal())

    def _confirmed(self) -> None:
        self.accept()
        self._go()


class EnergiseDialog(TickDialog):
    def __init__(
        self, parent: QWidget, session: Session, what: str, worst: Energising, go: Callable[[], object]
    ) -> None:
        text, wanted = f"“{what}” energises the rig. {worst.in_words()}", session.snapshot.setpoints
        if what == "Start":
            text += f" The set-points stand at {wanted.speed_rpm:g}\xa0RPM and {wanted.i_q_a:.3g}\xa0A."
        if worst.notice:
            text += f"\n\n{worst.notice}"
        tick = "The guards are on, and the wired emergency stop is in reach"
        super().__init__(parent, session, text, tick, "Energise", go)

    def _refusal(self) -> str | None:
        return self._session.cannot_move() or super()._refusal()


def ask_to_open(
    parent: QWidget,
    session: Session,
    title: str,
    kinds: str,
    chosen: Callable[[list[Path]], object],
    many: bool = False,
) -> None:
    dialog = _file_dialog(parent, session, title, kinds, chosen)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFiles if many else QFileDialog.FileMode.ExistingFile)
    dialog.show()


def ask_to_save(
    parent: QWidget, session: Session, title: str, kinds: str, name: str, chosen: Callable[[Path], object]
) -> None:
    """`chosen` must refuse a name that is taken: nothing is overwritten."""
    dialog = _file_dialog(parent, session, title, kinds, lambda paths: chosen(paths[0]))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kind.rpartition(".")[2].rstrip(")")))
    dialog.selectFile(name)
    dialog.show()


def save_as(
    parent: QWidget, session: Session, title: str, kinds: str, name: str, write: Callable[[Path], object]
) -> None:
    """Asks for a name, calls `write` on a worker thread, and says what came of it."""

    def chosen(path: Path) -> None:
        saved = Notice(f"Saved {path}", "good")
        session.tasks.run(f"Saving {path.name}", lambda _: write(path), lambda _: session.noticed.emit(saved))

    ask_to_save(parent, session, title, kinds, name, chosen)


def _file_dialog(
    parent: QWidget, session: Session, title: str, kinds: str, chosen: Callable[[list[Path]], object]
) -> QFileDialog:
    """Qt's own: the system's would take Esc and has no room for Stop."""
    dialog = QFileDialog(parent.window(), title, options=QFileDialog.Option.DontUseNativeDialog)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setNameFilter(kinds)
    dialog.setDirectory(str(session.settings.value("folder", str(Path.cwd()))))
    grid = cast(QGridLayout, dialog.layout())
    grid.addWidget(stop_button(session), grid.rowCount(), 0, 1, 2, Qt.AlignmentFlag.AlignLeft)
    dialog.resize(760, 500)

    def accepted() -> None:
        paths = [Path(name) for name in dialog.selectedFiles()]
        session.settings.setValue("folder", str(paths[0].parent))
        chosen(paths)

    dialog.accepted.connect(accepted)
    return dialog
