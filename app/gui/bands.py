"""Traces given as the least and greatest value at each time, drawn straight into pixels.

Qt takes tens of milliseconds to stroke one smooth, wide line through a noisy trace, and holds the GIL meanwhile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from app.gui.theme import colours
from estimators.jit import kernel

#: Each column of pixels is worked out as this many narrow ones, which smooths steep lines.
SLICES = 3
FIRST, LAST, TOP, BOTTOM = range(4)  # the rows of the scratch array
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Band:
    """Broken wherever a value is NaN. `t` rises."""

    t: NDArray[Any]
    low: NDArray[Any]
    high: NDArray[Any]
    colour: str
    width: float = 1.6


class Bands(pg.GraphicsObject):
    """Fills a view. The first band is at the back."""

    def __init__(self, view: Any) -> None:
        super().__init__()
        self.bands: Sequence[Band] = ()
        self._view, self._area = view, QRectF(view.rect())
        self.setParentItem(view)
        self.setZValue(-1)
        view.sigResized.connect(self._resized)
        view.sigRangeChanged.connect(self._moved)

    def show_bands(self, bands: Sequence[Band]) -> None:
        self.bands = bands
        self.update()

    def extent(self) -> tuple[float, float]:
        """The least and the greatest value; infinite if there are none."""
        least = min((np.fmin.reduce(band.low, initial=math.inf) for band in self.bands), default=math.inf)
        most = max((np.fmax.reduce(band.high, initial=-math.inf) for band in self.bands), default=-math.inf)
        return float(least), float(most)

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: Any) -> None:
        scale = painter.deviceTransform().m11()
        width, height = round(self._area.width() * scale), round(self._area.height() * scale)
        if self.bands and width > 0 and height > 0:
            pixels = rasterise(self._outlined(), self._view.viewRange(), width, height, scale)
            image = QImage(pixels.data, width, height, QImage.Format.Format_ARGB32_Premultiplied)
            painter.drawImage(QRectF(0, 0, width / scale, height / scale), image)

    def _outlined(self) -> Sequence[Band]:
        """A line in front of several bands gets a rim of the background, so that more than its hue sets it apart."""
        *behind, front = self.bands
        if len(behind) < 2 or any(band.width != front.width for band in behind):
            return self.bands
        return [*behind, replace(front, colour=colours().panel, width=front.width + 2), front]

    def _resized(self) -> None:
        self.prepareGeometryChange()
        self._area = QRectF(self._view.rect())

    def _moved(self) -> None:
        self.update()


def rasterise(
    bands: Sequence[Band], ranges: Sequence[Sequence[float]], width: int, height: int, scale: float = 1.0
) -> NDArray[np.uint32]:
    (left, right), (bottom, top) = ranges
    pixels, scratch = np.zeros((height, width), np.uint32), np.empty((4, SLICES * width))
    for band in bands:
        x = (np.asarray(band.t, float) - left) * (SLICES * width / (right - left))
        upper, lower = ((top - np.asarray(y, float)) * (height / (top - bottom)) for y in (band.high, band.low))
        _draw(pixels, x, upper, lower, band.width * scale / 2, QColor(band.colour).rgb(), scratch)
    return pixels


def compile_drawing() -> None:
    """For a worker thread to call before anything is drawn, as the first time takes seconds."""
    rasterise([Band(np.zeros(1), np.zeros(1), np.zeros(1), "#000000")], ((0, 1), (0, 1)), 1, 1)


@kernel
def _draw(
    pixels: NDArray[np.uint32], x: Floats, upper: Floats, lower: Floats, radius: float, colour: int, scratch: Floats
) -> None:
    """Each unbroken piece by itself, so that the pen's width cannot bridge the gap at a wrap."""
    begin, width = 0, pixels.shape[1]
    for end in range(len(x) + 1):
        if end < len(x) and math.isfinite(x[end] + upper[end] + lower[end]):
            continue
        if end > begin:
            left = int(min(max(x[begin] / SLICES - radius - 1, 0.0), width))
            right = int(min(max(x[end - 1] / SLICES + radius + 2, 0.0), width))
            _join(x[begin:end], upper[begin:end], lower[begin:end], SLICES * left, SLICES * right, scratch)
            _widen(radius, SLICES * left, SLICES * right, scratch)
            _fill(pixels, left, right, scratch[TOP], scratch[BOTTOM], colour)
        begin = end + 1


@kernel
def _join(x: Floats, upper: Floats, lower: Floats, left: int, right: int, scratch: Floats) -> None:
    """The first and the last row that the trace passes in each slice."""
    first, last = scratch[FIRST], scratch[LAST]
    for s in range(left, right):
        first[s], last[s] = math.inf, -math.inf
    for k in range(len(x)):
        to = min(k + 1, len(x) - 1)
        run = x[to] - x[k]
        for s in range(int(min(max(x[k], left), right)), int(min(max(x[to] + 1, left), right))):
            for edge in range(2):
                share = min(max((s + edge - x[k]) / run, 0.0), 1.0) if run > 0 else float(edge)
                first[s] = min(first[s], upper[k] + share * (upper[to] - upper[k]))
                last[s] = max(last[s], lower[k] + share * (lower[to] - lower[k]))


@kernel
def _widen(radius: float, left: int, right: int, scratch: Floats) -> None:
    """By a round pen."""
    first, last, top, bottom = scratch[FIRST], scratch[LAST], scratch[TOP], scratch[BOTTOM]
    for s in range(left, right):
        top[s], bottom[s] = first[s] - radius, last[s] + radius
    for step in range(1, int(radius * SLICES + 0.5)):
        rise = math.sqrt(radius**2 - (step / SLICES) ** 2)
        for s in range(left, right - step):
            top[s], bottom[s] = min(top[s], first[s + step] - rise), max(bottom[s], last[s + step] + rise)
        for s in range(left + step, right):
            top[s], bottom[s] = min(top[s], first[s - step] - rise), max(bottom[s], last[s - step] + rise)


@kernel
def _fill(pixels: NDArray[np.uint32], left: int, right: int, top: Floats, bottom: Floats, colour: int) -> None:
    height = pixels.shape[0]
    for column in range(left, right):
        begin, end, solid_begin, solid_end = 1.0 * height, 0.0, 0.0, 1.0 * height
        for s in range(SLICES * column, SLICES * (column + 1)):
            begin, end = min(begin, top[s]), max(end, bottom[s])
            solid_begin, solid_end = max(solid_begin, top[s]), min(solid_end, bottom[s])
        for row in range(int(max(begin, 0.0)), math.ceil(min(end, 1.0 * height))):
            if solid_begin <= row <= solid_end - 1:
                pixels[row, column] = colour
                continue
            covered = 0.0
            for s in range(SLICES * column, SLICES * (column + 1)):
                covered += max(min(bottom[s], row + 1.0) - max(top[s], 1.0 * row), 0.0)
            # Two of the four bytes are blended at a time.
            new, old = int(covered * (256 / SLICES)), np.int64(pixels[row, column])
            even = ((colour & 0xFF00FF) * new + (old & 0xFF00FF) * (256 - new)) >> 8
            odd = (colour >> 8 & 0xFF00FF) * new + (old >> 8 & 0xFF00FF) * (256 - new)
            pixels[row, column] = even & 0xFF00FF | odd & 0xFF00FF00
