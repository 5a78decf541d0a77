"""Turning lines of samples into numbers: regular runs through NumPy, the rest cell by cell."""

import math
from operator import methodcaller

import numpy as np

from app.captures.model import Floats
from app.captures.text.cells import SPACES, AmbiguousNumberError, is_number, is_text, number, split
from app.captures.text.shape import Shape
from app.errors import InputError

_SHORT_RUN = 64
#: Past this, the rest of the file is not this table.
MAX_ODD_LINES = 200_000


class RowParser:
    def __init__(self, shape: Shape, columns: list[int], width: int, source: str) -> None:
        """Reads `columns`, of rows that have at most `width` cells with numbers."""
        self._shape, self._columns, self._width, self._source = shape, columns, width, source
        self._blank = shape.delimiter + ' \t"\xa0'
        self._leading = [column for column in range(shape.numeric[0] + 1) if column not in shape.textual]
        # For each kind of oddity: how many, and the first.
        self._oddities: dict[str, tuple[int, str]] = {}

    @property
    def warnings(self) -> list[str]:
        return [f"{kind}: {count}, the first at {first}" for kind, (count, first) in self._oddities.items()]

    def parse(self, lines: list[str], first_line: int) -> Floats:
        try:
            return self._parse_regular(lines)
        except ValueError:
            pass
        if len(lines) > _SHORT_RUN:
            size = max(len(lines) // 32, _SHORT_RUN)
            return np.concatenate([self.parse(lines[n : n + size], first_line + n) for n in range(0, len(lines), size)])
        rows = (self._parse_line(line, first_line + n) for n, line in enumerate(lines) if line.strip(self._blank))
        return np.array([row for row in rows if row is not None]).reshape(-1, len(self._columns))

    def is_cut(self, line: str, earlier: list[str]) -> bool:
        """Whether a last line with no line end has fewer cells than those before it, or fewer decimals at its end."""
        cells = self._filled_cells(line)
        rows = [row for row in map(self._filled_cells, earlier) if row and is_number(row[-1])]
        if (
            not cells
            or not rows
            or any(is_text(cells[column]) for column in self._leading[: len(cells) - 1] if column < len(cells))
        ):
            return False
        if len(cells) < min(map(len, rows)) or is_text(cells[-1]):
            return True
        return len(rows) > 2 and _decimals(cells[-1]) < min(_decimals(row[-1]) for row in rows)

    def _filled_cells(self, line: str) -> list[str]:
        return split(line.rstrip(self._shape.delimiter + " "), self._shape.delimiter) if line.strip(self._blank) else []

    def _parse_regular(self, lines: list[str]) -> Floats:
        """Raises ValueError for anything that `_parse_line` might read differently."""
        mark = self._shape.delimiter
        lines = list(filter(None, lines))
        if not lines:
            return np.empty((0, len(self._columns)))
        text = original = "\n".join(lines)
        if self._shape.decimal == "," and "." in text:
            raise ValueError("both decimal marks")
        if '"' in text:
            text = self._unquoted(text)
        if mark == SPACES:
            text, mark = "\n".join("\t".join(line.split()) for line in text.split("\n")), "\t"
        if self._shape.decimal == "," and mark != ",":
            text = text.replace(",", ".")
        lines = lines if text is original else text.split("\n")
        counts = set(map(methodcaller("count", mark), lines))
        spare = max(counts) + 1 - self._width
        if len(counts) > 1 or (spare > 0 and (text + "\n").replace(" ", "").count(mark * spare + "\n") != len(lines)):
            raise ValueError("ragged rows")
        present = [column for column in self._columns if column <= max(counts)]
        if max(counts) < self._shape.numeric[-1] or text.isspace() or not text:
            raise ValueError("short rows")
        try:
            values = np.loadtxt(lines, delimiter=mark, usecols=present, comments=None, ndmin=2)
        except ValueError:
            lines = _fill_empty_cells([line for line in lines if line.strip(self._blank)] or ["?"], mark)
            values = np.loadtxt(lines, delimiter=mark, usecols=present, comments=None, ndmin=2)
        if self._leading[0] not in present and any(line[:1] != mark for line in lines):
            raise ValueError("text before the samples")
        return np.pad(values, ((0, 0), (0, len(self._columns) - len(present))), constant_values=np.nan)

    def _unquoted(self, text: str) -> str:
        parts = text.split('"')
        quoted = '"'.join(parts[1::2])
        quoted = quoted.replace(",", ".") if self._shape.decimal == "," else quoted
        if len(parts) % 2 == 0 or "\n" in quoted or self._shape.delimiter in quoted:
            raise ValueError("a delimiter in quotes")
        parts[1::2] = quoted.split('"')
        return "".join(parts)

    def _parse_line(self, line: str, line_number: int) -> list[float] | None:
        cells = split(line, self._shape.delimiter)
        if any(is_text(cells[column]) for column in self._leading if column < len(cells)):
            self._note("Lines of text among the samples were skipped", line_number, line)
            return None
        if any(map(is_number, cells[self._width :])):
            raise InputError(
                f"{self._source}: line {line_number} has {len(cells)} cells, but the table has {self._width} columns: "
                f"{line[:80]!r}; mend or delete that line"
            )
        if len(cells) <= self._shape.numeric[-1]:
            self._note("Rows that end early lack their last values", line_number, line)
        row = []
        for column in self._columns:
            cell = cells[column] if column < len(cells) else ""
            try:
                value = number(cell, self._shape.decimal)
            except AmbiguousNumberError:
                raise InputError(
                    f"{self._source}: line {line_number}: '{cell}' is ambiguous in a file whose decimal mark is "
                    f"'{self._shape.decimal}'; save it with one decimal mark and no thousands separators"
                ) from None
            if value is None:
                self._note("Cells that are not numbers count as missing", line_number, cell)
            row.append(math.nan if value is None else value)
        return row

    def _note(self, kind: str, line_number: int, text: str) -> None:
        count, first = self._oddities.get(kind, (0, f"line {line_number} ({text.strip()[:40]!r})"))
        if count >= MAX_ODD_LINES and "text" in kind:
            raise InputError(
                f"{self._source}: has more than {MAX_ODD_LINES:,} lines of text among its samples, from {first}"
            )
        self._oddities[kind] = count + 1, first


def _fill_empty_cells(lines: list[str], mark: str) -> list[str]:
    text = "\n" + "\n".join(lines) + "\n"
    for left, right in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")):
        text = text.replace(left + right, f"{left}nan{right}")
    return text[1:-1].split("\n")


def _decimals(cell: str) -> int:
    """Characters after the whole part."""
    return len(cell.lstrip("+-0123456789"))
