"""A text editor that colours TOML."""

import re

from PySide6.QtGui import QColor, QFontDatabase, QSyntaxHighlighter
from PySide6.QtWidgets import QPlainTextEdit

from app.gui.theme import colours

TOKENS = re.compile(
    r"""(?P<good>"[^"]*"|'[^']*')|(?P<muted>#.*)|(?P<accent>^\s*\[[^=#]*\])"""
    r"|(?P<warning>(?<![\w.])(?:[-+]?\d[\w.+-]*|true|false)\b)"
)
MAX_COLOURED_CHARACTERS = 500


class _Highlighter(QSyntaxHighlighter):
    def highlightBlock(self, text: str) -> None:
        for token in TOKENS.finditer(text[:MAX_COLOURED_CHARACTERS]):
            self.setFormat(token.start(), len(token[0]), QColor(getattr(colours(), token.lastgroup or "text")))


class TomlEditor(QPlainTextEdit):
    def __init__(self) -> None:
        super().__init__()
        font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
        font.setPointSizeF(self.font().pointSizeF() + 1)
        self.setFont(font)
        self.setAcceptDrops(False)
        self.setTabChangesFocus(True)
        self._highlighter = _Highlighter(self.document())

    def restyle(self) -> None:
        self.blockSignals(True)
        self._highlighter.rehighlight()
        self.blockSignals(False)
