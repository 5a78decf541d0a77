"""The last minute of samples, for plots and for the record of a trip."""

import threading
from collections.abc import Sequence

import numpy as np

from app.records.frame import Frame, Layout

HISTORY_S = 60.0
MAX_HISTORY_BYTES = 96 * 1024 * 1024


class History:
    """A ring of frames. Readers get copies, and hold the lock for one channel at a time."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.capacity = min(round(HISTORY_S * layout.sample_rate_hz), MAX_HISTORY_BYTES // (4 * len(layout.units)))
        self._data = np.zeros((len(layout.units), self.capacity), np.float32)
        self._lock = threading.Lock()
        self.first_sample = self.end_sample = 0

    def append(self, frame: Frame) -> None:
        frame = frame.between(frame.end_sample - self.capacity, frame.end_sample)
        start = frame.first_sample % self.capacity
        head = min(len(frame), self.capacity - start)
        with self._lock:
            self._data[:, start : start + head] = frame.data[:, :head]
            self._data[:, : len(frame) - head] = frame.data[:, head:]
            if frame.first_sample != self.end_sample:
                self.first_sample = frame.first_sample
            self.end_sample = frame.end_sample
            self.first_sample = max(self.first_sample, self.end_sample - self.capacity)

    def latest(self, seconds: float, channels: Sequence[str] | None = None) -> Frame:
        end = self.end_sample
        return self.between(end - round(seconds * self.layout.sample_rate_hz), end, channels)

    def between(self, first_sample: int, end_sample: int, channels: Sequence[str] | None = None) -> Frame:
        """As much of that range as is still held."""
        names = list(self.layout.units if channels is None else dict.fromkeys(channels))
        rows = [self.layout.row(name) for name in names]
        first = max(first_sample, self.first_sample)
        count = max(min(end_sample, self.end_sample) - first, 0)
        start = first % self.capacity
        head = min(count, self.capacity - start)
        data = np.empty((len(rows), count), np.float32)
        for index, row in enumerate(rows):
            with self._lock:
                data[index, :head] = self._data[row, start : start + head]
                data[index, head:] = self._data[row, : count - head]
        layout = Layout({name: self.layout.units[name] for name in names}, self.layout.sample_rate_hz)
        # The oldest samples may have been overwritten meanwhile.
        return Frame(layout, first, data).between(self.first_sample, first + count)
