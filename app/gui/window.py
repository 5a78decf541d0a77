"""The main window: the header, the banners and one view at a time."""

import importlib
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QByteArray, QCoreApplication
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QMainWindow, QStackedWidget, QWidget

from app.bench.bench import Bench
from app.bench.energising import Energising, closing_statement
from app.bench.operations import shout
from app.bench.state import State
from app.documents import read_toml
from app.errors import InputError, RigError
from app.gui.banners import Banners
from app.gui.dialogs import EnergiseDialog, EscapeStops, TickDialog
from app.gui.header import Header, StatusBar
from app.gui.live.page import LivePage
from app.gui.manual import Manual
from app.gui.menus import Menus
from app.gui.session import Notice, Session
from app.gui.tasks import Task
from app.gui.theme import FOLDER, THEMES, apply_theme, apply_units, system_theme
from app.gui.widgets import column
from app.records.reader import is_run
from app.rigs.calibration_files import is_calibration
from app.traces.units import Units

#: Each but the first is the class `Page` of the module of that name in `pages`.
VIEWS = ("Live", "Sequence", "Adviser", "Sweep", "Commission", "Runs", "Capture", "Rig")
SAVING_WAIT_S = 15.0


class MainWindow(QMainWindow):
    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self.session = session = Session(bench, self)
        theme = str(session.settings.value("theme"))
        theme = theme if theme in THEMES else system_theme()
        apply_theme(theme)
        apply_units(Units(degrees=session.settings.value("degrees") in (True, "true")))
        self.header, self.banners, self.live = Header(session, VIEWS), Banners(session), LivePage(session)
        self.views: dict[str, Any] = {"Live": self.live}
        self._stack, centre = QStackedWidget(), QWidget()
        self._stack.addWidget(self.live)
        self.status, self.menus = StatusBar(session), Menus(self, theme)
        centre.setLayout(column(self.header, self.banners, self._stack, spacing=0, grow=2))
        self.setCentralWidget(centre)
        self.setStatusBar(self.status)
        self.setMenuBar(self.menus)
        self.setWindowIcon(QIcon(str(FOLDER / "icon.svg")))
        self.setAcceptDrops(True)
        self._closing: Task | None = None
        self._may_close = False
        self._escape = EscapeStops(session)
        if application := QCoreApplication.instance():
            application.installEventFilter(self._escape)
        self.header.views.currentChanged.connect(lambda index: self.show_view(VIEWS[index]))
        session.view_wanted.connect(self.show_view)
        session.run_wanted.connect(lambda folder: self.show_view("Runs").add_runs([folder]))
        session.confirmation_needed.connect(self._confirm)
        session.rig_changed.connect(self._show_title)
        session.updated.connect(self._go_on_closing)
        self._show_title()
        saved = session.settings.value("geometry")
        if not (isinstance(saved, QByteArray) and self.restoreGeometry(saved)):
            room = self.screen().availableGeometry()
            self.resize(min(room.width(), 1680), min(room.height() - 32, 1000))
        self._stack.setFocus()
        session.poll()

    def show_view(self, name: str) -> Any:
        if name not in self.views:
            self.views[name] = importlib.import_module(f"app.gui.pages.{name.lower()}").Page(self.session)
            self._stack.addWidget(self.views[name])
        self._stack.setCurrentWidget(self.views[name])
        self._stack.setFocus()
        self.header.views.setCurrentIndex(VIEWS.index(name))
        self.session.updated.emit()
        return self.views[name]

    @property
    def view(self) -> Any:
        return self._stack.currentWidget()

    def set_theme(self, name: str) -> None:
        apply_theme(name)
        self.session.settings.setValue("theme", name)

    def set_degrees(self, degrees: bool) -> None:
        apply_units(Units(degrees))
        self.session.settings.setValue("degrees", degrees)

    def show_manual(self, page: str = "window.md", anchor: str = "") -> None:
        manual = next((each for each in self.findChildren(Manual) if each.isVisible()), None) or Manual(
            self, self.session
        )
        manual.show()
        manual.raise_()
        manual.open_page(page, anchor)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        event.acceptProposedAction()
        if is_run(paths[0]):
            self.show_view("Runs").add_runs(paths)
        elif paths[0].suffix.lower() == ".json" and is_calibration(paths[0]):
            self.show_view("Commission").open_file(paths[0])
        elif paths[0].suffix.lower() == ".toml":
            self._open_document(paths[0])
        else:
            self.show_view("Capture").open_files(paths)

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays until the rig is shut down, and for as long as there is a danger to show."""
        session = self.session
        if self._may_close or (session.bench.state == State.DISCONNECTED and not (session.lent or session.alarms)):
            self.release()
            event.accept()
            return
        event.ignore()
        if not self._closing:
            bench = self.session.bench
            self.session.stop()
            self._closing = self.session.tasks.run("Shutting down", lambda _: _stop_quietly(bench), uses_rig=True)

    def release(self) -> None:
        """Every way out ends here: stop, let the runs be saved, and disconnect."""
        session, bench = self.session, self.session.bench
        if not session.timer.isActive():
            return
        session.timer.stop()
        self.live.timer.stop()
        session.stop()
        for task in session.tasks.running:
            task.cancel.set()
        try:
            session.settings.setValue("geometry", self.saveGeometry())
            self.live.remember()
            session.settings.sync()
            self.hide()
        finally:
            _stop_quietly(bench)
            session.tasks.wait(SAVING_WAIT_S)
            last = bench.snapshot()
            session.snapshot = replace(last, alarms=last.alarms + session.other_alarms)
            if bench.state != State.DISCONNECTED:
                with suppress(RigError):  # the last snapshot has the alarms
                    bench.close()
            if application := QCoreApplication.instance():
                application.removeEventFilter(self._escape)

    def _open_document(self, path: Path) -> None:
        keys: Container[str] = ()
        with suppress(InputError):  # the Rig view shows the file, and what is wrong with it
            keys = read_toml(path)
        if "step" in keys:
            self.show_view("Sequence").picker.open_file(path)
        else:
            self.show_view("Commission" if "conditions" in keys else "Rig").open_file(path)

    def _go_on_closing(self) -> None:
        session, now = self.session, self.session.snapshot
        if not self._closing or self._closing in session.tasks.running:
            return
        if task := session.rig_task:
            self._closing = self._closing if task.cancel.is_set() else None  # else the user has gone back to work
            return
        anyway = {"Close anyway…": self._ask_to_close, "Stay": self._stay}
        if session.alarms:
            session.noticed.emit(Notice("The window stays open, as the rig may be energised.", "danger", anyway))
        elif now.bus_live and not session.bench.rig.simulated:
            text = f"{closing_statement(now)}. The window closes once it is not."
            session.noticed.emit(Notice(text, "warning", anyway))
        else:
            self._close_now()

    def _ask_to_close(self) -> None:
        session = self.session
        danger = shout(session.alarms) if session.alarms else f"{closing_statement(session.snapshot)}."
        tick = "I will make the rig safe myself, and nothing here will show its state"
        TickDialog(self, session, danger, tick, "Close the window", self._close_now).show()

    def _stay(self) -> None:
        self._closing = None
        self.session.noticed.emit(None)

    def _close_now(self) -> None:
        self._may_close, self._closing = True, None
        self.close()

    def _confirm(self, what: str, worst: Energising, go: Callable[[], object]) -> None:
        EnergiseDialog(self, self.session, what, worst, go).show()

    def _show_title(self) -> None:
        rig = self.session.bench.rig
        self.setWindowTitle(f"{rig.name} ({'simulated' if rig.simulated else 'REAL HARDWARE'}) – ipmsm-bench")


def _stop_quietly(bench: Bench) -> None:
    """An unconfirmed shutdown is in the snapshot, and is shouted from there."""
    with suppress(RigError):
        bench.stop()
