"""Time stamps as files hold them: how finely they were written, and which rows have none."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.captures.model import Floats, Series, pieces, read

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Without:
    """A series with some rows left out."""

    series: Series
    dropped: Rows

    def __len__(self) -> int:
        return len(self.series) - len(self.dropped)

    def __getitem__(self, rows: slice) -> Floats:
        start, stop, _ = rows.indices(len(self))
        if stop <= start or not len(self.dropped):
            return read(self.series, start, stop)
        kept = np.arange(start, stop)
        kept += np.searchsorted(self.dropped - np.arange(len(self.dropped)), kept, side="right")
        return read(self.series, int(kept[0]), int(kept[-1]) + 1)[kept - kept[0]]


@dataclass(frozen=True)
class Rounding:
    """The coarser of a number of decimals and a number of significant digits, perhaps on top of single precision."""

    finest: float
    digits: int
    single: bool

    @classmethod
    def of(cls, stamps: Floats) -> "Rounding":
        stamps = stamps[stamps != 0]
        if not len(stamps):
            return cls(0.0, 17, False)
        decades, digits = _decade(stamps), np.full(len(stamps), 17)
        for count in range(14, 0, -1):
            scaled = stamps / decades * 10.0 ** (count - 1)
            digits[np.abs(scaled - np.round(scaled)) <= 1e-15 * np.abs(scaled)] = count
        decimal = cls(float(np.min(decades * 10.0 ** (1 - digits))), int(digits.max()), False)
        single = np.all(np.abs(stamps - stamps.astype(np.float32)) <= 0.51 * decimal.at(stamps))
        # Whole numbers and binary fractions fit single precision without having been rounded to it.
        return cls(decimal.finest, decimal.digits, bool(single and decimal.digits > 6))

    def at(self, stamps: Floats) -> Floats:
        """The distance between neighbouring values that could have been written."""
        quantum = np.maximum(self.finest, _decade(stamps) * 10.0 ** (1 - self.digits))
        return quantum + np.spacing(np.abs(stamps).astype(np.float32 if self.single else np.float64))


def steps(stamps: Series) -> Iterator[tuple[int, Floats, Floats]]:
    """For each piece: the row that its first step leads to, the steps, and the larger stamp at each step's ends."""
    before = np.empty(0)
    for start, piece in pieces(stamps):
        joined = np.concatenate([before, piece])
        yield start + 1 - len(before), np.diff(joined), np.maximum(np.abs(joined[1:]), np.abs(joined[:-1]))
        before = piece[-1:]


def _decade(values: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)) + 1e-13)
