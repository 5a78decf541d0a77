"""Parsed rows kept in a temporary file, so that memory does not grow with the capture."""

import bisect
from dataclasses import dataclass
from typing import IO

import numpy as np

from app.captures.model import Floats

_BYTES = 8


class Spool:
    """Blocks of rows, each stored column by column."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file, self._width = file, width
        self._edges = [0]
        self.filled = np.zeros(width, dtype=bool)

    @property
    def rows(self) -> int:
        return self._edges[-1]

    def append(self, block: Floats) -> None:
        if len(block):
            self._file.write(block.T.tobytes())
            self._edges.append(self.rows + len(block))
            self.filled |= ~np.isnan(block).all(axis=0)

    def read(self, column: int, start: int, stop: int) -> Floats:
        parts = [np.empty(0)]
        while start < stop:
            block = bisect.bisect_right(self._edges, start)
            first, end = self._edges[block - 1], self._edges[block]
            count = min(stop, end) - start
            self._file.seek(_BYTES * (first * self._width + column * (end - first) + start - first))
            parts.append(np.frombuffer(self._file.read(_BYTES * count)))
            start += count
        return np.concatenate(parts)


@dataclass(frozen=True)
class SpooledColumn:
    spool: Spool
    column: int

    def __len__(self) -> int:
        return self.spool.rows

    def __getitem__(self, rows: slice) -> Floats:
        return self.spool.read(self.column, *rows.indices(len(self))[:2])
