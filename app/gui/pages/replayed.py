"""The estimates of a replayed capture, on the scope's plots."""

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QHideEvent, QShowEvent

from app.captures.replay import Replay
from app.gui.scope.channels import default_plots
from app.gui.scope.envelope import Still
from app.gui.scope.traces import Traces
from app.records.frame import Frame

MAX_SHOWN_BYTES = 256 * 1024**2


def gather(replay: Replay) -> Still:
    """From the start, as much as fits in `MAX_SHOWN_BYTES`."""
    parts, size = [], 0
    for frame in replay.frames():
        parts.append(frame.data.copy())
        if (size := size + frame.data.nbytes) > MAX_SHOWN_BYTES:
            break
    return Still(Frame(replay.layout, 0, np.hstack(parts)))


class Replayed(Traces):
    def __init__(self) -> None:
        super().__init__()
        self.setContentsMargins(0, 8, 0, 0)
        self.still: Still | None = None
        self._first = self._span = 0
        self._frames = QTimer(self, interval=30)
        self._frames.timeout.connect(self._draw_still)
        self.zoomed.connect(self._zoom)
        self.dragged.connect(lambda share: self._move(self._first - share * self._span, self._span))

    def show_still(self, still: Still) -> None:
        self.still, self._first, self._span = still, 0, still.end_sample
        head, (angles, errors, *_) = still.between(0, 100_000), default_plots(still.layout.estimators)
        plots = [
            [name for name in plot if name in still.layout.units and np.isfinite(head[name]).any()]
            for plot in (angles, errors, ["i_a", "i_b", "i_alpha", "i_beta"])
        ]
        self.arrange([plot for plot in plots if plot] or [angles], still.layout)
        self.label_time("Time from the first sample (s)")

    def showEvent(self, event: QShowEvent) -> None:
        self._frames.start()

    def hideEvent(self, event: QHideEvent) -> None:
        self._frames.stop()

    def _zoom(self, factor: float, about: float) -> None:
        self._move(self._first + about * (1 - factor) * self._span, factor * self._span)

    def _move(self, first: float, span: float) -> None:
        if self.still:
            self._span = min(max(round(span), 16), self.still.end_sample)
            self._first = min(max(round(first), 0), self.still.end_sample - self._span)

    def _draw_still(self) -> None:
        if self.still:
            self.draw(self.still, self._first, self._first + self._span, 0)
