"""Samples that cannot be trusted: missing, over range, or clipped at the end of an input's range."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from app.captures.model import Floats, Series, pieces, read

#: Instruments write 9.9E37 for a value past their range.
OVER_RANGE = 1e30
_LEVELS = 8


@dataclass(frozen=True)
class Trusted:
    """A series with NaN in place of what is over range or on a rail."""

    series: Series
    rails: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: slice) -> Floats:
        values = read(self.series, *rows.indices(len(self))[:2])
        values[(np.abs(values) > OVER_RANGE) | np.isin(values, self.rails)] = np.nan
        return values


@dataclass(frozen=True)
class Quality:
    #: For each kind of fault: how many samples, and the first of them.
    faults: dict[str, tuple[int, int]]
    rails: tuple[float, ...]
    constant: bool


def assess(series: Series, find_clipping: bool) -> Quality:
    faults: dict[str, tuple[int, int]] = {}
    levels: Counter[float] = Counter()
    for start, piece in pieces(series):
        _count(faults, "missing", start, np.isnan(piece))
        _count(faults, "over-range", start, np.abs(piece) > OVER_RANGE)
        if find_clipping:
            values, counts = np.unique(piece[np.abs(piece) <= OVER_RANGE], return_counts=True)
            ends = np.r_[:_LEVELS, len(values) - _LEVELS : len(values)] if len(values) > 2 * _LEVELS else slice(None)
            levels.update(dict(zip(values[ends].tolist(), counts[ends].tolist(), strict=True)))
    ordered = sorted(levels)
    rails = tuple(end[0] for end in (ordered, ordered[::-1]) if _piles_up(end, levels))
    for start, piece in pieces(series) if rails else ():
        _count(faults, "clipped", start, np.isin(piece, rails))
    return Quality(faults, rails, constant=len(levels) == 1)


def _piles_up(inwards: list[float], levels: Counter[float]) -> bool:
    """A sine's top level holds up to 2.4 times as many samples as the next. A drive that is off logs zeros."""
    if len(inwards) < _LEVELS or inwards[0] == 0:
        return False
    return levels[inwards[0]] >= 3 + 3 * max(levels[level] for level in inwards[1:4])


def _count(faults: dict[str, tuple[int, int]], kind: str, start: int, flags: np.ndarray) -> None:
    if flags.any():
        count, first = faults.get(kind, (0, start + int(flags.argmax())))
        faults[kind] = count + int(flags.sum()), first
