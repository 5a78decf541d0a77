"""Dialogs. None is modal and each has a Stop, so that none can stand between the user and the rig."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QDialog, QFileDialog, QGridLayout, QPushButton, QWidget

from app.gui.session import Session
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


class EnergiseDialog(QDialog):
    """Takes a tick and a click. Enter alone confirms nothing."""

    def __init__(self, parent: QWidget, session: Session, what: str, go: Callable[[], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Energise real hardware?")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._session, self._go, rig = session, go, session.bench.rig
        wanted = session.snapshot.setpoints
        text = (
            f"“{what}” energises {rig.name}. The bus goes to {rig.file.bus.voltage_v:g}\xa0V and the motors can turn."
        )
        if what == "Start":
            text += f" The set-points stand at {wanted.speed_rpm:g}\xa0RPM and {wanted.i_q_a:.3g}\xa0A."
        self.clear_box = QCheckBox("The guards are on, and the wired emergency stop is in reach")
        self.go_button = button("Energise", self._confirmed, role="primary")
        stop = stop_button(session)
        stop.pressed.connect(self.reject)
        self.setLayout(
            column(
                row(pill("REAL HARDWARE", "hazard"), STRETCH),
                label(text, wrap=True),
                self.clear_box,
                row(stop, STRETCH, button("Cancel", self.reject), self.go_button),
                margin=18,
                spacing=14,
            )
        )
        self.clear_box.toggled.connect(self._update)
        session.updated.connect(self._update)
        session.rig_changed.connect(self.reject)
        self._update()

    def _update(self) -> None:
        unticked = None if self.clear_box.isChecked() else "tick the box first"
        allow(self.go_button, self._session.cannot_move() or unticked)

    def _confirmed(self) -> None:
        self.accept()
        self._go()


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
