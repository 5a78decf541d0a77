"""Small builders that give every view the same look. Text from files and users is always shown as plain text."""

import html
import math
from collections.abc import Callable, Iterable, Sequence

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtGui import QAction, QColor, QIcon, QPainter, QPixmap
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from app.gui.advice import name_controls
from app.messages import with_full_stop

#: In a row or a column: take up the room that is left.
STRETCH = None
NO_VALUE = "–"
Part = QWidget | QLayout | None


def number(value: float | None, spec: str = ".4g") -> str:
    if value is None or not math.isfinite(value):
        return NO_VALUE
    return format(value, spec.replace(".", "z.")).replace("-", "−")


def sentence(text: str) -> str:
    """With a full stop, and a capital unless it starts with a key or a path. Advice names the window's controls."""
    text = name_controls(text)
    if text.partition(" ")[0].replace("-", "").isalpha():
        text = text[0].upper() + text[1:]
    return with_full_stop(text)


def set_role(widget: QWidget, role: str) -> None:
    """The theme's style sheet colours a widget by its role."""
    if widget.property("role") != role:
        widget.setProperty("role", role)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def set_hint(control: QWidget | QAction, hint: str) -> None:
    control.setProperty("hint", hint)
    control.setToolTip(tooltip(hint))


def tooltip(text: str) -> str:
    return f"<qt>{html.escape(name_controls(text))}</qt>" if text else ""


def allow(control: QWidget | QAction, reason: str | None) -> None:
    """The only way to disable a control, so that each says why."""
    if (control.property("reason") or "") != (reason or ""):
        control.setProperty("reason", reason or "")
        control.setEnabled(not reason)
        control.setToolTip(tooltip(sentence(reason) if reason else control.property("hint") or ""))


class Settling(QTimer):
    """Active for a little longer than a double click takes. `changed` is called as it begins and as it ends."""

    def __init__(self, parent: QObject, changed: Callable[[], object]) -> None:
        super().__init__(parent, singleShot=True, interval=QApplication.doubleClickInterval() + 200)
        self._changed = changed
        self.timeout.connect(changed)

    def begin(self) -> None:
        self.start()
        self._changed()


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    made.setWordWrap(wrap)
    if wrap:
        made.setMinimumWidth(60)  # a long path must not widen the window
    return made


def pill(text: str = "", role: str = "") -> QLabel:
    made = label(text, role)
    made.setObjectName("pill")
    return made


def say(target: QLabel, text: str, role: str) -> None:
    """A label with nothing to say takes no room."""
    target.setText(name_controls(text))
    set_role(target, role)
    target.setVisible(bool(text))


def button(text: str, clicked: Callable[[], object] | None = None, hint: str = "", role: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("role", role)
    made.setAutoDefault(False)
    # A click leaves no focus behind, so that a later space bar cannot press it again.
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    set_hint(made, hint)
    if clicked:
        made.clicked.connect(lambda: clicked())
    return made


def swatch(colour: str) -> QIcon:
    picture = QPixmap(32, 32)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.fillRect(4, 12, 24, 8, QColor(colour))
    return QIcon(picture)


def row(*parts: Part, margin: int = 0, spacing: int = 6, grow: int | None = None) -> QBoxLayout:
    """`grow` is the index of the part that takes the spare room."""
    return _fill(QHBoxLayout(), parts, margin, spacing, grow)


def column(*parts: Part, margin: int = 0, spacing: int = 6, grow: int | None = None) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, margin, spacing, grow)


def _fill(box: QBoxLayout, parts: Sequence[Part], margin: int, spacing: int, grow: int | None) -> QBoxLayout:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(spacing)
    for index, part in enumerate(parts):
        if part is STRETCH:
            box.addStretch(1)
        elif isinstance(part, QLayout):
            box.addLayout(part, int(index == grow))
        else:
            box.addWidget(part, int(index == grow))
    return box


def keep_room(widget: QWidget) -> None:
    """While it is hidden, so that its neighbours stay where they are."""
    policy = widget.sizePolicy()
    policy.setRetainSizeWhenHidden(True)
    widget.setSizePolicy(policy)


def clear(layout: QLayout) -> None:
    while item := layout.takeAt(0):
        if widget := item.widget():
            widget.hide()
            widget.deleteLater()
        elif inner := item.layout():
            clear(inner)


class Card(QFrame):
    def __init__(self, layout: QLayout | None = None) -> None:
        super().__init__()
        self.setObjectName("card")
        if layout is not None:
            self.setLayout(layout)


def scrolling(content: QWidget, width: int = 0) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    # A bar that came and went would shift the controls beside it. While it is not needed it is blank.
    area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
    bar = area.verticalScrollBar()
    bar.setEnabled(False)
    bar.rangeChanged.connect(lambda least, most: bar.setEnabled(most > least))
    area.setWidget(content)
    area.setMinimumWidth(width)
    return area


class Table(QTreeWidget):
    """Rows of text, to read and to select."""

    def __init__(self, *headings: str) -> None:
        super().__init__()
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.set_headings(headings)

    def set_headings(self, headings: Sequence[str]) -> None:
        self.setColumnCount(len(headings))
        self.setHeaderLabels(list(headings))
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)

    def fill(self, rows: Iterable[Sequence[str]]) -> list[QTreeWidgetItem]:
        self.clear()
        items = [QTreeWidgetItem(list(map(name_controls, cells))) for cells in rows]
        self.addTopLevelItems(items)
        return items

    def items_shown(self) -> list[QTreeWidgetItem]:
        return [item for index in range(self.topLevelItemCount()) if (item := self.topLevelItem(index))]
