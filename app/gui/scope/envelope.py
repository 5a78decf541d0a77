"""Samples reduced to the least and greatest value in each pixel, which keeps every peak and aliases nothing."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from app.gui.plot import Values
from app.gui.scope.channels import shown_values, with_companions, wraps
from app.records.frame import Frame, Layout

#: A step this large between two samples of an angle is a wrap.
WRAP_RAD = math.pi / 2
#: The most samples of a channel that are reduced at once.
CHUNK_SAMPLES = 50_000


def break_at_wraps(low: Values, high: Values, wrapped: Values) -> tuple[Values, Values]:
    """NaN in each bin that wraps, so that no vertical stroke is drawn. Wraps too close to tell apart stay a band."""
    if not wrapped.any():
        return low, high
    apart = wrapped & (np.convolve(wrapped, np.ones(25))[12:-12] <= 8)
    return np.where(apart, np.nan, low), np.where(apart, np.nan, high)


def break_overview(low: Values, high: Values, turn: float) -> tuple[Values, Values]:
    """For bins whose samples are not at hand: a wrap shows as a bin, or a step, of nearly a whole turn."""
    reach = np.fmax(high, np.r_[high[:1], high[:-1]]) - np.fmin(low, np.r_[low[:1], low[:-1]])
    return break_at_wraps(low, high, reach > 0.85 * turn)


class Source(Protocol):
    """The live `History`, or a `Still`."""

    layout: Layout
    first_sample: int
    end_sample: int

    def between(self, first_sample: int, end_sample: int, channels: Sequence[str] | None = None) -> Frame: ...


class Still:
    """Samples that stay as they are while acquisition goes on."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self.layout = frame, frame.layout
        self.first_sample, self.end_sample = frame.first_sample, frame.end_sample

    def between(self, first_sample: int, end_sample: int, channels: Sequence[str] | None = None) -> Frame:
        frame = self._frame.between(first_sample, end_sample)
        if channels is None:
            return frame
        layout = Layout({name: self.layout.units[name] for name in channels}, self.layout.sample_rate_hz)
        return Frame(layout, frame.first_sample, frame.data[[self.layout.row(name) for name in layout.units]])


class Envelope:
    """Bins lie at whole multiples of their width, so that a scrolling trace reduces only its new samples."""

    def __init__(self, source: Source, channels: Sequence[str], width: int) -> None:
        self.source, self.channels, self.width = source, list(channels), width
        self._fetched = with_companions(channels, source.layout.estimators)
        self._first_bin = 0
        self._bins = np.empty((3, len(channels), 0), np.float32)  # least, greatest, and 1 where it wraps

    def cover(self, first_sample: int, end_sample: int) -> Values:
        """Move to that range. Returns the sample number at the middle of each bin."""
        first = max(first_sample // self.width, -(-self.source.first_sample // self.width))
        end = max(min(-(-end_sample // self.width), self.source.end_sample // self.width), first)
        kept = self._bins[:, :, first - self._first_bin : end - self._first_bin]
        parts = [kept if first >= self._first_bin else self._bins[:, :, :0]]
        step = max(CHUNK_SAMPLES // self.width, 1)
        parts += [self._reduce(at, min(at + step, end)) for at in range(first + parts[0].shape[2], end, step)]
        self._first_bin, self._bins = first, np.concatenate(parts, axis=2)
        return np.arange(first, end) * self.width + (self.width - 1) / 2

    def extremes(self, channel: str) -> tuple[Values, Values]:
        low, high, wrapped = self._bins[:, self.channels.index(channel)]
        return break_at_wraps(low, high, wrapped > 0) if wraps(channel) else (low, high)

    def _reduce(self, first: int, end: int) -> Values:
        start, count = first * self.width - 1, (end - first) * self.width + 1  # one more, to see a wrap at the edge
        frame = self.source.between(start, start + count, self._fetched)
        values = np.full((len(self.channels), count), np.nan, np.float32)
        for index, channel in enumerate(self.channels if len(frame) else ()):
            values[index, frame.first_sample - start : frame.end_sample - start] = shown_values(frame, channel)
        shape = (len(self.channels), end - first, self.width)
        binned, wrapped = values[:, 1:].reshape(shape), (np.abs(np.diff(values)) > WRAP_RAD).reshape(shape)
        return np.stack([np.fmin.reduce(binned, axis=2), np.fmax.reduce(binned, axis=2), wrapped.any(axis=2)])
