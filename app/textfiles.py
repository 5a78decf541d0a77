"""Decoding text as editors and instruments save it."""

import codecs
import locale
import sys
from pathlib import Path

from app.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`: its mark, else UTF-16 by its zeros, UTF-8, a code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even_zeros, odd_zeros) > len(head[:4096]) / 4 and min(even_zeros, odd_zeros) < len(head[:4096]) / 40:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    damaged = text.count("\ufffd")
    if 2 * damaged <= len(text) - len(text.encode("ascii", "ignore")) - damaged:
        return "utf-8"  # perhaps with a stray byte
    return locale.getencoding() if sys.platform == "win32" else "cp1252"


def read_text(path: Path, max_bytes: int) -> str:
    """A small text file's content with LF line ends."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 1024} kB for this kind of file")
    text = content.decode(detect_encoding(content), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
