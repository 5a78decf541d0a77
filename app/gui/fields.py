"""Inputs that change nothing by accident: not by the mouse wheel, and not while a number is half typed."""

from collections.abc import Callable, Iterable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtGui import QFocusEvent, QKeyEvent, QWheelEvent
from PySide6.QtWidgets import QComboBox, QGridLayout, QLabel, QLineEdit, QWidget

from app.errors import InputError
from app.gui.widgets import label, set_hint, set_role
from app.messages import Message
from app.records.frame import channel_label
from app.typed_numbers import parse_number


def number_edit(text: str = "") -> QLineEdit:
    edit = QLineEdit(text)
    style_number(edit)
    return edit


def style_number(edit: QLineEdit) -> None:
    edit.setAlignment(Qt.AlignmentFlag.AlignRight)
    edit.setFixedWidth(edit.fontMetrics().horizontalAdvance("-0000.000") + 16)


class LiveNumber(QLineEdit):
    """Shows a value in force. Only Enter applies what was typed; leaving the field puts the value back.

    `apply` may raise `InputError`, whose message goes to `report`. With `automatic`, an empty field applies None.
    """

    def __init__(
        self, name: str, apply: Callable[[float | None], object], report: Callable[[str], None], automatic: bool = False
    ) -> None:
        super().__init__()
        self._name, self._apply, self._report, self._automatic = name, apply, report, automatic
        self._shown, self._typing = "", False
        style_number(self)
        self.setAccessibleName(name)
        self.setPlaceholderText("auto" if automatic else "")
        set_hint(self, "Type a value and press Enter.")
        self.textEdited.connect(self._edited)
        self.returnPressed.connect(self._entered)

    def show_value(self, value: float | None) -> None:
        self._shown = "" if value is None else f"{value:z.6g}"
        if not self._typing and self.text() != self._shown:
            self.setText(self._shown)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        self._revert()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._revert()
        super().keyPressEvent(event)

    def _revert(self) -> None:
        if self._typing:
            self._end_typing()
            self.setText(self._shown)

    def _edited(self) -> None:
        self._typing = True
        set_role(self, "pending")

    def _entered(self) -> None:
        if not self._typing:
            return
        try:
            self._apply(None if self._automatic and not self.text().strip() else parse_number(self.text(), self._name))
        except InputError as error:
            set_role(self, "refused")
            self._report(Message(error))
        else:
            self._end_typing()
        self.selectAll()

    def _end_typing(self) -> None:
        self._typing = False
        set_role(self, "")
        self._report("")


class Choice(QComboBox):
    """Changes only by a pick from its open list, which calls `picked`."""

    def __init__(self, items: Iterable[str] = (), picked: Callable[[], object] | None = None) -> None:
        super().__init__()
        self.addItems(list(items))
        self.setMaxVisibleItems(20)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        if picked:
            self.activated.connect(lambda _: picked())

    def offer(self, items: Iterable[str], preferred: str = "") -> None:
        """Keeps the present pick if it is still on offer."""
        present = self.currentText()
        self.clear()
        self.addItems(list(items))
        self.setCurrentText(preferred)
        self.setCurrentText(present)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.isEditable():
            super().keyPressEvent(event)
        elif event.key() in (Qt.Key.Key_Space, Qt.Key.Key_Up, Qt.Key.Key_Down, Qt.Key.Key_F4):
            self.showPopup()
        else:
            event.ignore()


class ChannelChoice(Choice):
    """Offers channels by their labels."""

    def __init__(self, picked: Callable[[], object] | None = None) -> None:
        super().__init__((), picked)
        self.setMinimumContentsLength(11)

    @property
    def chosen(self) -> str:
        return str(self.currentData() or "")

    def offer_channels(self, units: Mapping[str, str], preferred: str) -> None:
        present = self.chosen
        self.clear()
        for channel in units:
            self.addItem(channel_label(channel), channel)
        self.setCurrentIndex(max(self.findData(present if present in units else preferred), 0))
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 24)


class Form(QGridLayout):
    """Rows of a name, an input and a unit."""

    def __init__(self) -> None:
        super().__init__()
        self.setColumnStretch(0, 1)
        self.setHorizontalSpacing(6)
        self.setVerticalSpacing(5)

    def add(self, name: str, field: QWidget, unit: str = "") -> None:
        line = self.rowCount()
        field.setAccessibleName(name)
        self.addWidget(label(name), line, 0)
        self.addWidget(field, line, 1, 1, 2 if isinstance(field, QComboBox) else 1)
        if unit:
            self.addWidget(label(unit, "muted"), line, 2)

    def add_heading(self, text: str) -> QLabel:
        heading = label(text, "heading")
        heading.setContentsMargins(0, 8, 0, 0)
        heading.setIndent(0)
        self.add_wide(heading)
        return heading

    def add_wide(self, widget: QWidget) -> None:
        self.addWidget(widget, self.rowCount(), 0, 1, 3)
