"""A run reduced to the least and greatest value in each stretch of time, which keeps every peak.

The recorder stores these extremes for each TDMS segment, so that a long run's overview need not read its samples.
The stored ones are only a shortcut: any that are missing are worked out again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.records.tdms import SampleFile

_CHUNK_SAMPLES = 100_000


@dataclass(frozen=True)
class Overview:
    """Bin k runs from `edges_s[k]` up to `edges_s[k + 1]`. A bin with nothing but lost samples is NaN."""

    edges_s: NDArray[np.float64]
    minimum: dict[str, NDArray[np.float32]]
    maximum: dict[str, NDArray[np.float32]]

    @property
    def t(self) -> NDArray[np.float64]:
        """The time of each bin's first sample."""
        return self.edges_s[:-1]


def encode_extremes(segments: NDArray[np.float32], first_sample: int) -> bytes:
    """The stored extremes of segments given with shape (segments, channels, samples)."""
    count, channels, samples = segments.shape
    records = np.empty(count, _record_type(channels))
    records["end"] = first_sample + samples * np.arange(1, count + 1)
    records["low"], records["high"] = np.fmin.reduce(segments, axis=2), np.fmax.reduce(segments, axis=2)
    return records.tobytes()


def load_extremes(path: Path, file: SampleFile, channels: int) -> NDArray[np.void]:
    """The stored extremes, as far as they agree with the segments of `file`."""
    record = _record_type(channels)
    content = path.read_bytes() if path.is_file() else b""
    records = np.frombuffer(content, record, min(len(content) // record.itemsize, len(file.edges) - 1))
    wrong = np.flatnonzero(records["end"] != file.edges[1 : len(records) + 1])
    return records[: wrong[0]] if len(wrong) else records


def reduce_to_bins(
    file: SampleFile, stored: NDArray[np.void], rows: Sequence[int], start: int, stop: int, points: int
) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    """The edges of up to `points` bins in samples, and the least and greatest values with shape (rows, bins)."""
    edges = np.unique(np.linspace(start, stop, min(points, stop - start) + 1).round().astype(np.int64))
    coarse = len(stored) > 0 and (stop - start) / points >= np.diff(file.edges).max()
    if coarse:
        edges[1:-1] = file.edges[np.searchsorted(file.edges, edges[1:-1], "right") - 1]
        edges = np.unique(edges)
    low = np.full((len(rows), len(edges) - 1), np.nan, np.float32)
    high = low.copy()

    def merge(positions: NDArray[np.int64], lows: NDArray[np.float32], highs: NDArray[np.float32]) -> None:
        first, end = np.searchsorted(edges, positions[0], "right") - 1, np.searchsorted(edges, positions[-1], "right")
        cuts = np.searchsorted(positions, edges[first:end])
        low[:, first:end] = np.fmin(low[:, first:end], np.fmin.reduceat(lows, cuts, axis=1))
        high[:, first:end] = np.fmax(high[:, first:end], np.fmax.reduceat(highs, cuts, axis=1))

    unread = [(start, stop)]
    first = int(np.searchsorted(file.edges, start))
    end = min(int(np.searchsorted(file.edges, stop, "right")) - 1, len(stored))
    if coarse and first < end:
        merge(file.edges[first:end], stored["low"][first:end, rows].T, stored["high"][first:end, rows].T)
        unread = [(start, int(file.edges[first])), (int(file.edges[end]), stop)]
    for begin, finish in unread:
        for left in range(begin, finish, _CHUNK_SAMPLES):
            right = min(left + _CHUNK_SAMPLES, finish)
            data = file.read(rows, left, right)
            merge(np.arange(left, right), data, data)
    return edges, low, high


def _record_type(channels: int) -> np.dtype[np.void]:
    return np.dtype([("end", "<i8"), ("low", "<f4", (channels,)), ("high", "<f4", (channels,))])
