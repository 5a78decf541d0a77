"""The event log, with named bookmarks. A double click takes the scope to an event."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QLineEdit, QTreeWidgetItem

from app.bench.state import State
from app.gui.advice import name_controls
from app.gui.session import NOT_CONNECTED, Session
from app.gui.widgets import Card, Table, allow, column, tooltip
from app.records.events import Event

KEPT = 500
ALARMING = ("trip", "alarm", "gap")


class EventLog(Card):
    def __init__(self, session: Session, go_to: Callable[[int], None]) -> None:
        super().__init__()
        self._session = session
        self.table = Table("Time (s)", "Event")
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        self.table.setColumnWidth(0, self.fontMetrics().horizontalAdvance("00000.00") + 14)
        self.table.itemDoubleClicked.connect(lambda item, _: go_to(int(item.data(0, Qt.ItemDataRole.UserRole))))
        self.bookmark = QLineEdit(placeholderText="Name a bookmark, then Enter", maxLength=200)
        self.bookmark.returnPressed.connect(self._mark)
        self.setLayout(column(self.bookmark, self.table, margin=8))
        session.logged.connect(self._add)
        session.stream_changed.connect(self.table.clear)
        session.updated.connect(self._update)

    def _update(self) -> None:
        allow(self.bookmark, NOT_CONNECTED if self._session.snapshot.state == State.DISCONNECTED else None)

    def _mark(self) -> None:
        self._session.mark(self.bookmark.text().strip())
        self.bookmark.clear()

    def _add(self, event: Event) -> None:
        if not (history := self._session.history):
            return
        item = QTreeWidgetItem([f"{event.sample / history.layout.sample_rate_hz:.2f}", name_controls(event.text)])
        item.setData(0, Qt.ItemDataRole.UserRole, str(event.sample))
        item.setToolTip(1, tooltip(f"{event.kind}: " + event.text))
        if event.kind in ALARMING:
            item.setForeground(1, QColor("#E0403A"))
        self.table.insertTopLevelItem(0, item)
        self.table.takeTopLevelItem(KEPT)
