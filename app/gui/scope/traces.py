"""A stack of plots on one time axis."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import Signal

from app.gui.plot import give_way
from app.gui.scope.envelope import Envelope, Source
from app.gui.scope.strip import Strip
from app.gui.widgets import Card, column
from app.records.frame import Layout

MAX_PLOTS = 6
MAX_MARKS_SHOWN = 20
#: A mark: its sample, its text and its colour.
Mark = tuple[int, str, str]


class Traces(Card):
    changed = Signal()  # the plots or their channels
    zoomed = Signal(float, float)
    dragged = Signal(float)

    def __init__(self) -> None:
        self._column = column(spacing=0)
        super().__init__(self._column)
        self.strips: list[Strip] = []
        self._envelope: Envelope | None = None
        self._lines: dict[Mark, list[tuple[Strip, Any]]] = {}
        self._time_label = "Time (s)"
        self._drawn: tuple[object, ...] = ()

    @property
    def plots(self) -> list[list[str]]:
        return [strip.channels for strip in self.strips]

    @property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(channel for strip in self.strips for channel in strip.channels))

    def arrange(self, plots: Sequence[Sequence[str]], layout: Layout) -> None:
        self._layout = layout
        for strip in self.strips:
            self._drop(strip)
        self.strips = []
        for channels in plots[:MAX_PLOTS]:
            self._append([channel for channel in channels if channel in layout.units])
        self._rearranged()

    def add_plot(self) -> None:
        self._append([])
        self._rearranged()

    def label_time(self, text: str) -> None:
        self._time_label = text
        for strip in self.strips:
            last = strip is self.strips[-1]
            strip.plot.axis("bottom").setStyle(showValues=last)
            strip.plot.set_label("bottom", text if last else "")
            strip.plot.axis("bottom").setHeight(2.3 * self.fontMetrics().height() if last else 4)
            self._column.setStretchFactor(strip, (14 if strip is self.strips[0] else 10) + 3 * last)

    def draw(self, source: Source | None, first: int, end: int, zero: int, marks: Sequence[Mark] = ()) -> None:
        """Shows the samples from `first` to `end`, with sample `zero` at time 0."""
        rate = (source.layout if source else self._layout).sample_rate_hz
        pixels = max(round(self.strips[0].view.width()), 50)
        state = (source, first, end, zero, pixels, len(marks), [strip.view.fits_values for strip in self.strips])
        if state == self._drawn:
            return
        self._drawn, times = state, [(first - zero) / rate, (end - zero) / rate]
        for strip in self.strips:
            if strip.view.viewRange()[0] != times:
                strip.view.setXRange(*times, padding=0)
        self._draw_marks([mark for mark in marks if first <= mark[0] <= end][-MAX_MARKS_SHOWN:], zero, rate)
        if source is None:
            for strip in self.strips:
                strip.bands.show_bands(())
            return
        width, envelope = max((end - first) // pixels, 1), self._envelope
        if not envelope or envelope.source is not source or envelope.width != width:
            envelope = self._envelope = Envelope(source, self.channels, width)
        t = (envelope.cover(first, end) - zero) / rate
        for strip in self.strips:
            give_way()
            strip.draw(t, envelope)

    def _draw_marks(self, marks: Sequence[Mark], zero: int, rate: float) -> None:
        for gone in self._lines.keys() - set(marks):
            for strip, line in self._lines.pop(gone):
                strip.plot.plotItem.removeItem(line)
        for mark in marks:
            sample, text, colour = mark
            if mark not in self._lines:
                self._lines[mark] = [
                    (strip, strip.plot.marker(colour, "" if index else text[:40]))
                    for index, strip in enumerate(self.strips)
                ]
            for _, line in self._lines[mark]:
                line.setValue((sample - zero) / rate)

    def _append(self, channels: Sequence[str]) -> None:
        strip = Strip(channels, self._layout)
        strip.view.zoomed.connect(self.zoomed)
        strip.view.dragged.connect(self.dragged)
        strip.changed.connect(self._rearranged)
        strip.removal_wanted.connect(lambda: self._remove(strip))
        self.strips.append(strip)
        self._column.addWidget(strip)

    def _remove(self, strip: Strip) -> None:
        if len(self.strips) > 1:
            self.strips.remove(strip)
            self._drop(strip)
        else:
            strip.show_channels([])
        self._rearranged()

    def _drop(self, strip: Strip) -> None:
        self._column.removeWidget(strip)
        strip.hide()
        strip.deleteLater()

    def _rearranged(self) -> None:
        self._draw_marks([], 0, 1.0)
        self._envelope, self._drawn = None, ()
        self.label_time(self._time_label)
        self.changed.emit()
