import gc

import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QWheelEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QPushButton

from app.bench.bench import Bench
from app.bench.state import State
from app.gui.dialogs import TickDialog
from app.gui.raster import compile_drawing
from app.gui.window import VIEWS, MainWindow

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
PATIENCE_MS = 90_000


class User:
    """Works the window with the mouse and the keyboard."""

    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.session = qtbot, window, window.session
        self.live, self.scope, self.header = window.live, window.live.scope, window.header

    @property
    def now(self):
        return self.session.bench.snapshot()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def idle(self):
        self.until(lambda: not self.session.tasks.running and not self.now.activity)
        self.session.poll()

    def wait(self, rig_seconds):
        end = self.now.sample + rig_seconds * self.session.history.layout.sample_rate_hz
        self.until(lambda: self.session.snapshot.sample >= end)

    def click(self, widget):
        self.until(lambda: widget.isEnabled() and widget.isVisible())
        self.qtbot.mouseClick(widget, LEFT)

    def press(self, parent, text):
        def found():
            return [each for each in parent.findChildren(QPushButton) if each.text() == text and each.isVisible()]

        self.until(found)
        self.click(found()[0])

    def type(self, field, text, enter=True):
        self.until(field.isEnabled)
        field.setFocus()
        field.selectAll()
        self.qtbot.keyClick(field, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(field, text)
        if enter:
            self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def pick(self, choice, text):
        self.until(choice.isEnabled)
        choice.showPopup()
        choice.view().setCurrentIndex(choice.model().index(choice.findText(text), 0))
        self.qtbot.keyClick(choice.view(), Qt.Key.Key_Return)

    def choose(self, menu, text):
        menu.popup(QPoint(50, 50))
        action = next(action for action in menu.actions() if action.text().replace("&", "").startswith(text))
        if action.menu():
            menu.hide()
            return action.menu()
        self.qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())
        return None

    def menu(self, title):
        return next(each.menu() for each in self.window.menus.actions() if each.text().replace("&", "") == title)

    def wheel(self, widget, clicks):
        middle = QPointF(widget.rect().center())
        at = (middle, widget.mapToGlobal(middle), QPoint(), QPoint(0, 120 * clicks))
        QApplication.sendEvent(
            widget, QWheelEvent(*at, Qt.MouseButton.NoButton, PLAIN, Qt.ScrollPhase.NoScrollPhase, False)
        )

    def drag(self, widget, start, end):
        self.qtbot.mouseMove(widget, start)
        self.qtbot.wait(30)
        self.qtbot.mousePress(widget, LEFT, pos=start)
        for step in (1, 2, 3):
            self.qtbot.wait(30)  # pyqtgraph drops moves that come too quickly
            self.qtbot.mouseMove(widget, start + (end - start) * (step / 3))
        self.qtbot.mouseRelease(widget, LEFT, pos=end)

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        carried = (Qt.DropAction.CopyAction, data, LEFT, PLAIN)
        QApplication.sendEvent(self.window, QDragEnterEvent(QPoint(600, 400), *carried))
        QApplication.sendEvent(self.window, QDropEvent(QPointF(600, 400), *carried))

    def dialog(self, kind):
        return next(each for each in self.window.findChildren(kind) if each.isVisible())

    def confirm(self):
        self.until(lambda: any(each.isVisible() for each in self.window.findChildren(TickDialog)))
        dialog = self.dialog(TickDialog)
        self.qtbot.keyClick(dialog.clear_box, Qt.Key.Key_Space)
        self.click(dialog.go_button)

    def name_file(self, path):
        dialog = self.dialog(QFileDialog)
        dialog.activateWindow()
        self.until(dialog.isActiveWindow)
        self.type(dialog.findChild(QLineEdit, "fileNameEdit"), str(path))
        self.idle()

    def view(self, name):
        tabs = self.header.views
        self.qtbot.mouseClick(tabs, LEFT, pos=tabs.tabRect(VIEWS.index(name)).center())
        self.idle()
        return self.window.views[name]

    def start(self, speed_rpm=60):
        """A set-point that was typed first is kept, in place of the demonstration."""
        self.type(self.live.controls.fields["speed_rpm"], str(speed_rpm))
        self.click(self.header.start)
        self.until(lambda: self.now.state == State.RUNNING)
        self.idle()


@pytest.fixture
def sit_down(qtbot, calibration):
    """Opens a window on a bench, by default the commissioned paper-bench."""
    compile_drawing()
    windows = []

    def opened(bench=None):
        windows.append(window := MainWindow(bench or Bench(calibration=calibration)))
        window.resize(1366, 700)
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        return User(qtbot, window)

    gc.disable()  # as the application does: a worker thread must not collect Qt objects
    gc.freeze()  # so that the collection below scans only what this test made
    yield opened
    for window in windows:
        window.release()
        window.deleteLater()
    qtbot.wait(1)
    gc.collect()
    gc.unfreeze()
    gc.enable()


@pytest.fixture
def user(sit_down):
    return sit_down()
