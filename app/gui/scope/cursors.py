"""Two cursors across all plots, and the statistics of the samples between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QSizePolicy, QWidget

from app.gui.scope import channels as naming
from app.gui.scope.envelope import Source
from app.gui.scope.strip import Strip
from app.gui.widgets import NO_VALUE, Table, column, label, number, swatch

COLOUR = "#C8659B"


class Cursors(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.times_s = [0.0, 0.0]
        self.lines: list[tuple[Strip, int, Any]] = []
        self._source: Source | None = None
        self._strips: Sequence[Strip] = ()
        self.summary = label(role="heading")
        self.summary.setContentsMargins(7, 0, 0, 0)
        self.table = Table("Channel", "At A", "At B", "Mean", "RMS", "Min", "Max", "Std dev")
        self.setLayout(column(self.summary, self.table, spacing=2, grow=1))
        self.table.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        self.table.setMinimumHeight(4 * self.fontMetrics().height())
        self.setMaximumHeight(20 * self.fontMetrics().height())
        self._later = QTimer(self, singleShot=True, interval=60)
        self._later.timeout.connect(self._measure)

    def samples(self, rate_hz: float) -> tuple[int, int]:
        """From one cursor up to and including the other."""
        return round(min(self.times_s) * rate_hz), round(max(self.times_s) * rate_hz) + 1

    def place(self, source: Source, strips: Sequence[Strip]) -> None:
        self.take_away()
        self._source, self._strips = source, strips
        for strip in strips:
            for index, name in enumerate("AB"):
                line = strip.plot.marker(COLOUR, name if strip is strips[0] else "", movable=True)
                line.setValue(self.times_s[index])
                line.sigDragged.connect(lambda moved, index=index: self._move(index, moved.value()))
                self.lines.append((strip, index, line))
        self._measure()

    def take_away(self) -> None:
        for strip, _, line in self.lines:
            strip.plot.plotItem.removeItem(line)
        self.lines, self._source = [], None

    def _move(self, index: int, time_s: float) -> None:
        self.times_s[index] = time_s
        for _, each, line in self.lines:
            if each == index:
                line.setValue(time_s)
        if not self._later.isActive():
            self._later.start()

    def _measure(self) -> None:
        if not (source := self._source):
            return
        (a, b), layout = self.times_s, source.layout
        rate = number(1 / abs(b - a)) if a != b else NO_VALUE
        self.summary.setText(f"A {a:.4f} s     B {b:.4f} s     Δt {number(b - a)} s     1/Δt {rate} Hz")
        styles: dict[str, tuple[str, str]] = {}
        for strip in self._strips:
            styles |= naming.styles(strip.channels, layout.estimators)
        frame = source.between(*self.samples(layout.sample_rate_hz))
        at_cursors = [source.between(at, at + 1) for at in (round(t * layout.sample_rate_hz) for t in (a, b))]
        rows = []
        for channel in styles:
            values = naming.shown_values(frame, channel)
            values = values[np.isfinite(values)].astype(float)
            figures = [naming.shown_values(at, channel)[0] if len(at) else None for at in at_cursors]
            if len(values):
                figures += [values.mean(), np.sqrt(np.mean(values**2)), values.min(), values.max(), values.std()]
            unit = naming.UNIT_NAMES.get(layout.units[channel], layout.units[channel])
            rows.append([f"{channel} ({unit})" if unit else channel, *map(number, figures), *[NO_VALUE] * 5][:8])
        scrolled = self.table.verticalScrollBar().value()
        for item, (_, colour) in zip(self.table.fill(rows), styles.values(), strict=True):
            item.setIcon(0, swatch(colour))
        self.table.doItemsLayout()
        self.table.verticalScrollBar().setValue(scrolled)
