"""Small tables as CSV, in which a spreadsheet takes no text for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from app.records.output import new_file


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], overwrite: bool = False) -> Path:
    """Numbers stay numbers and None is an empty cell. Text that could start a formula gets a leading apostrophe."""
    text = csv_text([header, *rows])
    with new_file(Path(path), overwrite) as file:
        # Excel needs the mark to read UTF-8; other readers are happier without it.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))
    return Path(path)


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if value is None or hasattr(value, "__float__"):
        return value
    text = str(value)
    return f"'{text}" if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@")) else text
